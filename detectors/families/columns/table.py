"""The latest rows of a stream whose columns hold numbers or text, may be missing, and may first appear late."""

import json
import zlib
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from detectors.core.numeric import LARGEST, Floats, numbers

MOST_COLUMNS = 1000
PARTS = 2

_FEWEST_MEASURES = 2
_FLOATS = {float, bool, type(None)}
_SCALAR = (str, int, float, np.number, np.bool_, type(None))


class Placeholder(str):
    """A word such as "offline", which does not show whether its column holds names or numbers."""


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

    def extend(self, values: Any, *, grows: bool = True, block: int = 0) -> None:
        """Take rows, or raise `ValueError` and take none. Unless it `grows`, unknown columns are passed over.

        Where rows are judged a `block` at a time, a column that began with a word may turn out numeric in its first,
        and it does not begin with a `Placeholder`.
        """
        labels, columns = self._columns(values)
        known = set(self.names)
        counts = _shows_its_kind if block else is_present
        firsts = [(_first(items, counts), name) for name, items in columns.items() if grows and name not in known]
        new = sorted((first for first in firsts if first[0] >= 0), key=lambda first: first[0])
        if len(known) + len(new) > MOST_COLUMNS:
            raise ValueError(f"{self._owner} takes at most {MOST_COLUMNS:,} columns, and {new[-1][1]} is one more")
        self.labels = labels
        for at, name in new:
            self.declare(name, isinstance(columns[name][at], str), self.count + at)
        for column in np.flatnonzero(self.is_text).tolist() if block else ():
            if (left := (self.born[column] // block + 1) * block - self.count) > 0:
                self._reconsider(column, columns.get(self.names[column], ())[:left])
        rows = np.full((len(values), len(self.names)), np.nan)
        for column, (name, is_text) in enumerate(zip(self.names, self.is_text, strict=True)):
            if name in columns:
                rows[:, column] = self._codes(columns[name]) if is_text else _numbers(columns[name])
                rows[: max(self.born[column] - self.count, 0), column] = np.nan
        self._rows = np.concatenate([self._rows, rows])
        self.count += len(rows)

    def _reconsider(self, column: int, items: Any) -> None:
        """The numbers that follow a first word outvote it."""
        held = [_spelt_number(self.categories.get(each, "")) for each in self._rows[:, column].tolist()]
        seen = np.concatenate([held, _numbers(items)])
        if len(np.unique(seen[~np.isnan(seen)])) >= _FEWEST_MEASURES:
            self.is_text[column] = False
            self._rows = self._rows.copy()
            self._rows[:, column] = held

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
        return [json.dumps([*head, list(self._categories_in_use().values())]).encode(), self._rows.tobytes()]

    def unpack(self, parts: list[bytes]) -> None:
        head, rows = parts
        labels, self.names, self.is_text, self.born, self.count, held, categories = json.loads(head)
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


def _shows_its_kind(item: Any) -> bool:
    return is_present(item) and not isinstance(item, Placeholder)


def _first(items: Any, counts: Callable[[Any], bool]) -> int:
    return next((at for at, item in enumerate(items) if counts(item)), -1)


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
