"""The main test: is a recent window both improbable under the noise of its scale and beyond that scale's record?"""

import math

from detectors.auto.habits import STREAK, correlation, follow_swing, noise, pair, push, tally, third_moment, variance
from detectors.auto.state import BLOCKS, LANES, LEVEL, LONG, SCALES, SHORT, SPREAD, TAIL, Record, hot, part

FIRST_WIDE = 2  # spread and tail need more values than level does, so their lanes begin at this scale
LEAST_HISTORY = 20  # values that a scale must have learnt from
YOUNG = 200  # a new stream with less history has its bar eased: a missed change would be learnt as normal
EASING = 0.17  # by this share for each factor of e
DOUBT = 0.6  # outliers that a regime is assumed to have had, though it has shown none
BURSTY = 4  # the scale at which bursts of spread are measured
SETTLED = 64  # blocks after which a scale leans little on the finer one, and asks it only once in as many


@part
def _evidence(shift: float, scatter: float, jump: float, width: int, history: float) -> float:
    """The two-sample log likelihood ratio of Poisson counts with the variance `scatter`, in steps of `jump`.

    It is exact for rare events, and tends to the Gaussian one as the jump, and with it the skew, goes to zero.
    """
    jump = math.copysign(max(abs(jump), 1e-3 * shift), jump)
    before = scatter / (jump * jump)
    after = max(before + shift / jump, 1e-12 * before)
    pooled = (history * before + width * after) / (history + width)
    return history * before * math.log(before / pooled) + width * after * math.log(after / pooled)


@part
def _bar(state: Record, scale: int, lane: int, history: float) -> float:
    """The evidence needed. Coarse scales are tested less often, so they need less. The offsets are from simulation."""
    bar: float = state.bar + 2.0 - 0.5 * min(scale, 6) + (0.0 if lane == LEVEL else 1.0)
    if history < state.lap:  # the spread may vary with the phase, and not every phase has been seen
        return 3 * bar if lane == LEVEL else math.inf
    return bar * (1 - EASING * math.log(YOUNG / history)) if history < YOUNG and state.fed == state.seen else bar


@part
def _clumping(state: Record, scale: int, lane: int, age: int) -> float:
    """How many times noisier than independent scores a scale is."""
    measured = noise(state.regime.habits[scale, lane], state.windows[scale, lane].finer[age], scale)
    return measured / variance(state.regime.moments[lane])


@part
def _least_clumping(state: Record, scale: int, lane: int) -> float:
    """Extremes are too few to show how they clump, so take a hint from the lane before and from bursts of spread."""
    least = 0.0
    if lane != LEVEL:
        least = math.pow(_clumping(state, scale, lane - 1, SHORT - 1), 0.7)
    if scale < BURSTY and state.regime.habits[BURSTY, SPREAD].blocks >= 8:
        bursts = _clumping(state, BURSTY, SPREAD, 0) / 1.3  # less the error of that estimate
        least = max(least, math.pow(bursts, 0.7) if lane == LEVEL else bursts * math.sqrt(max(bursts, 1.0)))
    return least


@part
def _breaks_rhythm(state: Record, scale: int, excess: float) -> bool:
    """Whether a cycle, whose swings are noise to the other test, has clearly passed the point where it turns."""
    swing = state.swings[scale]
    jitter = math.sqrt(state.regime.habits[0, LEVEL].roughness / 2 / (SHORT << scale))
    return bool(swing.streak >= STREAK and excess >= max(3 * math.sqrt(swing.wobble), 4 * jitter, swing.size / 20))


@part
def _judge(state: Record, scale: int, lane: int, blocks: int, level: float) -> bool:
    """Test the window of the newest `blocks`, whose mean score is `level`."""
    habit, single = state.regime.habits[scale, lane], state.regime.moments[lane]
    history, width = habit.blocks * (1 << scale), blocks << scale
    shift, excess = abs(level - habit.mean), max(level - habit.high, habit.low - level)
    if excess <= 0 or history < max(LEAST_HISTORY, state.regime.patience and 1.2 * state.regime.patience + width):
        return False
    outlier = 1.0 if lane == TAIL else state.regime.warp.cap
    doubt = DOUBT * outlier * outlier / min(history, single.count)
    plain = variance(single) + doubt
    jump = (math.copysign(1.0, level - habit.mean) * third_moment(single) + doubt * outlier) / plain
    if lane == TAIL:  # `single` includes the window, whose events may be most of those there ever were
        plain = min(plain, 2 * (habit.mean + doubt))
    else:
        jump = max(jump, 0.0)
    measured = max(noise(habit, state.windows[scale, lane].finer[SHORT - 1], scale), (plain - doubt) / 4) + doubt
    measured = max(measured, plain * _least_clumping(state, scale, lane))
    evidence = _evidence(shift, measured, jump * max(measured / plain, 1.0), width, history)
    # The noise is only an estimate, so the evidence shrinks as that of Student's t does.
    freedom = 0.7 * habit.blocks / (1 + 2 * max(correlation(habit), 0.0)) + 30 + 4 * scale
    bar = _bar(state, scale, lane, history)
    clear_record = excess >= max(math.sqrt(measured / width) / 2, (shift - excess) * (0.1 if lane == LEVEL else 0.3))
    found = clear_record and freedom / 2 * math.log1p(2 * evidence / freedom) >= bar
    if not found and lane == LEVEL and blocks == SHORT and _breaks_rhythm(state, scale, excess):
        found = _evidence(shift, plain, jump, width, history) >= bar
    if found:
        alarm = state.alarm
        alarm.lane, alarm.scale, alarm.width = lane, scale, width
        alarm.before, alarm.after, alarm.noise = habit.mean, level, measured
    return bool(found)


@part
def _handed_up(state: Record, scale: int, lane: int) -> float:
    """What a scale expects of the next one's noise, which goes on growing while blocks are correlated."""
    habit = state.regime.habits[scale, lane]
    return noise(habit, state.windows[scale, lane].finer[1], scale) * (1 + max(correlation(habit), 0.0) / 4)


@hot
def _climb(state: Record, lane: int, scale: int, block: float, testing: bool) -> bool:
    """Give a block to its scale. Every second block completes one for the next scale."""
    held, first, found = state.fed >> scale, scale, False
    while scale < SCALES:
        window, habit = state.windows[scale, lane], state.regime.habits[scale, lane]
        finer = window.finer[0]
        if scale and (held < SETTLED or held % SETTLED == 0):
            finer = variance(state.regime.moments[lane]) if scale == first else _handed_up(state, scale - 1, lane)
        push(window, habit, block, finer, held)
        if lane == LEVEL and scale > 1 and held >= BLOCKS:
            follow_swing(state.swings[scale], window, habit)
        short = pair(window, 0) + pair(window, 2)
        short, long = short / SHORT, (short + pair(window, SHORT)) * (1 / LONG)
        broke_record = min(short, long) < habit.low or max(short, long) > habit.high
        if broke_record and testing and not found and habit.blocks >= SHORT and held >= SHORT:
            found = _judge(state, scale, lane, SHORT, short) or (
                held >= LONG and _judge(state, scale, lane, LONG, long)
            )
        if held & 1:
            break
        block, held, scale = pair(window, 0) / 2, held >> 1, scale + 1
    return found


@hot
def feed(state: Record, scores: tuple[float, float, float], testing: bool) -> bool:
    """Take one value's scores. If that shows a change, `state.alarm` says where."""
    state.fed += 1
    level, spread, tail = scores
    moments, unfinished = state.regime.moments, state.unfinished
    tally(moments[LEVEL], level)
    tally(moments[SPREAD], spread)
    tally(moments[TAIL], tail)
    unfinished[LEVEL] = level
    unfinished[SPREAD] += spread / (1 << FIRST_WIDE)
    unfinished[TAIL] += tail / (1 << FIRST_WIDE)
    found = False
    for lane in range(1 if state.fed % (1 << FIRST_WIDE) else LANES):
        found |= _climb(state, lane, 0 if lane == LEVEL else FIRST_WIDE, unfinished[lane], testing and not found)
        unfinished[lane] = 0.0
    return found
