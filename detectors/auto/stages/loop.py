"""The one kernel: it takes values through three stages, and stops where the policy has something to decide."""

import math
from typing import Any

from detectors.auto.stages import cycles, extremes, history, noise, returns, scan, shortcuts, tail, timing
from detectors.auto.state import BLOCK_SIZE, LEVEL, RECENT, SPREAD, Record
from detectors.core.kernel import kernel
from detectors.core.numeric import Floats

# Why it stopped.
GROW, SWITCH, ALARM, REPEATS, STRAYED, SPIKE, BACK, REVIEW, MISFIT, CALMED, FAR = (1 << bit for bit in range(11))
WATCH, STORE, REPLAY = range(3)  # what it does: everything, all but the lanes, or the lanes alone and no test

OFFSET = 2.0  # the evidence that a level needs, beyond the log of `false_alarm_every`
SPREAD_OFFSET = 4.0  # and a spread, whose tails are heavier
YOUNG = 2.5  # a stream of n values needs at most YOUNG + 2 ln n, so that its early false alerts sum to little
USUAL_BAR = math.log(1e6)  # a stricter `false_alarm_every` than this, as for one of many columns, raises that too
CAP = 4.0  # the mean gaps beyond which a value is an outlier: 3.2 standard deviations of normal data
IDLE = 6  # the repeats that show a stream to be standing still
STEADIEST = 0.3  # the least share by which a spread varies: that of two modes seems steady until one has a run
RESTLESS = 0.7  # the extra variance for each unit by which the spread's inflation shows bursts
CALM = 1.7  # that inflation is below this on steady noise
WILDEST = 3.0  # and its excess counts up to this. Higher is quieter on real metrics, and deafer


@kernel
def _baseline(state: Record, last: Any, past: Any, value: float, time: float) -> tuple[float, float, float, int]:
    """The value without its cycles, the weight and the hint for its trace, and a signal."""
    weight = 1.0
    hint = 0.0
    signal = 0
    for c in range(2):
        cycle = state.cycles[c]
        slot = time / cycle.width + cycles.EARLY
        # A value with no time stays in the current slot.
        if abs(slot) < 1e15 and not (cycle.count and cycle.slot - cycle.bins < slot < cycle.slot + 1):
            if cycle.count and not len(past) and not 0 <= slot - cycle.first < cycle.bins:
                return value, weight, hint, GROW
            cycles.advance(cycle, last, past, float(math.floor(slot)))
        elif not cycle.count:
            break
        shape = cycle.shape
        own_weight = cycle.weight
        if cycle.slot - cycle.bins < slot < cycle.slot:  # it is late, or the clocks have gone back
            shape, own_weight = cycles.expect(cycle, past, float(math.floor(slot)))
        else:
            cycle.total += value - cycle.origin
            cycle.count += 1
        if cycle.on != cycle.was_on:
            signal = SWITCH
        if cycle.on:
            value = cycles.adjust(cycle, value, shape, own_weight)
            weight *= own_weight
        else:
            hint += shape * weight
    return value, weight, hint, signal


@kernel
def _is_idle(state: Record, raw: float) -> bool:
    """Whether a stream with a cycle stands still, as at night. That says nothing of its noise at other hours."""
    return bool(state.runs.length >= IDLE and raw == state.runs.value and (state.cycles[0].on or state.cycles[1].on))


@kernel
def _lanes(state: Record, value: float, moved: bool, noiseless: bool, bar: float, testing: bool) -> bool:
    """Give a tamed value to the level's lane, and the scatter of every four gaps to the spread's."""
    level = state.lanes[LEVEL]
    spread = state.lanes[SPREAD]
    alarm = state.alarm
    most = YOUNG + 2 * math.log(state.seen) + max(bar - USUAL_BAR, 0.0) if state.seen < 4096 else math.inf
    if moved:  # what a gap owes to the last is no part of the spread, and a repeat adds nothing to it
        rho = max(level.noise.lagged, 0.0) / (level.noise.variance + 1e-200)
        news = abs(level.noise.gaps[0] - rho * level.noise.gaps[1])
        state.squares += min(news, noise.HELD * CAP * level.noise.unit) ** 2
    alarm.lane = LEVEL
    if scan.feed(level, value, 0.0, bar + OFFSET, most, testing, alarm):
        return True
    if level.fed & 3 or noiseless:
        return False
    bursts = spread.scales[2].inflation - CALM if spread.scales[2].tests >= 32 else 0.0
    level.restless = spread.restless = RESTLESS * min(max(bursts, 0.0), WILDEST)
    value = noise.tame(spread, math.sqrt(state.squares / 4), 2 * CAP, False)[0]
    state.squares = 0.0
    alarm.lane = SPREAD
    return scan.feed(spread, value, (STEADIEST * spread.line.mean) ** 2, bar + SPREAD_OFFSET, math.inf, testing, alarm)


@kernel
def _misfits(state: Record) -> bool:
    """Whether a young regime's separate outliers are so many as to be part of its noise, or it has just grown up."""
    age = state.seen - state.start
    usual = state.lanes[LEVEL].noise
    if age >= RECENT or not abs(usual.gaps[0]) > CAP * usual.unit >= abs(usual.gaps[1]):
        return bool(age == RECENT)
    state.outliers += 1
    return noise.are_common(state.outliers, age)


@kernel
def _store(state: Record, traces: Any, raw: float, value: float, weight: float, hint: float, time: float) -> None:
    if len(traces):
        trace = traces[state.seen % RECENT]
        trace.value = raw
        trace.weight = weight
        trace.hint = hint
    state.recent[state.seen % RECENT] = value
    state.seen += 1
    state.signed |= raw < 0
    state.lanes[LEVEL].zero = math.inf if state.signed or state.binary else value - raw / weight
    state.binary &= raw * (1 - raw) == 0
    if not math.isnan(time):
        state.clock = time


@kernel
def run(
    states: Any, last: Any, past: Any, traces: Any, values: Floats, times: Floats, start: int, bar: float, mode: int
) -> tuple[int, int]:
    """Step through `values[start:]`. Return the place where it stopped and why, or -1 at their end."""
    state = states[0]
    level = state.lanes[LEVEL]
    for at in range(start, len(values)):
        raw = value = values[at]
        weight = 1.0
        hint = 0.0
        signals = 0
        mistimed = False
        if mode != REPLAY:
            time = times[at] if len(times) else math.nan
            if len(last):
                value, weight, hint, signals = _baseline(state, last, past, raw, time)
            if signals == GROW:
                return at, GROW
            gap = value - level.line.mean
            mistimed = abs(gap) > CAP * level.noise.unit and timing.is_mistimed(state, past, gap * weight)
            if mistimed:
                state.cycles[0].mistimed = True
                value = level.line.mean
            _store(state, traces, raw, value, weight, hint, time)
        testing = mode == WATCH and state.seen >= state.quiet_until
        tamed = value
        if mode != STORE and not signals:
            noiseless = mistimed or _is_idle(state, raw)
            tamed, moved = noise.tame(level, value, CAP, noiseless)
            signals |= ALARM * _lanes(state, tamed, moved, noiseless, bar, testing)
        if mode == REPLAY:
            continue
        if not state.history.adjusted:
            tamed = raw + (tamed - value) * weight
        found = STRAYED * history.feed(state, tamed, raw) | REPEATS * shortcuts.repeats(state, raw, bar)
        if testing and signals != SWITCH:
            found |= SPIKE * tail.feed(state.tail, level.noise.gaps[0], raw - state.history.origin)
            found |= MISFIT * _misfits(state)
            found |= FAR * (state.seen % BLOCK_SIZE == 0 and extremes.is_far(state))
            found |= CALMED * shortcuts.has_calmed(state)
            signals |= found | ALARM * shortcuts.plain_step(state, bar)
            if state.away:
                signals |= BACK * returns.follow(state, raw, value, weight) | REVIEW * (state.seen >= state.review_at)
        if signals and mode == WATCH:
            return at, signals
    return -1, 0
