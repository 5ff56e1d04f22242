"""What is kept about a stream of numbers."""

from typing import Any, cast

import numba
import numpy as np

from detectors.core.kernel import F

Record = Any
_NO_ENTRY_POINT: dict[str, Any] = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}

RECENT = 256  # values kept as they came
THINNED = 56  # slots for a sample spread over a whole regime

# Each value gets three scores, and each score has its own lane of windows.
LEVEL, SPREAD, TAIL = range(3)
LANES = 3

# Scale j sees the means of blocks of 2**j scores. It tests the newest SHORT and LONG blocks, and learns only from
# older ones, so that a change is never its own precedent.
SCALES = 12
SHORT, LONG = 4, 6
BLOCKS = LONG + SHORT

EPOCHS = 8  # how many epochs a span remembers
SPANS = 3


def _fields(kind: str, names: str) -> list[tuple[str, str]]:
    return [(name, kind) for name in names.split()]


WARP = np.dtype(_fields("f8", "centre unit_below unit_above fence_below fence_above cap last"))
MOMENTS = np.dtype(_fields("f8", "count total squares cubes"))
# What the blocks of one scale have done: `roughness` is the mean squared difference of neighbours, and `low` and
# `high` are the records of a SHORT window.
HABIT = np.dtype(_fields("f4", "blocks mean variance roughness low high"))

# The stream since its last change. No scale is tested until it has learnt from `patience` values.
REGIME = np.dtype(
    [
        *_fields("i8", "length refit_at stride patience"),
        ("warp", WARP),
        ("moments", MOMENTS, LANES),
        ("habits", HABIT, (SCALES, LANES)),
        ("thinned", "f4", THINNED),
    ]
)

# Newest first. `finer` is the noise that the next finer scale measured, as it stood at each of the last blocks.
WINDOW = np.dtype([("means", "f4", BLOCKS), ("finer", "f4", SHORT)])
SWING = np.dtype(_fields("f4", "turn extreme size wobble streak age lap"))
SPAN = np.dtype(
    [*_fields("f8", "level floor ceiling lowest highest"), ("lows", "f8", EPOCHS + 1), ("highs", "f8", EPOCHS + 1)]
)
ZEROS = np.dtype(_fields("f8", "count runs run longest evidence"))
ALARM = np.dtype(_fields("i8", "lane scale width") + _fields("f8", "before after noise"))
# A departure from the parked regime, in that regime's scores. `length` is 0 when there is none, and `homely`
# counts its values that looked like the parked regime's.
TRIP = np.dtype(_fields("i8", "lane length back homely") + _fields("f8", "home peak away variance noise evidence"))
# What the user has been told. Positions count the values that were watched. The pairs are for falls and rises.
# A median beyond `reach` is more than the last alert can be said to have told.
TOLD = np.dtype(
    [
        *_fields("i8", "until rose repeats brief withheld_since review_at"),
        ("onsets", "i8", 2),
        ("intervals", "i8", 2),
        ("reach", "f8"),
    ]
)

STATE = np.dtype(
    [
        ("bar", "f8"),  # the log of `false_alarm_every`
        *_fields("i8", "seen fed rest_until binary wanders cyclic_until long_cycle_until"),
        ("lap", "i8"),  # values in a lap of a known period, or else 0
        ("alarm", ALARM),
        ("trip", TRIP),
        ("told", TOLD),
        ("zeros", ZEROS),
        ("spans", SPAN, SPANS),
        ("swings", SWING, SCALES),
        ("windows", WINDOW, (SCALES, LANES)),
        ("unfinished", "f8", LANES),  # sums towards the first blocks of the lanes that skip the finest scales
        ("regime", REGIME),
        ("parked", REGIME),
        ("recent", "f8", RECENT),
    ]
)


def part(function: F) -> F:
    """A function that only kernels call. Without an entry point for Python it compiles in much less time."""
    return cast(F, numba.njit(**_NO_ENTRY_POINT)(function))


def hot(function: F) -> F:
    """A part that runs for most values, and so is merged into its caller."""
    return cast(F, numba.njit(forceinline=True, **_NO_ENTRY_POINT)(function))


def newest(ring: Any, seen: int, count: int) -> Any:
    """The last `count` of the `seen` values that went into `ring`, oldest first."""
    return ring.take(np.arange(seen - count, seen), mode="wrap")
