"""What every reader by column shares: the lines that it cannot take are read one at a time, and keep their places."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from producers.read.columnar.tokens import Cutter, Tokens
from producers.read.formats.parser import Parsed, Parser
from producers.read.io.text import PADDING, Lines
from producers.read.results import Event
from producers.read.table import Table, joined, taken

FEWEST_LINES = 24
"""Below this, setting up the arrays costs more than it saves."""

_MOST_REMEMBERED = 1 << 16
_LONGEST_REMEMBERED = 200


class Layout:
    """Lines of one shape. A subclass has a `_cutter`, and writes `_table`."""

    _cutter: Cutter

    def _table(self, tokens: Tokens) -> Table:
        """An event for each line that was cut, whether or not it turns out to be good."""
        raise NotImplementedError

    def read(
        self, data: bytes, lines: int, otherwise: Callable[[int], list[Event]]
    ) -> tuple[Sequence[Event], NDArray[np.intp]] | None:
        """The events, and the line of each. `otherwise` reads an odd line, by its number. None if most are odd."""
        if lines < FEWEST_LINES or 2 * len((tokens := self._cutter.cut(data, lines)).rows) < lines:
            return None
        table, good = self._table(tokens), np.flatnonzero(tokens.good)
        if len(good) == lines:
            return table, good
        if 2 * len(good) < lines:
            return None
        odd = np.delete(np.arange(lines), tokens.rows[good])
        found = list(map(otherwise, odd.tolist()))
        others = [event for events in found for event in events]
        origins = np.concatenate([tokens.rows[good], odd.repeat(list(map(len, found)))])
        places = np.concatenate([good, len(table) + np.arange(len(others))])
        order = origins.argsort(kind="stable")
        return taken(joined([table, others]), places[order]), origins[order]

    def parse(self, parser: Parser, lines: list[str] | Lines, first: int) -> Parsed | None:
        """What `parser` would make of these lines one at a time."""
        parsed = Parsed()

        def otherwise(at: int) -> list[Event]:
            before = len(parsed.events)
            parser.take(lines[at], first + at, parsed)
            return parsed.events[before:]

        whole = lines if isinstance(lines, Lines) else Lines("\n".join(lines).encode() + PADDING)
        found = self.read(whole.data, len(lines), otherwise) if len(whole) == len(lines) else None
        return found and Parsed(found[0], parsed.refused, parsed.skipped)


class Memo(dict[str, Any]):
    """A function's recent results."""

    def __init__(self, function: Callable[[str], Any]) -> None:
        self._function = function

    def __missing__(self, text: str) -> Any:
        value = self._function(text)
        if len(self) >= _MOST_REMEMBERED:
            self.clear()
        if len(text) <= _LONGEST_REMEMBERED:
            self[text] = value
        return value
