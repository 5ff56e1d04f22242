"""One field of some events in dictionary encoding, so that work is done for each distinct value, not for each event."""

from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from itertools import accumulate, chain, compress, count, starmap
from typing import Any

import numpy as np
from numpy.typing import NDArray

Places = NDArray[np.intp]


class Column:
    """Entry i is `values[codes[i]]`. A value may stand twice, or be unused. It is shared, so it never changes."""

    def __init__(self, values: list[Any], codes: NDArray[Any] | None = None) -> None:
        self.values = values
        self.width = len(values)
        self.codes: Places = np.arange(len(values)) if codes is None else codes.astype(np.intp, copy=False)

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, at: int) -> Any:
        return self.values[self.codes[at]]

    @cached_property
    def entries(self) -> list[Any]:
        if self.width == 1:
            return self.values * len(self)
        if self.width < len(self):
            entries: list[Any] = np.fromiter(self.values, object, self.width)[self.codes].tolist()
            return entries
        whole = self.width == len(self) and np.array_equal(self.codes, np.arange(len(self)))
        return self.values if whole else pick(self.values, self.codes)

    def at(self, places: Places | slice) -> "Column":
        if self.width == 1 and isinstance(places, np.ndarray):
            return constant(self.values[0], len(places))
        return Column(self.values, _taken(self.codes, places))

    def trimmed(self) -> "Column":
        """Without the values that no entry has."""
        used = np.zeros(self.width, np.bool_)
        used[self.codes] = True
        if used.all():
            return self
        return Column(list(compress(self.values, used.tolist())), (used.cumsum() - 1)[self.codes])

    def recoded(self, values: list[Any]) -> "Column":
        """With these texts in the place of its values. Those that have become equal get one code."""
        return encode_hashable(values).at(self.codes)

    def map(self, convert: Callable[[list[Any]], list[Any]]) -> "Column":
        """`convert` takes a list to one as long, item by item."""
        short = self._short()
        return Column(convert(short.values), short.codes)

    def each(self, convert: Callable[[Any], Any]) -> "Column":
        """As `map`, for a `convert` that takes one value."""
        return self.map(lambda values: list(map(convert, values)))

    def array(self, convert: Callable[[list[Any]], NDArray[Any]]) -> NDArray[Any]:
        """As `map`, for a `convert` that gives an array."""
        short = self._short()
        return convert(short.values).take(short.codes, axis=0)

    @cached_property
    def firsts(self) -> tuple[Places, Places]:
        """The place of each entry that is unlike all before it, and for every entry, which of those it equals."""
        if self.width == 1:
            return np.arange(min(len(self), 1)), self.codes
        kinds = self.array(first_places)
        places, earliest = np.arange(len(self)), np.full(len(self), len(self))
        np.minimum.at(earliest, kinds, places)
        firsts = np.sort(earliest[earliest < len(self)])
        earliest[kinds[firsts]] = places[: len(firsts)]
        return firsts, earliest[kinds]

    def paired(self, other: "Column") -> "Column":
        """Each entry in a tuple with the other's."""
        pairs, codes = np.unique(self.codes * other.width + other.codes, return_inverse=True)
        firsts, seconds = np.divmod(pairs, other.width)
        return Column(list(zip(pick(self.values, firsts), pick(other.values, seconds), strict=True)), codes)

    def combined(self, other: "Column", join: Callable[[Any, Any], Hashable]) -> "Column":
        """`join` of each entry and the other's. It is called once for each distinct pair."""
        pairs = self.paired(other)
        return pairs.recoded(list(starmap(join, pairs.values)))

    def _short(self) -> "Column":
        """The same entries, with no more values than that."""
        return self if self.width <= len(self) else Column(self.entries)


class Texts(Column):
    """Its `width` values are still one text, with a line feed after each. Making a string of each can wait."""

    def __init__(self, lines: str, width: int, codes: Places, whole: "Texts | None" = None) -> None:
        """`whole` has the same lines, which are then split once for both."""
        self.lines = lines
        self.width = width
        self.codes = codes
        self._whole = whole

    @cached_property
    def values(self) -> list[Any]:  # type: ignore[override]
        return self.lines.split("\n")[:-1] if self._whole is None else self._whole.values

    @property
    def has_empty(self) -> bool:
        return self.lines.startswith("\n") or "\n\n" in self.lines

    def at(self, places: Places | slice) -> Column:
        return Texts(self.lines, self.width, _taken(self.codes, places), self if self._whole is None else self._whole)


def _taken(codes: Places, places: Places | slice) -> Places:
    return codes[places] if isinstance(places, slice) else codes.take(places)


def constant(value: Any, size: int) -> Column:
    return Column([value], np.zeros(size, np.intp))


def concatenated(columns: list[Column]) -> Column:
    starts = accumulate((column.width for column in columns), initial=0)
    codes = np.concatenate([column.codes + start for column, start in zip(columns, starts, strict=False)])
    if isinstance(columns[0], Texts) and all(texts := list(map(_lines_of, columns))):
        return Texts("".join(texts), sum(column.width for column in columns), codes)
    return Column(list(chain(*(column.values for column in columns))), codes)


def _lines_of(column: Column) -> str:
    """Empty unless each value is a line of text."""
    if isinstance(column, Texts):
        return column.lines
    are_lines = all(type(value) is str and "\n" not in value for value in column.values)
    return "\n".join([*column.values, ""]) if are_lines else ""


def encode(entries: Sequence[Any]) -> Column:
    # In a mixed column 1, 1.0 and True would be one key, and a list none.
    return encode_hashable(entries) if set(map(type, entries)) <= {str, int, type(None)} else Column(list(entries))


def encode_hashable(entries: Sequence[Hashable]) -> Column:
    """For entries that are the same if they are equal."""
    places = first_places(entries)
    is_first = places == np.arange(len(entries))
    return Column(pick(entries, np.flatnonzero(is_first)), (is_first.cumsum() - 1)[places])


def first_places(values: Sequence[Hashable]) -> Places:
    """For each value, the place of the first that equals it."""
    firsts: dict[Hashable, int] = {}
    return np.fromiter(map(firsts.setdefault, values, count()), np.intp, len(values))


def pick(values: Sequence[Any], places: Places) -> list[Any]:
    return list(map(values.__getitem__, places.tolist()))


def sorting(numbers: Places) -> Places:
    """The order that sorts these and leaves equal ones as they were. NumPy sorts 16-bit integers in linear time."""
    small = np.abs(numbers).max(initial=0) < 1 << 15
    return np.argsort(numbers.astype(np.int16) if small else numbers, kind="stable")
