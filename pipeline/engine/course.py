"""One key's way through a batch: its events go into its tally, and its signals through its episodes.

Each alert is measured from just the events up to its own, so that batching does not show.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from detectors import Change
from detectors.core.numeric import Floats
from detectors.core.search import first_outside
from detectors.slices.steps import CLOCK_SLACK
from detectors.traffic.base import DAY
from pipeline.config import Monitor
from pipeline.engine import telling
from pipeline.engine.episodes import hearing
from pipeline.engine.episodes.episodes import Episode, Telling
from pipeline.engine.episodes.signal import Point, Signal
from pipeline.engine.fields import Columns
from pipeline.engine.keys.table import KeyTable
from pipeline.engine.measure import feed, figures
from pipeline.engine.records import Alert
from pipeline.engine.values import Values

Heard = tuple[int, Signal]
"""With the place, in the batch, of the event that raised it."""
Told = tuple[int, Alert]


class Events(NamedTuple):
    values: Values
    """One key's."""
    columns: Columns


class Course:
    def __init__(self, monitor: Monitor, keys: KeyTable, row: int, events: Events | None) -> None:
        self._monitor = monitor
        self._keys = keys
        self._row = row
        self._tally = keys.tallies.take(row) if events and keys.layout else keys.tallies.held.get(row)
        self._precedents = keys.precedents.take(row) if events and "precedents" in keys.shelves else None
        self._places = events.values.places if events else np.zeros(0, np.intp)
        self._looker = keys.detectors.awake(row) if "tally" in monitor.method.needs else None
        self._done = 0
        if not events:
            return
        values = events.values
        if monitor.every:
            self._first_position = self._tally.next_position if self._tally else 0
        else:
            self._first_position = keys.detectors.counts([row])[0] - len(values.places)
        self._times = values.times
        self._clocks = _clocks(values, self._first_position, by_watermark=not monitor.every)
        if self._tally:
            self._rows = feed.rows_of(monitor, self._tally, values, events.columns, self._first_position)
        if self._precedents:
            self._items = self._precedents.items(monitor, values)

    def run(self, heard: list[Heard]) -> Iterator[Told]:
        for place, signal in heard:
            yield from self._go_on(int(np.searchsorted(self._places, place, "right")))
            for told in self._keys.episodes.take(self._row).step(signal):
                yield place, self.alert(told)
        yield from self._go_on(len(self._places))
        if self._tally:
            self._tally.tidy()

    def alert(self, told: Telling) -> Alert:
        measured = figures.measure(self._monitor, told, self._tally, self._keys.episodes.take(self._row).notes)
        return telling.alert_of(self._monitor, self._keys.labels[self._row], told, measured)

    def _go_on(self, end: int) -> Iterator[Told]:
        """Take in the events up to this one, and stop at each by which a change has lasted, or a look is due."""
        while self._done < end:
            episodes = self._keys.episodes.held.get(self._row)
            dues = episodes.due if episodes else []
            lasted = min([end, *(self._first_past(due, end) for due in dues)])
            looks = self._first_past(Point(*self._looker.due), end) if self._looker else end
            at = min(lasted, looks)
            self._take_in(min(at + 1, end), waiting=bool(dues))
            if at == looks < end:
                yield from self._look(at)
            if at == lasted < end:
                yield from self._review(at)

    def _look(self, at: int) -> Iterator[Told]:
        assert self._looker
        assert self._tally
        now = Point(self._first_position + at, float(self._clocks[at]))
        for change in self._looker.look(self._tally, *now):
            for told in self._keys.episodes.take(self._row).step(self._heard(change, now)):
                yield int(self._places[at]), self.alert(told)

    def look_back(self) -> Iterator[Signal]:
        """What a detector that reads the tally has to say of the changes that are not over."""
        if self._looker and self._tally:
            for change in self._looker.look_back(self._tally):
                yield self._heard(change, Point(change.index, self._keys.watermark.now))

    def _heard(self, change: Change, now: Point) -> Signal:
        return hearing.hear(
            self._monitor, change, hearing.Occasion(self._keys.identities[self._row], None, now, now.time, None)
        )

    def _take_in(self, end: int, *, waiting: bool) -> None:
        if self._tally:
            self._tally.extend(self._rows.cut(self._done, end))
        if self._precedents:
            self._precedents.extend(self._items, self._clocks[:end], self._done, self._first_position, waiting=waiting)
        self._done = end

    def _first_past(self, due: Point, end: int, start: int | None = None) -> int:
        """A stream that has gone back by days is not waited for."""
        start = max(self._done if start is None else start, due.position - self._first_position)
        return first_outside(self._clocks, start, end, due.time - self._keys.rules.lasts - DAY, due.time)

    def _review(self, at: int) -> Iterator[Told]:
        now = Point(self._first_position + at, float(self._times[at]))
        confirm = partial(self._precedents.confirm, self._monitor) if self._precedents else _as_it_was
        episodes = self._keys.episodes.take(self._row)
        for told in episodes.review(now, lambda due: self._first_past(due, at + 1, at) == at, confirm):
            yield int(self._places[at]), self.alert(told)


def _clocks(values: Values, first_position: int, *, by_watermark: bool) -> Floats:
    """For each value, the time by which something may fall due."""
    times = values.times
    if values.watermarks is not None and by_watermark:
        # Its own time where that is believable, since the watermark depends on which keys share its shard.
        is_near = np.abs(times - values.watermarks) <= CLOCK_SLACK
        if is_near.all():
            return times
        is_first = ~np.isfinite(values.watermarks) & np.isfinite(times)
        return np.where(is_near | is_first, times, values.watermarks)
    unknown = np.isnan(times)
    return np.where(unknown, first_position + np.arange(len(times)), times) if unknown.any() else times


def _as_it_was(_: Episode, signal: Signal) -> Signal:
    return signal
