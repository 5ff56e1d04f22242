"""A web or flow log as the report keeps it: a tally like a monitor's, but with large panes and every monitor's fields.

Who caused an incident is known only afterwards, so any slice must be countable.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from detectors.core.numeric import Floats
from detectors.tally.rows import POSITION, TIME, VALUE, WEIGHT, Mask, Rows, joined
from detectors.tally.tally import Layout, Tally
from pipeline.config import Monitor, subnets
from pipeline.engine import values
from pipeline.engine.fields import Columns
from pipeline.engine.measure.feed import labelled_in

_PANE_SIZE = 1 << 17
_JOINED_AT_ONCE = 1 << 15
_SHORTEST_SPREAD = 150.0
_MOST_PIECES = 64
_MEASURES = ("bytes", "duration", "packets")
# Thinning spares server errors, and flows of more than about 100 kB.
_ERROR_EMPHASIS = 15.0
_BYTE_EMPHASIS = 1e-5


class Traffic:
    def __init__(self, kind: str, monitors: Sequence[Monitor]) -> None:
        self.kind = kind
        named = [name for monitor in monitors for name in _names_of(monitor) if name not in _MEASURES]
        columns = tuple(dict.fromkeys(["status"] * (kind == "web") + named))
        emphasis = _ERROR_EMPHASIS if kind == "web" else _BYTE_EMPHASIS
        self._tally = Tally(Layout(columns, 1 + len(_MEASURES), emphasis, _PANE_SIZE))
        self._patterns = {name for monitor in monitors for name in monitor.patterns}
        self._waiting: list[Rows] = []
        self._seen = 0
        self._sorted: dict[bool, Rows] = {}

    def add(self, events: Columns) -> None:
        if not events.size:
            return
        numbers = np.empty((events.size, VALUE + self._tally.layout.values))
        numbers[:, TIME] = events.times
        numbers[:, POSITION] = np.arange(self._seen, self._seen + events.size)
        numbers[:, WEIGHT] = 1
        for at, name in enumerate(_MEASURES, VALUE + 1):
            measure = events.shared(values.numbers_in, name)[0]
            numbers[:, at] = np.where(values.fit(measure), measure, np.nan)
        if self.kind == "web":
            numbers[:, VALUE] = events.shared(values.numbers_in, "status")[0] >= 500
        else:
            numbers[:, VALUE] = np.nan_to_num(numbers[:, VALUE + 1])
        codes = np.empty((events.size, len(self._tally.layout.columns)), np.int32)
        for at, name in enumerate(self._tally.layout.columns):
            form = f"{name}\0pattern" if name in self._patterns else name
            self._tally.fill(codes, at, events.shared(labelled_in, form), np.arange(events.size))
        self._seen += events.size
        self._waiting.append(Rows(numbers, codes).where(~np.isnan(events.times)))
        if sum(rows.size for rows in self._waiting) >= _JOINED_AT_ONCE:
            self._flush()

    def _flush(self) -> None:
        """The tally copies its unfinished pane each time, so it gets many rows at once."""
        if self._waiting:
            self._tally.extend(joined(self._waiting))
            self._tally.tidy()
            self._waiting = []
            self._sorted = {}

    def rows(self, *, spread: bool = False) -> Rows:
        """In order of time. If `spread`, a long flow is several rows through its life, which share its measures."""
        self._flush()
        if spread not in self._sorted:
            rows = self._in_pieces(self._tally.rows()) if spread else self._tally.rows()
            self._sorted[spread] = rows.at(np.argsort(rows.times, kind="stable"))
        return self._sorted[spread]

    def _in_pieces(self, rows: Rows) -> Rows:
        lives = np.nan_to_num(self.measure(rows, "duration")).clip(0)
        counts = np.where(lives < _SHORTEST_SPREAD, 1, np.minimum(lives // 30, _MOST_PIECES)).astype(np.intp)
        own = np.repeat(np.arange(rows.size), counts)
        turns = np.arange(len(own)) - np.repeat(np.cumsum(counts) - counts, counts)
        pieces = rows.at(own)
        pieces.numbers[:, TIME] += (turns + 1) * (lives / counts)[own]
        pieces.numbers[:, VALUE:] /= counts[own, None]
        return pieces

    def knows(self, fields: Iterable[str]) -> bool:
        return all(field in _MEASURES or field in self._tally.layout.columns for field in fields)

    def is_measure(self, field: Any) -> bool:
        return field in _MEASURES

    def measure(self, rows: Rows, field: str) -> Floats:
        """NaN where an event has none."""
        return rows.numbers[:, VALUE + 1 + _MEASURES.index(field)]

    def codes(self, rows: Rows, field: str) -> np.ndarray:
        """Equal for equal values."""
        if field in _MEASURES:
            return np.unique(self.measure(rows, field), return_inverse=True)[1]
        return rows.codes[:, self._tally.layout.columns.index(field)]

    def meeting(self, rows: Rows, condition: dict[str, Any], inside: tuple[str, ...] = ()) -> Mask:
        chosen = np.ones(rows.size, np.bool_)
        for field, test in condition.items():
            distinct, places = self._distinct(rows, field)
            chosen &= values.holds({field: test}, Columns({field: distinct}), inside)[0][places]
        return chosen

    def having(self, rows: Rows, pairs: Iterable[tuple[str, str | None]]) -> Mask:
        """Which have each of these fields' values, or lie in the subnet that it names."""
        chosen = np.ones(rows.size, np.bool_)
        for field, value in pairs:
            distinct, places = self._distinct(rows, field)
            fitting = [label == value for label in distinct]
            if value and "/" in value[1:] and not any(fitting):
                fitting = [value in (subnets.prefix(each, tier) for tier in range(subnets.TIERS)) for each in distinct]
            chosen &= np.array(fitting, np.bool_)[places]
        return chosen

    def _distinct(self, rows: Rows, field: str) -> tuple[list[Any], np.ndarray]:
        """The values that these rows have, and each row's place among them."""
        column = self._tally.column(field)
        used, places = np.unique(self.measure(rows, field) if column is None else rows.codes[:, column], False, True)
        if column is None:
            return used.tolist(), places
        return self._tally.labels(column).of(used), places


def _names_of(monitor: Monitor) -> list[str]:
    """The fields that its incidents' charts need."""
    is_counted = isinstance(monitor.value, dict) or "counts" in monitor.method.gives
    watched = monitor.value_names if is_counted else ()
    chosen = [*monitor.key, *monitor.where, *monitor.ignored]
    return [*chosen, *monitor.explain, *monitor.visitor[:1], *filter(None, [monitor.by]), *watched]
