"""The one kernel: it takes values through three stages, and stops where the policy has something to decide."""

import math
from typing import Any

from detectors.auto import cycles, noise, scan, shortcuts
from detectors.auto.state import LEVEL, RECENT, SPREAD, Record
from detectors.core.kernel import kernel
from detectors.core.numeric import Floats

NOTHING, ALARM, RETURN, SWITCH, GROW, REVIEW = range(6)  # why it stopped
WATCH, STORE, REPLAY = range(3)  # what it does: everything, all but the lanes, or the lanes alone and no test

OFFSET = 2.0  # the evidence that a level needs, beyond the log of `false_alarm_every`
SPREAD_OFFSET = 4.0  # and a spread, whose tails are heavier
YOUNG = 2.5  # a stream of n values needs at most YOUNG + 2 ln n, so that its early false alerts sum to little
USUAL_BAR = math.log(1e6)  # a stricter `false_alarm_every` than this, as for one of many columns, raises that too
CAP = 4.0  # the mean gaps beyond which a value is an outlier: 3.2 standard deviations of normal data
RESTLESS = 0.7  # the extra variance for each unit by which the spread's inflation shows bursts
CALM = 1.7  # that inflation is below this on steady noise
WILDEST = 3.0  # and its excess counts up to this. Higher is quieter on real metrics, and deafer


@kernel
def _baseline(state: Record, last: Any, past: Any, value: float, time: float) -> tuple[float, float, float, int]:
    """The value without its cycles, the weight and the hint for its trace, and a signal."""
    weight, hint, signal = 1.0, 0.0, NOTHING
    for c in range(2):
        cycle = state.cycles[c]
        slot = time / cycle.width + cycles.EARLY
        # A value with no time, or a late one, stays in the current slot.
        if abs(slot) < 1e15 and not (cycle.count and cycle.slot - cycle.bins < slot < cycle.slot + 1):
            if cycle.count and not len(past) and not 0 <= slot - cycle.first < cycle.bins:
                return value, weight, hint, GROW
            cycles.advance(cycle, last, past, float(math.floor(slot)))
        elif not cycle.count:
            break
        cycle.total, cycle.count = cycle.total + (value - cycle.origin), cycle.count + 1
        if cycle.on != cycle.was_on:
            signal = SWITCH
        if cycle.on:
            value, weight = cycles.adjust(cycle, value), weight * cycle.weight
        else:
            hint += cycle.shape * weight
    return value, weight, hint, signal


@kernel
def _lanes(state: Record, value: float, bar: float, testing: bool, routine: bool) -> bool:
    level, spread, alarm = state.lanes[LEVEL], state.lanes[SPREAD], state.alarm
    value, gap = noise.tame(level, value, CAP)
    most = YOUNG + 2 * math.log(state.seen) + max(bar - USUAL_BAR, 0.0) if state.seen < 4096 else math.inf
    rho = 1 - 1 / max(level.scales[0].inflation, 1.0)  # what a gap owes to the last is no part of the spread
    state.squares, state.gap, alarm.lane = state.squares + (gap - rho * state.gap) ** 2, gap, LEVEL
    if scan.feed(level, value, bar + OFFSET, most, testing, routine, alarm):
        return True
    if level.fed & 3 or state.binary:
        return False
    bursts = spread.scales[2].inflation - CALM if spread.scales[2].tests >= 32 else 0.0
    level.restless = spread.restless = RESTLESS * min(max(bursts, 0.0), WILDEST)
    value, state.squares, alarm.lane = noise.tame(spread, math.sqrt(state.squares / 4), 2 * CAP)[0], 0.0, SPREAD
    return scan.feed(spread, value, bar + SPREAD_OFFSET, math.inf, testing, routine, alarm)


@kernel
def run(
    states: Any, last: Any, past: Any, traces: Any, values: Floats, times: Floats, start: int, bar: float, mode: int
) -> tuple[int, int]:
    """Step through `values[start:]`. Return the place where it stopped and why, or -1 at their end."""
    state = states[0]
    for at in range(start, len(values)):
        value, weight, hint, signal = values[at], 1.0, 0.0, NOTHING
        if mode != REPLAY:
            if len(last):
                value, weight, hint, signal = _baseline(state, last, past, value, times[at] if len(times) else math.nan)
            if signal == GROW:
                return at, GROW
            if len(traces):
                trace = traces[state.seen % RECENT]
                trace.value, trace.weight, trace.hint = values[at], weight, hint
            state.recent[state.seen % RECENT], state.seen = value, state.seen + 1
            state.signed |= values[at] < 0
            state.lanes[LEVEL].zero = math.inf if state.signed or state.binary else value - values[at] / weight
            state.binary &= values[at] * (1 - values[at]) == 0
        testing = mode == WATCH and state.seen >= state.quiet_until
        if mode != STORE and not signal and _lanes(state, value, bar, testing, mode == WATCH and not testing):
            signal = ALARM
        if testing and signal != SWITCH:
            if shortcuts.fell_silent(state, values[at] == 0, value, bar) or shortcuts.plain_step(state, bar):
                signal = ALARM
            if state.seen < state.memo.brief_until and shortcuts.came_back(state.memo, value):
                signal = RETURN
            if not signal and 0 < state.memo.review_at <= state.seen:
                signal = REVIEW
        if signal and mode == WATCH:
            return at, signal
    return -1, NOTHING
