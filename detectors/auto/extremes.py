"""Two tests on the values themselves, which outlive any regime: unheard-of excursions, and silence."""

import math

from detectors.auto.habits import STREAK, noise
from detectors.auto.state import EPOCHS, LEVEL, RECENT, SCALES, SPANS, Record, hot, part

EPOCH = 256  # values
REMEMBERED = EPOCH * EPOCHS
LONG_LAP = 1.25 * REMEMBERED  # beyond this, a whole peak of a cycle can fall out of memory
LONG_STREAK = 4  # like swings that excuse such a cycle. Its shifts are left to the main test
SMOOTHING = (1, 8, 50)  # each span follows a moving average of about this many values
WEIGHTS = tuple(1 / values for values in SMOOTHING)
COMPANY = 8  # a new extreme counts only as far out as one of this many before it went
REST = 64  # values within bounds that end an excursion
DEFAULT_BAR = math.log(1e6)

# How far a level must go, as a share of the range concerned. Either beyond both the usual peaks and the recent ones,
# or beyond all that ever were.
BEYOND_USUAL, BEYOND_RECENT, BEYOND_ALL = 0.5, 0.03, 0.2
BEYOND_CYCLE = 0.15  # the peaks of a cycle are all alike, so the recent ones are often passed by a little


@part
def gauge_wander(state: Record) -> None:
    """A stream wanders if its noise keeps growing with the scale, far past what AR(1) would explain.

    Its noise then has no size to measure, probabilities mean little, and precedent is the only guide.
    """
    for scale in range(SCALES):
        swing = state.swings[scale]
        if swing.streak >= STREAK:
            state.cyclic_until = state.seen + 4 * REMEMBERED
        lap = int(swing.lap) << scale
        if swing.streak >= LONG_STREAK and lap > LONG_LAP and swing.age < 2 * swing.lap:
            state.long_cycle_until = max(state.long_cycle_until, state.seen + 4 * lap)
    habits, scale = state.regime.habits, 4
    while scale < 6 and habits[scale + 1, LEVEL].blocks >= 16:
        scale += 1
    single, wide = habits[0, LEVEL], habits[scale, LEVEL]
    if wide.blocks < 8:
        return
    variance = single.variance + 1e-9
    r = min(max(1 - single.roughness / (2 * variance), 0.0), 0.999)
    # Half as much again as AR(1) gives, plus two standard errors; or else more than AR(1) 0.95 gives.
    explained = min((1.5 + 4 / math.sqrt(wide.blocks)) * (1 + r) / (1 - r), 35.0) * variance
    finer = noise(habits[scale - 3, LEVEL], state.windows[scale - 3, LEVEL].finer[0], scale - 3)
    state.wanders = noise(wide, state.windows[scale, LEVEL].finer[0], scale) >= max(explained, 1.4 * finer)


@part
def _close_epoch(state: Record, at: int) -> None:
    """Set the next epoch's bounds. The usual peak is the second highest, so that one incident hides no other."""
    span, seen, caution = state.spans[at], state.seen, state.bar / DEFAULT_BAR
    smoothing, cyclic = SMOOTHING[at], state.lap > 0 or seen < state.cyclic_until
    low = usual_low = math.inf
    high = usual_high = -math.inf
    for age in range(min(seen // EPOCH, EPOCHS), 0, -1):
        span.lows[age], span.highs[age] = span.lows[age - 1], span.highs[age - 1]
        low, usual_low = min(low, span.lows[age]), min(usual_low, max(low, span.lows[age]))
        high, usual_high = max(high, span.highs[age]), max(usual_high, min(high, span.highs[age]))
    if seen < REMEMBERED // 2:
        usual_low, usual_high = low, high
    span.lows[0] = span.highs[0] = span.level
    span.lowest, span.highest = min(span.lowest, low), max(span.highest, high)
    if seen < state.long_cycle_until:  # the recent epochs hold only part of a lap
        low = usual_low = span.lowest
        high = usual_high = span.highest
    usual, recent = (
        caution * BEYOND_USUAL * (usual_high - usual_low),
        caution * (BEYOND_CYCLE if cyclic else BEYOND_RECENT) * (high - low),
    )
    span.floor, span.ceiling = min(usual_low - usual, low - recent), max(usual_high + usual, high + recent)
    if seen >= max(2 * EPOCH, 30 * smoothing):
        ever = caution * BEYOND_ALL * (span.highest - span.lowest)
        span.floor, span.ceiling = max(span.floor, span.lowest - ever), min(span.ceiling, span.highest + ever)


@part
def _accompanied(state: Record, value: float) -> float:
    """The value, brought within the range of those just before it."""
    low = high = state.recent[(state.seen - 2) & (RECENT - 1)] if state.seen > 1 else value
    for back in range(2, min(COMPANY + 1, state.seen)):
        earlier = state.recent[(state.seen - 1 - back) & (RECENT - 1)]
        low, high = min(low, earlier), max(high, earlier)
    return min(max(value, low), high)


@hot
def strayed(state: Record, value: float) -> bool:
    """Whether a wandering stream has just gone far outside its range. If so, `state.alarm` says which way."""
    if not state.spans[0].lows[0] <= value <= state.spans[0].highs[0]:
        value = _accompanied(state, value)
    found = False
    for at in range(SPANS):
        span = state.spans[at]
        if state.seen <= COMPANY:
            span.level = span.lowest = span.highest = span.lows[0] = span.highs[0] = value
        span.level += (value - span.level) * WEIGHTS[at]
        span.lows[0], span.highs[0] = min(span.lows[0], span.level), max(span.highs[0], span.level)
        if not span.floor <= span.level <= span.ceiling and state.seen > max(
            2 * EPOCH, 2 * state.lap, 15 * SMOOTHING[at]
        ):
            if state.wanders and state.seen >= state.rest_until:
                found = True
                state.alarm.lane, state.alarm.scale, state.alarm.width = LEVEL, 0, COMPANY * (at + 1) ** 2
                state.alarm.before, state.alarm.after = 0.0, 1.0 if span.level > span.ceiling else -1.0
            state.rest_until = max(state.rest_until, state.seen + REST)
        if state.seen & (EPOCH - 1) == 0:
            _close_epoch(state, at)
    return found


@hot
def fell_silent(state: Record, value: float) -> bool:
    """Whether a run of zeros has become improbable, and three times as long as any before it."""
    zeros = state.zeros
    if value != 0.0:
        zeros.longest = max(zeros.longest, zeros.run)
        zeros.run = zeros.evidence = 0.0
        return False
    if zeros.evidence >= state.bar + 1 and zeros.run >= 3 * zeros.longest:
        zeros.run += 1
        return False
    chance = (zeros.count + 0.5) / state.seen
    if zeros.run == 0:
        zeros.runs += 1
    elif zeros.runs > 1:
        chance = max(chance, (zeros.count - zeros.runs + 0.5) / (zeros.count + 1))  # zeros may come in runs
    zeros.count += 1
    zeros.run += 1
    zeros.evidence -= math.log(max(chance, math.exp(-state.bar / 2)))  # so that it takes three
    return bool(zeros.evidence >= state.bar + 1 and zeros.run >= 3 * zeros.longest)
