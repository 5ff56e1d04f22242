"""The default detector: it picks a method by the kind of value, and has one knob."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from detectors.auto.cycle import MOST_PHASES
from detectors.auto.numbers import CyclicNumbers, Numbers
from detectors.core import duration, registry
from detectors.core.base import Change, Detector
from detectors.core.numeric import Floats, numbers
from detectors.core.params import param

_PERCENTAGE = re.compile(r"(\d{1,9}(?:\.\d{1,9})?) ?%")
# The first part of a dump says what the rest is.
_UNDECIDED, _NUMBERS, _DELEGATE = b"?", b"n", b"d"


class Auto(Detector):
    """Finds changes of level, spread, tail or rate in streams that are skewed, bursty, correlated or cyclic.

    Numbers are scored against the stream since its last change, in windows of 4 to 12,288 values. A window is a
    change when it is improbable under the noise measured at its own scale and also beyond that scale's record.
    Strings go to `sprt_sketch` and vectors to `kdq`. The first value decides which it is. See docs/auto.md.

    >>> values = np.random.default_rng(0).lognormal(size=3000)
    >>> values[1000:2000] *= 5
    >>> [(change.direction, round(change.onset, -2), change.detail) for change in Auto().update_many(values)]
    [('up', 1000, {'what': 'level'}), ('down', 2000, {'what': 'level', 'returned': True})]
    """

    name = "auto"
    takes = frozenset({"number", "binary", "symbol", "vector"})

    false_alarm_every: float = param(
        1_000_000, "Values of an unchanged stream for each false alert, at the least.", least=100, most=1e15
    )
    min_change: float | str | None = param(
        None, 'The smallest change in numbers to report: an amount in their unit, or text like "10%".', least=0
    )
    period: int | str | None = param(
        None, 'The length of a cycle in numbers: so many values, or a duration like "1d" or "1w".', least=2
    )
    columns: tuple[str, ...] = param((), "The names of a vector's columns, for alerts.")

    def _start(self) -> None:
        self._least = _least_change(self.min_change)
        self._seconds = _period_seconds(self.period) if isinstance(self.period, str) else None
        self._numbers: Numbers | None = None
        self._delegate: Detector | None = None

    def update_many(
        self,
        values: Sequence[Any] | NDArray[Any],
        *,
        times: Sequence[float] | NDArray[Any] | None = None,
        sessions: Sequence[str | int] | None = None,
    ) -> list[Change]:
        if self._numbers is None:
            if not len(values):
                return []
            if delegate := self._delegate or self._delegate_for(values[0]):
                changes = delegate.update_many(values)
                self._delegate, self._count = delegate, delegate.count
                return changes
        array = numbers(values, self.name)
        clock = None if self.period is None else self._clock(times, len(array))
        self._numbers = self._numbers or self._for_numbers()
        changes = self._numbers.update_many(array, clock, self._count)
        self._count += len(array)
        return changes

    def _delegate_for(self, first: Any) -> Detector | None:
        if not isinstance(first, str | list | tuple | np.ndarray):
            return None
        if self.period is not None or self.min_change is not None:
            raise ValueError("period and min_change are for numbers, not for strings or vectors")
        if isinstance(first, str):
            return registry.create("sprt_sketch", false_alarm_every=self.false_alarm_every)
        return registry.create("kdq", false_alarm_every=self.false_alarm_every, columns=self.columns)

    def _for_numbers(self) -> Numbers:
        if isinstance(self.period, int):
            return CyclicNumbers(self.false_alarm_every, self._least, self.period, self.period)
        if self._seconds:
            return CyclicNumbers(self.false_alarm_every, self._least, self._seconds, MOST_PHASES)
        return Numbers(self.false_alarm_every, self._least)

    def _clock(self, times: Any, count: int) -> Floats:
        """Where each value falls, in the unit of the period."""
        if self._seconds is None:
            return np.arange(self._count, self._count + count, dtype=float)
        if times is None:
            raise ValueError(f"period = {self.period!r} needs each value's time: pass times, or a number of values")
        try:
            return np.array(times, float).reshape(count)
        except (TypeError, ValueError):
            raise ValueError("times must hold one number for each value, in epoch seconds") from None

    def _pack(self) -> list[bytes]:
        if self._numbers:
            return [_NUMBERS, *(array.tobytes() for array in self._numbers.arrays)]
        return [_DELEGATE, self._delegate.dump()] if self._delegate else [_UNDECIDED]

    def _unpack(self, parts: list[bytes], version: int) -> None:
        if parts[0] == _NUMBERS:
            self._numbers = self._for_numbers()
            for array, saved in zip(self._numbers.arrays, parts[1:], strict=True):
                memoryview(array.view("u1"))[:] = saved
        elif parts[0] == _DELEGATE:
            self._delegate = registry.load(parts[1])
        elif parts != [_UNDECIDED]:
            raise ValueError("it does not say what kind of values it is for")


def _least_change(given: float | str | None) -> Callable[[float], float] | None:
    if isinstance(given, str):
        found = _PERCENTAGE.fullmatch(given.strip())
        if not found:
            raise ValueError(f'min_change must be a number or a percentage like "10%", not {given!r}')
        return lambda before: abs(before) * float(found[1]) / 100
    return (lambda before: given) if given else None


def _period_seconds(text: str) -> float:
    try:
        seconds = duration.seconds(text)
    except ValueError as error:
        raise ValueError(f"period must be a number of values or a duration: {error}") from None
    if not seconds:
        raise ValueError(f"period must be longer than {text!r}")
    return seconds
