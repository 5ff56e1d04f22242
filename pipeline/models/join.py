"""Examples that wait for their labels, and labels that came before their examples."""

from collections import OrderedDict
from typing import Any, NamedTuple

from pipeline.models.examples import Features, Label


class Predicted(NamedTuple):
    key: dict[str, Any]
    features: Features
    number: int
    time: float
    prediction: Label | None


class Half(NamedTuple):
    """An example or a label, without the other."""

    turn: int
    time: float
    example: Predicted | None
    label: Label | None


class Join:
    def __init__(self, wait: float, most: int) -> None:
        self._wait, self._most = wait, most
        self._halves: OrderedDict[str, Half] = OrderedDict()
        self._changed: set[str] = set()
        self._turn = 0
        self.given_up = 0

    def __len__(self) -> int:
        return len(self._halves)

    def has_example(self, name: str) -> bool:
        return name in self._halves and self._halves[name].example is not None

    def meet(self, name: str, time: float, example: Predicted | None, label: Label | None) -> Half | None:
        """The other half, if it came within the wait. Otherwise this one waits, in place of any of that name."""
        self._changed.add(name)
        other = self._halves.pop(name, None)
        if other and (other.example is None) != (example is None) and abs(time - other.time) <= self._wait:
            return other
        self._turn += 1
        self.given_up += other is not None
        self._halves[name] = Half(self._turn, time, example, label)
        return None

    def expire(self, now: float) -> None:
        """Give up on the oldest that have waited too long or have no room."""
        while self._halves and (len(self._halves) > self._most or now - self._oldest().time > self._wait):
            self._changed.add(self._halves.popitem(last=False)[0])
            self.given_up += 1

    def _oldest(self) -> Half:
        return next(iter(self._halves.values()))

    def changes(self) -> dict[str, Half | None]:
        changed, self._changed = self._changed, set()
        return {name: self._halves.get(name) for name in changed}

    def restore(self, saved: dict[str, Any]) -> None:
        for name, (turn, time, example, label) in sorted(saved.items(), key=lambda item: item[1][0]):
            if example:
                key, features, *rest = example
                example = Predicted(key, Features(*features), *rest)
            self._halves[name], self._turn = Half(turn, time, example, label), turn
