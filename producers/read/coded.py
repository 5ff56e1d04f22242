"""A column in dictionary encoding, so that work is done once for each distinct value and not for each event."""

from collections.abc import Sequence
from itertools import accumulate, chain, compress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray


class Coded(NamedTuple):
    """Event i has `values[codes[i]]`. A value may stand in `values` twice, or be unused."""

    codes: NDArray[np.int32]
    values: list[Any]

    def decoded(self) -> list[Any]:
        """Each event's value."""
        if len(self.values) == 1:
            return self.values * len(self.codes)
        column: list[Any] = np.fromiter(self.values, object, len(self.values))[self.codes].tolist()
        return column

    def recoded(self, values: list[Any]) -> "Coded":
        """With these texts in the place of its values. Those that have become equal get one code."""
        codes, distinct = encode_hashable(values)
        return Coded(codes[self.codes], distinct)

    def take(self, places: NDArray[np.intp]) -> "Coded":
        """These events, and only the values that they have."""
        codes, used = self.codes[places], np.zeros(len(self.values), np.bool_)
        used[codes] = True
        if used.all():
            return Coded(codes, self.values)
        return Coded((used.cumsum(dtype=np.int32) - 1)[codes], list(compress(self.values, used.tolist())))


def concatenated(columns: list[Coded]) -> Coded:
    starts = accumulate((len(column.values) for column in columns), initial=0)
    codes = np.concatenate([column.codes + start for column, start in zip(columns, starts, strict=False)])
    return Coded(codes, list(chain(*(column.values for column in columns))))


def encode(column: Sequence[Any]) -> Coded:
    # In a mixed column 1, 1.0 and True would be one key, and a list none.
    if not set(map(type, column)) <= {str, int, type(None)}:
        return Coded(np.arange(len(column), dtype=np.int32), list(column))
    return encode_hashable(column)


def encode_hashable(column: Sequence[Any]) -> Coded:
    """For values that are the same if they are equal."""
    firsts: dict[Any, int] = {}
    first_of_each = np.fromiter(map(firsts.setdefault, column, range(len(column))), np.int32, len(column))
    codes = np.empty(len(column), np.int32)
    codes[first_of_each == np.arange(len(column))] = np.arange(len(firsts))
    return Coded(codes[first_of_each], list(firsts))
