"""Stage 1, continued: whether a value is off only because a step of the cycle is early or late, as a job's end is.

Earlier laps show how punctual the step is. A job that does not run is told once it is later than they allow.
"""

from typing import Any

from detectors.auto.stages import cycles
from detectors.auto.state import BLOCK_SIZE, Record
from detectors.core.kernel import kernel, scratch
from detectors.families.cycle import VISITS, insert, place

GREAT = 6.0  # a step is this many times the usual difference between neighbouring slots' errors,
SHARE = 0.4  # and this share of the shape's standard deviation
REACH = 16  # it may be a sixteenth of a lap away
NEARLY = 0.7  # a visit has got to a value's level when it has gone this share of the way,
ABRUPT = 0.5  # and this share within two slots, so that a slope is no step
IRREGULAR = 3.0  # it may be off its usual time by so many times the gap between the quartiles of its times
CROWDED = 0.75  # values that are under this share of a slot apart can be on either side of a step within it


@kernel
def _gets_there(ring: Any, slot: int, offset: int, shape: float, miss: float) -> bool:
    visit = ring[place(ring, slot + offset)]
    nearer = ring[place(ring, slot + offset - (2 if offset > 0 else -2))]
    return bool((visit - shape) / miss > NEARLY and (not offset or (visit - nearer) / miss > ABRUPT))


@kernel
def _distance(ring: Any, slot: int, reach: int, shape: float, miss: float) -> int:
    """The slots from this one to the nearest that was `miss` away from the shape, or `reach` if there is none."""
    for distance in range(reach):
        if _gets_there(ring, slot, -distance, shape, miss) or _gets_there(ring, slot, distance, shape, miss):
            return distance
    return reach


@kernel
def is_mistimed(state: Record, past: Any, miss: float) -> bool:
    """For a value that is `miss` away from what the first cycle expects."""
    cycle = state.cycles[0]
    if not (cycle.on and cycle.was_on and abs(miss) > max(GREAT * cycle.jitter, SHARE * cycle.squares**0.5)):
        return False
    ring = cycles.ring_of(cycle, past)
    laps = min(cycle.laps, cycle.visits - 1)
    reach = cycle.bins // REACH + 1
    distances = scratch(VISITS)
    for lap in range(laps):
        slot = int(cycle.slot) % len(ring) - (lap + 1) * cycle.bins
        insert(distances, lap, float(_distance(ring, slot, reach, cycle.shape, miss)))
    near = distances[laps // 4]
    far = distances[laps - 1 - laps // 4]
    slack = state.history.pace < CROWDED * BLOCK_SIZE * cycle.width
    return bool(far < reach and (near + far) / 2 <= slack + IRREGULAR * (far - near))
