"""What is kept about a stream of numbers. docs/auto.md gives the equations that use each field."""

from typing import Any

import numpy as np

Record = Any

FIRST = 12  # values that it takes to measure the noise
RECENT = 256  # values kept as they came
LEVEL, SPREAD = 0, 1  # the two lanes: the values, and their scatter in groups of four
SCALES = 10  # scale j sees the means of blocks of 2**j values
SHORT, LONG = 4, 6  # the blocks in its two windows
VISITS = 7  # the most laps that a cycle remembers


def _record(**kinds: str) -> list[tuple[str, str]]:
    return [(name, kind) for kind, names in kinds.items() for name in names.split()]


# A fading mean, and a fading straight line that stands at `level` at its newest value.
LINE = np.dtype(_record(i8="count", f8="mean level slope"))
# The gaps between single values and their line. `gaps` holds the last three, newest first.
NOISE = np.dtype([*_record(f8="weight variance cubes lagged lately moves unit previous"), ("gaps", "f8", 3)])
# A block's mean, the noise as it stood then, and what its windows showed, to be learnt once it has left them.
BLOCK = np.dtype(_record(f8="mean variance", f4="skew weight inflation surprise swing"))
# `peaks` are the precedents of falls and of rises.
_LEARNT = [("peaks", "f4", 2), *_record(f8="measured inflation", f4="tests routine")]
SCALE = np.dtype([("blocks", BLOCK, 8), ("reference", LINE), *_LEARNT])
# `zero` is what a value of 0 would be in the lane, `clumping` the share of its noise that is correlated, and
# `restless` the extra variance that bursts of spread call for.
LANE = np.dtype(
    [*_record(i8="fed", f8="zero clumping restless"), ("line", LINE), ("noise", NOISE), ("scales", SCALE, SCALES)]
)
ALARM = np.dtype(_record(i8="lane scale width", f8="expected found slope variance z"))

# Times are counted in slots of `width`, and levels from `origin`. `start` is where its bins begin among all bins.
CYCLE = np.dtype(
    [
        *_record(i8="start bins visits given laps on was_on", f8="width origin first slot lap total count"),
        *_record(f8="occupied level typical shape weight"),
        *_record(f8="scored plain adjusted plain_error adjusted_error residual jitter mean_shape squares products"),
        ("levels", "f4", VISITS),
    ]
)
# What the cycles did with a recent value. `hint` is the shape of those that are off.
TRACE = np.dtype(_record(f8="value", f4="weight hint"))

# The last departure: `home` holds the figures before it, of which `figure` moved. The pairs are for falls and rises.
MEMO = np.dtype(
    [
        *_record(i8="at onset lap way figure away held review_at brief_until run needed", f8="size midway"),
        ("home", "f8", 5),
        ("noise", NOISE, 2),
        ("onsets", "i8", 2),
        ("intervals", "i8", 2),
        ("sizes", "f8", 2),
    ]
)

# A regime is the stream since `start`, its last change.
STATE = np.dtype(
    [
        *_record(i8="seen start quiet_until binary signed zeros zero_run longest_zero_run", f8="squares gap"),
        ("alarm", ALARM),
        ("memo", MEMO),
        ("lanes", LANE, 2),
        ("recent", "f8", RECENT),
        ("cycles", CYCLE, 2),
    ]
)


def newest(ring: Any, seen: int, count: int) -> Any:
    """The last `count` of the `seen` values that went into `ring`, oldest first."""
    return ring.take(np.arange(seen - min(count, seen, RECENT), seen), mode="wrap")
