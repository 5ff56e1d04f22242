"""The one table of a monitor's keys. All that is known of a key is in its row, and comes, goes and is saved with it."""

from collections.abc import Callable, Iterable
from typing import Any, Generic, Protocol, TypeVar

from detectors.core.duration import seconds
from detectors.tally.tally import Tally
from detectors.traffic.visits import Visits
from pipeline.config import Monitor
from pipeline.engine.episodes.episodes import Episodes
from pipeline.engine.episodes.rules import rules_of
from pipeline.engine.fields import Identity, parts
from pipeline.engine.keys.admission import Admission
from pipeline.engine.keys.detectors import KeyedDetectors
from pipeline.engine.ledger import Ledger
from pipeline.engine.measure import feed
from pipeline.engine.measure.precedents import Precedents
from pipeline.engine.rates import Rates

# When memory is short, a key with fewer values than this is dropped.
_ESTABLISHED = 20


class Savable(Protocol):
    def dump(self) -> bytes:
        """Nothing, if there is nothing to remember."""

    def restore(self, saved: bytes) -> None: ...


T = TypeVar("T", bound=Savable)


class Shelf(Generic[T]):
    """One kind of thing that a row may have. It is made when first needed, and saved as an entry of its own."""

    def __init__(self, make: Callable[[], T]) -> None:
        self._make = make
        self.held: dict[int, T] = {}
        self.dirty: set[int] = set()

    def take(self, row: int) -> T:
        """To be changed."""
        self.dirty.add(row)
        if row not in self.held:
            self.held[row] = self._make()
        return self.held[row]

    def discard(self, row: int) -> None:
        if self.held.pop(row, None):
            self.dirty.add(row)


class KeyTable(Admission):
    def __init__(self, monitor: Monitor, ledger: Ledger) -> None:
        rules = self.rules = rules_of(monitor)
        self.layout = feed.layout_of(monitor)
        self.keeps_events = bool(self.layout or monitor.visitor or monitor.by or monitor.lasts)
        """Whether a row keeps more than its detector's values. If so, a key gets its row before any bucket closes."""
        super().__init__(monitor.max_keys, self._lifetime(monitor), ledger)
        self.detectors = KeyedDetectors(monitor, self, ledger)
        self.rates = Rates() if monitor.transform == "rate" else None
        self.visits = Shelf(Visits)
        self.tallies = Shelf(self._new_tally)
        self.precedents = Shelf(Precedents)
        self.episodes = Shelf(lambda: Episodes(rules))
        shelves: dict[str, Shelf[Any] | None] = {
            "visits": self.visits if monitor.visitor else None,
            "tally": self.tallies if self.layout else None,
            "precedents": self.precedents if rules.lasts_values else None,
            "episodes": self.episodes,
        }
        self.shelves = {name: shelf for name, shelf in shelves.items() if shelf}
        self.voided: set[int] = set()
        """Rows whose episodes were open at a reset."""
        self.gone: set[tuple[Identity, str]] = set()
        """The saved entries to delete: each a key, and a shelf's name or none."""

    def _lifetime(self, monitor: Monitor) -> float | None:
        if not (monitor.ttl and monitor.every and self.keeps_events):
            return seconds(monitor.ttl) if monitor.ttl else None
        # From its last event: a `ttl` of zeros, the wait for the last of them, and a `ttl` of silence.
        return 2 * seconds(monitor.ttl) + seconds(monitor.lateness or monitor.every) + seconds(monitor.every)

    def _new_tally(self) -> Tally:
        assert self.layout
        return Tally(self.layout)

    def matching(self, key: tuple[str, ...] | None) -> list[int]:
        """The row of the key that is spelt so, or with None all rows."""
        return [
            row
            for identity, row in self.rows.items()
            if key is None or key == tuple("null" if part is None else part for part in parts(identity))
        ]

    def reset(self, row: int) -> None:
        """Forget all that the key was compared with. Its index goes on counting, and its open visits stay open."""
        self.detectors.reset(row)
        self.tallies.discard(row)
        self.precedents.discard(row)
        if row in self.episodes.held:
            self.episodes.take(row).reset()
            self.voided.add(row)

    def drop_unestablished(self) -> dict[Identity, int]:
        """Drop the keys with hardly any values, and say how many each had."""
        counts = dict(zip(self.rows, self.detectors.counts(list(self.rows.values())), strict=True))
        # In an order that does not depend on how the keys were restored.
        dropped = sorted((identity for identity, count in counts.items() if count < _ESTABLISHED), key=repr)
        for identity in dropped:
            self.drop(identity)
        self.release()
        return {identity: counts[identity] for identity in dropped}

    def release(self) -> None:
        """Clear the rows of the keys that have gone, once the batch is over."""
        for identity, row in self._free_rows():
            self.detectors.clear(row)
            if self.rates:
                self.rates.clear(row)
            self.voided.discard(row)
            self.gone.add((identity, ""))
            for name, shelf in self.shelves.items():
                if shelf.held.pop(row, None) or row in shelf.dirty:
                    shelf.dirty.discard(row)
                    self.gone.add((identity, name))

    def forget_changes(self) -> None:
        self.gone = set()
        self.detectors.dirty = set()
        for shelf in self.shelves.values():
            shelf.dirty = set()

    def start(self, rows: Iterable[int]) -> None:
        """Give rows a detector before its first value. Under a `ttl` each event has moved `last_seen`, too."""
        self.detectors.touch([row for row in rows if self._ttl or not self.detectors.has(row)])
