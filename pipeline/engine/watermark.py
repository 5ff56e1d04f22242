"""The watermark: the event time that a stream has reached, as far as its times can be believed."""

import math

import numpy as np

from detectors.core.kernel import kernel
from detectors.core.numeric import Floats

_VOTERS = 5
_QUORUM = 3
_REWIND_AFTER = 100
_STATE = np.dtype([("now", "<f8"), ("seen", "<i8"), ("far_behind", "<i8"), ("recent", "<f8", _VOTERS)])


class Watermark:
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

    def observe(self, times: Floats) -> Floats:
        """The watermark after each of these events: minus infinity until it has started."""
        return _observe(self._state, times, self._trust, self._rewind)

    def advance(self, time: float) -> None:
        self._state["now"] = max(self.now, time)

    def dump(self) -> str:
        return self._state.tobytes().hex()

    def restore(self, saved: str) -> None:
        self._state[:] = np.frombuffer(bytes.fromhex(saved), _STATE)


@kernel
def _observe(state: np.ndarray, times: Floats, trust: float, rewind: float) -> Floats:
    watermark = state[0]
    readings = np.empty(len(times))
    for at in range(len(times)):
        time = times[at]
        if not math.isnan(time):
            watermark.recent[watermark.seen % _VOTERS] = time
            watermark.seen += 1
            watermark.far_behind = watermark.far_behind + 1 if time < watermark.now - rewind else 0
            if watermark.far_behind >= _REWIND_AFTER:
                watermark.now, watermark.far_behind = _agreed(watermark.recent), 0
            elif time <= watermark.now + trust:
                watermark.now = max(watermark.now, time)
            elif watermark.seen >= _VOTERS:
                watermark.now = max(watermark.now, _agreed(watermark.recent))
                for turn in range(watermark.seen, watermark.seen + _VOTERS):
                    if watermark.recent[turn % _VOTERS] <= watermark.now + trust:
                        watermark.now = max(watermark.now, watermark.recent[turn % _VOTERS])
        readings[at] = watermark.now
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
