"""Event time, as far as it can be believed."""

import math

import numpy as np

from detectors.core.kernel import kernel
from pipeline.engine.fields import Floats

_VOTERS = 5
_QUORUM = 3
_REWIND_AFTER = 100
_STATE = np.dtype([("now", "<f8"), ("seen", "<i8"), ("far_behind", "<i8"), ("recent", "<f8", _VOTERS)])


class Clock:
    """Follows a step of up to `trust` seconds at once, and a larger one when three of the last five events agree.

    It goes back only when 100 events in a row are more than `rewind` seconds behind it, so that it can
    recover from a run of wild times.
    """

    def __init__(self, trust: float, rewind: float) -> None:
        self._trust, self._rewind = trust, rewind
        self._state = np.zeros(1, _STATE)
        self._state["now"] = self._state["recent"] = -math.inf

    @property
    def now(self) -> float:
        return float(self._state["now"][0])

    def tick(self, times: Floats) -> Floats:
        """The clock after each of these events: minus infinity until it has started."""
        return _tick(self._state, times, self._trust, self._rewind)

    def advance(self, time: float) -> None:
        self._state["now"] = max(self.now, time)

    def dump(self) -> str:
        return self._state.tobytes().hex()

    def restore(self, saved: str) -> None:
        self._state[:] = np.frombuffer(bytes.fromhex(saved), _STATE)


@kernel
def _tick(state: np.ndarray, times: Floats, trust: float, rewind: float) -> Floats:
    clock = state[0]
    readings = np.empty(len(times))
    for at in range(len(times)):
        time = times[at]
        if not math.isnan(time):
            clock.recent[clock.seen % _VOTERS] = time
            clock.seen += 1
            clock.far_behind = clock.far_behind + 1 if time < clock.now - rewind else 0
            if clock.far_behind >= _REWIND_AFTER:
                clock.now, clock.far_behind = _agreed(clock.recent), 0
            elif time <= clock.now + trust:
                clock.now = max(clock.now, time)
            elif clock.seen >= _VOTERS:
                clock.now = max(clock.now, _agreed(clock.recent))
                for turn in range(clock.seen, clock.seen + _VOTERS):
                    if clock.recent[turn % _VOTERS] <= clock.now + trust:
                        clock.now = max(clock.now, clock.recent[turn % _VOTERS])
        readings[at] = clock.now
    return readings


@kernel
def _agreed(recent: Floats) -> float:
    """The latest time that a quorum has reached."""
    agreed = -math.inf
    for candidate in recent:
        reached = 0
        for other in recent:
            reached += other >= candidate
        if reached >= _QUORUM:
            agreed = max(agreed, candidate)
    return agreed
