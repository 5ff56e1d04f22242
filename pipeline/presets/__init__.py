"""What to watch in a stream when nobody has said: what its operator would."""

from collections.abc import Sequence

from pipeline.presets import table, traffic
from pipeline.presets.suggestion import Suggestion
from producers.read import Event

__all__ = ["SAMPLE", "Suggestion", "suggest"]

SAMPLE = 5000
"""A preset is chosen from this many of the first events."""


def suggest(kind: str, sample: Sequence[Event]) -> list[Suggestion]:
    """Monitors for a "web", "flow" or "table" stream, without those whose fields the sample lacks."""
    return list(table.suggest(sample)) if kind == "table" else traffic.suggest(kind, sample)
