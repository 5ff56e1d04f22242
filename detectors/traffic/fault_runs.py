"""The kernels of `faults`: runs of faulty visits, for each part."""

import math
from typing import Any

import numpy as np

from detectors.core.kernel import kernel
from detectors.core.numeric import Floats
from detectors.core.random import mix
from detectors.families.symbols.alphabet import Array
from detectors.traffic.base import (
    BACK,
    DAY,
    DEPARTED,
    GOES_ON,
    NOTHING,
    SETTLED,
    Stop,
    claim,
    is_round,
)

_ENOUGH = 20  # visits that a baseline needs before it is tested, and a return before it is told
_FIRST_VISITS = 3
_MEMORY, _DAILY_FADE = 200.0, 0.7  # a baseline fades over about three days, but keeps this many visits
_SLICE, _SLICES = 20.0, 4  # faults must fall in four slices of 20 s: a restart is no incident
_LONGEST_RUN = 2 * DAY
_CALM = 600.0  # seconds that a recovery must hold
_RETURN_EVIDENCE = 10.0
TINY = 1e-3  # keeps the logarithm of zero finite
MARKS = 4096
_UP, _DOWN, _FINE = 0, 1, -1
NORMAL, TOLD, _JOINED = range(3)

_COUNTS = [("visits", "<f8"), ("faults", "<f8")]
_PEOPLE = [("visitors", "<i8"), ("witnesses", "<i8")]
_START = [("onset", "<i8"), ("since", "<f8")]
_STRETCH = [*_COUNTS, *_PEOPLE, *_START, ("logs", "<f8")]  # `logs` sums the logarithms of the faulty values
_RUN = [
    *_STRETCH,
    ("opposite", "<f8"),  # faults on the other side
    ("slices", "<i8"),
    ("slice", "<f8"),
    ("all_visits", "<f8"),  # the state's totals at its onset
    ("all_excess", "<f8"),
]
PART = np.dtype(
    [
        ("visits", "<f8"),
        ("faults", "<f8", 2),  # the baseline, for each side
        ("median", "<f8"),  # of the values' logarithms
        ("norm", "<f8"),  # the median that faults are measured from: it stands still during a run or an episode
        ("side", "<i8"),
        ("status", "<i8"),
        ("run", _RUN),
        ("episode", [*_STRETCH, ("usual_visits", "<f8"), ("usual_faults", "<f8", 2)]),
        ("calm", _STRETCH),
    ]
)
_BLANK = np.zeros(1, PART)
STATE = np.dtype(
    [
        ("seen", "<i8"),
        ("day", "<f8"),
        ("visits", "<f8"),
        ("excess", "<f8", 2),  # faults beyond each part's usual share, over all parts
        ("told_at", "<i8"),
        ("told_place", "<i8"),
        ("place", "<i8"),
        ("returned", "?"),
        ("general", "?"),
        ("share", "<f8"),
        ("found", PART),
    ]
)


Fault = tuple[float, float, bool]
Test = tuple[float, float, int, float, float]


@kernel
def advance(
    states: Array,
    slots: Array,
    parts: Array,
    marks: Array,
    values: Floats,
    times: Floats,
    origins: Array,
    start: int,
    fault: Fault,
    test: Test,
) -> Stop:
    state = states[0]
    for at in range(start, len(values)):
        time, index = times[at], state.seen
        state.seen += 1
        if np.floor(time / DAY) != state.day:
            state.day = np.floor(time / DAY)
            _fade(slots, parts)
        place, new = claim(slots, origins[at].part)
        if new:
            parts[place] = _BLANK[0]
        slots[place].weight += 1
        part = parts[place]
        logarithm = math.log(values[at] + TINY) if fault[0] else 0.0
        side = _side(part, logarithm, fault) if fault[0] else _UP if values[at] else _FINE
        if side == _FINE and part.visits < _FIRST_VISITS and _looks_sound(part, logarithm, fault[0] > 0):
            part.visits += test[4]
        if side == _FINE and part.status == NORMAL and part.run.visits == 0:  # nearly every visit
            _count_in_all(state, part, side)
            part.visits += 1
            continue
        who = mix(origins[at].visitor or np.uint64(index)) ^ origins[at].part
        said = NOTHING if part.status == NORMAL else _recover(part, marks, who, side, logarithm, index, time, test)
        if said not in (BACK, SETTLED) and _rise(state, part, marks, who, side, logarithm, index, time, test):
            said = DEPARTED
        if said != NOTHING:
            state.found = part
            state.place = place
            if _act_on(said, state, parts, place, index, fault[0] > 0):
                return at, said
    return -1, NOTHING


@kernel
def _act_on(said: int, state: Any, parts: Array, place: int, index: int, numeric: bool) -> bool:
    """Say whether to pass it on."""
    part = parts[place]
    if said == DEPARTED:
        return _begin(state, parts, place, index)
    told: bool = part.status == TOLD
    if said != GOES_ON:
        _end(part, said == BACK)
    if said == BACK and numeric:
        # Numbers that swing between two levels are told less readily each time.
        part.visits += part.episode.visits
        part.faults[part.side] += part.episode.faults
    return told


@kernel
def _fade(slots: Array, parts: Array) -> None:
    for place in range(len(parts)):
        part = parts[place]
        slots[place].weight *= _DAILY_FADE
        if part.visits > _MEMORY:
            kept = max(_DAILY_FADE, _MEMORY / part.visits)
            part.visits *= kept
            part.faults[_UP] *= kept
            part.faults[_DOWN] *= kept


@kernel
def _side(part: Any, logarithm: float, fault: Fault) -> int:
    """Whether a number is far above its part's median, far below, or fine. It moves that median a step."""
    reach, least, both = fault
    if part.visits == 0 and part.status == NORMAL and part.median == 0:
        part.median = logarithm
    if part.run.visits == 0 and part.status == NORMAL:
        part.norm = part.median
    step = 3 / (part.visits + 3)
    part.median += min(step, max(-step, logarithm - part.median))
    if abs(logarithm - part.norm) < reach or abs(math.exp(logarithm) - math.exp(part.norm)) < least:
        return _FINE
    return _UP if logarithm > part.norm else _DOWN if both else _FINE


@kernel
def _looks_sound(part: Any, logarithm: float, numeric: bool) -> bool:
    """A young part has had no fault, or its numbers agree to about a quarter."""
    return bool(part.visits > 0 and abs(logarithm - part.norm) < 0.25 if numeric else part.faults[_UP] == 0)


@kernel
def _matters(faults: float, visits: float, test: Test) -> float:
    """The lowest share of faults that matters, against this baseline."""
    usual, odds = (faults + 0.5) / (visits + 1), test[1]
    return max(test[0], odds * usual / (1 + (odds - 1) * usual))


@kernel
def _rise(
    state: Any, part: Any, marks: Array, who: np.uint64, side: int, log: float, index: int, time: float, test: Test
) -> bool:
    """Count a visit in the part's run, or else in its baseline. Say whether the run is now a change."""
    run, settled = part.run, part.visits >= _ENOUGH
    if run.visits == 0:
        run.faults = run.opposite = run.logs = 0.0
        run.visitors = run.witnesses = run.slices = 0
        run.onset, run.since, run.slice = index, time, -1.0
        if part.status == NORMAL:
            part.side = max(side, _UP)
        run.all_visits, run.all_excess = state.visits, state.excess[part.side]
    _count_in_all(state, part, side)
    run.visits += 1
    if side == part.side:
        run.faults += 1
        run.logs += log
        run.slices += np.floor(time / _SLICE) != run.slice
        run.slice = np.floor(time / _SLICE)
    elif side != _FINE:
        run.opposite += 1
    usual = part.faults[part.side]
    # A run far longer than its baseline can prove nothing more against it, and a trickle over days is no event.
    stale = run.visits > 4 * part.visits or time - run.since > _LONGEST_RUN
    if stale or not settled or run.faults <= run.visits * _matters(usual, part.visits, test):
        _absorb(part)
        return False
    _count_people(run, marks, who + np.uint64(2 * run.onset), side == part.side)
    if side != part.side or run.witnesses < test[2] or run.slices < _SLICES:
        return False
    return _evidence(run.faults, run.visits, usual, part.visits) >= test[3]


@kernel
def _count_in_all(state: Any, part: Any, side: int) -> None:
    if part.visits >= _ENOUGH:
        state.visits += 1
        for each in (_UP, _DOWN):
            state.excess[each] += (side == each) - part.faults[each] / part.visits


@kernel
def _absorb(part: Any) -> None:
    part.visits += part.run.visits
    part.faults[part.side] += part.run.faults
    part.faults[1 - part.side] += part.run.opposite
    part.run.visits = 0.0


@kernel
def _count_people(counts: Any, marks: Array, who: np.uint64, faulty: bool) -> None:
    counts.visitors += _first_time(marks, who)
    counts.witnesses += faulty and _first_time(marks, ~who)


@kernel
def _first_time(marks: Array, who: np.uint64) -> bool:
    """Leave a mark. Thousands of later ones wipe it, so a count of very many visitors runs a little high."""
    word = mix(who)
    place, mark = word % np.uint64(MARKS), np.uint32(word >> np.uint64(32))
    first: bool = marks[place] != mark
    marks[place] = mark
    return first


@kernel
def _evidence(faults: float, visits: float, other_faults: float, other_visits: float) -> float:
    """The log likelihood ratio of two shares against one."""
    pooled = _fit(faults + other_faults, visits + other_visits)
    return _fit(faults, visits) + _fit(other_faults, other_visits) - pooled


@kernel
def _fit(faults: float, visits: float) -> float:
    if faults <= 0 or faults >= visits:
        return 0.0
    return faults * math.log(faults / visits) + (visits - faults) * math.log(1 - faults / visits)


@kernel
def _begin(state: Any, parts: Array, place: int, index: int) -> bool:
    """Open an episode, or note that it got worse. Say whether to tell: parts that fail together are told once."""
    part = parts[place]
    run, episode = part.run, part.episode
    own = run.faults - run.visits * part.faults[part.side] / part.visits
    other_visits = max(1.0, state.visits - run.all_visits - run.visits)
    # Less the most that its standard deviation can be.
    others = max(0.0, state.excess[part.side] - run.all_excess - own - math.sqrt(other_visits) / 2)
    state.share, state.general = own / (own + others), others >= 3 and 3 * others / other_visits >= own / run.visits
    last = parts[state.told_place]
    # A part that stayed sound for long after the last one was told has met another fault.
    in_step = run.onset - state.told_at <= (3 * (index - run.onset) if state.general else 0)
    joins = state.told_place != place and last.status == TOLD and in_step
    if part.status == NORMAL:
        episode.visits, episode.faults, episode.logs = run.visits, run.faults, run.logs
        episode.visitors, episode.witnesses = run.visitors, run.witnesses
        episode.onset, episode.since, episode.usual_visits = run.onset, run.since, part.visits
        episode.usual_faults[_UP], episode.usual_faults[_DOWN] = part.faults[_UP], part.faults[_DOWN]
        part.status, part.calm.visits = _JOINED, 0.0
    part.visits = part.faults[_UP] = part.faults[_DOWN] = 0.0
    _absorb(part)
    if not joins:
        part.status, state.told_at, state.told_place = TOLD, index, place
    return not joins


@kernel
def _recover(
    part: Any, marks: Array, who: np.uint64, side: int, log: float, index: int, time: float, test: Test
) -> int:
    """Count a visit in the episode and in its calm, the latest stretch that is nearly as usual."""
    episode, calm, faulty = part.episode, part.calm, side == part.side
    if calm.visits == 0:
        calm.faults, calm.onset, calm.since = 0.0, index, time
        calm.visitors, calm.witnesses = episode.visitors, episode.witnesses
    episode.visits += 1
    episode.faults += faulty
    episode.logs += log * faulty
    witnesses = episode.witnesses
    _count_people(episode, marks, who + np.uint64(2 * episode.onset), faulty)
    calm.visits += 1
    calm.faults += faulty
    usual = episode.usual_faults[part.side]
    if 2 * calm.faults >= calm.visits * (usual / episode.usual_visits + _matters(usual, episode.usual_visits, test)):
        calm.visits = 0.0
        if time - episode.since > DAY and episode.visits > _MEMORY:
            return SETTLED
        return GOES_ON if episode.witnesses > witnesses and is_round(episode.witnesses) else NOTHING
    evidence = _evidence(calm.faults, calm.visits, episode.faults - calm.faults, episode.visits - calm.visits)
    lasts = calm.visits >= _ENOUGH and time - calm.since >= _CALM
    return BACK if lasts and (evidence >= _RETURN_EVIDENCE or calm.visits >= _MEMORY) else NOTHING


@kernel
def _end(part: Any, recovered: bool) -> None:
    """Go back to the baseline from before the episode, or learn a new one."""
    part.status, part.run.visits = NORMAL, 0.0
    if recovered:
        part.median = part.norm
    part.visits = part.episode.usual_visits * recovered
    for side in (_UP, _DOWN):
        part.faults[side] = part.episode.usual_faults[side] * recovered
