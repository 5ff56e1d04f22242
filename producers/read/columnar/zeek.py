"""The rows of Zeek's conn log. They must give what `zeek_flow` gives."""

from collections.abc import Callable, Collection, Sequence
from functools import partial
from typing import Any

import numpy as np

from producers.read.coded import Coded, encode
from producers.read.columnar.layout import Layout
from producers.read.columnar.tokens import ODD, Cutter, Step, Tokens
from producers.read.formats.fields import FLOW_FIELDS, other_value, protocol_name, text
from producers.read.table import Column, Table

_UNSET = -1


class ConnRows(Layout):
    """`used` are the columns that are no fields of their own, and `nothing` the spellings of a missing value."""

    def __init__(self, names: Sequence[str], used: Collection[str], nothing: Collection[str]) -> None:
        self._cutter = Cutter([Step("\t" * bool(at), name, "!-~") for at, name in enumerate(names)])
        self._names, self._nothing = names, {*nothing, "", "-"}
        self._others = [name for name in names if name not in used and name not in FLOW_FIELDS]

    def _table(self, tokens: Tokens) -> Table:
        columns: dict[str, Column] = {
            "src": partial(self._cells, tokens, "id.orig_h", text),
            "src_port": self._total(tokens, "id.orig_p"),
            "dst": partial(self._cells, tokens, "id.resp_h", text),
            "dst_port": self._total(tokens, "id.resp_p"),
            "protocol": partial(self._cells, tokens, "proto", protocol_name),
            "bytes": self._total(tokens, "orig_bytes", "resp_bytes"),
            "packets": self._total(tokens, "orig_pkts", "resp_pkts"),
            "duration": tokens.read("duration", self._duration),
        }
        columns |= {name: partial(self._cells, tokens, name, other_value) for name in self._others}
        # As `Clock` rounds them.
        return Table(columns, np.rint(tokens.numbers("ts", _epoch) * 1e6) / 1e6)

    def _cells(self, tokens: Tokens, name: str, value_of: Callable[[str], Any]) -> Coded:
        codes, cells = tokens.texts(name)
        return Coded(codes, [None if cell in self._nothing else value_of(cell) for cell in cells])

    def _total(self, tokens: Tokens, *names: str) -> Coded:
        counts = np.full((len(names), len(tokens.rows)), _UNSET)
        for at, name in enumerate(names):
            if name in self._names:
                counts[at] = tokens.numbers(name, self._count)
        totals = np.where(counts.max(axis=0) == _UNSET, _UNSET, counts.clip(0).sum(axis=0))
        codes, values = encode(totals.tolist())
        return Coded(codes, [None if value == _UNSET else value for value in values])

    def _count(self, cell: str) -> Any:
        return _UNSET if cell in self._nothing else int(cell) if cell.isdigit() and len(cell) < 16 else ODD

    def _duration(self, cell: str) -> Any:
        return None if cell in self._nothing else _decimal(cell)


def _decimal(cell: str) -> Any:
    return float(cell) if cell.replace(".", "", 1).isdigit() and len(cell) < 24 and cell.find(".") in range(16) else ODD


def _epoch(cell: str) -> Any:
    """From 2001 to 2096."""
    return _decimal(cell) if "1" <= cell < "4" and cell.find(".") == 10 else ODD
