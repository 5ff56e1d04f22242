"""What to watch in a stream when nobody has said: what its operator would."""

from collections.abc import Sequence

from pipeline.presets import table, traffic
from pipeline.presets.suggestion import SAMPLE, Suggestion
from producers.read import Event

__all__ = ["SAMPLE", "Suggestion", "suggest", "suggest_by_visit"]

_SIZES = {"low": 2.0, "normal": 1.0, "high": 0.5}
_FOR_TABLES: dict[str, dict[str, float]] = {
    "low": {"false_alarm_every": 1e12},
    "normal": {},
    "high": {"false_alarm_every": 1e4},
}


def suggest(
    kind: str,
    sample: Sequence[Event],
    sensitivity: str = "normal",
    *,
    together: bool = True,
    later: Sequence[Event] = (),
) -> list[Suggestion]:
    """Monitors for a "web", "flow" or "table" stream, without those whose fields the sample lacks.

    Unless `together` is false, the columns of a wide table share one monitor. `later` are rows from further on.
    """
    if kind != "table":
        return traffic.suggest(kind, sample, _SIZES[sensitivity])
    columns = table.suggest(sample, together, later)
    tuned = [each._replace(keys=each.keys | _FOR_TABLES[sensitivity]) for each in columns]
    return tuned + traffic.suggest_for_messages(sample, _SIZES[sensitivity])


def suggest_by_visit(sample: Sequence[Event], sensitivity: str) -> list[Suggestion]:
    return traffic.suggest_by_visit(sample, _SIZES[sensitivity])
