"""CSV and its relatives, a bare column of numbers, and ARFF."""

import csv
import re
from collections.abc import Sequence
from itertools import takewhile

from producers.read.formats.parser import Parsed, Parser
from producers.read.formats.shapes import SERVERS
from producers.read.formats.tables.layout import PLAINLY_TIME, Layout, is_noise, is_other_header, split
from producers.read.formats.tables.rows import Rows, unique_names
from producers.read.options import ReadOptions
from producers.read.results import MAX_BYTES, Event, Unfit

# A quoted cell may hold line breaks, but a stray quote must not swallow the file.
_MOST_LINES_A_ROW = 100
_SAMPLE_ROWS = 1000
_TOTAL = re.compile(r"(?:grand |sub)?totals?:?|sum|summe|gesamt|totale|totaal", re.IGNORECASE)

_ARFF_CELL = re.compile(r"""(?:\A|,)\s*+(?:'((?>(?:[^'\\]++|\\.)*))'|"((?>(?:[^"\\]++|\\.)*))"|([^,]*+))\s*+(?=,|\Z)""")
_ARFF_ATTRIBUTE = re.compile(r"""@attribute\s++(?:'([^']*+)'|"([^"]*+)"|([^\s{]++))\s*+(.*+)""", re.IGNORECASE)

_Row = tuple[int, str, list[str]]  # its first line's number, its text, its cells


class _Table(Parser):
    rows: Rows

    def events_of(self, rows: list[list[str]]) -> list[Event]:
        return self.rows.read_all(rows)

    def _convert(self, rows: Sequence[_Row], parsed: Parsed) -> None:
        """All at once, which is quick, halving the block to find the rows that cannot be read."""
        try:
            events = self.events_of([cells for _, _, cells in rows]) if rows else []
        except Unfit as error:
            if len(rows) == 1:
                parsed.refused.append((rows[0][0], str(error), rows[0][1]))
            else:
                self._convert(rows[: len(rows) // 2], parsed)
                self._convert(rows[len(rows) // 2 :], parsed)
        else:
            parsed.events += events
            parsed.skipped += max(len(rows) - len(events), 0)


class Delimited(_Table):
    """A header that comes again with other columns, or in another order, begins a new table."""

    def __init__(self, layout: Layout, sample: list[str], options: ReadOptions, later: Sequence[str] = ()) -> None:
        super().__init__()
        self._start = layout.start
        self._separator = layout.separator
        self._options = options
        self._begin(layout.header or [""] * layout.width, sample[layout.start :], later, headed=bool(layout.header))
        self.unsure = self.rows.named.unsure
        self.name = "tsv" if self._separator == "\t" else "csv" if self._header or self._width > 1 else "numbers"
        if (shape := self.rows.shape) and shape.format and shape.format not in SERVERS:
            self.name = shape.format
        if layout.titles:
            self.notes.append(f"the data was taken to start at line {layout.start + 1}, under its titles")
        separator = re.escape(self._separator or "\x1f")
        closed = rf'(?: *+"(?>(?:[^"]++|"")*)"|(?! *")) *+[^{separator}]*+'
        self._closed = re.compile(rf"{closed}(?>(?:{separator}{closed})*)")
        self._open: list[str] = []
        self._next = 1

    def _begin(self, header: list[str], lines: Sequence[str], later: Sequence[str] = (), headed: bool = True) -> None:
        self._header = [cell.strip("\ufeff \t") for cell in header]
        self._names = set(map(str.lower, self._header)) if headed else set()
        self._signs = self._names | PLAINLY_TIME
        self._width = self._most_cells = len(header)
        below = [split(line, self._separator) for line in lines if not is_noise(line)]
        rows = list(takewhile(lambda cells: not self._begins_table(cells), below))
        further = [split(line, self._separator) for line in later] if len(rows) == len(below) else []
        # A separator at the end of each line does not make a column.
        while self._width > 1 and not self._header[self._width - 1] and not _filled(rows, self._width - 1):
            self._width -= 1
        self._header = self._header[: self._width] if headed else []
        rows = [cells[: self._width] for cells in rows if len(cells) >= self._width and "".join(cells).strip()]
        self._labels = {cells[0].strip() for cells in rows[:-1] or rows}
        rows = [cells for cells in rows if not self._is_total(cells)]
        further = [cells[: self._width] for cells in further if len(cells) >= self._width]
        names = unique_names(self._header or [""] * self._width)
        self.rows = Rows(names, rows, self._options, headed=headed, later=further)
        self.clock = self.rows.clock
        self.notes += self.rows.notes
        if self._separator == ";" and (doubt := self.rows.doubtful_number):
            advice = "if it parts thousands, give --decimal ,"
            self.notes.append(f"the point in {doubt} was read as a decimal mark; {advice}")

    def _begins_table(self, cells: list[str]) -> bool:
        if self._signs.isdisjoint(map(str.lower, map(str.strip, cells))) or not is_other_header(cells, self._names):
            return False
        return [name for cell in cells if (name := cell.strip("\ufeff \t"))] != list(filter(None, self._header))

    def parse(self, lines: list[str], first: int) -> Parsed:
        parsed = Parsed(skipped=min(max(self._start + 1 - first, 0), len(lines)))
        self._next = first + len(lines)
        lines = self._open + lines[parsed.skipped :]
        return self._parse(lines, parsed, final=False)

    @property
    def held(self) -> int:
        return len(self._open)

    def finish(self) -> Parsed:
        return self._parse(self._open, Parsed(), final=True)

    def _parse(self, lines: list[str], parsed: Parsed, final: bool) -> Parsed:
        first = self._next - len(lines)
        rows: list[_Row] = []
        at = 0
        while at < len(lines):
            text, span = lines[at], 1
            if '"' in text and self._separator != " " and not self._closed.fullmatch(text):
                if (span := self._span(lines, at, final)) == 0:
                    break
                text = "\n".join(lines[at : at + span])
            cells = split(text, self._separator)
            if text.startswith("# ") and {cell.strip("# ").lower() for cell in cells} == self._names:
                # numpy writes a header as a comment.
                text, cells = text[2:], split(text[2:], self._separator)
            if not text[:1].isdigit() and self.rows.has_values and self._begins_table(cells) and not is_noise(text):
                if at + span == len(lines) and not final:
                    break
                self._convert(rows, parsed)
                rows = []
                self._begin(cells, lines[at + span : at + span + _SAMPLE_ROWS])
            try:
                if self.is_data(text, cells):
                    rows.append((first + at, text, cells))
                else:
                    parsed.skipped += 1
            except Unfit as error:
                parsed.refused.append((first + at, str(error), text))
            at += span
        self._open = lines[at:]
        self._convert(rows, parsed)
        parsed.refused.sort()
        return parsed

    def _span(self, lines: list[str], at: int, final: bool) -> int:
        """How many lines the row with an open quote takes, or 0 if more must come before that is known."""
        size = len(lines[at])
        for end in range(at + 1, min(at + _MOST_LINES_A_ROW, len(lines))):
            if (size := size + len(lines[end])) > MAX_BYTES:
                return 1
            if '"' in lines[end] and self._closed.fullmatch(text := "\n".join(lines[at : end + 1])):
                return end + 1 - at if self._is_strict_row(text) else 1
        return 1 if final or len(lines) - at >= _MOST_LINES_A_ROW else 0

    def _is_strict_row(self, text: str) -> bool:
        try:
            reader = csv.reader([text], delimiter=self._separator or "\x1f", skipinitialspace=True, strict=True)
            return self._width <= len(next(reader)) <= self._most_cells + 1
        except csv.Error:
            return False

    def is_data(self, line: str, cells: list[str]) -> bool:
        """Trims empty cells past the last column. Raises `Unfit`."""
        if len(cells) == self._width and cells[0][:1].isdigit() and cells != self._header:
            return True
        if not "".join(cells).strip(" \t\0") or is_noise(line):
            return False
        if len(cells) < self._width or "".join(cells[self._width :]).strip():
            raise Unfit(f"it has {len(cells)} cell{'s' * (len(cells) != 1)} where the table has {self._width} columns")
        del cells[self._width :]
        if self._is_total(cells):
            self.notes.append("a row of totals was skipped")
            return False
        return not self._is_header(cells)

    def _is_header(self, cells: list[str]) -> bool:
        """Files that were joined end to end repeat it."""
        header = self._header
        return bool(header) and cells[-1].strip() == header[-1] and [cell.strip("\ufeff ") for cell in cells] == header

    def _is_total(self, cells: list[str]) -> bool:
        label = cells[0].strip()
        return self._width > 1 and label not in self._labels and bool(_TOTAL.fullmatch(label))


def _filled(rows: list[list[str]], at: int) -> bool:
    return any(cells[at].strip() for cells in rows if len(cells) > at)


def is_arff(line: str) -> bool:
    return line.lstrip()[:10].lower().startswith(("@relation", "@attribute"))


class Arff(_Table):
    name = "arff"

    def __init__(self, options: ReadOptions) -> None:
        super().__init__()
        self._options = options
        self._types: list[str] = []
        self._names: list[str] = []
        self._in_data = False

    def parse(self, lines: list[str], first: int) -> Parsed:
        parsed, rows = Parsed(), []
        for number, line in enumerate(lines, first):
            line = line.strip()
            try:
                if line and line[0] != "%" and not is_noise(line) and not self._declares(line):
                    rows.append((number, line, self._cells(line)))
                else:
                    parsed.skipped += 1
            except Unfit as error:
                parsed.refused.append((number, str(error), line))
        if rows and not hasattr(self, "rows"):
            numeric = [kind.lower().startswith(("numeric", "real", "integer")) for kind in self._types]
            self.rows = Rows(unique_names(self._names), [row[2] for row in rows[:1000]], self._options, numeric=numeric)
        self._convert(rows, parsed)
        return parsed

    def _declares(self, line: str) -> bool:
        if self._in_data:
            return False
        if found := _ARFF_ATTRIBUTE.match(line):
            self._names.append(found[1] or found[2] or found[3] or "")
            self._types.append(found[4])
        elif not line.startswith("@"):
            raise Unfit("it comes before the @data line")
        self._in_data = line.lower().startswith("@data")
        return True

    def _cells(self, line: str) -> list[str]:
        if line.startswith("{"):
            return self._sparse_cells(line[1:].rpartition("}")[0])
        cells = _arff_cells(line) if "'" in line or '"' in line else line.split("," if "," in line else None)
        # MOA ends rows with a comma, and a row may carry a weight in braces.
        if len(cells) == len(self._names) + 1 and cells[-1].strip()[:1] in ("", "{"):
            cells.pop()
        if len(cells) != len(self._names):
            raise Unfit(f"it has {len(cells)} values where the file declares {len(self._names)} attributes")
        return cells

    def _sparse_cells(self, inside: str) -> list[str]:
        """What a sparse row leaves out is zero, or an attribute's first label."""
        cells = [_arff_cells(kind[1:].rstrip("} "))[0] if kind.startswith("{") else "0" for kind in self._types]
        for index, value in re.findall(r"""(?<!\d)(\d++)\s++('(?>(?:[^'\\]++|\\.)*)'?|[^,]*+)""", inside):
            if len(index) > 9 or int(index) >= len(cells):
                raise Unfit(f"it names attribute {index[:20]}, and the file declares {len(cells)}")
            cells[int(index)] = _arff_cells(value)[0]
        return cells


def _arff_cells(line: str) -> list[str]:
    return [bare or re.sub(r"\\(.)", r"\1", single or double) for single, double, bare in _ARFF_CELL.findall(line)]
