"""What is kept about a stream of numbers. docs/development/auto.md gives the equations that use each field."""

from typing import Any

import numpy as np

from detectors.families.cycle import VISITS

Record = Any

FIRST = 12  # values that it takes to measure the noise
RECENT = 256  # values kept as they came
LEVEL, SPREAD = 0, 1  # the two lanes: the values, and their scatter in groups of four
SCALES = 10  # scale j sees the means of blocks of 2**j values
SHORT, LONG = 4, 6  # the blocks in its two windows
MAXIMA = 32  # the blocks whose greatest gaps show the tail
BLOCK_SIZE, BLOCKS = 16, 256  # the longer history
PARTS = 3  # the departures that can be under way at once
RECALLED = 16  # the earlier ones that are kept
OPEN, BACK = 1, 2  # a departure is open, or has just been found to be back
FIGURES = ("median", "mean", "std", "p05", "p95")
MEDIAN, MEAN, STD, P05, P95 = range(5)


def _record(**kinds: str) -> list[tuple[str, str]]:
    return [(name, kind) for kind, names in kinds.items() for name in names.split()]


# A fading mean, and a fading straight line that stands at `level` at its newest value.
LINE = np.dtype(_record(i8="count", f8="mean level slope"))
# The gaps between single values and their line. `gaps` holds the last three, newest first.
NOISE = np.dtype([*_record(f8="weight variance cubes lagged lately moves unit previous"), ("gaps", "f8", 3)])
# A block's mean, the noise as it stood then, and what its windows showed, to be learnt once it has left them.
BLOCK = np.dtype(_record(f8="mean variance", f4="skew weight inflation surprise swing"))
# `peaks` are the precedents of falls and of rises.
_LEARNT = [("peaks", "f4", 2), *_record(f8="measured inflation", f4="tests")]
SCALE = np.dtype([("blocks", BLOCK, 8), ("reference", LINE), *_LEARNT])
# `zero` is what a value of 0 would be in the lane, `clumping` the share of its noise that is correlated, and
# `restless` the extra variance that bursts of spread call for.
LANE = np.dtype(
    [*_record(i8="fed", f8="zero clumping restless"), ("line", LINE), ("noise", NOISE), ("scales", SCALE, SCALES)]
)
ALARM = np.dtype(_record(i8="lane scale width", f8="expected found slope variance z"))

# Times are counted in slots of `width`, and levels from `origin`. `start` is where its bins begin among all bins.
# The current slot is `mistimed` if a step of the cycle was early or late in it.
CYCLE = np.dtype(
    [
        *_record(i8="start bins visits given laps on was_on", f8="width origin first slot lap total count"),
        *_record(f8="occupied level typical shape weight"),
        *_record(f8="scored plain adjusted plain_error adjusted_error residual jitter mean_shape squares products"),
        ("levels", "f4", VISITS),
        ("explained", "f4"),
        ("mistimed", "i4"),
    ]
)
# What the cycles did with a recent value. `hint` is the shape of those that are off.
TRACE = np.dtype(_record(f8="value", f4="weight hint"))

# The greatest gaps on each side of the line, in blocks of 2 << `size` values. A spike under way has had `run` values,
# of which the last `calm` were back. It has `leapt` if it went well past the `extremes`, the lowest and highest
# values as they came, less the history's origin.
TAIL = np.dtype(
    [
        *_record(i8="size filled blocks run calm side lasted leapt", f8="peak total"),
        ("current", "f8", 2),
        ("limits", "f8", 2),
        ("records", "f8", 2),
        ("extremes", "f8", 2),
        ("maxima", "f4", (2, MAXIMA)),
    ]
)
# For every BLOCK_SIZE values: their mean, which may be `adjusted` for cycles, and one of them as it came, both less
# `origin`. The means are comparable from block `first` on. Those of `width` blocks in a row have stayed between `low`
# and `high`, up to block `fitted`.
HISTORY = np.dtype(
    [
        *_record(i8="adjusted first width fitted due", f8="origin total low high margin lowest highest closed pace"),
        ("means", "f4", BLOCKS),
        ("samples", "f4", BLOCKS),
    ]
)
# Runs of one value, the last `flips` of which went to and from `other`. The pairs are for other values and for zeros.
RUNS = np.dtype([*_record(i8="length flips", f8="value other"), ("counts", "i8", 2), ("longest", "i8", 2)])

# A departure that has not ended. It is `rare` if it shows in only some of the values. Its latest step began at `step`,
# and is `held` until it is told. `usual` holds the figures before that step without cycles, and `before` as they
# were observed. On a trend, the levels that it left go on by `slope` with each value. The fields from `home` on are
# those of the test for its return. It has made so many `turns` past its home, the last from the level `far`.
DEPARTURE = np.dtype(
    [
        *_record(
            i8="open told held stuck gradual plain rare ratios onset step ended turns figure way",
            f8="size greatest far slope hint grew_at grew_when",
        ),
        ("usual", "f8", 5),
        ("before", "f8", 5),
        ("noise", NOISE, 2),
        *_record(f8="home reach total most weight expected needed evidence strays", i8="back"),
    ]
)
# An earlier departure. Its size has a sign.
PAST = np.dtype(_record(i8="onset", f4="size length", i1="of_spread"))

# A regime is the stream since `start`, its last change.
STATE = np.dtype(
    [
        *_record(i8="seen start outliers quiet_until binary signed", f8="squares clock"),
        *_record(i8="away review_at moved_at told_at stale_until"),
        ("alarm", ALARM),
        ("lanes", LANE, 2),
        ("recent", "f8", RECENT),
        ("cycles", CYCLE, 2),
        ("tail", TAIL),
        ("history", HISTORY),
        ("runs", RUNS),
        ("departures", DEPARTURE, PARTS),
        ("past", PAST, RECALLED),
    ]
)


def wanders(state: Record) -> bool:
    """Whether means of eight values vary at least twice as much as those of independent ones would."""
    return bool(state["lanes"][LEVEL]["scales"][3]["inflation"] > 2)


def newest(ring: Any, seen: int, count: int) -> Any:
    """The last `count` of the `seen` values that went into `ring`, oldest first."""
    return ring.take(np.arange(seen - min(count, seen, RECENT), seen), mode="wrap")
