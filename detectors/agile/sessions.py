"""The open sessions of interleaved visitors, each with its last few symbols, in sets of eight places."""

from typing import Any

import numpy as np

from detectors.core.kernel import kernel
from detectors.families.symbols.alphabet import Array, signed

MOST_DEPTH = 4
SESSION = np.dtype([("hash", "u8"), ("time", "f8"), ("used", "i8"), ("recent", "u4", MOST_DEPTH)])
"""`recent` has the latest symbol first, then zeros. `used` orders sessions by their last value."""

WAYS = 8


@kernel
def session_of(sessions: Array, visitor: np.uint64, time: float, gap: float, index: int, may_evict: bool) -> int:
    """The place of the visitor's session, begun anew after a silence; or -1 if that would end one that is open."""
    first = WAYS * signed(visitor & np.uint64(len(sessions) // WAYS - 1))
    place = first
    for other in range(first, first + WAYS):
        if sessions[other]["hash"] == visitor:
            place = other
            break
        if sessions[other]["used"] < sessions[place]["used"]:
            place = other
    session: Any = sessions[place]
    # A time that is not known is NaN, and ends nothing.
    ended = abs(time - session["time"]) > gap
    if session["hash"] != visitor and not (session["hash"] == 0 or ended or may_evict):
        return -1
    if session["hash"] != visitor or ended:
        session["hash"], session["time"] = visitor, np.nan
        for back in range(MOST_DEPTH):
            session["recent"][back] = 0
    session["used"] = index + 1
    if not np.isnan(time):
        session["time"] = time
    return int(place)


def doubled(sessions: Array) -> Array:
    """The same sessions in twice as many sets."""
    wider = np.concatenate([sessions, sessions])
    sets = len(wider) // WAYS
    wider[wider["hash"] % np.uint64(sets) != np.arange(len(wider), dtype=np.uint64) // np.uint64(WAYS)] = 0
    return wider
