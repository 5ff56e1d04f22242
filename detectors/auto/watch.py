"""One value's way through the tests."""

import math
from typing import Any

from detectors.auto.extremes import fell_silent, gauge_wander, strayed
from detectors.auto.habits import variance
from detectors.auto.scales import feed
from detectors.auto.state import RECENT, THINNED, Record, hot
from detectors.auto.warp import score
from detectors.core.kernel import kernel
from detectors.core.numeric import Floats

# Why the kernel stopped.
NOTHING, REFIT, CHANGED, SILENT, STRAYED, CAME_BACK, REVIEW = range(7)

BURST = 20  # a departure that ends within this many values has no alert for its end, so little evidence will do
BURST_BAR = 8.0
HOMELY = 1.5  # the evidence for a return above which a value counts as one of the parked regime's
LARGEST_SINGLE = 1e38  # that fits a 32-bit float
GOLDEN = 0x9E3779B1  # a multiplier that scatters whole numbers


@hot
def _thin(regime: Record, value: float) -> None:
    """Keep one value of each stride, from an irregular place in it so that a cycle is sampled at all its phases."""
    at = regime.length - 1
    if at == THINNED * regime.stride:
        for slot in range(THINNED // 2):
            regime.thinned[slot] = regime.thinned[2 * slot + (slot * slot // 7 & 1)]
        regime.stride *= 2
    within = regime.stride - 1
    if at & within == ((at & ~within) * GOLDEN >> 32) & within:
        gap = value - regime.warp.centre
        regime.thinned[at // regime.stride] = min(max(gap, -LARGEST_SINGLE), LARGEST_SINGLE)


@hot
def _came_back(state: Record, value: float) -> bool:
    """A CUSUM of the evidence that values come from the parked regime again. It takes three at the least."""
    trip = state.trip
    latest = score(state.parked.warp, value)[trip.lane]
    trip.length += 1
    if trip.length - trip.back <= BURST:
        bar, away, noise = BURST_BAR, trip.peak, variance(state.parked.moments[trip.lane]) + trip.noise / 5
    else:
        bar, away, noise = state.bar + 1.5, trip.away, max(trip.noise, trip.variance)
    gain = (away - trip.home) * ((away + trip.home) / 2 - latest) / noise
    if gain > HOMELY:
        # The new regime may have such values too, as 90% errors leave 10% successes. Then each is weak evidence.
        if trip.homely > trip.back:
            gain = min(gain, math.log(trip.length / (trip.homely - trip.back)))
        trip.homely += 1
    trip.evidence = max(trip.evidence + min(gain, bar / 2.9), 0.0)
    trip.back = trip.back + 1 if trip.evidence > 0 else 0
    gap, share = latest - trip.away, 1 / trip.length
    trip.away += gap * share
    trip.variance += (gap * gap - trip.variance) * share
    return bool(trip.evidence >= bar)


@hot
def step(state: Record, value: float, live: bool) -> int:
    """Take a value. One that is not `live` has been seen before, and is only shown to a regime that starts afresh."""
    regime, signal = state.regime, NOTHING
    regime.length += 1
    if live:
        state.recent[state.seen & (RECENT - 1)] = value
        state.seen += 1
        state.binary &= value == 0.0 or value == 1.0
        if state.seen & 31 == 0:
            gauge_wander(state)
        if 0 < state.told.review_at <= state.seen:
            signal = REVIEW
        if strayed(state, value):
            signal = STRAYED
        if fell_silent(state, value):
            signal = SILENT
        if state.trip.length and _came_back(state, value):
            signal = CAME_BACK
    if regime.stride:
        _thin(regime, value)
        if feed(state, score(regime.warp, value), live and signal != CAME_BACK):
            signal = CHANGED
    return REFIT if signal == NOTHING and 0 < regime.refit_at <= regime.length else signal


@kernel
def run(states: Any, values: Floats, start: int, live: bool) -> tuple[int, int]:
    """Step through `values[start:]` until one gives a signal. Return its place, or else -1, and the signal."""
    for at in range(start, len(values)):
        signal = step(states[0], values[at], live)
        if signal != NOTHING:
            return at, signal
    return -1, NOTHING
