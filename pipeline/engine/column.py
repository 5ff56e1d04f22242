"""One field of some events, held as codes so that picking and converting take no Python step for each event."""

from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from itertools import count
from typing import Any

import numpy as np

from detectors.families.symbols.alphabet import Array
from pipeline.engine.fields import Columns, Places, pick, texts
from producers.read.coded import Coded


class Column:
    """Entry i is `values[codes[i]]`. A value may stand twice, or be unused. Monitors share it, so it never changes."""

    def __init__(self, values: list[Any], codes: Array | None = None) -> None:
        self.values = values
        self.codes: Array = np.arange(len(values)) if codes is None else codes.astype(np.intp, copy=False)

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, at: int) -> Any:
        return self.values[self.codes[at]]

    @cached_property
    def entries(self) -> list[Any]:
        if len(self.values) < len(self):
            return Coded(self.codes, self.values).decoded()
        whole = len(self.values) == len(self) and np.array_equal(self.codes, np.arange(len(self)))
        return self.values if whole else pick(self.values, self.codes)

    def at(self, places: Places | slice) -> "Column":
        return Column(self.values, self.codes[places])

    def after(self, entries: list[Any]) -> "Column":
        """With these entries before its own."""
        short, added = self._short(), np.arange(len(entries))
        return Column(entries + short.values, np.concatenate((added, short.codes + len(added))))

    def map(self, convert: Callable[[list[Any]], list[Any]]) -> "Column":
        """`convert` takes a list to one as long, item by item."""
        short = self._short()
        return Column(convert(short.values), short.codes)

    def array(self, convert: Callable[[list[Any]], Array]) -> Array:
        """As `map`, for a `convert` that gives an array."""
        short = self._short()
        return convert(short.values)[short.codes]

    @cached_property
    def firsts(self) -> tuple[Places, Places]:
        """The place of each entry that is unlike all before it, and for every entry, which of those it equals."""
        if len(self.values) == 1:
            return np.arange(min(len(self), 1)), self.codes
        kinds = self.array(first_places)
        places, earliest = np.arange(len(self)), np.full(len(self), len(self))
        np.minimum.at(earliest, kinds, places)
        firsts = np.sort(earliest[earliest < len(self)])
        earliest[kinds[firsts]] = places[: len(firsts)]
        return firsts, earliest[kinds]

    def paired(self, other: "Column") -> "Column":
        """Each entry in a tuple with the other's."""
        pairs, codes = np.unique(self.codes * len(other.values) + other.codes, return_inverse=True)
        firsts, seconds = np.divmod(pairs, len(other.values))
        return Column(list(zip(pick(self.values, firsts), pick(other.values, seconds), strict=True)), codes)

    def _short(self) -> "Column":
        """The same entries, with no more values than that."""
        return self if len(self.values) <= len(self) else Column(self.entries)


def first_places(values: Sequence[Hashable]) -> Places:
    """For each value, the place of the first that equals it."""
    firsts: dict[Hashable, int] = {}
    return np.fromiter(map(firsts.setdefault, values, count()), np.intp, len(values))


def sorting(numbers: Places) -> Places:
    """The order that sorts these and leaves equal ones as they were. NumPy sorts 16-bit integers in linear time."""
    small = np.abs(numbers).max(initial=0) < 1 << 15
    return np.argsort(numbers.astype(np.int16) if small else numbers, kind="stable")


def constant(value: Any, size: int) -> Column:
    return Column([value], np.zeros(size, np.intp))


def field(columns: Columns, name: str) -> Column:
    """A field as the events spell it."""
    codes, values = columns.at_hand(name)
    return Column(values, codes)


def named(columns: Columns, name: str) -> Column:
    """A field as text."""
    return columns.shared(field, name).map(texts)


def identities(columns: Columns, names: tuple[str, ...]) -> Column:
    """The `Identity` that these fields give each event."""
    if len(names) == 1:
        return columns.shared(named, *names)
    return Column(columns.identities(names)) if names else constant((), columns.size)
