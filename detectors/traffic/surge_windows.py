"""The kernels of `surge`: each window of buckets against earlier days."""

import math
from typing import Any

import numpy as np

from detectors.core.kernel import kernel, scratch
from detectors.core.numeric import Floats
from detectors.families import cycle
from detectors.families.cycle import VISITS, place, total, visits
from detectors.families.symbols.alphabet import Array
from detectors.traffic.base import (
    BACK,
    DEPARTED,
    GOES_ON,
    NOTHING,
    SETTLED,
    Stop,
    is_round,
)

HOURS = 14 * 24  # of peaks
_RARE = 50  # the ceiling is the peak that one hour in this many passes
_MOST_RARE = HOURS // _RARE + 1
_EVIDENCE = 15.0  # the least log likelihood ratio of a drop, allowing for bursts
GREAT = 10  # times both what is expected and `least`
_STEEPER = 3
_STEP_DOWN = 0.7
_CALM = 1800.0  # seconds that the end of a surge must hold
LARGEST = 1e15  # keeps running totals exact enough to subtract
SMOOTH = 7  # short buckets, over which an expectation for display is averaged
_UP, _DOWN = 0, 1

STATE = np.dtype(
    [
        ("now", "<i8"),  # buckets since the history began
        ("time", "<f8"),
        ("first", "<i8"),  # earlier buckets are of a smaller stream, which this one has outgrown
        ("fresh", "<i8"),  # no window reaches back past this bucket, which follows the last change
        ("wary_until", "<i8"),  # after a lasting shift, yesterday counts until the median has caught up
        ("hours", "<i8"),
        ("amount", "<f8"),
        ("jitter", "<f8"),  # half the squared steps from bucket to bucket: as much as `amount` in a Poisson stream
        ("open", "?"),
        ("side", "<i8"),
        ("began", "<i8"),
        ("told", "<i8"),
        ("window", "<i8"),
        ("usual", "<f8"),  # in a bucket, before the open change
        ("expected", "<f8"),  # likewise for the latest change, which may have come on top of that one
        ("pace", "<f8"),  # the excess in a bucket when it was told
        ("returned", "?"),
        ("onset", "<i8"),
    ]
)
Settings = tuple[int, float, float, float, float, bool, bool]


@kernel
def advance(
    states: Array,
    totals: Floats,
    peaks: Array,
    ceilings: Floats,
    values: Floats,
    times: Floats,
    start: int,
    step: float,
    settings: Settings,
) -> Stop:
    state = states[0]
    earlier = scratch(VISITS)
    for at in range(start, len(values)):
        missed = np.rint((times[at] - state.time) / step) - 1
        if missed:
            _bridge(state, totals, missed, settings[0])
        _append(state, totals, values[at])
        state.time = times[at]
        if state.now % (settings[0] // 24) == 0:
            _turn_hour(state, peaks, ceilings)
            _outgrow(state, totals, settings[0])
        if state.open and state.now - state.began >= settings[0]:
            _settle(state, settings[0])
            return at, SETTLED
        state.returned = state.open and _is_back(state, totals, step, settings)
        if state.returned:
            return at, BACK
        if _departs(state, totals, peaks[state.hours % HOURS], ceilings, earlier, settings):
            return at, DEPARTED
        if state.open and is_round(state.now - state.began):
            return at, GOES_ON
        if not state.open and state.now - state.fresh >= 2:
            kept = 1 - 1 / (2 * settings[0])
            state.amount = kept * state.amount + values[at]
            state.jitter = kept * state.jitter + (values[at] - total(totals, state.now - 1, 1)) ** 2 / 2
    return -1, NOTHING


@kernel
def _settle(state: Any, day: int) -> None:
    """A change that has lasted a day is the new normal."""
    state.open = False
    state.fresh = state.now
    state.wary_until = state.now + (VISITS // 2) * day


@kernel
def days_known(first: int, day: int, end: int, length: int) -> int:
    """On how many earlier days the history holds the `length` buckets up to `end`."""
    return max(min(VISITS, (end - length - first) // day), 0)


@kernel
def _expect(state: Any, totals: Floats, earlier: Floats, day: int, length: int) -> tuple[float, float]:
    """The least and the most that the last `length` buckets would usually hold, or NaN.

    During a change, or under two days of history, the three stretches just before them count as well.
    """
    now = state.now
    days = visits(totals, day, days_known(state.first, day, now, length), now, length, earlier)
    # One earlier burst must not hide a surge, once there are days enough to tell it from a weekday.
    low, high = (earlier[0], earlier[days - 1 - (days >= 4)]) if days else (math.inf, -math.inf)
    if days == VISITS:
        median = earlier[VISITS // 2]
        last_week = total(totals, now - VISITS * day, length)
        low = min(median, last_week)
        high = max(median, last_week)
    elif not days and length > max(1, day // 16):
        # The first day's own cycle would pass for a slow change.
        return math.nan, math.nan
    if days and now < state.wary_until:
        yesterday = total(totals, now - day, length)
        low = min(low, yesterday)
        high = max(high, yesterday)
    if state.open or days < 2:
        stretch = min(max(length, day // 72), (now - length - state.fresh) // 3)
        if stretch >= max(length // 2, 3):
            for back in range(3):
                amount = total(totals, now - length - back * stretch, stretch) * length / stretch
                low = min(low, amount)
                high = max(high, amount)
        elif state.open or not days:
            return math.nan, math.nan
    return low, high


@kernel
def _departs(state: Any, totals: Floats, peaks: Array, ceilings: Floats, earlier: Floats, settings: Settings) -> bool:
    """Test each window. A surge is scored by its excess and a drop by its Poisson log likelihood ratio."""
    day, factor, least, drop, margin, ups, downs = settings
    for scale in range(ceilings.shape[1]):
        length = 1 << scale
        if length > state.now - state.fresh:
            break
        amount = total(totals, state.now, length)
        low, high = _expect(state, totals, earlier, day, length)
        if amount > high and ups:
            side = _UP
            score = amount - high
            usual = high
            bar = max(least, margin * ceilings[_UP, scale], (factor - 1) * high)
        elif amount < low and downs:
            side = _DOWN
            score = _deviance(amount, low)
            usual = low
            dispersion = max(1.0, state.jitter / state.amount)
            bar = max(
                _EVIDENCE * dispersion, margin * ceilings[_DOWN, scale], _deviance(min(drop * low, low - least), low)
            )
            bar = bar if low >= least else math.inf
        else:
            continue
        if not state.open:
            # A change counts for no more than its bar: one great incident must not hide the next.
            peaks[side, scale] = max(peaks[side, scale], min(score, bar))
        if score >= bar and (not state.open or side == state.side):
            _begin(state, totals, side, length, usual / length)
            return True
    return False


@kernel
def _deviance(amount: float, expected: float) -> float:
    return expected - amount + (amount * math.log(amount / expected) if amount > 0 else 0.0)


@kernel
def _begin(state: Any, totals: Floats, side: int, length: int, usual: float) -> None:
    """The onset is where the stream's sum parts most from a pace half way between the usual one and the new."""
    now = state.now
    pace = total(totals, state.now, length) / length
    state.onset = now - length
    best = 0.0
    for back in range(1, min(2 * length, now - state.fresh, len(totals) // 16) + 1):
        gain = (total(totals, now, back) - back * (usual + pace) / 2) * (pace - usual)
        if gain > best:
            state.onset = now - back
            best = gain
    if side == _UP and usual > 0:
        state.onset = _steepest(totals, state.onset, now, usual)
    state.expected = usual
    if not state.open:
        state.began = state.onset
        state.usual = usual
        state.pace = abs(pace - usual)
    state.open = True
    state.side = side
    state.told = now
    state.window = length
    state.fresh = state.onset


@kernel
def _steepest(totals: Floats, onset: int, now: int, usual: float) -> int:
    """A flood's first minutes can tip a long, slight excess over its bar. The flood's own onset is then likelier."""
    best = _deviance(total(totals, now, now - onset), usual * (now - onset))
    likeliest = onset
    for back in range(1, (now - onset) // _STEEPER + 1):
        amount = total(totals, now, back)
        if amount > usual * back and _deviance(amount, usual * back) > best:
            best = _deviance(amount, usual * back)
            likeliest = now - back
    return likeliest


@kernel
def _is_back(state: Any, totals: Floats, step: float, settings: Settings) -> bool:
    day, factor, least, drop, _, _, _ = settings
    now = state.now
    rose = state.side == _UP
    length = max(int(_CALM / step), state.window // 4) if rose else max(int(_CALM / step) // 3, state.window // 2, 1)
    if now - state.told < length:
        return False
    days = days_known(state.first, day, now, length)
    usual = cycle.usual(totals, day, days, now, length) if days >= 2 else state.usual * length
    amount = total(totals, now, length)
    if rose:
        limit = usual + max(usual * (factor - 1) / 2, min(state.pace * length, least) / 4)
        if days < 2:
            # The unknown cycle may have risen meanwhile. A step down, as large as the step up was, is the end too.
            stepped_down = total(totals, now - length, length) - _STEP_DOWN * state.pace * length
            limit = max(limit, min(stepped_down, factor * usual))
    else:
        limit = max(min(usual, state.usual * length) * (1 + drop) / 2, _EVIDENCE / 2)
    back: bool = amount <= limit if rose else amount >= limit
    if back:
        # After a flood, a busy spell that is slight beside it is no part of it.
        pace = total(totals, now, now - state.began) / (now - state.began)
        slight = usual / length + (pace - usual / length) / 4
        _end(state, totals, max(limit / length, slight) if rose else limit / length)
    return back


@kernel
def _end(state: Any, totals: Floats, limit: float) -> None:
    """The change ended where its sum was furthest beyond the pace that counts as being back."""
    sign = 1.0 if state.side == _UP else -1.0
    best = -math.inf
    for end in range(state.told, state.now):
        gain = sign * (total(totals, end, end - state.began) - (end - state.began) * limit)
        if gain > best:
            state.onset = end
            best = gain
    state.open = False
    state.fresh = state.onset


@kernel
def _outgrow(state: Any, totals: Floats, day: int) -> None:
    """Forget older days once all of the last two held three times as much, since no drop could show against them."""
    quarter = day // 4
    if days_known(state.first, day, state.now, 0) < 5:
        return
    for back in range(8):
        same_time = state.now - back % 4 * quarter
        older = total(totals, same_time - 3 * day, quarter) + total(totals, same_time - 4 * day, quarter)
        if total(totals, state.now - back * quarter, quarter) <= 3 * older / 2:
            return
    state.first = state.now - 2 * day


@kernel
def _append(state: Any, totals: Floats, amount: float) -> None:
    state.now += 1
    totals[place(totals, state.now)] = totals[place(totals, state.now - 1)] + amount


@kernel
def _bridge(state: Any, totals: Floats, missed: float, day: int) -> None:
    """Fill buckets that never came from the day before, so that the days still line up.

    When the clocks go back, the hour that comes twice is written over. After a leap, start again.
    """
    if -day / 12 <= missed < 0 and state.now + missed > state.first:
        state.now += int(missed)
        state.fresh = min(state.fresh, state.now)
        state.began = min(state.began, state.now)
        state.told = min(state.told, state.now + 1)
    elif state.now and 0 < missed < day:
        for _ in range(int(missed)):
            _append(state, totals, total(totals, state.now + 1 - day if state.now >= day else state.now, 1))
        state.fresh = state.fresh if state.open else state.now
    else:
        state.now = state.first = state.fresh = state.wary_until = 0
        state.open = False
        totals[0] = 0.0


@kernel
def _turn_hour(state: Any, peaks: Array, ceilings: Floats) -> None:
    state.hours += 1
    hours = min(state.hours, HOURS)
    highest = scratch(_MOST_RARE)
    last = hours // _RARE
    for side in (_UP, _DOWN):
        for scale in range(ceilings.shape[1]):
            for rank in range(last + 1):
                highest[rank] = 0.0
            for hour in range(hours):
                peak = float(peaks[hour, side, scale])
                for rank in range(last + 1 if peak > highest[last] else 0):
                    highest[rank], peak = max(highest[rank], peak), min(highest[rank], peak)
            ceilings[side, scale] = highest[last]
            peaks[state.hours % HOURS, side, scale] = 0.0
