"""The latest rows of a stream whose columns hold numbers or text, may be missing, and may first appear late."""

import json
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from detectors.core.numeric import LARGEST, Floats, numbers

MOST_COLUMNS = 1000
PARTS = 2

_MOST_BEHIND = 32  # words lead the vote by no more than this, so that a long run of them is soon outvoted
_FLOATS = {float, bool, type(None)}
_SCALAR = (str, int, float, np.number, np.bool_, type(None))


class Table:
    """Rows are held as floats: NaN for a missing value, and the `code` of a text.

    A row is a list, in which None is missing, or a dict. A column joins the table with its first value, which settles
    whether it is text. After that a number among text is text, and text among numbers is missing.
    """

    def __init__(self, owner: str, labels: tuple[str, ...]) -> None:
        if len(set(labels)) < len(labels):
            raise ValueError(f"columns must have different names, not {list(labels)}")
        self._owner, self.labels = owner, labels
        """`labels` name the places of a row that is a list."""
        self.names: list[str] = []
        self.is_text: list[bool] = []
        self.born: list[int] = []
        """The index of each column's first value."""
        self.count = 0
        self.categories: dict[float, str] = {}
        self._votes: dict[str, tuple[int, float | None]] = {}
        """For a column of text: by how many votes its words lead, and its latest number."""
        self._rows = np.empty((0, 0))

    @property
    def first(self) -> int:
        """The index of the oldest row held."""
        return self.count - len(self._rows)

    def between(self, start: int, stop: int) -> Floats:
        """Those of these rows that it still holds."""
        return self._rows[max(start - self.first, 0) : max(stop - self.first, 0)]

    def declare(self, name: str, is_text: bool, born: int = 0) -> None:
        self.names.append(name)
        self.is_text.append(is_text)
        self.born.append(born)
        self._rows = np.column_stack([self._rows, np.full(len(self._rows), np.nan)])

    def extend(self, values: Any, *, grows: bool = True, votes: bool = False) -> list[tuple[int, int]]:
        """Take rows, or raise `ValueError` and take none. Unless it `grows`, unknown columns are passed over.

        With `votes`, the numbers in a column of text may outvote its words. Return the row and the column of each such
        turn. From that row on it holds numbers, and it waits for `turn`.
        """
        labels, columns = self._columns(values)
        known = set(self.names)
        firsts = [(_first(items), name) for name, items in columns.items() if grows and name not in known]
        new = sorted((first for first in firsts if first[0] >= 0), key=lambda first: first[0])
        if len(known) + len(new) > MOST_COLUMNS:
            raise ValueError(f"{self._owner} takes at most {MOST_COLUMNS:,} columns, and {new[-1][1]} is one more")
        self.labels = labels
        for at, name in new:
            self.declare(name, isinstance(columns[name][at], str), self.count + at)
        turns = []
        rows = np.full((len(values), len(self.names)), np.nan)
        for column, (name, is_text) in enumerate(zip(self.names, self.is_text, strict=True)):
            if name not in columns:
                continue
            items = columns[name]
            rows[:, column] = self._codes(items) if is_text else _numbers(items)
            if votes and is_text and (turn := self._outvoted(column, items)) is not None:
                rows[turn:, column] = _numbers(items[turn:])
                turns.append((self.count + turn, column))
        self._rows = np.concatenate([self._rows, rows])
        self.count += len(rows)
        return sorted(turns)

    def _outvoted(self, column: int, items: Any) -> int | None:
        """Where its numbers take the lead. One that repeats the last has no vote, since it may be a code."""
        name = self.names[column]
        lead, last = self._votes.get(name, (_MOST_BEHIND if self.born[column] < self.count else 0, None))
        for at, item in enumerate(items):
            if isinstance(item, str):
                lead = min(lead + 1, _MOST_BEHIND)
            elif is_present(item) and item != last:
                lead -= 1
                last = float(item)
                if lead < 0:
                    return at
        self._votes[name] = lead, last
        return None

    def turn(self, column: int, row: int) -> float:
        """Make a column numeric that was outvoted at this row, and return its number there."""
        self.is_text[column] = False
        self._votes.pop(self.names[column], None)
        earlier = self.between(0, row)[:, column]
        earlier[:] = [_spelt_number(self.categories.get(each, "")) for each in earlier.tolist()]
        return float(self.between(row, row + 1)[0, column])

    def keep(self, rows: int) -> None:
        """Forget all but the latest rows."""
        if len(self._rows) > rows:
            self._rows = self._rows[-rows:].copy()
        if len(self.categories) > 2 * rows * sum(self.is_text):
            self.categories = self._categories_in_use()

    def _columns(self, values: Any) -> tuple[tuple[str, ...], dict[str, Any]]:
        if isinstance(values[0], Mapping):
            if not all(isinstance(row, Mapping) for row in values):
                raise ValueError(f"{self._owner} takes either dicts or lists in one batch, not both")
            present = set().union(*values)
            if not all(isinstance(name, str) for name in present):
                raise ValueError(f"{self._owner} takes dicts whose keys are text")
            names = [name for name in self.labels if name in present] + sorted(present.difference(self.labels))
            return self.labels, {name: self._checked([row.get(name) for row in values], name) for name in names}
        labels = self.labels or _default_labels(len(values[0]) if _is_list(values[0]) else 0)
        if isinstance(values, np.ndarray) and values.shape[1:] == (len(labels),) and values.dtype.kind in "biuf":
            rows = numbers(values.reshape(-1), self._owner).reshape(values.shape)
            return labels, dict(zip(labels, rows.T, strict=True))
        for row in values:
            if not labels or not _is_list(row) or len(row) != len(labels):
                raise ValueError(
                    f"{self._owner} takes rows of {len(labels) or 'one or more'} columns here, not {row!r}"
                )
        columns = dict(zip(labels, zip(*values, strict=True), strict=True))
        for name, items in columns.items():
            numbers([item for item in self._checked(items, name) if not isinstance(item, str | None)], self._owner)
        return labels, columns

    def _checked(self, items: Any, name: str) -> Any:
        for kind in set(map(type, items)):
            if not issubclass(kind, _SCALAR):
                raise ValueError(f"{self._owner} takes a number, text or None in {name}, not a {kind.__name__}")
        return items

    def _codes(self, items: Any) -> list[float]:
        texts = {item: text(item) for item in set(items) if is_present(item)}
        codes = {item: code(name) for item, name in texts.items()}
        self.categories.update(zip(codes.values(), texts.values(), strict=True))
        return [codes.get(item, np.nan) for item in items]

    def _categories_in_use(self) -> dict[float, str]:
        codes = self._rows[:, np.array(self.is_text, bool)]
        return {each: self.categories[each] for each in np.unique(codes[~np.isnan(codes)]).tolist()}

    def pack(self) -> list[bytes]:
        head = [self.labels, self.names, self.is_text, self.born, self.count, len(self._rows)]
        head.append(list(self._categories_in_use().values()))
        if self._votes:
            head.append(self._votes)
        return [json.dumps(head, sort_keys=True).encode(), self._rows.tobytes()]

    def unpack(self, parts: list[bytes]) -> None:
        head, rows = parts
        labels, self.names, self.is_text, self.born, self.count, held, categories, *votes = json.loads(head)
        self._votes = dict(*votes)
        self.labels, self.categories = tuple(labels), {code(name): name for name in categories}
        self._rows = np.frombuffer(rows).reshape(held, len(self.names))


def code(category: str) -> float:
    return float(zlib.crc32(category.encode(errors="surrogatepass")))


def text(item: Any) -> str:
    """A value as a category. 200 and 200.0 are both "200"."""
    return str(item if isinstance(item, str) else int(item) if item == int(item) else float(item))


def _spelt_number(category: str) -> float:
    try:
        return float(category)
    except ValueError:
        return np.nan


def is_present(item: Any) -> bool:
    return isinstance(item, str) or (item is not None and bool(abs(item) <= LARGEST))


def _first(items: Any) -> int:
    return next((at for at, item in enumerate(items) if is_present(item)), -1)


def _numbers(items: Any) -> Floats:
    if isinstance(items, np.ndarray):
        return items
    if not set(map(type, items)) <= _FLOATS:
        items = [item if not isinstance(item, str) and is_present(item) else None for item in items]
    array = np.array(items, np.float64)
    return np.where(np.abs(array) <= LARGEST, array, np.nan)


def _is_list(row: Any) -> bool:
    return isinstance(row, list | tuple) or (isinstance(row, np.ndarray) and row.ndim > 0)


def _default_labels(width: int) -> tuple[str, ...]:
    return ("value",) if width == 1 else tuple(f"x{column + 1}" for column in range(width))
