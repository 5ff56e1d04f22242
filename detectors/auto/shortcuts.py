"""Stage 3, continued: three changes that are plain before the windows can tell."""

import math

from detectors.auto.state import LEVEL, RECENT, SHORT, Record
from detectors.core.kernel import kernel

OPENING = 64  # a regime's first values, in which the windows have too little to go by
APART = 3.0  # the standard deviations between the two sides of a plain step
PLAIN_SHARE = 0.7  # the share of the usual evidence that it needs, since an opening has few chances to be wrong


@kernel
def _raise(alarm: Record, width: int, expected: float, found: float, variance: float) -> bool:
    alarm.lane, alarm.scale, alarm.width, alarm.expected, alarm.found = LEVEL, 0, width, expected, found
    alarm.slope, alarm.variance = 0.0, variance
    return True


@kernel
def plain_step(state: Record, bar: float) -> bool:
    """Whether a young regime is two levels that hardly overlap, and that fit far better than one straight line."""
    n, origin = state.seen - state.start, state.recent[state.start % RECENT]
    if n > OPENING or n < 4 * SHORT or n & 1:
        return False
    total = squares = moment = rough = previous = 0.0
    for at in range(n):
        value = state.recent[(state.start + at) % RECENT] - origin
        total, squares, moment = total + value, squares + value * value, moment + value * (at - (n - 1) / 2)
        rough, previous = rough + (value - previous) ** 2, value
    flat = squares - total * total / n + 1e-200
    line = min(flat - 12 * moment * moment / (n * (n * n - 1)), rough * (1 - min(rough / flat, 2.0) / 4))
    best, found, head, head_squares = line * math.exp(-2 * PLAIN_SHARE * bar / n), False, 0.0, 0.0
    for old in range(1, n - SHORT + 1):
        value = state.recent[(state.start + old - 1) % RECENT] - origin
        head, head_squares, new = head + value, head_squares + value * value, n - old
        before, after = head / old, (total - head) / new
        left, right = head_squares - old * before * before, squares - head_squares - new * after * after
        if old >= SHORT and left + right < best and (after - before) ** 2 > APART**2 * max(left / old, right / new):
            best, found = left + right, _raise(state.alarm, new, origin + before, origin + after, max(left, 0.0) / old)
    return found


@kernel
def fell_silent(state: Record, zero: bool, adjusted: float, bar: float) -> bool:
    """Whether a run of zeros is improbable by their share of the regime, and twice as long as any before."""
    if not zero:
        state.zeros, state.longest_zero_run = state.zeros + state.zero_run, max(state.longest_zero_run, state.zero_run)
        state.zero_run = 0
        return False
    state.zero_run = run = state.zero_run + 1
    earlier, lane = state.seen - state.start - run, state.lanes[LEVEL]
    if run < SHORT or run <= 2 * state.longest_zero_run or earlier <= state.zeros:
        return False
    odds = math.lgamma(earlier + 1 + run) - math.lgamma(earlier + 1)
    improbable = odds - math.lgamma(state.zeros + 0.5 + run) + math.lgamma(state.zeros + 0.5) > bar
    return improbable and _raise(state.alarm, run, lane.scales[0].reference.mean, adjusted, lane.noise.variance)


@kernel
def came_back(memo: Record, value: float) -> bool:
    """Whether the stream has been nearer its old level than its new one for as long as it took to see it leave."""
    memo.run = memo.run + 1 if (value - memo.midway) * memo.way < 0 else 0
    return bool(memo.run >= memo.needed)
