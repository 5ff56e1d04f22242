"""Whether a stream is back from each open departure: a CUSUM of how far its values are on the home side of a margin.

The evidence is in margins, so that a value at the old level adds 1.
"""

import math

import numpy as np

from detectors.auto.state import BACK, LEVEL, MEAN, MEDIAN, P05, P95, PARTS, RECENT, SHORT, STD, Record
from detectors.core.base import NEAR
from detectors.core.kernel import kernel

FEWEST = 6  # a return must last as long as its departure took to find, and at least so many values
FEWEST_RARE = 128  # or so many, and half the departure's age, if that showed only in some of the values
LEAST, LEAST_RARE = 0.5, 0.1  # an alarm overstates a size. The mean since may be as little as this share of it
FAINT = 0.15  # at an hour with under this share of the average level, values do not show that a fall is over
RATIO = 4 / 3  # a level is not near the old one if it is off by this ratio and three standard deviations
DECISIVE = 3.0  # the evidence must also be this many times any that came to nothing


@kernel
def _offset(state: Record, departure: Record, value: float) -> float:
    """How far a value is from home, the way that the stream left."""
    if departure.figure >= STD:
        value = abs(value - state.recent[(state.seen - 2) % RECENT])
    return float(departure.way * (value - departure.home))


@kernel
def _shrinkage(departure: Record, expected: float, weight: float) -> float:
    """On a cycle, a change may add or multiply. The margin is that of whichever makes it smaller at this hour."""
    share = min(expected / departure.expected, 1.0) if departure.expected > 0 and expected > 0 else 1.0
    return float(min(share * departure.weight / weight, 1.0))


def move(departure: Record, shift: float) -> None:
    """The levels that it left are now so much higher."""
    for figure in (MEDIAN, MEAN, P05, P95):
        departure["usual"][figure] += shift
    if departure["figure"] < STD:
        departure["home"] += shift
        departure["far"] += shift


_move = kernel(move)


@kernel
def follow(state: Record, raw: float, value: float, weight: float) -> bool:
    """Whether any is back. Its `back` then counts the values since the return."""
    found = False
    for part in range(PARTS):
        departure = state.departures[part]
        if departure.slope:
            _move(departure, departure.slope)
        if not departure.open:
            continue
        age = state.seen - departure.onset
        offset = _offset(state, departure, value)
        expected = raw - departure.way * offset * weight
        if departure.way < 0 < departure.expected and expected < FAINT * departure.home:
            continue
        departure.total += offset
        least = LEAST_RARE if departure.rare else LEAST
        margin = NEAR * departure.reach * min(max(departure.total / (age * departure.reach), least), 1.0)
        margin *= _shrinkage(departure, expected, weight)
        gain = min(1 - offset / margin, max(departure.most / margin, 1.0))
        if departure.stuck:
            gain = 1.0 if state.runs.length < SHORT else -math.inf
        if departure.evidence + gain <= 0:
            departure.strays = max(departure.strays, departure.evidence)
        departure.evidence = max(departure.evidence + gain, 0.0)
        departure.back = departure.back + 1 if departure.evidence > 0 else 0
        fewest = max(FEWEST_RARE, age / 2) if departure.rare else SHORT
        if departure.back >= fewest and departure.evidence >= max(departure.needed, DECISIVE * departure.strays):
            departure.open = BACK
            found = True
    return found


def slack(departure: Record, home: float, above: bool) -> float:
    """How far above or below home a level is still near it, however great the departure was."""
    if not departure["ratios"]:
        return math.inf
    share = RATIO - 1 if above else 1 - 1 / RATIO
    return float(max(share * home, departure["most"]))


def deviation(departure: Record) -> float:
    """That of the noise before it, with outliers pulled in."""
    return math.sqrt(departure["noise"][LEVEL]["variance"])


def is_away(departure: Record, size: float) -> bool:
    """Whether a departure that now has this size is neither on its way back nor much less than it was."""
    greatest = min(departure["size"], departure["greatest"])
    if departure["rare"]:
        return bool(size > LEAST_RARE * greatest)
    return bool(size > LEAST * greatest and not departure["back"])


def await_level(departure: Record, home: float, reach: float, noise: float, length: int) -> None:
    """Set the test up. `reach` is how far the stream went from `home`, in the `length` values so far."""
    departure["home"] = home
    departure["most"] = 3 * noise
    departure["reach"] = max(min(reach, slack(departure, home, departure["way"] > 0) / NEAR), 1e-200)
    departure["total"] = reach * length
    departure["needed"] = max(length, FEWEST_RARE if departure["rare"] else FEWEST)


def await_spread(departure: Record, values: Record, length: int) -> None:
    """A spread is followed by the steps between neighbouring values, of which `values` are the latest."""
    steps = abs(np.diff(values))
    home = steps[:-length].mean() if len(steps) > length else 1.13 * departure["usual"][STD]
    reach = max((steps[-length:].mean() - home) * departure["way"], home / 4)
    await_level(departure, home, reach, departure["usual"][STD], length)


def rebase(state: Record) -> None:
    """A cycle has been taken up or dropped, which moves the level that each departure left."""
    cyclic = state["cycles"]["on"].any()
    for departure in state["departures"]:
        shift = -departure["hint"] if cyclic else departure["before"][MEDIAN] - departure["usual"][MEDIAN]
        departure["hint"] = 0
        move(departure, shift)
