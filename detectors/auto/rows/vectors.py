"""`auto` on rows: a watcher for each column, for its missing values and for their joint shape, with one voice."""

import dataclasses
import json
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from detectors.auto.rows import ranking
from detectors.auto.rows.jolts import Jolts
from detectors.auto.rows.novelty import Novelty
from detectors.auto.rows.ranking import Sign
from detectors.auto.rows.row_ends import RowEnds, Turn
from detectors.auto.state import PARTS
from detectors.core import registry
from detectors.core.base import Change, Detector
from detectors.core.numeric import Floats
from detectors.families.columns import moves
from detectors.families.columns import table as tables
from detectors.families.columns.table import Table

# Rows are judged a block at a time. When a column raises a change, the others get some more rows to show whether they
# moved with it, and more again while that is in doubt.
_BLOCK, _WAITS = 4, (8, 20, 32)
_KEPT_ROWS = 512
_LONGEST_PAST = 2000
_NEW_CATEGORY_ROWS = 50
_LARGEST_BUDGET = 1e15


class _Past(NamedTuple):
    start: int
    rows: Floats
    times: Floats


class Vectors:
    """Half of the false alerts are for the columns' values, a quarter for missing values, a quarter for the shape."""

    def __init__(self, false_alarm_every: float, labels: tuple[str, ...]) -> None:
        self._every = false_alarm_every
        self._table = Table("auto", labels)
        self._times = np.empty(0)
        self._judged = 0
        self._watchers: dict[tuple[int, bool], Detector] = {}
        """By column, and by whether it watches that column's missing values."""
        self._novelties: dict[int, Novelty] = {}
        self._jolts = Jolts(false_alarm_every)
        self._joint: Detector | None = None
        self._last: list[Any] = []
        """Each column's latest value, which stands in for a missing one in the joint shape."""
        self._signs: list[Sign] = []
        self._told: dict[tuple[int, bool], tuple[int, bool]] = {}
        """The index of the last change that named each, and whether that was a return."""
        self._turns: list[Turn] = []
        self._ends = RowEnds()

    @classmethod
    def around(cls, saved: bytes, false_alarm_every: float) -> "Vectors":
        """Carry on from the first release's `kdq`, which watched the joint shape alone."""
        kdq: Any = registry.load(saved, false_alarm_every=_budget(false_alarm_every, 4))
        vectors = cls(false_alarm_every, kdq.names)
        for name, is_text in zip(kdq.names, kdq.text_columns, strict=True):
            vectors._table.declare(name, is_text)
            vectors._last.append("" if is_text else 0.0)
        vectors._joint, vectors._table.count, vectors._judged = kdq, kdq.count, kdq.count
        return vectors

    def update_many(self, values: Any, times: Any) -> list[Change]:
        table = self._table
        try:
            clock = np.full(len(values), np.nan) if times is None else np.array(times, float).reshape(len(values))
        except (TypeError, ValueError):
            raise ValueError("times must hold one number for each value, in epoch seconds") from None
        turns = table.extend(values, votes=True)
        self._times = np.concatenate([self._times, clock])
        changes = []
        for row, column in turns:
            changes += self._judge(row)
            self._watch_as_numbers(column, row)
        changes += self._judge(table.count)
        table.keep(_KEPT_ROWS + _BLOCK)
        return changes

    def _judge(self, end: int) -> list[Change]:
        """The changes in the whole blocks before this row."""
        start = self._judged
        stop = end // _BLOCK * _BLOCK
        if start >= stop:
            return []
        past = _Past(start, self._table.between(start, stop), self._times[: stop - start])
        changes = list(self._tell(sorted(self._raise(past), key=lambda sign: sign[:3]), start, stop))
        self._judged = stop
        self._times = self._times[stop - start :]
        return list(self._with_ends(changes, past))

    def _watch_as_numbers(self, column: int, row: int) -> None:
        """Forget what was learnt of a column's words."""
        number = self._table.turn(column, row)
        if column < len(self._last):
            self._last[column] = number
        self._watchers.pop((column, False), None)
        self._novelties.pop(column, None)
        self._signs = [sign for sign in self._signs if sign.column != column]
        self._joint = None
        self._jolts.forget_fit()

    def _with_ends(self, changes: list[Change], past: _Past) -> Iterator[Change]:
        """The changes in these rows, and the ends that they do not tell themselves."""
        turns = sorted(self._turns, key=lambda turn: turn.row)[::-1]
        self._turns = []
        if not (turns or changes or self._ends.onset >= 0):
            return
        for end in range(_block_end(past.start), past.start + len(past.rows) + 1, _BLOCK):
            block = slice(max(end - _BLOCK - past.start, 0), end - past.start)
            time = float(past.times[block][-1])
            while turns and turns[-1].row < end:
                self._ends.note(turns.pop())
            if changes and changes[0].index < end:
                while changes and changes[0].index < end:
                    self._ends.hear(changes[0], self._table.names, time)
                    yield changes.pop(0)
            elif self._ends.onset >= 0:
                yield from self._ends.ends(past.rows[block], end, time)

    def _raise(self, past: _Past) -> Iterator[Sign]:
        """What each column's watchers make of these rows."""
        missing = np.isnan(past.rows)
        gappy: Any = missing.any(axis=0)
        for column, born in enumerate(self._table.born):
            if born >= past.start + len(past.rows):
                continue
            places = np.flatnonzero(~missing[:, column]) if gappy[column] else np.arange(len(past.rows))
            values = past.rows[places, column]
            yield from self._feed(column, False, self._spelt(column, values), places, past)
            if self._table.is_text[column]:
                yield from self._arrivals(column, values, past.start + places)
            if (column, True) in self._watchers:
                yield from self._feed(column, True, missing[:, column], np.arange(len(past.rows)), past)
            elif born or gappy[column]:
                yield from self._first_gap(column, missing[:, column], past)
        for jolt in self._jolts.update(self._table, past.start, past.start + len(past.rows)):
            move = {"column": self._table.names[jolt.column], "what": "level", "measure": "median"}
            yield Sign(jolt.row, jolt.column, False, jolt.onset, move | {"before": jolt.before, "after": jolt.after})

    def _arrivals(self, column: int, codes: Floats, rows: Any) -> Iterator[Sign]:
        table, novelty = self._table, self._novelties.setdefault(column, Novelty())
        # Each category can arrive only once, so the budget is spent over the stream's whole life.
        for each in novelty.update(codes, rows, table.categories, table.born[column], _NEW_CATEGORY_ROWS / self._every):
            move = moves.of_category(table.names[column], each.category, 0.0, each.share, "new category")
            yield Sign(each.row, column, False, each.first, move)

    def _first_gap(self, column: int, missing: Any, past: _Past) -> Iterator[Sign]:
        """Missing values get a watcher only once they have varied. It is first given the constant past."""
        at_first = self._table.born[column] > 0
        at = int((missing != at_first).argmax())
        self._watcher(column, True).update_many(np.full(min(past.start + at, _LONGEST_PAST), float(at_first)))
        yield from self._feed(column, True, missing[at:], np.arange(at, len(missing)), past)

    def _watcher(self, column: int, of_gaps: bool) -> Detector:
        if (column, of_gaps) not in self._watchers:
            self._watchers[column, of_gaps] = registry.create(
                "auto", false_alarm_every=self._its_budget(column, of_gaps)
            )
        return self._watchers[column, of_gaps]

    def _its_budget(self, column: int, of_gaps: bool) -> float:
        """It shares with the columns that were known at its first value."""
        return _budget(self._every, (4 if of_gaps else 2) * self._width(self._table.born[column] + 1))

    def _spelt(self, column: int, values: Floats) -> Any:
        return [self._table.categories[code] for code in values.tolist()] if self._table.is_text[column] else values

    def _feed(self, column: int, of_gaps: bool, values: Any, places: Any, past: _Past) -> Iterator[Sign]:
        watcher = self._watcher(column, of_gaps)
        before, times = watcher.count, past.times[places]
        for change in watcher.observe(values, times=None if of_gaps or np.isnan(times).all() else times):
            index, age = past.start + int(places[change.index - before]), change.index - change.onset
            onset = index - age if of_gaps else self._row_of(column, index, age)
            if change.part == PARTS:  # among many columns, one always has a spike
                continue
            if (of_gaps or not self._table.is_text[column]) and (
                change.kind == "change" or "returned" in change.detail
            ):
                self._turns.append(Turn(index, [column, of_gaps, change.part], onset, change.detail.get("returned")))
            if change.kind == "change":
                yield Sign(index, column, of_gaps, onset, ranking.own_move(self._table.names[column], of_gaps, change))

    def _row_of(self, column: int, index: int, age: int) -> int:
        """The row of the column's value that came `age` values before the one at `index`."""
        held = np.flatnonzero(~np.isnan(self._table.between(index + 1 - _KEPT_ROWS, index + 1)[::-1, column]))
        return max(index - (int(held[age]) if age < len(held) else age * int(held[-1] + 1) // len(held)), 0)

    def _tell(self, signs: list[Sign], start: int, stop: int) -> Iterator[Change]:
        """Walk through the rows, stopping wherever the joint shape may have to start again."""
        ends = [_block_end(sign.row) for sign in (*self._signs, *signs)]
        births = {_block_end(born) for born in self._table.born}
        stops = {stop, *births, *(end + offset for end in ends for offset in (-_BLOCK, 0, *_WAITS))}
        for end in sorted(end for end in stops if start < end <= stop):
            self._signs += [sign for sign in signs if start <= sign.row < end and not self._is_repeat(sign)]
            for change in self._joint_changes(start, end):
                if not self._signs and (told := self._of_shape(change)):
                    yield told
            if self._signs and end - _block_end(self._signs[0].row) in _WAITS and (told := self._of_columns(end)):
                yield told
            if end in births:
                self._joint = None
            start = end

    def _is_repeat(self, sign: Sign) -> bool:
        told, returned = self._told.get((sign.column, sign.of_gaps), (-1, False))
        onset, move = sign.onset, sign.move
        if move["what"] == "mix" and move["after"] > 5 * move["before"]:
            # The onset of a rare category's rise is vague, and it may be the arrival that has been told.
            first = self._novelties[sign.column].first_row(move["category"])
            onset = first if sign.row - first <= 4 * (sign.row - onset) else onset
        return onset <= told and (returned or not sign.move.get("returned"))

    def _width(self, at: int) -> int:
        return sum(born < at for born in self._table.born)

    def _joint_changes(self, start: int, stop: int) -> list[Change]:
        """kdq's changes in these rows, with their indexes among all rows."""
        table, width = self._table, len(self._last)
        filled = [self._filled(column, start, stop) for column in range(self._width(stop))]
        if width < 2 and self._joint is None:
            return []
        if self._joint is None:
            every = _budget(self._every, 4)
            self._joint = registry.create("kdq", false_alarm_every=every, columns=table.names[:width])
        rows: Any = list(zip(*filled[:width], strict=True)) if any(table.is_text) else np.array(filled[:width]).T
        offset = start - self._joint.count
        return [
            Change("change", each.index + offset, each.onset + offset, None, each.before, each.after, each.detail)
            for each in self._joint.update_many(rows)
        ]

    def _filled(self, column: int, start: int, stop: int) -> Any:
        values = self._table.between(start, stop)[:, column]
        held = ~np.isnan(values)
        spelt = self._spelt(column, values[held])
        if column == len(self._last):
            self._last.append(spelt[0])
        if not held.all():
            spelt = np.array([self._last[column], *spelt], object if self._table.is_text[column] else float)[
                held.cumsum()
            ]
        self._last[column] = spelt[-1]
        return spelt

    def _of_shape(self, change: Change) -> Change | None:
        """Told at the end of its block, unless it is about a column that is mostly stand-ins."""
        end = _block_end(change.index)
        columns = [self._table.names.index(entry["column"]) for entry in change.detail.get("columns", ())]
        if (np.isnan(self._table.between(end - _KEPT_ROWS, end)[:, columns]).mean(axis=0) > 0.5).any():
            return None
        for column, entry in zip(columns, change.detail.get("columns", ()), strict=True):
            if entry["what"] != "joint":
                self._told[column, False] = (end - 1, False)
        return Change("change", end - 1, change.onset, None, change.before, change.after, change.detail)

    def _of_columns(self, end: int) -> Change | None:
        first = self._signs[0]
        known = {key for key, (told, _) in self._told.items() if first.onset < told}
        ranked = ranking.Ranking(self._table, self._signs, known, end - _KEPT_ROWS, end)
        # A return is awaited in all the columns that left together.
        back = [sign for sign in self._signs if sign.move.get("returned")]
        left = self._told.get((back[0].column, back[0].of_gaps)) if back else None
        awaited = any(last == left and key not in ranked.moved for key, last in self._told.items())
        if (ranked.in_doubt or awaited) and end - _block_end(first.row) < _WAITS[-1]:
            return None
        change = ranked.change()
        self._told |= dict.fromkeys(ranked.moved, (end - 1, "returned" in change.detail))
        # The joint shape has changed with its columns, and has to be learnt again.
        self._signs, self._joint = [], None
        return change

    def pack(self) -> list[bytes]:
        watched = sorted(self._watchers)
        novelties = [(column, self._novelties[column].categories) for column in sorted(self._novelties)]
        head = [self._judged, watched, self._last, self._signs, sorted(self._told.items()), novelties]
        head.append(dataclasses.asdict(self._ends))
        dumps = [self._watchers[key].dump() for key in watched]
        joint = self._joint.dump() if self._joint else b""
        return [
            json.dumps(head).encode(),
            self._times.tobytes(),
            joint,
            self._jolts.pack(),
            *self._table.pack(),
            *dumps,
        ]

    def unpack(self, parts: list[bytes]) -> None:
        head, times, joint, jolts, *rest = parts
        self._jolts = Jolts(self._every, jolts)
        self._judged, watched, self._last, signs, told, novelties, *ends = json.loads(head)
        self._ends = RowEnds(**ends[0]) if ends else RowEnds()  # version 2 kept none
        self._novelties = {column: Novelty(saved) for column, saved in novelties}
        self._signs, self._told = [Sign(*sign) for sign in signs], {tuple(key): tuple(last) for key, last in told}
        self._times = np.frombuffer(times)
        self._joint = registry.load(joint, false_alarm_every=_budget(self._every, 4)) if joint else None
        self._table.unpack(rest[: tables.PARTS])
        dumps = zip(watched, rest[tables.PARTS :], strict=True)
        self._watchers = {
            tuple(key): registry.load(saved, false_alarm_every=self._its_budget(*key)) for key, saved in dumps
        }


def _budget(false_alarm_every: float, parts: int) -> float:
    return min(false_alarm_every * parts, _LARGEST_BUDGET)


def _block_end(row: int) -> int:
    return row // _BLOCK * _BLOCK + _BLOCK
