"""What `sprt` and `sprt_sketch` share: all but the table that they count symbols in."""

import math
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from detectors.core.base import Change, Detector
from detectors.core.kernel import kernel
from detectors.core.params import param
from detectors.core.random import mix
from detectors.families.symbols import count_history, count_shift, sprt_literal
from detectors.families.symbols.alphabet import ENTRY, FADE_EVERY, Array, Symbols, fade, find, note, remember, symbols
from detectors.families.symbols.alphabet import name as symbol_name
from detectors.families.symbols.count_history import BLOCK, close_block, suspect

NAMES = 128
_SETTLED = 64
_MOST_LISTED = 10
_DONE, _FULL, _SUSPECT = range(3)


class FrequencyDetector(Detector):
    takes = frozenset({"symbol"})
    gives = frozenset({"shares"})
    takes_coded = True
    _exact_at_first: ClassVar[bool]

    false_alarm_every: float = param(1e6, "At most one false alert in this many values, on average.", least=100)
    literal: bool = param(False, "Run the paper's test as printed, which alarms on unchanged streams.")
    baseline: int = param(50_000, "With `literal`: the paper's w, the values that P0 is made from.", least=64)
    alphabet: int = param(10_000, "With `literal`: the paper's u, the number of possible symbols.", least=1)
    alpha: float = param(0.01, "With `literal`: the chance of a false alarm, for Wald's threshold.", above=0, below=0.5)
    beta: float = param(0.05, "With `literal`: the chance of a miss, for Wald's threshold.", above=0, below=0.5)

    def _shape(self) -> tuple[int, int]:
        """The rows and columns of a new table."""
        raise NotImplementedError

    def _make_room(self) -> None:
        """Called when an exact table has no column for a new symbol."""
        raise NotImplementedError

    @property
    def learns_for(self) -> int:
        return 100

    def _start(self) -> None:
        self._state = count_history.create(self.false_alarm_every, _SETTLED)
        self._history = self._state[0]
        self._forget()

    def _retune(self) -> None:
        self._history["threshold"] = count_history.threshold(self.false_alarm_every)

    def _forget(self) -> None:
        rows, width = self._shape()
        self._exact = self._exact_at_first
        self._counts = count_history.start(self._history, rows, width)
        self._groups = np.arange(rows)
        self._names = np.zeros(width if self._exact else NAMES, ENTRY)
        self._paper = sprt_literal.Literal(rows, width) if self.literal else None

    def update_many(
        self,
        values: Sequence[Any] | Array,
        *,
        times: Sequence[float] | Array | None = None,
        sessions: Sequence[str | int] | None = None,
    ) -> list[Change]:
        batch = symbols(values, f"{self.name} takes")
        changes, at = [], 0
        while at < len(batch.hashes):
            change, at = self._run_literally(self._paper, batch, at) if self._paper else self._run(batch, at)
            if change:
                changes.append(change)
                self._forget()
        self._count += at
        return changes

    def _run(self, batch: Symbols, start: int) -> tuple[Change | None, int]:
        at, why = _run(self._state, self._counts, self._groups, self._names, self._exact, True, start, *batch)
        if why == _FULL:
            self._make_room()
        elif why == _SUSPECT:
            for ratio, shift in count_shift.lasting(self._history, self._counts, self._groups):
                onset = shift.locate()
                before = self._counts[shift.cut]
                after = self._counts[self._history["top"]] - before
                return self._report(onset, before, after, ratio, shift.factor), at
        return None, at

    def _run_literally(self, paper: sprt_literal.Literal, batch: Symbols, at: int) -> tuple[Change | None, int]:
        """One value, through the same kernel with its test turned off."""
        one = batch._replace(hashes=batch.hashes[: at + 1])
        if _run(self._state, self._counts, self._groups, self._names, self._exact, False, at, *one)[1] == _FULL:
            self._make_room()
            return None, at
        columns = self._columns(batch.hashes[at : at + 1])[0]
        if not paper.take(columns, self.baseline, self.alphabet):
            return None, at + 1
        ratio, onset = (paper.recursion if self._exact_at_first else paper.probe)(self._history, self._counts)
        if ratio < math.log((1 - self.beta) / self.alpha):
            return None, at + 1
        return self._report(onset, paper.baseline, paper.since_baseline, ratio, 1.0), at + 1

    def _columns(self, hashes: Array) -> Array:
        """Each symbol's column in each row."""
        if self._exact:
            known = self._names["hash"]
            order = known.argsort()
            return np.asarray(order[known.searchsorted(hashes, sorter=order)])[:, None]
        return hashed_columns(hashes, *self._counts.shape[1:])

    def _report(self, onset: int, before: Array, after: Array, ratio: float, factor: float) -> Change:
        entries, columns = self._named(before + after)
        rows = np.arange(len(before))
        earlier, later = float(before[0].sum()), float(after[0].sum())
        old, new = (table[rows, columns].min(axis=1).astype(np.float64) for table in (before, after))
        ratios = count_shift.cell_ratios(old, new, earlier, later) / factor
        old, new = (old / earlier).round(6), (new / later).round(6)
        clear = np.flatnonzero(ratios >= min(ratios.max(initial=0), 3.0))
        moved = clear[np.argsort(-ratios[clear], kind="stable")][:_MOST_LISTED]
        common = np.argsort(-np.maximum(old, new), kind="stable")[:_MOST_LISTED]
        names = {place: symbol_name(entries[place]) for place in (*moved, *common)}
        shares = [{str(name): float(side[place]) for place, name in names.items()} for side in (old, new)]
        detail = {
            "symbols": [{"symbol": names[at], "before": float(old[at]), "after": float(new[at])} for at in moved],
            "log_ratio": round(ratio, 2),
            "dispersion": round(factor, 2),
        }
        index = int(self._history["seen"]) - 1
        return Change("change", index, onset, None, {"shares": shares[0]}, {"shares": shares[1]}, detail)

    def _named(self, totals: Array) -> tuple[Array, Array]:
        """The entries of the symbols that a report can speak for, and their columns."""
        entries = self._names[self._names["hash"] != 0]
        entries = entries[np.argsort(entries["hits"], kind="stable")[::-1]]
        columns = self._columns(entries["hash"])
        # Of symbols that the table cannot tell apart, the commonest is the one that its counts are about.
        best_rows = totals[np.arange(len(totals)), columns].argmin(axis=1)
        cells = best_rows * totals.shape[1] + columns[np.arange(len(columns)), best_rows]
        kept = np.sort(np.unique(cells, return_index=True)[1])
        if not self._exact:
            kept = kept[entries["hits"][kept] >= min(entries["hits"][0], 3)]
        return entries[kept], columns[kept]

    def _pack(self) -> list[bytes]:
        parts = [self._state.tobytes(), bytes([self._exact]), self._names.tobytes()]
        return [*parts, count_history.pack(self._history, self._counts), *(self._paper.pack() if self._paper else ())]

    def _unpack(self, parts: list[bytes], version: int) -> None:
        state, exact, names, counts, *paper = parts
        super()._unpack([state], version)
        self._exact, self._names = bool(exact[0]), np.frombuffer(bytearray(names), ENTRY)
        self._counts = count_history.unpack(self._history, counts, len(self._groups))
        if self._paper:
            self._paper.unpack(paper)


@kernel
def _column(symbol: np.uint64, row: int, width: int) -> int:
    return int((mix(symbol + np.uint64(row)) >> np.uint64(32)) * np.uint64(width) >> np.uint64(32))


def hashed_columns(hashes: Array, rows: int, width: int) -> Array:
    columns = np.empty((len(hashes), rows), np.int64)
    _fill_columns(np.ascontiguousarray(hashes), width, columns)
    return columns


@kernel
def _fill_columns(hashes: Array, width: int, columns: Array) -> None:
    for at, symbol in enumerate(hashes):
        for row in range(columns.shape[1]):
            columns[at, row] = _column(symbol, row, width)


@kernel
def _run(
    state: Array,
    counts: Array,
    groups: Array,
    names: Array,
    exact: bool,
    testing: bool,
    start: int,
    hashes: Array,
    starts: Array,
    text: bytes,
    whole: Array,
) -> tuple[int, int]:
    """Count symbols from `start` on. Return the place of the first one not counted, and why it stopped there."""
    history, batch = state[0], Symbols(hashes, starts, text, whole)
    for at in range(start, len(hashes)):
        if exact:
            place = find(names, hashes[at])
            if place < 0:
                return at, _FULL
            note(names[place], batch, at)
            counts[history["top"], 0, place] += 1
        else:
            remember(names, batch, at)
            for row in range(counts.shape[1]):
                counts[history["top"], row, _column(hashes[at], row, counts.shape[2])] += 1
        history["seen"] += 1
        if history["seen"] % FADE_EVERY == 0:
            fade(names)
        if history["seen"] % BLOCK == 0:
            close_block(history, counts, groups)
            if testing and suspect(history, counts, groups):
                return at + 1, _SUSPECT
    return len(hashes), _DONE
