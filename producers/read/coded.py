"""A column in dictionary encoding, so that work is done once for each distinct value and not for each event."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray


class Coded(NamedTuple):
    """Event i has `values[codes[i]]`. A value may stand in `values` twice, or be unused."""

    codes: NDArray[np.int32]
    values: list[Any]


def encode(column: list[Any]) -> Coded:
    # In a mixed column 1, 1.0 and True would be one key, and a list none.
    if not set(map(type, column)) <= {str, int, type(None)}:
        return Coded(np.arange(len(column), dtype=np.int32), column)
    places = {value: place for place, value in enumerate(dict.fromkeys(column))}
    return Coded(np.fromiter(map(places.__getitem__, column), np.int32, len(column)), list(places))
