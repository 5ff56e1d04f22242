"""Rows of numbers and text as one array of floats.

A category becomes a hash of its text, which the tree cuts like any number. An order taken from the reference window,
such as by frequency, would gather that window's sampling luck into a few cells and raise false alarms.
"""

import functools
import hashlib
from typing import Any, NamedTuple

import numpy as np

from detectors.core.numeric import Floats, numbers

MOST_COLUMNS = 1000


class Batch(NamedTuple):
    rows: Floats
    categorical: tuple[bool, ...]
    categories: dict[float, str]


def read(values: Any) -> Batch:
    """One or more rows, or a `ValueError` that says what is wrong with them."""
    first = values[0]
    if _is_row(first):
        if not 0 < len(first) <= MOST_COLUMNS:
            raise ValueError(f"kdq takes rows of 1 to {MOST_COLUMNS:,} columns, not {len(first):,}")
        if isinstance(values, np.ndarray) and values.ndim == 2 and values.dtype.kind in "biuf":
            return Batch(numbers(values.reshape(-1), "kdq").reshape(values.shape), (False,) * len(first), {})
        return _read_columns(values, tuple(isinstance(item, str) for item in first))
    return Batch(numbers(values, "kdq").reshape(-1, 1), (False,), {})


def _is_row(value: Any) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _read_columns(values: Any, categorical: tuple[bool, ...]) -> Batch:
    for row in values:
        if not _is_row(row) or len(row) != len(categorical):
            raise ValueError(f"kdq takes rows of one length: {row!r} is not a row of {len(categorical)} columns")
    batch = Batch(np.empty((len(values), len(categorical))), categorical, {})
    for column, items in enumerate(zip(*values, strict=True)):
        if any(issubclass(kind, str) != categorical[column] for kind in set(map(type, items))):
            raise ValueError(f"kdq takes either numbers or text in a column, but column {column + 1} mixes them")
        if categorical[column]:
            codes = [_code(column, item) for item in items]
            batch.categories.update(zip(codes, map(str, items), strict=True))
            batch.rows[:, column] = codes
        else:
            batch.rows[:, column] = numbers(items, "kdq")
    return batch


@functools.lru_cache(maxsize=4096)
def _code(column: int, category: str) -> float:
    """A whole number that a float holds exactly. Its last three decimal digits are the column."""
    digest = hashlib.blake2b(category.encode(errors="surrogatepass"), digest_size=6).digest()
    return float((int.from_bytes(digest) >> 5) * MOST_COLUMNS + column)


def commonest(codes: Floats) -> Floats:
    """The distinct codes, the most frequent first."""
    distinct, counts = np.unique(codes, return_counts=True)
    return distinct[np.argsort(-counts, kind="stable")]


def typical(rows: Floats, categorical: tuple[bool, ...]) -> Floats:
    """The median of each numeric column and the mode of each categorical one."""
    row: Floats = np.median(rows, axis=0)
    for column in np.flatnonzero(categorical):
        row[column] = commonest(rows[:, column])[0]
    return row
