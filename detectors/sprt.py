"""A sequential probability ratio test on exact counts of symbols."""

import numpy as np

from detectors.core.params import param
from detectors.families.symbols.alphabet import ENTRY, Array, heaviest
from detectors.families.symbols.frequency import NAMES, FrequencyDetector, hashed_columns


class Sprt(FrequencyDetector):
    """Finds changes in how often each symbol occurs, and names the symbols that moved most.

    Symbols are strings or whole numbers, from an alphabet that need not be known. Every 32 values, the counts since
    each of some geometrically spaced change points are set against those before it, over the last 32,768 to 49,152
    values. The likelihood ratio is a mixture over one symbol having moved, many, or a class of equally rare ones, and
    Wald's threshold for it is `false_alarm_every`. After a change it starts again from no counts.

    It departs from Muthukrishnan, van den Berg and Wu, "Sequential Change Detection on Data Streams" (2007), section
    4.1, which `literal` runs, in two ways. Their P1 learns while their P0 stays frozen, so their statistic climbs on
    an unchanged stream; this one is conditional on each symbol's total, and has no such drift. And real traffic comes
    in bursts, so the log-likelihoods are divided by the overdispersion that the stream has shown at the window's own
    scale, and a change must show throughout its window. That window is at least 64 values; 192 in a stream's first
    1,024; and 512 once the stream has shown bursts.

    A dump is about 1 KB, plus 160 bytes a symbol. Past `max_symbols`, symbols share that many counters by their hash.

    >>> detector = Sprt()
    >>> [change] = detector.update_many(["ok"] * 1000 + ["ok", "ok", "ok", "timeout"] * 100)
    >>> change.detail["symbols"][0]["symbol"], abs(change.onset - 1000) < 16
    ('timeout', True)
    """

    name = "sprt"
    _exact_at_first = True

    max_symbols: int = param(512, "The most symbols that are counted exactly.", least=8, most=65_536)

    def _shape(self) -> tuple[int, int]:
        return 1, 8

    def _make_room(self) -> None:
        width = len(self._names)
        if width < self.max_symbols:
            columns = None
            width = min(2 * width, self.max_symbols)
            self._names = np.frombuffer(bytearray(self._names).ljust(width * ENTRY.itemsize, b"\0"), ENTRY)
        else:
            columns = hashed_columns(self._names["hash"], 1, width)[:, 0]
            self._names, self._exact = heaviest(self._names, NAMES), False
        self._counts = _moved(self._counts, columns, width)
        if self._paper:
            self._paper.tallies = _moved(self._paper.tallies, columns, width)


def _moved(tables: Array, columns: Array | None, width: int) -> Array:
    """With no `columns`, each stays where it is."""
    moved = np.zeros((*tables.shape[:2], width), tables.dtype)
    if columns is None:
        moved[:, :, : tables.shape[2]] = tables
    else:
        np.add.at(moved.T, columns, tables.T)
    return moved
