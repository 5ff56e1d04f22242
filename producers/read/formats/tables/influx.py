"""InfluxDB's answers in CSV: tables one after another, each under its own annotations and header."""

from itertools import groupby

from producers.read.formats.parser import Parsed, Parser
from producers.read.formats.tables.delimited import Delimited
from producers.read.formats.tables.layout import Layout, is_noise, split
from producers.read.options import ReadOptions

_HEADER = ",result,table,"


def is_influx(first_line: str) -> bool:
    return first_line.startswith(_HEADER)


class Influx(Parser):
    name = "csv"

    def __init__(self, options: ReadOptions) -> None:
        super().__init__()
        self._options = options
        self._header: list[str] = []
        self._table: Delimited | None = None

    def parse(self, lines: list[str], first: int) -> Parsed:
        parsed = Parsed()
        for is_data, group in groupby(
            lines, lambda line: bool(line.strip()) and not (is_noise(line) or is_influx(line))
        ):
            block = list(group)
            if is_data:
                self._add(block, first, parsed)
            else:
                parsed.skipped += len(block)
                for header in filter(is_influx, block):
                    if (names := split(header, ",")) != self._header:
                        self._header, self._table = names, None
            first += len(block)
        return parsed

    def _add(self, rows: list[str], first: int, parsed: Parsed) -> None:
        if not self._header:
            parsed.refused += [(number, "it comes before any header", row) for number, row in enumerate(rows, first)]
            return
        layout = Layout(",", self._header, len(self._header), 0, 0)
        self._table = self._table or Delimited(layout, rows[:1000], self._options)
        for part in (self._table.parse(rows, first), self._table.finish()):
            for event in part.events:
                # The column of the annotations' names.
                event.pop("column_1", None)
            parsed.events += part.events
            parsed.refused += part.refused
            parsed.skipped += part.skipped
