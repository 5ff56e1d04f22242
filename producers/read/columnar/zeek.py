"""The rows of Zeek's conn log. They must give what `zeek_flow` gives."""

from collections.abc import Callable, Collection, Sequence
from functools import partial
from typing import Any

import numpy as np

from producers.read.column import Column, constant
from producers.read.columnar.layout import Layout
from producers.read.columnar.tokens import Cutter, Step, Tokens, floats
from producers.read.formats.fields import FLOW_FIELDS, other_value, protocol_name, text
from producers.read.table import LazyColumn, Table

_COUNT, _DURATION = "[0-9]{1,15}+", r"[0-9]{1,15}+\.[0-9]{1,20}+"
# From 2001 to 2096.
_EPOCH = r"[1-3][0-9]{9}\.[0-9]{1,9}+"


class ConnRows(Layout):
    """`used` are the columns that are no fields of their own, and `nothing` the spellings of a missing value."""

    def __init__(self, names: Sequence[str], used: Collection[str], nothing: Collection[str]) -> None:
        self._cutter = Cutter([Step("\t" * bool(at), name, "!-~") for at, name in enumerate(names)])
        self._names, self._nothing = names, dict.fromkeys([*nothing, "", "-"])
        self._others = [name for name in names if name not in used and name not in FLOW_FIELDS]

    def _table(self, tokens: Tokens) -> Table:
        columns: dict[str, LazyColumn] = {
            "src": partial(self._cells, tokens, "id.orig_h", text),
            "src_port": self._total(tokens, "id.orig_p"),
            "dst": partial(self._cells, tokens, "id.resp_h", text),
            "dst_port": self._total(tokens, "id.resp_p"),
            "protocol": partial(self._cells, tokens, "proto", protocol_name),
            "bytes": self._total(tokens, "orig_bytes", "resp_bytes"),
            "packets": self._total(tokens, "orig_pkts", "resp_pkts"),
            "duration": tokens.parsed("duration", _DURATION, float, self._nothing),
        }
        columns |= {name: partial(self._cells, tokens, name, other_value) for name in self._others}
        # As `Clock` rounds them.
        return Table(columns, np.rint(floats(tokens.parsed("ts", _EPOCH, float, {})) * 1e6) / 1e6)

    def _cells(self, tokens: Tokens, name: str, value_of: Callable[[str], Any]) -> Column:
        return tokens.texts(name).each(lambda cell: None if cell in self._nothing else value_of(cell))

    def _total(self, tokens: Tokens, *names: str) -> Column:
        parts = [tokens.parsed(name, _COUNT, int, self._nothing) for name in names if name in self._names]
        if len(parts) < 2:
            return parts[0] if parts else constant(None, len(tokens.rows))
        one, other = map(floats, parts)
        totals = np.nan_to_num(np.where(np.isnan(one), other, one + np.nan_to_num(other)), nan=-1).astype(np.int64)
        distinct, codes = np.unique(totals, return_inverse=True)
        return Column([None if total < 0 else total for total in distinct.tolist()], codes)
