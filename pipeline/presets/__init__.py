"""What to watch in a stream when nobody has said: what its operator would."""

from collections.abc import Sequence

from pipeline.presets import table, traffic
from pipeline.presets.suggestion import SAMPLE, Suggestion
from producers.read import Event

__all__ = ["SAMPLE", "Suggestion", "suggest"]


def suggest(kind: str, sample: Sequence[Event]) -> list[Suggestion]:
    """Monitors for a "web", "flow" or "table" stream, without those whose fields the sample lacks."""
    return list(table.suggest(sample)) if kind == "table" else traffic.suggest(kind, sample)
