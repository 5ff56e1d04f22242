"""pandas objects and datetimes as the arrays that detectors take. pandas is never imported."""

import datetime
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

_EPOCH = datetime.datetime(1970, 1, 1)
_SECOND = np.timedelta64(1, "s")


class Coded(Sequence[Any]):
    """Symbol `i` is `distinct[codes[i]]`. So each that differs is hashed once."""

    def __init__(self, distinct: list[Any], codes: np.ndarray) -> None:
        self.distinct = distinct
        self.codes = codes

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, at: Any) -> Any:
        if not isinstance(at, slice):
            return self.distinct[self.codes[at]]
        codes = self.codes[at]
        return (
            Coded(self.distinct, codes) if len(codes) > len(self.distinct) else [self.distinct[code] for code in codes]
        )


def plain(values: Any) -> Any:
    """A Series, an Index or a DataFrame as an array, by position. A frame of one column counts as that column."""
    if not hasattr(values, "to_numpy"):
        return values
    array = values.to_numpy()
    return array[:, 0] if array.ndim == 2 and array.shape[1] == 1 else array


def column_names(values: Any) -> tuple[str, ...]:
    """The names of a DataFrame's columns, if it has several."""
    names = tuple(map(str, getattr(values, "columns", ())))
    return names if len(set(names)) == len(names) > 1 else ()


def index_times(values: Any) -> Any:
    """The index of a Series or a DataFrame, if it holds times."""
    index = getattr(values, "index", None)
    return index if getattr(getattr(index, "dtype", None), "kind", None) == "M" else None


def seconds(times: Any, count: int, *, local: bool) -> Any:
    """Numbers or datetimes as epoch seconds, NaN where there is none. With `local`, as their zone's clock reads."""
    try:
        dated = getattr(times, "dt", times)
        if getattr(dated, "tz", None) is not None:
            times = dated.tz_localize(None) if local else dated.tz_convert(None)
        array = np.asarray(times)
        if array.dtype.kind == "M":
            array = (array - np.datetime64(0, "s")) / _SECOND
        elif array.dtype.kind == "m":
            array = array / _SECOND
        elif array.dtype.kind == "O" and array.ndim == 1:
            array = np.array([_one(time, local) for time in array])
        array = np.array(array, np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"times are datetimes or epoch seconds: {error}") from None
    if array.shape != (count,):
        raise ValueError(f"times must hold a datetime or one number for each value: {array.size} for {count}")
    return array


def _one(time: Any, local: bool) -> float:
    if time is None or type(time).__name__ in ("NaTType", "NAType"):
        return math.nan
    if isinstance(time, np.datetime64):
        return float((time - np.datetime64(0, "s")) / _SECOND)
    if isinstance(time, datetime.datetime):
        return (time.replace(tzinfo=None) - _EPOCH).total_seconds() if local or not time.tzinfo else time.timestamp()
    return (time - _EPOCH.date()).total_seconds() if isinstance(time, datetime.date) else float(time)
