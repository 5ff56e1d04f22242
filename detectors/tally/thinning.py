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
    threshold = _threshold(chances, kept)
    for at in range(len(chances)):
        chance = chances[at] / threshold
        chances[at] = chance if chance < _SURE else 1.0
        places[at] = 0
    _draw(chances, mix(np.uint64(int(older[0, POSITION]) * 64 + seed)), places)
    staying = 0
    for at in range(len(chances)):
        stays = places[at]
        places[np.uintp(staying)] = at
        staying += stays
    return staying


@kernel
def _threshold(sizes: Floats, kept: int) -> float:
    """The size from which a row is sure to stay."""
    threshold = np.inf
    small_before = -1
    for _ in range(kept):
        small = 0
        for size in sizes:
            small += size < threshold
        places = kept - (len(sizes) - small)
        if small == small_before or places <= 0:
            break
        small_before = small
        total = 0.0
        for size in sizes:
            total += size if size < threshold else 0.0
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
        draw = float(np.int64(mix(seed + np.uint64(at)) >> np.uint64(11))) * 2.0**-53
        if chance == 1:
            stays[at] = 1
        elif held + chance < _SURE:
            holder += (at - holder) * (draw * (held + chance) >= held)
            held += chance
        else:
            winner = at + (holder - at) * (draw * (2 - held - chance) < 1 - chance)
            stays[winner] = 1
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
        if places[row] < len(older):
            _copy(older, older_codes, np.uintp(places[row]), numbers, codes, row)
        else:
            _copy(newer, newer_codes, np.uintp(places[row] - len(older)), numbers, codes, row)
        numbers[row, WEIGHT] /= chances[np.uintp(places[row])]
        numbers[row, TIME] = np.floor(numbers[row, TIME] * _TICKS) / _TICKS


@kernel
def _copy(source: Floats, source_codes: Codes, at: np.uintp, numbers: Floats, codes: Codes, row: int) -> None:
    for column in range(source.shape[1]):
        numbers[row, column] = source[at, column]
    for column in range(source_codes.shape[1]):
        codes[row, column] = source_codes[at, column]
