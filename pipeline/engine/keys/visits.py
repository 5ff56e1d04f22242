"""Which of a monitor's values count, where it takes each visitor once."""

import math
from collections.abc import Callable

import numpy as np

from detectors.core.duration import seconds
from detectors.traffic.base import ORIGIN
from detectors.traffic.visits import Counted, Counting, Events, Visits
from pipeline.config import Monitor
from pipeline.engine.fields import Columns
from pipeline.engine.keys.admission import by_row
from pipeline.engine.values import Values
from producers.read.column import Places

_STEPS_OF_A_VISIT = 4


def counted(
    monitor: Monitor, visits: Callable[[int], Visits], rows: Places, values: Values, columns: Columns
) -> tuple[Places, Values]:
    """The values that count, as the first of their visits, each with its visitor and part. Their rows come first."""
    parts = columns.hashes((monitor.by,)).take(values.places) if monitor.by else np.zeros(len(rows), np.uint64)
    found = Counted(np.empty(len(rows), np.uint64), np.empty(len(rows), np.bool_), np.empty(len(rows)))
    places = np.arange(len(rows))
    if monitor.visitor:
        who = columns.hashes(monitor.visitor[:1]), columns.hashes(monitor.visitor)
        events = Events(values.places, *who, parts, values.numbers, values.times)
        counting = _counting(monitor)
        for row, chosen in by_row(rows).items():
            visits(row).count(events, chosen, counting, found)
        places = np.flatnonzero(found.weights != 0)
    values = values.at(places)
    values.origins = np.zeros(len(places), ORIGIN)
    values.origins["part"] = parts.take(places)
    if monitor.visitor:
        values.origins["visitor"] = visitors = found.visitors.take(places)
        values.sessions = visitors if monitor.session else None
        values.repeats = found.repeats.take(places)
        values.weights = found.weights.take(places)
    return rows.take(places), values


def _counting(monitor: Monitor) -> Counting:
    return Counting(
        stretch=math.ceil(seconds(monitor.visit or "30m")),
        limit=_STEPS_OF_A_VISIT if "sessions" in monitor.method.needs else 1,
        lasts=seconds(monitor.lasts) if monitor.lasts and monitor.min_shift else 0.0,
        by_outcome=isinstance(monitor.value, dict),
    )
