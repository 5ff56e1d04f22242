"""What a model needs of an alert, and which of its examples the onset is."""

import math
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

from pipeline.models.store import Example
from producers.times import epoch_seconds

Counts = Literal["losses", "examples", "other"]

# Times pass through text, to the microsecond.
_SAME_TIME = 2e-6


class Moment(NamedTuple):
    number: int
    time: float | None


class Cause(NamedTuple):
    alert: str
    monitor: str
    key: dict[str, Any]
    counts: Counts
    """What the monitor's index counts: this key's losses, its examples, or something else."""
    warning: bool
    fell: bool
    gradual: bool
    onset: Moment
    detected: Moment
    columns: Sequence[str] = ()
    """Those that moved, if the monitor watches several."""

    @classmethod
    def of(cls, alert: dict[str, Any], counts: Counts) -> "Cause":
        detail = alert.get("detail")
        moved = detail.get("columns") if isinstance(detail, dict) else None
        return cls(
            alert["id"],
            alert["monitor"],
            alert["key"],
            counts,
            alert["kind"] != "change",
            counts == "losses" and alert.get("direction") == "down",
            isinstance(detail, dict) and bool(detail.get("gradual")),
            _moment(alert, "onset"),
            _moment(alert, "detected"),
            [str(entry.get("column")) for entry in moved if isinstance(entry, dict)] if isinstance(moved, list) else [],
        )

    @classmethod
    def load(cls, saved: Sequence[Any]) -> "Cause":
        cause = cls(*saved)
        return cause._replace(onset=Moment(*cause.onset), detected=Moment(*cause.detected))

    def is_ahead_of(self, latest: Moment) -> bool:
        """Whether the monitor had read further than the model has now learnt."""
        if self.counts == "losses":
            return False
        if self.detected.time is None or latest.time is None or _same(self.detected.time, latest.time):
            return latest.time is None or (self.counts == "examples" and self.detected.number > latest.number)
        return self.detected.time > latest.time

    def locate(self, examples: Sequence[Example]) -> int:
        """The place of the first of these examples from the onset on, or their number if there is none."""
        if self._index_holds(examples):
            later = (self._number(example) >= self.onset.number for example in examples)
        elif self.onset.time is not None:
            later = (example.time >= self.onset.time - _SAME_TIME for example in examples)
        else:
            return max(len(examples) - (self.detected.number - self.onset.number + 1), 0)
        return next((place for place, is_later in enumerate(later) if is_later), len(examples))

    def _number(self, example: Example) -> int:
        return example.loss_number if self.counts == "losses" else example.number

    def _index_holds(self, examples: Sequence[Example]) -> bool:
        """A monitor that was reset, or passed over some events, counts differently. The time of detection shows it."""
        if self.counts == "other" or (time := self.detected.time) is None:
            return self.counts != "other"
        numbers = [self._number(example) for example in examples if _same(example.time, time)]
        return self.detected.number in numbers if numbers else self.counts == "losses"


def _moment(alert: dict[str, Any], name: str) -> Moment:
    number, time = alert[name].get("index"), float(epoch_seconds([alert[name].get("time")])[0])
    if type(number) is not int:
        raise ValueError(f"the {name} of alert {alert['id']} has no index")
    return Moment(number, None if math.isnan(time) else time)


def _same(time: float, other: float) -> bool:
    return abs(time - other) <= _SAME_TIME
