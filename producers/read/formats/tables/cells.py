"""Turns the text of a table's cells into numbers, truth values, nulls and text."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, Self

import orjson

from producers.read.results import Ambiguous, Unfit, quoted
from producers.units import MILLI, UNITS, scaled, split_unit

_MISSING = ("", "-", "--", "?", "na", "n/a", "nan", "-nan", "null", "\\n", "<na>", "nat", "–", "—")
_NOT_FINITE = ("inf", "+inf", "-inf", "infinity", "+infinity", "-infinity", "∞", "-∞")
_SPREADSHEET_ERRORS = ("#n/a", "#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!")
_WORDS: dict[str, Any] = {"true": True, "false": False, **dict.fromkeys(_MISSING + _NOT_FINITE + _SPREADSHEET_ERRORS)}
# Missing among numbers, but a value in its own right among words.
_MISSING_NUMBER = ("none", "nil", ".", "missing", "undefined")

NO_READING = re.compile(
    r"unavailable|undefined|no[ _]?(data|value|signal|reading)|n\.a\.|not[ _](available|ready|connected)|"
    r"initiali[sz]ing|calibrating|warming[ _]up",
    re.IGNORECASE,
)
"""What says, in any column, that there is no value."""
# The rest stand for a number that is not to be had, but among words they are states in their own right.
_PLACEHOLDER = re.compile(
    f"{NO_READING.pattern}|unknown|offline|pending|timed? ?out|failed|err|disconnected|starting|loading", re.IGNORECASE
)
_OF_CORES = re.compile(r"cpu|core", re.IGNORECASE)
_HUNDREDS = re.compile(r"-?[1-9]\d\d", re.ASCII)
_THOUSANDS = re.compile(r"-?[1-9]\d?([.,])\d{3}", re.ASCII)
_SIGNED = re.compile(r"\(([\d.,' ]++)\)|([\d.,' ]++)-")
_SPELLINGS = {
    ".": re.compile(
        r"[+-]?(?:(?:[1-9]\d{0,2}(?:,\d\d)*(?>(?:[,' ]\d{3})+)|\d++)(?:\.\d*+)?|\.\d++)(?:[eE][+-]?\d++)?", re.A
    ),
    ",": re.compile(r"[+-]?(?:(?:[1-9]\d{0,2}(?>(?:[.' ]\d{3})+)|\d++)(?:,\d*+)?|,\d++)(?:[eE][+-]?\d++)?", re.ASCII),
}
_GROUPING = {".": str.maketrans("", "", ",' "), ",": str.maketrans(",", ".", ".' ")}
# The commonest numbers, which are certainly not digits in groups of three.
_PLAIN = re.compile(r"-?\d{1,18}+(?:(\.)(?:\d{4,20}|\d\d?))?", re.ASCII)
_ONLY_JSON_NUMBERS = re.compile(r"[\d,.eE+ -]++", re.ASCII)
_IDENTIFIER = re.compile(r"0\d++|\d{20,}+", re.ASCII)


def _tidied(cell: str) -> str:
    """A would-be number in ASCII, without a currency or per cent sign, and with its sign in front."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("’", "'")
    cell = cell.strip().strip("$€£¥%").strip()
    if cell.endswith((")", "-")) and (found := _SIGNED.fullmatch(cell)):
        return "-" + (found[1] or found[2])
    return cell


def readings(cell: str) -> dict[str, float]:
    """The finite number that the cell is, under each decimal mark that it fits."""
    if plain_number := _PLAIN.fullmatch(cell):
        return {".": float(cell)} if plain_number[1] else dict.fromkeys(".,", int(cell))
    text = _tidied(cell) if len(cell) <= 400 else ""
    found: dict[str, float] = {}
    for mark, spelling in _SPELLINGS.items():
        if spelling.fullmatch(text):
            plain = text.translate(_GROUPING[mark])
            whole = plain.lstrip("+-").isdigit() and -(2**63) <= int(plain) < 2**64
            if math.isfinite(number := int(plain) if whole else float(plain)):
                found[mark] = number
    return found


def is_missing(cell: str) -> bool:
    word = cell.strip().lower()
    return _WORDS.get(word, "") is None or word in _MISSING_NUMBER


def is_placeholder(cell: str) -> bool:
    return bool(_PLACEHOLDER.fullmatch(cell.strip()))


def mark_of_thousands(cells: Sequence[str]) -> str | None:
    """Where no cell shows the decimal mark: beside 900, the point in 1.300 is not it."""
    grouped = next(filter(None, map(_THOUSANDS.fullmatch, map(str.strip, cells))), None)
    if grouped and any(map(_HUNDREDS.fullmatch, map(str.strip, cells))):
        return "," if grouped[1] == "." else "."
    return None


def mark_shown_by(cells: Iterable[str]) -> str | None:
    """The decimal mark that most of the cells that fit only one of them have."""
    marks = [next(iter(found)) for cell in cells if not cell.isdigit() and len(found := readings(cell)) == 1]
    return max(".,", key=marks.count) if marks else None


def holds_numbers(cells: Sequence[str]) -> bool:
    """Whether most of a column's values are numbers. Postcodes and long ids only look like them."""
    values = [cell.strip() for cell in cells if not (is_missing(cell) or is_placeholder(cell))]
    if any(len(value) > 2 and _IDENTIFIER.fullmatch(value) for value in values):
        return False
    return 2 * sum(value.isdigit() or bool(readings(value)) for value in values[:200]) >= len(values[:200])


class Units:
    """What follows the numbers in a column's cells. Each is read in its base unit, so 600 ms is less than 1.4 s."""

    def __init__(self, seen: Counter[str], *, of_cores: bool) -> None:
        self._known = dict(UNITS)
        if any(UNITS.get(unit, ("",))[0] == "s" for unit in seen):
            self._known["m"] = ("s", 60)
        elif of_cores and seen.keys() <= {"m", "u", "n"}:
            self._known["m"] = MILLI
        if not seen.keys().isdisjoint("kKM"):
            # By itself, 4G may be a name.
            self._known |= {"G": ("", 1e9), "T": ("", 1e12)}
        usual = seen.most_common(1)[0][0]
        self.base, size = self._known.setdefault(usual, (usual, 1))
        # Beside "600 ms", 700 is milliseconds. Beside "1.5 K" or "2 Mi" it is what it says.
        self.bare = size if len(seen) == 1 and self.base not in ("", "B") else 1

    @classmethod
    def of(cls, name: str, cells: Sequence[str]) -> Self | None:
        """If the column is numbers, some with units. An unknown unit must stand apart, and be in most of them."""
        values = [cell.strip() for cell in cells if not (is_missing(cell) or is_placeholder(cell))]
        worded = [value for value in values if not _ONLY_JSON_NUMBERS.fullmatch(value)]
        split = [(value, parts) for value in worded if (parts := split_unit(value)) and not readings(value)]
        seen = Counter(unit for value, (_, unit) in split if unit in UNITS or value[-len(unit) - 1].isspace())
        seen = Counter({unit: count for unit, count in seen.items() if unit in UNITS or count > 0.9 * len(values)})
        if not seen:
            return None
        # Kubernetes writes half a core as 500m, and two as 2.
        mixed = any(value.strip("0.") for value in set(values).difference(worded)) and " " not in split[0][0]
        units = cls(seen, of_cores=mixed or bool(_OF_CORES.search(name)))
        numbers = sum(bool(readings(units.split(value)[0])) for value in values)
        return units if numbers >= 0.8 * len(values) else None

    def split(self, cell: str) -> tuple[str, float]:
        """The number's text, and how many of the base unit each of it is."""
        parts = split_unit(cell.strip())
        return (parts[0], self._known[parts[1]][1]) if parts and parts[1] in self._known else (cell, 1)


class Column:
    """Reads one column's cells. `mark` is its decimal mark, if that is known."""

    def __init__(self, name: str, numeric: bool, mark: str | None, units: Units | None, sample: Sequence[str]) -> None:
        self.name = name
        self.numeric = numeric
        self._mark = mark
        self._units = units
        self._hundreds = next(filter(_HUNDREDS.fullmatch, sample), None)

    def read_all(self, cells: Sequence[str]) -> list[Any]:
        """Raises `Unfit`."""
        joined = ",".join(cells) if self.numeric else ""
        if self._mark is None and self._hundreds and "." in joined:
            self._mark = mark_shown_by(cells) or mark_of_thousands([self._hundreds, *cells])
        if self._mark != "," and not self._units and _ONLY_JSON_NUMBERS.fullmatch(joined):
            try:
                numbers: list[Any] = orjson.loads(f"[{joined}]")
            except orjson.JSONDecodeError:
                numbers = []
            if len(numbers) == len(cells):
                return numbers
        values = {cell: self.read(cell) for cell in set(cells)}
        return [values[cell] for cell in cells]

    def read(self, cell: str) -> Any:
        text = cell.strip().strip("\0")
        word = text.lower()
        if word in _WORDS:
            return _WORDS[word]
        if self.numeric:
            if word in _MISSING_NUMBER:
                return None
            if found := readings(text):
                return scaled(self._choose(found, text), self._units.bare if self._units else 1)
            number, size = self._units.split(text) if self._units else ("", 1)
            if found := readings(number):
                return scaled(self._choose(found, number), size)
        return text if text.isascii() else unicodedata.normalize("NFC", text)

    def _choose(self, found: dict[str, float], text: str) -> float:
        if self._mark in found:
            return found[self._mark]
        if self._mark == "." or (self._mark and len(found) == 1 and "," in text):
            raise Unfit(f'{quoted(text)} in {quoted(self.name)} is not a number with the decimal mark "{self._mark}"')
        if len(found) == 2 and "," in text:
            raise Ambiguous(
                f"{quoted(text)} in {quoted(self.name)} may be {found['.']} or {found[',']}: "
                "give --decimal . or --decimal ,"
            )
        return found.get(".", found.get(",", 0))
