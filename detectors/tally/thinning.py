"""Halving a sample, so that every total over it keeps its expected value.

A row's chance is in proportion to its size, up to certainty (VarOpt: Cohen and others, 2009), so a rare fault or a
huge flow stays as it was. Neighbours compete for each place (ordered pivotal sampling: Deville and Tillé, 1998), so
the total of the sizes over any stretch of the stream is off by less than one row at each end.
"""

import numpy as np

from detectors.core.kernel import kernel
from detectors.core.numeric import Floats
from detectors.core.random import mix
from detectors.tally.labels import Places
from detectors.tally.rows import POSITION, TIME, VALUE, WEIGHT, Codes, Rows

_TICKS = 16  # to a second: a sample needs no finer times, and they take room
_SURE = 1 - 1e-9


def thinned(older: Rows, newer: Rows, kept: int, emphasis: float, seed: int) -> Rows:
    """About `kept` of both. A row's size is its weight, times 1 and `emphasis` times its value."""
    chances = np.empty(len(older.numbers) + len(newer.numbers))
    places = np.empty(len(chances) + 1, np.intp)
    size = _choose(older.numbers, newer.numbers, kept, emphasis, seed, chances, places)
    sample = Rows(np.empty((size, older.numbers.shape[1])), np.empty((size, older.codes.shape[1]), np.int32))
    _gather(*older, *newer, chances, places, *sample)
    return sample


@kernel
def _choose(
    older: Floats, newer: Floats, kept: int, emphasis: float, seed: int, chances: Floats, places: Places
) -> int:
    """Fill in each row's chance, list the places of those that stay, and count them."""
    for at in range(len(older)):
        chances[at] = older[at, WEIGHT] * (1 + emphasis * abs(older[at, VALUE]))
    for at in range(len(newer)):
        chances[np.uintp(len(older) + at)] = newer[at, WEIGHT] * (1 + emphasis * abs(newer[at, VALUE]))
    start = mix(np.uint64(int(older[0, POSITION]) * 64 + seed))
    if _are_even(chances, kept):
        return _one_of_each_pair(chances, start, places)
    return _by_size(chances, kept, start, places)


@kernel
def _are_even(sizes: Floats, kept: int) -> bool:
    """Whether each row's chance is a half, with no rounding. Most panes are such."""
    alike = 0
    for at in range(len(sizes)):
        alike += sizes[at] == sizes[0]
    return bool(alike == len(sizes) == 2 * kept and 1 <= sizes[0] < 2**32 and sizes[0] == np.floor(sizes[0]))


@kernel
def _one_of_each_pair(chances: Floats, seed: np.uint64, places: Places) -> int:
    """What `_by_size` comes to where they are even."""
    for at in range(len(chances)):
        chances[at] = 0.5
    for pair in range(len(chances) // 2):
        places[pair] = 2 * pair + (_uniform(seed, 2 * pair + 1) >= 0.5)
    return len(chances) // 2


@kernel
def _by_size(chances: Floats, kept: int, seed: np.uint64, places: Places) -> int:
    """`chances` has the sizes at first."""
    threshold = _threshold(chances, kept)
    for at in range(len(chances)):
        chance = chances[at] / threshold
        chances[at] = chance if chance < _SURE else 1.0
        places[at] = 0
    _draw(chances, seed, places)
    staying = 0
    for at in range(len(chances)):
        stays = places[at]
        places[np.uintp(staying)] = at
        staying += stays
    return staying


@kernel
def _uniform(seed: np.uint64, at: int) -> float:
    return float(np.int64(mix(seed + np.uint64(at)) >> np.uint64(11))) * 2.0**-53


@kernel
def _threshold(sizes: Floats, kept: int) -> float:
    """The size from which a row is sure to stay."""
    threshold = np.inf
    small_before = -1
    for _ in range(kept):
        small = 0
        for at in range(len(sizes)):
            small += sizes[at] < threshold
        places = kept - (len(sizes) - small)
        if small == small_before or places <= 0:
            break
        small_before = small
        total = 0.0
        for at in range(len(sizes)):
            total += sizes[at] if sizes[at] < threshold else 0.0
        if not 0 < total / places < threshold:
            break
        threshold = total / places
    return threshold


@kernel
def _draw(chances: Floats, seed: np.uint64, stays: Places) -> None:
    """Mark those that stay. Who wins a contest is worked out with no branch, since none could be predicted."""
    holder = -1
    held = 0.0
    for at in range(len(chances)):
        chance = chances[at]
        draw = _uniform(seed, at)
        if chance == 1:
            stays[at] = 1
        elif held + chance < _SURE:
            holder += (at - holder) * (draw * (held + chance) >= held)
            held += chance
        else:
            winner = at + (holder - at) * (draw * (2 - held - chance) < 1 - chance)
            stays[np.uintp(winner)] = 1
            holder += at - winner
            held = max(0.0, held + chance - 1)


@kernel
def _gather(
    older: Floats,
    older_codes: Codes,
    newer: Floats,
    newer_codes: Codes,
    chances: Floats,
    places: Places,
    numbers: Floats,
    codes: Codes,
) -> None:
    for row in range(len(numbers)):
        at = np.uintp(places[row])
        if places[row] < len(older):
            _copy(older, older_codes, at, chances[at], numbers, codes, row)
        else:
            _copy(newer, newer_codes, at - np.uintp(len(older)), chances[at], numbers, codes, row)


@kernel
def _copy(
    source: Floats, source_codes: Codes, at: np.uintp, chance: float, numbers: Floats, codes: Codes, row: int
) -> None:
    numbers[row, TIME] = np.floor(source[at, TIME] * _TICKS) / _TICKS
    numbers[row, POSITION] = source[at, POSITION]
    numbers[row, WEIGHT] = source[at, WEIGHT] / chance
    numbers[row, VALUE] = source[at, VALUE]
    for column in range(VALUE + 1, source.shape[1]):
        numbers[row, column] = source[at, column]
    for column in range(source_codes.shape[1]):
        codes[row, column] = source_codes[at, column]
