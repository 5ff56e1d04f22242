"""Stage 3, continued: changes that are plain before the windows can tell."""

import math

from detectors.auto.state import LEVEL, RECENT, SHORT, Record
from detectors.core.kernel import kernel

OPENING = 64  # a regime's first values, in which the windows have too little to go by
APART = 3.0  # the standard deviations between the two sides of a plain step
PLAIN_SHARE = 0.7  # the share of the usual evidence that it needs, since an opening has few chances to be wrong
NOISIER = 4.0  # a young regime with this many times the noise before the change may hold an incident that is over:
CALM, AS_CALM = 16, 1.3  # it does, if so many values have at most this many times the old noise
# For other values and for zeros: the shortest run that is a change, and how many times the longest before it must be.
SHORTEST_RUN, LONGER = (16, SHORT), (4, 2)


@kernel
def _raise(alarm: Record, width: int, expected: float, found: float, variance: float) -> bool:
    alarm.lane = LEVEL
    alarm.scale = 0
    alarm.width = width
    alarm.expected = expected
    alarm.found = found
    alarm.slope = 0.0
    alarm.variance = variance
    return True


@kernel
def plain_step(state: Record, bar: float) -> bool:
    """Whether a young regime is two levels that hardly overlap, and that fit far better than one straight line."""
    n = state.seen - state.start
    origin = state.recent[state.start % RECENT]
    if n > OPENING or n < 4 * SHORT or n & 1:
        return False
    total = squares = moment = rough = previous = 0.0
    for at in range(n):
        value = state.recent[(state.start + at) % RECENT] - origin
        total = total + value
        squares = squares + value * value
        moment = moment + value * (at - (n - 1) / 2)
        rough = rough + (value - previous) ** 2
        previous = value
    flat = squares - total * total / n + 1e-200
    line = min(flat - 12 * moment * moment / (n * (n * n - 1)), rough * (1 - min(rough / flat, 2.0) / 4))
    best = line * math.exp(-2 * PLAIN_SHARE * bar / n)
    found = False
    head = 0.0
    head_squares = 0.0
    for old in range(1, n - SHORT + 1):
        value = state.recent[(state.start + old - 1) % RECENT] - origin
        head = head + value
        head_squares = head_squares + value * value
        new = n - old
        before = head / old
        after = (total - head) / new
        left = head_squares - old * before * before
        right = squares - head_squares - new * after * after
        if old >= SHORT and left + right < best and (after - before) ** 2 > APART**2 * max(left / old, right / new):
            best = left + right
            found = _raise(state.alarm, new, origin + before, origin + after, max(left, 0.0) / old)
    return found


@kernel
def has_calmed(state: Record) -> bool:
    """Whether a young regime's noise is that of an incident that is over. It would hide the next change."""
    age = state.seen - state.start
    if age > RECENT or age < CALM + SHORT or age % SHORT or state.runs.length >= SHORT:
        return False
    last = state.departures[0]
    usual = math.inf
    for departure in state.departures:
        if departure.step > last.step:
            last = departure
        if departure.open:
            usual = min(usual, departure.noise[LEVEL].unit)
    usual = min(usual, last.noise[LEVEL].unit)
    if not 0 < NOISIER * usual <= state.lanes[LEVEL].noise.unit:
        return False
    mean = gap = 0.0
    for at in range(state.seen - CALM, state.seen):
        mean += state.recent[at % RECENT] / CALM
    for at in range(state.seen - CALM, state.seen):
        gap += abs(state.recent[at % RECENT] - mean) / CALM
    return bool(gap < AS_CALM * usual)


@kernel
def repeats(state: Record, value: float, bar: float) -> bool:
    """Whether a run of one value is improbable by the share of repeats, or of zeros, and far longer than any before."""
    runs = state.runs
    if value != runs.value:
        if runs.length > 1 or runs.value == 0:
            kind = int(runs.value == 0)
            runs.counts[kind] += runs.length - 1 + kind
            runs.longest[kind] = max(runs.longest[kind], runs.length)
        runs.flips = runs.flips + 1 if value == runs.other else 0
        runs.other = runs.value
        runs.value = value
        runs.length = 1
        return False
    runs.length += 1
    kind = int(value == 0)
    run = runs.length
    earlier = state.seen - state.start - run
    alike = runs.counts[kind]
    if run < max(SHORTEST_RUN[kind], LONGER[kind] * runs.longest[kind] + 1) or earlier <= (2 - kind) * alike:
        return False
    odds = math.lgamma(earlier + 1 + run) - math.lgamma(earlier + 1)
    return odds - math.lgamma(alike + 0.5 + run) + math.lgamma(alike + 0.5) > bar
