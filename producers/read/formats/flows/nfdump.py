"""nfdump's CSV: a table whose rows are flows, with a summary under it."""

import itertools
from typing import Any

from producers.read.formats.fields import flow_event, seconds, text
from producers.read.formats.flows.outcome import failed
from producers.read.formats.tables.delimited import Delimited
from producers.read.formats.tables.layout import Layout
from producers.read.options import ReadOptions
from producers.read.results import Event
from producers.read.time.names import plain_name

# The names of nfdump's later versions, by the short ones of the earlier.
_SHORT = {
    "firstseen": "ts",
    "duration": "td",
    "proto": "pr",
    "srcaddr": "sa",
    "dstaddr": "da",
    "srcport": "sp",
    "dstport": "dp",
    "packets": "ipkt",
    "inpackets": "ipkt",
    "outpackets": "opkt",
    "bytes": "ibyt",
    "inbytes": "ibyt",
    "outbytes": "obyt",
    "flags": "flg",
}
_SUMMARY_LINES = 4


def _short_name(name: str) -> str:
    return _SHORT.get(plain_name(name), plain_name(name))


def _begins_summary(line: str) -> bool:
    return line.strip(',;"\t').startswith(("Summary", "No matching flows", "No matched flows"))


def above_summary(lines: list[str]) -> list[str]:
    return list(itertools.takewhile(lambda line: not _begins_summary(line), lines)) or lines


def is_nfdump(layout: Layout) -> bool:
    names = set(map(plain_name, layout.header or ()))
    return {"ts", "sa", "da"} <= names or {"firstseen", "srcaddr", "dstaddr"} <= names


def is_nfdump_report(line: str) -> bool:
    """Its columns are parted by spaces, which are also in their names and values, and its sizes are rounded."""
    return line.startswith(("Date first seen  ", "Date flow start  "))


class Nfdump(Delimited):
    def __init__(self, layout: Layout, sample: list[str], options: ReadOptions) -> None:
        super().__init__(layout, above_summary(sample), options)
        self.name = "nfdump"
        self._summary_left = 0

    def is_data(self, line: str, cells: list[str]) -> bool:
        if _begins_summary(line):
            self._summary_left = _SUMMARY_LINES
        if self._summary_left and not any(":" in cell for cell in cells[1:]):
            self._summary_left -= 1
            return False
        return super().is_data(line, cells)

    def events_of(self, rows: list[list[str]]) -> list[Event]:
        table = super().events_of(rows)
        names = {_short_name(name): name for row in table[:1] for name in row}
        return [_flow({short: row.get(names.get(short, "")) for short in (*_SHORT.values(), "time")}) for row in table]


def _flow(row: dict[str, Any]) -> Event:
    event = flow_event(
        row["time"],
        (row["sa"], row["sp"]),
        (row["da"], row["dp"]),
        row["pr"],
        sizes=(row["ibyt"], row["obyt"]),
        packets=(row["ipkt"], row["opkt"]),
        duration=seconds(row["td"]),
    )
    return event | {"failed": failed(flags=row["flg"]), "flags": text(row["flg"])}
