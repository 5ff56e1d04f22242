"""Surges and drops in an amount per bucket, against the same time on earlier days."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from detectors.core.base import Change
from detectors.core.numeric import Floats, numbers
from detectors.core.params import param
from detectors.families.cycle import DAY, VISITS, total, usual
from detectors.families.symbols.alphabet import Array
from detectors.traffic.base import (
    BACK,
    GOES_ON,
    SETTLED,
    Stop,
    TrafficDetector,
    ending,
    kind_of,
)
from detectors.traffic.surge_windows import GREAT, HOURS, LARGEST, SMOOTH, STATE, advance, days_known

_DAYS_OF_A_CYCLE = 3
_NO_OUTAGE = 0.05


class Surge(TrafficDetector):
    """Finds short bursts, long surges and drops in counts or sums, and expects the daily and weekly cycle.

    The sums of the last 1, 2, 4, ... buckets are each set against the same stretch of the last seven days. A change
    must be large, and well beyond the peaks that the stream has shown at that length in the last two weeks.
    """

    name = "surge"
    knobs = frozenset({"direction", "factor", "least", "drop", "margin"})
    takes = frozenset({"number"})
    needs = frozenset({"times", "buckets"})
    gives = frozenset({"ends", "counts"})
    follows_clock = True
    _arrays = ("_state", "_totals", "_peaks", "_ceilings")

    step: float = param(60.0, "Seconds in a bucket. A monitor sets it from `every`.", least=10, most=3600)
    direction: Literal["up", "down", "both"] = param("both", "Whether to report surges, drops or both.")
    factor: float = param(2.0, "A surge is at least this many times what is expected.", above=1)
    least: float = param(1000.0, "A change is at least this much more, or less, than is expected, in all.", least=0)
    drop: float = param(0.4, "A drop leaves at most this share of what is expected.", above=0, below=1)
    margin: float = param(2.0, "A change must be this many times an ordinary burst, as seen once in 50 hours.", least=1)

    def _start(self) -> None:
        self._day = round(DAY / self.step)
        windows = self._day.bit_length()
        self._state = np.zeros(1, STATE)
        self._totals = np.zeros((VISITS + 2) * self._day)
        self._peaks = np.zeros((HOURS, 2, windows), np.float32)
        self._ceilings = np.zeros((2, windows))

    def _check(self, values: Any) -> Array:
        return numbers(values, self.name, 0, LARGEST)

    def observe(self, values: Sequence[Any] | Array, **context: Any) -> list[Change]:
        """`earlier` has, for each bucket, pairs of how many buckets a long event in it lasted and what each had."""
        amounts = self._check(values)
        times = context.get("times")
        changes = []
        done = 0
        for at, lives in enumerate(context.get("earlier") or ()):
            if lives:
                changes += super().observe(amounts[done:at], times=None if times is None else times[done:at])
                self._backdate(lives)
                done = at
        return changes + super().observe(amounts[done:], times=None if times is None else times[done:])

    def _backdate(self, lives: Sequence[tuple[int, float]]) -> None:
        now = int(self._state[0]["now"])
        for length, amount in lives:
            steps = np.arange(1, min(length - 1, now, len(self._totals) - 1) + 1)
            self._totals[(now - len(steps) + steps) % len(self._totals)] += steps * amount

    def _run(self, values: Array, times: Floats, origins: Array, start: int) -> Stop:
        sides = (self.direction != "down", self.direction != "up")
        settings = (self._day, self.factor, self.least, self.drop, self.margin, *sides)
        return advance(
            self._state, self._totals, self._peaks, self._ceilings, values, times, start, self.step, settings
        )

    def expected(self, ago: int, length: int) -> float | None:
        if length < SMOOTH and self.step <= 300:
            ago = ago - SMOOTH // 2
            length = SMOOTH
        now = int(self._state[0]["now"])
        oldest = max(int(self._state[0]["first"]), now - len(self._totals) + 1)
        last = now - ago
        days = days_known(oldest, self._day, last, length)
        return usual(self._totals, self._day, days, last, length) / length if days >= 2 else None

    def under_way(self) -> list[Change]:
        return [self._report(self._count - 1, GOES_ON)] if self._state[0]["open"] else []

    def _report(self, index: int, said: int) -> Change:
        state = self._state[0]
        now = int(state["now"])
        began = int(state["began"])
        end = int(state["onset"]) if said == BACK else now
        length = max(end - began, 1)
        amount = total(self._totals, end, length)
        days = days_known(int(state["first"]), self._day, end, length)
        earlier = [total(self._totals, end - back * self._day, length) for back in range(1, days + 1)]
        if days >= _DAYS_OF_A_CYCLE:
            candidates = [usual(self._totals, self._day, days, end, length), *earlier[: int(now < state["wary_until"])]]
            expected = bound = min(candidates, key=lambda candidate: abs(candidate - amount))
        else:
            # The test is against the nearest of several stretches, which is no fair figure for what is usual.
            bound = float(state["usual"]) * length
            typical = float(np.median([*earlier, *self._just_before(began, length)] or [bound]))
            expected = max(bound, typical, key=lambda candidate: abs(candidate - amount))
        levels = [bound / length, amount / length]
        onset = began
        if said == BACK:
            onset = end
            levels = [amount / length, total(self._totals, now, now - end) / (now - end)]
        elif said == SETTLED:
            onset = now - 1
        detail = {
            "what": "level",
            "amount": round(amount, 3),
            "expected": round(expected, 3),
            "lasted": length * self.step,
            "since": float(state["time"]) - (now - 1 - onset) * self.step,
            "began": [index - (now - 1 - began), float(state["time"]) - (now - 1 - began) * self.step],
            "weight": abs(amount - expected),
            **ending(said),
        }
        if amount >= GREAT * max(expected, self.least) > 0:
            detail["great"] = True
        if _NO_OUTAGE * expected < amount < expected and days < VISITS - 1 and _is_weekend(float(state["time"])):
            # It has yet to see a weekend, and many streams have quiet ones.
            detail["slight"] = True
        before, after = ({"mean": float(f"{level:.6g}")} for level in levels)
        direction: Literal["up", "down"] = "up" if (said == BACK) == state["side"] else "down"
        return Change(kind_of(said), index, max(0, index - (now - 1 - onset)), direction, before, after, detail)

    def _just_before(self, began: int, length: int) -> list[float]:
        """What three stretches before it would have held, were they as long."""
        stretch = min(max(length, self._day // 72), self._day // 24, (began - int(self._state[0]["first"])) // 3)
        ends = [began - back * stretch for back in range(3 if stretch > 0 else 0)]
        return [total(self._totals, end, stretch) * length / stretch for end in ends]


def _is_weekend(time: float) -> bool:
    """Day 0, 1 January 1970, was a Thursday."""
    return time // DAY % 7 in (2, 3)
