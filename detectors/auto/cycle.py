"""A known period: each value is compared with what its phase has shown in earlier laps.

The profile learns only the shape. The level stays in the residuals, where a shift is seen once and does not fade.
"""

import math
from typing import Any

import numpy as np

from detectors.auto.state import RECENT, Record, part
from detectors.auto.watch import NOTHING, step
from detectors.core.kernel import kernel
from detectors.core.numeric import Floats

MOST_PHASES = 2016  # five minutes of a week
LAPS = 16.0  # that a phase averages over
ODD = 6.0  # a visit this many mean deviations from the profile is an incident, unless the next lap repeats it

PHASE = np.dtype([("level", "f8"), ("deviation", "f8"), ("visits", "f4"), ("strike", "f4")])
CYCLE = np.dtype(
    [
        *((name, "f8") for name in ("period", "first", "now", "offset", "weight", "deviation", "total", "count")),
        ("phase", "i8"),
        ("expected", "f8", RECENT),
        ("actual", "f8", RECENT),
    ]
)


@part
def _close_visit(cycle: Record, phase: Record, phases: int) -> None:
    """Learn from the values of one phase of one lap, once all of them have been judged."""
    gap = cycle.total / cycle.count - cycle.offset - phase.level
    cycle.total = cycle.count = 0.0
    if phase.visits:
        limit = ODD * max(cycle.deviation, phase.deviation) or math.inf
        strike = math.copysign(1.0, gap) if abs(gap) > limit else 0.0
        clipped = min(max(gap, -limit), limit)
        cycle.weight = min(cycle.weight + 1, phases)
        cycle.offset += clipped / cycle.weight
        cycle.deviation += (abs(clipped) - cycle.deviation) / min(cycle.weight, RECENT)
        phase.deviation += (abs(clipped) - phase.deviation) / LAPS
        if strike and strike == phase.strike:
            phase.visits = strike = 0.0
        else:
            gap = clipped
        phase.strike = strike
    phase.visits = min(phase.visits + 1, LAPS)
    phase.level += gap / phase.visits


@part
def _expect(profile: Any, phase: int, laps: float) -> tuple[float, float]:
    """The level of a phase and the visits behind it. Where samples are irregular, its neighbours help out."""
    total, visits = profile[phase].level * profile[phase].visits, float(profile[phase].visits)
    for distance in range(1, len(profile) // 24 + 1):
        if visits >= min(laps, LAPS) / 2:
            break
        for near in (profile[phase - distance], profile[(phase + distance) % len(profile)]):
            total += near.level * near.visits
            visits += near.visits
    return total / max(visits, 1.0), visits


@kernel
def run(states: Any, cycles: Any, profile: Any, values: Floats, times: Floats, start: int) -> tuple[int, int]:
    """As `watch.run`, on the residuals. A value with no time takes that of the one before it."""
    state, cycle = states[0], cycles[0]
    for at in range(start, len(values)):
        if math.isfinite(times[at]):
            cycle.now = times[at]
        if math.isnan(cycle.now):
            continue
        if math.isnan(cycle.first):
            cycle.first = cycle.now
        phase = int(cycle.now % cycle.period / cycle.period * len(profile) + 0.5) % len(profile)
        if cycle.count and phase != cycle.phase:
            _close_visit(cycle, profile[cycle.phase], len(profile))
        cycle.phase = phase
        cycle.total += values[at]
        cycle.count += 1
        laps = abs(cycle.now - cycle.first) // cycle.period
        if laps < 1 and not state.seen:
            state.lap += 1
            continue
        expected, visits = _expect(profile, phase, max(laps, 1.0))
        if not visits:
            continue
        cycle.expected[state.seen % RECENT], cycle.actual[state.seen % RECENT] = expected, values[at]
        # A profile made from few laps adds noise of its own. Taking that out keeps the spread steady as it learns.
        residual = cycle.offset + (values[at] - expected - cycle.offset) / math.sqrt(1 + 1 / visits)
        signal = step(state, residual, at >= start)
        if signal != NOTHING:
            return at, signal
    return -1, NOTHING
