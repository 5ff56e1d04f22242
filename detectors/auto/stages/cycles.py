"""Stage 1, the baseline: take out what the same time of the day, or of the week, usually shows.

`last` holds each bin's mean on its latest visit. `past` holds each cycle's ring of the slots' distances from their
lap's mean. Both are NaN where there was no visit.
"""

import math
from typing import Any

from detectors.auto.state import FIRST, Record
from detectors.core.kernel import kernel
from detectors.families.cycle import ALONE, VISITS, usual

EARLY = 0.1  # a value this share of a slot early belongs to it, so that jitter does not split samples on the hour
FOLLOW = 12.0  # a cycle is judged by forecasts from the last twelfth of a lap
JUDGED = 12.0  # over this many laps, so that some days of an incident do not end its use
ON, OFF = 0.8, 0.95  # the ratios of squared errors, with it and without, at which it is taken up and dropped
PROOF = 0.2  # after this share of a lap it must halve the errors; a week, being less common, needs four times that
YOUNG = 4  # the laps until which a cycle in use may be chance, or hold an incident
POWER = 1.5  # leans towards a cycle that multiplies, since most do
JOLT = 4.0  # the most times the usual jitter that one slot counts for, or more where the weight is great
BLURRED = 0.2  # the share of its standard deviation by which a shape may be off where the stream stands still
LIGHTEST = 0.1  # a trough's values are magnified at most tenfold


@kernel
def are_proven(both: Any) -> bool:
    """Whether a cycle is in use that was given, or is no longer young."""
    day = both[0]
    week = both[1]
    return bool((day.on and (day.given or day.laps >= YOUNG)) or (week.on and (week.given or week.laps >= YOUNG)))


@kernel
def ring_of(cycle: Record, past: Any) -> Any:
    return past[cycle.start * VISITS : cycle.start * VISITS + cycle.bins * cycle.visits]


@kernel
def _score(cycle: Record, value: float) -> None:
    """Forecast a bin with the cycle and without, switch it on or off, and see how the noise grows with the shape."""
    cycle.scored = n = min(cycle.scored + 1, JUDGED * max(cycle.occupied, 16.0))
    residual = value - cycle.shape
    plain = value - cycle.plain
    adjusted = residual - cycle.adjusted
    jitter = abs(residual - cycle.residual)
    each = 1 / n
    gain = max(each, min(0.25, FOLLOW / cycle.occupied))
    cycle.plain = cycle.plain + gain * plain
    cycle.adjusted = cycle.adjusted + gain * adjusted
    cycle.residual = residual
    if n < 2:
        return
    worst = max(plain * plain, adjusted * adjusted)
    most = 100 * max(cycle.plain_error, cycle.adjusted_error)
    share = most / worst if worst > most > 0 else 1.0
    cycle.plain_error += (share * plain * plain - cycle.plain_error) * each
    cycle.adjusted_error += (share * adjusted * adjusted - cycle.adjusted_error) * each
    jitter = min(jitter, max(JOLT, POWER * cycle.weight) * cycle.jitter or jitter) - cycle.jitter
    shape = cycle.shape - cycle.mean_shape
    cycle.jitter = cycle.jitter + jitter * each
    cycle.mean_shape = cycle.mean_shape + shape * each
    cycle.squares += (shape * shape - cycle.squares) * each
    cycle.products += (shape * jitter - cycle.products) * each
    explained = (value - cycle.level) ** 2 - (residual - cycle.level) ** 2
    cycle.explained += (min(max(explained, -1e37), 1e37) - cycle.explained) * each
    proof = max(20.0, PROOF * cycle.occupied * (4 if cycle.start else 1))
    # A sawtooth of another length has the same slopes, which helps a forecast, but not the same levels.
    helps = cycle.explained > 0 and cycle.adjusted_error < cycle.plain_error * min(ON, n / (n + proof))
    if n >= FIRST and (cycle.given or helps):
        cycle.on = 1
    elif cycle.adjusted_error > cycle.plain_error * OFF and cycle.laps >= YOUNG:
        cycle.on = cycle.given & cycle.on


@kernel
def _close(cycle: Record, last: Any, ring: Any) -> None:
    at = int(cycle.slot) % cycle.bins
    value = min(max(cycle.total / cycle.count, -1e37), 1e37)
    fresh = math.isnan(last[at])
    cycle.occupied += fresh
    timely = cycle.level + cycle.shape if cycle.mistimed else value  # a long job would lift the lap's mean
    cycle.mistimed = 0
    cycle.level += (timely - (cycle.level if fresh else last[at])) / cycle.occupied
    last[at] = timely
    if cycle.laps:
        _score(cycle, value)
        ring[int(cycle.slot) % len(ring)] = value - cycle.level


@kernel
def _wrap(cycle: Record, last: Any, ring: Any) -> None:
    total = 0.0
    for at in range(cycle.bins):
        total += 0.0 if math.isnan(last[at]) else last[at]
    cycle.level = total / cycle.occupied
    for slot in range(int(cycle.first), int(cycle.first) + (0 if cycle.laps else cycle.bins)):
        ring[slot % len(ring)] = last[slot % cycle.bins] - cycle.level
    cycle.levels[cycle.laps % VISITS] = cycle.level
    cycle.laps = cycle.laps + 1
    cycle.typical = usual(cycle.levels, 1, cycle.visits, cycle.laps, ALONE)


@kernel
def expect(cycle: Record, past: Any, slot: float) -> tuple[float, float]:
    """The shape and the weight of a slot. One that has had no visit keeps the current shape."""
    if not cycle.laps:
        return cycle.shape, 1.0
    ring = ring_of(cycle, past)
    shape = usual(ring, cycle.bins, cycle.visits, int(slot) % len(ring), ALONE)
    if math.isnan(shape):
        shape = cycle.shape
    typical = cycle.origin + cycle.typical
    if typical > 0 and cycle.products > 0 and cycle.scored >= cycle.occupied / 2:
        share = min(POWER * typical * cycle.products / cycle.squares / cycle.jitter, 1.0)
        return shape, max(1 + share * shape / typical, LIGHTEST)
    return shape, 1.0


@kernel
def advance(cycle: Record, last: Any, past: Any, slot: float) -> None:
    """Learn from the slot that is over, and set the `shape` and `weight` of a new one."""
    own_last = last[cycle.start :]
    ring = ring_of(cycle, past)
    if cycle.count:
        _close(cycle, own_last, ring)
    elif not cycle.laps:
        cycle.first = slot
    lap = int(slot - cycle.first) // cycle.bins
    if lap != cycle.lap:
        _wrap(cycle, own_last, ring)
    cycle.slot = slot
    cycle.lap = lap
    cycle.total = 0.0
    cycle.count = 0.0
    cycle.shape, cycle.weight = expect(cycle, past, slot)
    # Where the last lap stood still, as at night, that value is better than a shape which its other hours have blurred.
    at = int(slot) % cycle.bins
    still = own_last[at] - cycle.typical
    stood = own_last[at] == own_last[(at + 1) % cycle.bins] == own_last[(at + 2) % cycle.bins]
    stands = own_last[at] == own_last[(at - 1) % cycle.bins] == own_last[(at - 2) % cycle.bins]
    if (stood or stands) and (still - cycle.shape) ** 2 < BLURRED**2 * cycle.squares:
        cycle.shape = still


@kernel
def adjust(cycle: Record, value: float, shape: float, weight: float) -> float:
    """The value as it would be at an average time of the cycle."""
    typical = cycle.origin + cycle.typical
    return float(typical + (value - typical - shape) / weight)
