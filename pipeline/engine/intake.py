"""Which events of a batch count for a monitor, and the value of each."""

from collections import Counter
from functools import partial

import numpy as np

from detectors.core.duration import seconds
from pipeline.config import Monitor
from pipeline.engine import values
from pipeline.engine.buckets import lives
from pipeline.engine.features import rows
from pipeline.engine.fields import Columns
from pipeline.engine.values import Mask, Values, absent_in, numbers_in
from producers.read.column import Column

_LONGEST_EVENT = 30 * 86_400


def gather(monitor: Monitor, columns: Columns, counts: Counter[str], *, has_symbols: bool) -> Values:
    """The monitor's values. `has_symbols` says that some key of an `auto` monitor already takes symbols."""
    found = Values(
        np.arange(columns.size),
        columns.identities(monitor.key),
        [columns.field(name) for name in monitor.key],
        columns.times,
        np.full(columns.size, np.nan),
    )
    missing = _read_values(monitor, columns, found, has_symbols)
    if monitor.session and not monitor.visitor:
        found.sessions = columns.shared(_spelt, monitor.session).array(partial(np.array, dtype=object))
        missing = missing | np.all([columns.shared(absent_in, name) for name in monitor.session], axis=0)
    if monitor.by:
        missing = missing | columns.shared(absent_in, monitor.by)
    if monitor.duration:
        lengths = np.nan_to_num(columns.shared(numbers_in, monitor.duration)[0]).clip(0, _LONGEST_EVENT)
        found.times = found.times + lengths
        if monitor.bucket_aggregate == "sum" and "buckets" in monitor.method.needs:
            lives.spread(found, lengths, seconds(monitor.every or ""))
    if monitor.every:
        missing = missing | np.isnan(found.times)
    wanted = values.holds(monitor.where, columns, monitor.inside)[0]
    if monitor.ignored:
        wanted &= ~values.holds(monitor.ignored, columns, monitor.inside)[0]
    counts["missing"] += int(np.count_nonzero(wanted & missing))
    wanted &= ~missing
    if found.item_column is None:
        fit = values.fit(found.numbers)
        counts["unfit"] += int(np.count_nonzero(wanted & ~fit))
        wanted &= fit
    return found.take(wanted)


def _read_values(monitor: Monitor, columns: Columns, found: Values, has_symbols: bool) -> Mask:
    """Fill in `found.numbers` or `found.item_column`, and return where the value is missing."""
    value = monitor.value
    takes = monitor.method.takes
    if value is None:
        found.numbers = np.ones(columns.size)
        return np.zeros(columns.size, np.bool_)
    if isinstance(value, dict):
        held, missing = values.holds(value, columns, monitor.inside)
        found.numbers = held.astype(np.float64)
        if takes == {"symbol"}:
            found.numbers, found.item_column = np.full(columns.size, np.nan), Column(["false", "true"], held)
        return missing
    if monitor.bucket_aggregate in ("count", "distinct"):
        found.item_column = columns.shared(_spelt, monitor.value_names)
        return np.asarray(np.any([columns.shared(absent_in, name) for name in monitor.value_names], axis=0))
    if monitor.open_ended or isinstance(value, tuple):
        if monitor.open_ended or "gaps" in monitor.method.needs:
            items, missing = rows.read(monitor, columns)
        else:
            items, missing = values.vectors(columns, monitor.value_names, monitor.transform == "log")
        found.item_column = Column(items)
        return missing
    if monitor.transform == "category" or takes == {"symbol"}:
        found.item_column = columns.named(value)
        return columns.shared(absent_in, value)
    either = "symbol" in takes and not monitor.transform and not monitor.every
    found.numbers, missing = columns.shared(numbers_in, value, True)
    # An infinity too goes on to its key, which may take it for a symbol, whatever else the batch holds.
    if either and (has_symbols or not (values.fit(found.numbers) | missing).all()):
        found.item_column = columns.named(value)
    return missing


def _spelt(columns: Columns, names: tuple[str, ...]) -> Column:
    """One text for these fields together."""
    return columns.identities(names).each(str)
