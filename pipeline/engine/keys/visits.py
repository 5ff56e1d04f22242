"""Which of a monitor's values count, where it takes each visitor once."""

import math
from collections.abc import Callable

import numpy as np

from detectors.core.duration import seconds
from detectors.traffic.base import ORIGIN
from detectors.traffic.visits import Counting, Events, Visits
from pipeline.config import Monitor
from pipeline.engine.fields import Columns
from pipeline.engine.keys.admission import by_row
from pipeline.engine.values import Mask, Values
from producers.read.column import Places

_STEPS_OF_A_VISIT = 4


def counted(monitor: Monitor, visits: Callable[[int], Visits], rows: Places, values: Values, columns: Columns) -> Mask:
    """Which values count, as the first of their visits. It also fills in each value's visitor and part."""
    visitors = np.zeros(len(rows), np.uint64)
    parts = columns.hashes((monitor.by,))[values.places] if monitor.by else np.zeros(len(rows), np.uint64)
    counts = np.ones(len(rows), np.bool_)
    if monitor.visitor:
        what = parts
        opposite = parts[:0]
        values.repeats = np.zeros(len(rows), np.bool_)
        if isinstance(monitor.value, dict):
            # A visitor who is served and then meets a fault is evidence of both.
            what = parts + (values.numbers == 1)
            opposite = parts + (values.numbers != 1)
        who = columns.hashes(monitor.visitor[:1]), columns.hashes(monitor.visitor)
        values.weights = np.ones(len(rows))
        events = Events(
            values.places, *who, what, opposite, values.times, visitors, counts, values.repeats, values.weights
        )
        counting = Counting(
            stretch=math.ceil(seconds(monitor.visit or "30m")),
            limit=_STEPS_OF_A_VISIT if "sessions" in monitor.method.needs else 1,
            lasts=seconds(monitor.lasts) if monitor.lasts and monitor.min_shift else 0.0,
        )
        for row, chosen in by_row(rows).items():
            visits(row).count(events, chosen, counting)
        if monitor.session:
            values.sessions = visitors
    values.origins = np.zeros(len(rows), ORIGIN)
    values.origins["visitor"] = visitors
    values.origins["part"] = parts
    return counts
