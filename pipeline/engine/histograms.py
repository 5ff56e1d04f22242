"""The last point of each cumulative histogram among an engine's entries, since a topic's records are read alone."""

from collections.abc import Iterator, Mapping

from pipeline.engine.fields import Columns
from producers.read import Event
from producers.read.formats.metrics.histograms import TOTALS, Intervals, Totals

_PREFIX = b"[0,"


class Histograms:
    def __init__(self) -> None:
        self._intervals = Intervals()
        self._saved: dict[int, Totals] = {}

    def settled(self, columns: Columns) -> Columns:
        """The batch, with each such point's figures for its interval."""
        events = columns.events_if_any_has(TOTALS)
        return Columns(list(map(self._intervals.settled, events))) if events else columns

    def settled_one(self, event: Event) -> Event:
        return self._intervals.settled(event)

    def snapshot(self) -> Iterator[tuple[bytes, bytes]]:
        return ((_name(series), totals.dump()) for series, totals in self._intervals.last.items())

    def changes(self) -> dict[bytes, bytes | None]:
        last = self._intervals.last
        entries: dict[bytes, bytes | None] = dict.fromkeys(map(_name, sorted(self._saved.keys() - last.keys())))
        entries |= {_name(series): now.dump() for series, now in last.items() if self._saved.get(series) is not now}
        self.forget_changes()
        return entries

    def forget_changes(self) -> None:
        self._saved = dict(self._intervals.last)

    def restore(self, entries: Mapping[bytes, bytes]) -> dict[bytes, bytes]:
        """Return the entries that are not its own."""
        own = [Totals.load(saved) for entry, saved in entries.items() if entry.startswith(_PREFIX)]
        self._intervals.last = {totals.series: totals for totals in own}
        self.forget_changes()
        return {entry: saved for entry, saved in entries.items() if not entry.startswith(_PREFIX)}


def _name(series: int) -> bytes:
    return b"%b%d]" % (_PREFIX, series)
