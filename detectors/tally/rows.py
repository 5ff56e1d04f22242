"""Events as the tally keeps them."""

from bisect import bisect_left
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from detectors.core.numeric import Floats

Mask = NDArray[np.bool_]
Codes = NDArray[np.int32]

TIME, POSITION, WEIGHT, VALUE = range(4)
MISSING = 0
"""The code of a field that an event lacks."""


class Rows(NamedTuple):
    """Each stands for `weight` events."""

    numbers: Floats
    """For each row its time, its position in the stream, its weight and its values."""
    codes: Codes
    """For each row, the code of its label in each column."""

    @property
    def size(self) -> int:
        return len(self.numbers)

    @property
    def times(self) -> Floats:
        return self.numbers[:, TIME]

    @property
    def positions(self) -> Floats:
        return self.numbers[:, POSITION]

    @property
    def weights(self) -> Floats:
        return self.numbers[:, WEIGHT]

    @property
    def values(self) -> Floats:
        return self.numbers[:, VALUE]

    @property
    def is_sample(self) -> bool:
        return bool((self.weights != 1).any())

    def where(self, chosen: Mask) -> "Rows":
        return self.at(np.flatnonzero(chosen))

    def at(self, places: NDArray[np.intp]) -> "Rows":
        return Rows(self.numbers.take(places, axis=0), self.codes.take(places, axis=0))

    def cut(self, start: int, end: int) -> "Rows":
        return Rows(self.numbers[start:end], self.codes[start:end])

    def copy(self) -> "Rows":
        return Rows(self.numbers.copy(), self.codes.copy())

    def place_of(self, position: float) -> int:
        """Of the first row from this position on."""
        return bisect_left(self.positions, position)

    def between(self, start: float, end: float) -> "Rows":
        return self.where((start <= self.times) & (self.times < end))

    def having(self, conditions: Sequence[tuple[int, int]]) -> Mask:
        """Which have each of these codes, each in its column."""
        chosen = np.ones(self.size, np.bool_)
        for column, code in conditions:
            chosen &= self.codes[:, column] == code
        return chosen

    def with_values(self, values: NDArray[Any]) -> "Rows":
        numbers = self.numbers[:, : VALUE + 1].copy()
        numbers[:, VALUE] = values
        return Rows(numbers, self.codes)

    def total(self) -> float:
        """Of the values of the events that they stand for."""
        return float((self.weights * self.values).sum())

    def error(self) -> float:
        """Three standard errors of `total`, were each event sampled alone. The tally's sampling is tighter."""
        return 3 * float(np.sqrt((self.weights * (self.weights - 1) * self.values**2).sum()))

    def mean(self) -> float:
        return self.total() / float(self.weights.sum())

    def quantile(self, share: float) -> float:
        """As NumPy's `linear`, or its `inverted_cdf` for a sample. A chart takes dozens, and NumPy's start slowly."""
        if not self.is_sample:
            return float(np.interp(share * (self.size - 1), np.arange(self.size), np.sort(self.values)))
        order = self.values.argsort()
        below = self.weights[order].cumsum()
        return float(self.values[order[below.searchsorted(share * below[-1])]])


def nobody(like: Rows) -> Rows:
    """A trace of an event with no fields: the baseline of a stream that had none, to which every slice is new."""
    numbers = np.ones((1, like.numbers.shape[1]))
    numbers[0, WEIGHT] = 1e-9
    return Rows(numbers, np.full((1, like.codes.shape[1]), MISSING, np.int32))


def joined(some: Sequence[Rows]) -> Rows:
    return Rows(np.concatenate([rows.numbers for rows in some]), np.concatenate([rows.codes for rows in some]))
