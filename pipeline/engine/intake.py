"""Which events of a batch count for a monitor, and the value of each."""

from collections import Counter

import numpy as np

import detectors
from pipeline.config import Monitor
from pipeline.engine import values
from pipeline.engine.features import rows
from pipeline.engine.fields import Columns, texts
from pipeline.engine.values import Mask, Values

_LONGEST_EVENT = 30 * 86_400


def gather(monitor: Monitor, columns: Columns, tally: Counter[str], *, has_symbols: bool) -> Values:
    """The monitor's values. `has_symbols` says that some key of an `auto` monitor already takes symbols."""
    found = Values(
        np.arange(columns.size),
        columns.identities(monitor.key),
        [columns[name] for name in monitor.key],
        columns.times,
        np.full(columns.size, np.nan),
    )
    missing = _read_values(monitor, columns, found, has_symbols)
    if monitor.session and not monitor.visitor:
        found.sessions = list(map(str, columns.identities(monitor.session)))
        missing = missing | np.all([values.absent(columns[name]) for name in monitor.session], axis=0)
    if monitor.by:
        missing = missing | columns.converted(monitor.by, values.absent)
    if monitor.duration:
        lengths = columns.converted(monitor.duration, values.numbers)[0]
        found.times = found.times + np.nan_to_num(lengths).clip(0, _LONGEST_EVENT)
    if monitor.every:
        missing = missing | np.isnan(found.times)
    wanted = values.holds(monitor.where, columns)[0]
    tally["missing"] += int(np.count_nonzero(wanted & missing))
    wanted &= ~missing
    if found.items is None:
        fit = values.fit(found.numbers)
        tally["unfit"] += int(np.count_nonzero(wanted & ~fit))
        wanted &= fit
    return found.take(wanted)


def _read_values(monitor: Monitor, columns: Columns, found: Values, has_symbols: bool) -> Mask:
    """Fill in `found.numbers` or `found.items`, and return where the value is missing."""
    value, takes = monitor.value, detectors.lookup(monitor.detector).takes
    if value is None:
        found.numbers = np.ones(columns.size)
        return np.zeros(columns.size, np.bool_)
    if isinstance(value, dict):
        held, missing = values.holds(value, columns)
        found.numbers = held.astype(np.float64)
        if takes == {"symbol"}:
            found.numbers, found.items = np.full(columns.size, np.nan), texts(held.tolist())
        return missing
    if monitor.bucket_aggregate in ("count", "distinct"):
        names = [value] if isinstance(value, str) else value
        found.items = list(map(str, columns.identities(names)))
        return np.asarray(np.any([values.absent(columns[name]) for name in names], axis=0))
    if monitor.open_ended or (isinstance(value, tuple) and monitor.detector == "auto"):
        found.items, missing = rows.read(monitor, columns)
        return missing
    if isinstance(value, tuple):
        found.items, missing = values.vectors([columns[name] for name in value], monitor.transform == "log")
        return missing
    if monitor.transform == "category" or takes == {"symbol"}:
        found.items = columns.converted(value, texts)
        return columns.converted(value, values.absent)
    either = "symbol" in takes and not monitor.transform and not monitor.every
    found.numbers, missing = values.numbers(columns[value], units=not either)
    if either and (has_symbols or (np.isnan(found.numbers) & ~missing).any()):
        found.items = texts(columns[value])
    return missing
