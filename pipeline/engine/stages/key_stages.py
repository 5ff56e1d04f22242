"""What the stages keep for one key, and its saved form."""

import math
import struct
import zlib
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import orjson

from detectors.core.codec import newer
from detectors.core.duration import seconds
from pipeline.config import Monitor
from pipeline.engine import alert as alerts
from pipeline.engine.alert import Alert
from pipeline.engine.fields import Columns
from pipeline.engine.stages.confirmation import Confirmation, Items
from pipeline.engine.stages.explanation import Explanation
from pipeline.engine.stages.visits import Visits
from pipeline.engine.values import Values, unlog
from producers.read.column import Column, constant, sorting

_VERSION = 1
_HEAD = struct.Struct("<H3I")
_MOST_PARTS, _MOST_SESSIONS = 256, 2048


class KeyStages:
    def __init__(self, monitor: Monitor, saved: bytes | None = None) -> None:
        self._monitor = monitor
        arrays, rest = _decode(saved) if saved else ([], {})
        self.visits = Visits(arrays if any(arrays) else None) if monitor.visitor else None
        self._explanation = Explanation(monitor, rest.get("explanation")) if monitor.explain else None
        self._confirmation = Confirmation(rest.get("confirmation")) if monitor.lasts else None
        self._parts: dict[str, Any] = rest.get("parts", {})
        """The names of the parts with an open change, by their hashes."""
        self._previous: dict[str, str] = dict(rest.get("previous", ()))
        """The last symbol of each of the latest sessions, the latest last."""

    def pass_on(self, values: Values, columns: Columns) -> Iterator[tuple[int, Alert]]:
        """Take in values that the detector has had. Give the held alerts that they confirm, each with its place."""
        monitor, done = self._monitor, 0
        if self._confirmation and len(values.places):
            items, times = self._items(values), np.nan_to_num(values.times)
            least, names = monitor.min_shift or 0.0, list(monitor.value or ())
            for at, alert in self._confirmation.extend(items, times, seconds(monitor.lasts or ""), least, names):
                self._explain(values.between(done, done := at + 1), columns)
                alert["detected"]["time"] = alerts.time_text(float(values.times[at]))
                yield int(values.places[at]), self._with_causes(alert, [])
        self._explain(values.between(done, len(values.places)), columns)

    def complete(self, alert: Alert, place: int, columns: Columns | None) -> Alert | None:
        """The alert with its part and causes, unless it is held."""
        if self._confirmation and columns:
            self._confirmation.hold(alert, 0.0 if math.isnan(time := float(columns.times[place])) else time)
            return None
        detail, by = alert["detail"], self._monitor.by
        part, share = detail.pop("part", None), detail.pop("part_share", None)
        if not (by and columns):
            return self._with_causes(alert, [])
        if detail.get("returned"):
            value, share = self._parts.pop(str(part), ("(other)", None))
        else:
            value = columns.named(by)[place]
            self._parts = dict([*self._parts.items(), (str(part), (value, share))][-_MOST_PARTS:])
        detail["part"] = {by: value}
        before, after = (alert[side].get("median", next(iter(alert[side].values()))) for side in ("before", "after"))
        count = detail.get("witnesses", detail.get("reached"))
        cause = {"field": by, "value": value, "share": share, "before": before, "after": after, "count": count}
        return self._with_causes(alert, [] if share is None else [cause])

    def _with_causes(self, alert: Alert, known: list[dict[str, Any]]) -> Alert:
        found = self._explanation.of(alert) if self._explanation else []
        alert["causes"] = known + [cause for cause in found if cause["field"] != self._monitor.by]
        return alerts.worded(alert, self._monitor)

    def _explain(self, values: Values, columns: Columns) -> None:
        if self._explanation and len(values.places):
            self._explanation.extend(values, columns)

    def _items(self, values: Values) -> Items:
        column = values.item_column
        if not column:
            return lambda start, end: list(values.numbers[start:end, None].tolist())
        if isinstance(self._monitor.value, tuple):
            logged = self._monitor.transform == "log"
            return lambda start, end: [
                [unlog(cell) if logged and type(cell) is float else cell for cell in row]
                for row in column.at(slice(start, end)).entries
            ]
        if self._monitor.detector == "agile":
            return self._steps(values.session_column or constant("", len(column)), column)
        return lambda start, end: column.at(slice(start, end)).entries

    def _steps(self, sessions: Column, symbols: Column) -> Items:
        """Each symbol after the one before it in its session, or None if too many other sessions came between."""
        known = len(self._previous)
        sessions, symbols = sessions.after(list(self._previous)), symbols.after(list(self._previous.values()))
        kinds = sessions.firsts[1]
        order = sorting(kinds)
        goes_on = np.diff(kinds[order], append=-1) == 0
        earlier = np.full(len(order), -1)
        earlier[order[1:]] = np.where(goes_on, order, -1)[:-1]
        latest = np.sort(order[~goes_on])[-_MOST_SESSIONS:]
        self._previous = dict(zip(sessions.at(latest).entries, symbols.at(latest).entries, strict=True))

        def step(at: int) -> list[Any]:
            last = earlier[at]
            known = last >= 0 and np.count_nonzero(earlier[last + 1 : at] < last) < _MOST_SESSIONS
            return [symbols[last] if known else None, symbols[at]]

        return lambda start, end: list(map(step, range(known + start, known + end)))

    def dump(self) -> bytes:
        arrays = self.visits.dump() if self.visits else [b""] * 3
        rest = {
            "explanation": self._explanation and self._explanation.dump(),
            "confirmation": self._confirmation and self._confirmation.dump(),
            "parts": self._parts,
            "previous": list(self._previous.items()),
        }
        return _HEAD.pack(_VERSION, *map(len, arrays)) + b"".join(arrays) + zlib.compress(orjson.dumps(rest), 1)


def _decode(saved: bytes) -> tuple[list[bytes], dict[str, Any]]:
    version, *sizes = _HEAD.unpack_from(saved)
    if version > _VERSION:
        raise newer("the state of a key's visits and causes", version, _VERSION)
    ends = np.cumsum([_HEAD.size, *sizes]).tolist()
    try:
        rest = zlib.decompressobj().decompress(saved[ends[-1] :], 1 << 28)
    except zlib.error as error:
        raise ValueError(error) from None
    return [saved[start:end] for start, end in pairwise(ends)], orjson.loads(rest)
