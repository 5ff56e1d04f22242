"""From fields to the values that detectors take."""

import math
from dataclasses import dataclass
from itertools import repeat
from operator import is_
from typing import Any

import numpy as np
from numpy.typing import NDArray

from detectors.core.numeric import LARGEST, Floats
from pipeline.config import condition, subnets
from pipeline.config.monitor import LOG_UNIT
from pipeline.engine.fields import Columns, Identity, text
from producers.read.column import Column, Places
from producers.read.formats.tables.cells import NO_READING
from producers.units import quantity

Mask = NDArray[np.bool_]

_PLAIN = {float, int, bool, type(None)}
_BLANKS = frozenset({"", "-", "?", "na", "n/a", "nan", "null", "none"})
_COMPARE = {"min": np.greater_equal, "max": np.less_equal, "above": np.greater, "below": np.less}


@dataclass
class Values:
    """Values on their way to detectors, with one entry for each in every column and array."""

    places: Places
    """The place, in the batch, of the event that brought it."""
    keys: Column
    labels: list[Column]
    """A column for each key field, as the events spell it."""
    times: Floats
    numbers: Floats
    """NaN where the value is no number."""
    item_column: Column | None = None
    """The symbols or vectors, where there may be any."""
    sessions: NDArray[Any] | None = None
    """Their texts, or their visitors' hashes."""
    watermarks: Floats | None = None
    """For buckets: the start of the one whose closing brought it. Only keys' expiry needs it."""
    origins: NDArray[np.void] | None = None
    """The visitor and the part of each, for a monitor that has either."""
    lives: Column | None = None
    """For events, how many buckets each lasted. For a bucket, pairs of such a length and what each earlier one had."""
    repeats: Mask | None = None
    """For a condition by visit: whether its visit has been counted already, with the other outcome."""
    weights: Floats | None = None
    """Where visitors are sampled: how many values each stands for."""

    @property
    def identities(self) -> list[Identity]:
        return self.keys.entries

    @property
    def items(self) -> list[Any] | None:
        return None if self.item_column is None else self.item_column.entries

    def take(self, wanted: Mask) -> "Values":
        return self if wanted.all() else self.at(np.flatnonzero(wanted))

    def between(self, start: int, end: int) -> "Values":
        return self.at(np.arange(start, end))

    def at(self, at: Places) -> "Values":
        """The values at these places, which rise. Either some are left out, or some come again."""
        if len(at) == len(self.places):
            return self
        return Values(
            self.places.take(at),
            self.keys.at(at),
            [labels.at(at) for labels in self.labels],
            self.times.take(at),
            self.numbers.take(at),
            self.item_column and self.item_column.at(at),
            None if self.sessions is None else self.sessions.take(at),
            None if self.watermarks is None else self.watermarks.take(at),
            None if self.origins is None else self.origins.take(at),
            self.lives and self.lives.at(at),
            None if self.repeats is None else self.repeats.take(at),
            None if self.weights is None else self.weights.take(at),
        )


def numbers_in(columns: Columns, name: str, units: bool = False) -> tuple[Floats, Mask]:
    """The `numbers` of a field."""
    column = columns.field(name)
    array, missing = numbers(column.values, units=units)
    return array.take(column.codes), missing.take(column.codes)


def absent_in(columns: Columns, name: str) -> Mask:
    return columns.field(name).array(absent)


def numbers(column: list[Any], *, units: bool = False) -> tuple[Floats, Mask]:
    """The column as numbers, NaN where it has none, and where the value is missing rather than something else."""
    if set(map(type, column)) <= _PLAIN:
        array = np.fromiter(column, np.float64, len(column))
        return array, np.isnan(array)
    cells = [_cell(value) for value in column]
    if units:
        cells = [cell if type(cell) is not str or (number := quantity(cell)) is None else number for cell in cells]
    return np.array([cell if type(cell) is float else None for cell in cells], np.float64), absent(cells)


def _cell(value: Any) -> float | str | None:
    if isinstance(value, str):
        if value.strip().lower() in _BLANKS:
            return None
        try:
            return value if "_" in value else float(value)
        except ValueError:
            return value
    if isinstance(value, int | float):
        return None if math.isnan(value) else float(value)
    return text(value)


def absent(column: list[Any]) -> Mask:
    return np.fromiter(map(is_, column, repeat(None)), np.bool_, len(column))


def fit(array: Floats) -> Mask:
    return np.abs(array) <= LARGEST


def vectors(columns: Columns, names: tuple[str, ...], logarithm: bool) -> tuple[list[Any], Mask]:
    """Rows of numbers and names, and where a row lacks one."""
    cells, missing = [], np.zeros(columns.size, np.bool_)
    for name in names:
        array, blank = columns.shared(numbers_in, name)
        values: list[Any] = (log(array) if logarithm else array).tolist()
        for at in np.flatnonzero(np.isnan(array) & ~blank).tolist():
            values[at] = columns.named(name)[at]
            missing[at] |= bool(NO_READING.fullmatch(values[at]))
        cells.append(values)
        missing |= blank
    return list(zip(*cells, strict=True)), missing


def holds(tests: dict[str, Any], columns: Columns, inside: tuple[str, ...] = subnets.PRIVATE) -> tuple[Mask, Mask]:
    """Where a condition holds, and where a field that it needs is missing."""
    held, missing = np.ones(columns.size, np.bool_), np.zeros(columns.size, np.bool_)
    for name, test in tests.items():
        for word, operand in condition.clauses(test).items():
            if word in _COMPARE:
                array = columns.shared(numbers_in, name)[0]
                held &= _COMPARE[word](array, operand)
                missing |= np.isnan(array)
            elif word == "null":
                held &= columns.shared(numbers_in, name)[1] == operand
            else:
                choices = frozenset(map(text, condition.listed(operand)))
                among = columns.shared(_among, name, choices)
                cidrs = sorted(choice for choice in choices if choice and subnets.network(choice))
                if cidrs := [*cidrs, *inside * (subnets.INSIDE in choices)]:
                    among = among | columns.shared(_within, name, tuple(cidrs))
                held &= among if word == "is" else ~among
                missing |= columns.shared(absent_in, name)
    return held, missing


def _among(columns: Columns, name: str, choices: frozenset[str | None]) -> Mask:
    return columns.named(name).array(lambda names: np.fromiter(map(choices.__contains__, names), np.bool_))


def _within(columns: Columns, name: str, cidrs: tuple[str, ...]) -> Mask:
    def within(names: list[Any]) -> Mask:
        return np.fromiter(map(subnets.is_within, names, repeat(cidrs)), np.bool_, len(names))

    return columns.named(name).array(within)


def log(array: Floats) -> Floats:
    with np.errstate(over="ignore"):
        return np.copysign(np.log1p(np.abs(array) / LOG_UNIT), array)


def unlog(value: float) -> float:
    """The number whose `log` this is, without the digits that the round trip makes up."""
    return float(f"{math.copysign(math.expm1(min(abs(value), 700)) * LOG_UNIT, value):.12g}")
