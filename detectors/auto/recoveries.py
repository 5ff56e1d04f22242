"""A recovery can be a slope. Neither its start nor its end is news, but running on past the old level is."""

import math

import numpy as np

from detectors.auto import habits
from detectors.auto.departures import Departures, offset
from detectors.auto.stages.returns import deviation
from detectors.auto.state import MEDIAN, RECENT, SHORT, STD, Record
from detectors.auto.story import KEPT, Story, figures, median
from detectors.core.base import NEAR

WATCHED = 3  # after its end, the level that a departure left counts for so many times as long as it lasted
SLIGHT = 5.0  # under so many standard deviations, the start of a slope looks like a step, and an overrun like noise
SLOPED = 8.0  # three standard errors of the difference between the medians of two halves, times the root of the count


def is_watched(departures: Departures) -> bool:
    """Whether the last departure has only just ended."""
    last = departures.last()
    watch = max(WATCHED * (last["ended"] - last["onset"]), RECENT)
    return bool(last["ended"] and departures.seen < last["ended"] + watch)


def explain(departures: Departures, story: Story) -> bool:
    return _starts(departures, story) or _ends(departures, story)


def overrun(departures: Departures) -> Story | None:
    """A regime that began on a slope takes it for its trend, so no window would show how far it has gone."""
    last = departures.last()
    start = departures.state["start"]
    if not (is_watched(departures) and last["told"] and _is_of_level(last) and start >= last["onset"]):
        return None
    values = departures.stream.levelled(KEPT, last["slope"])
    beyond = (last["home"] - values[::-1]) * last["way"]
    regime = beyond[: departures.stream.age]
    if len(regime) < SHORT or beyond[:SHORT].min() < max(last["size"], SLIGHT * deviation(last)):
        return None
    newer, older = np.array_split(regime, 2)
    if median(newer) - median(older) <= SLOPED * deviation(last) / math.sqrt(len(regime)):
        return None
    length = int(np.append(beyond <= 0, True).argmax())
    story = Story(length, MEDIAN, last["usual"].copy(), figures(values[-length:]), gradual=True)
    story.before[MEDIAN] = last["home"]
    return None if habits.is_usual(departures.stream, story) else story


def _starts(departures: Departures, story: Story) -> bool:
    """Whether a change sets off towards the level that the last departure left, fast enough to get there in time."""
    last = departures.last()
    if not _is_of_level(last) or story.figure >= STD or story.way == last["way"]:
        return False
    values = departures.stream.adjusted(story.length)
    slopes = story.gradual or (values[-1] - values[0]) / story.shift > 0.5
    is_slight = abs(story.shift) < min(NEAR * last["greatest"], SLIGHT * deviation(last), SLIGHT * story.after[STD])
    needed = story.length * last["greatest"] / abs(2 * story.shift)
    return bool(slopes or is_slight) and _is_open(departures, needed)


def _ends(departures: Departures, story: Story) -> bool:
    """Whether a slope has only come to its end, during the last departure or near the level that it left."""
    last = departures.last()
    is_home = is_watched(departures) and -last["size"] < offset(last, story) < NEAR * last["size"]
    if not (story.trending and (is_home or _is_open(departures, 0))):
        return False
    regime = departures.stream.levelled(departures.stream.age, last["slope"])
    earlier = regime[: -story.length]
    return bool(len(earlier) and (story.after[MEDIAN] - median(earlier)) * story.way <= 0)


def _is_open(departures: Departures, ahead: float) -> bool:
    """Whether the last departure was told and is open, and in so many values will be too young to have settled."""
    last = departures.last()
    return bool(last["open"] and last["told"]) and not departures.is_old(last, ahead)


def _is_of_level(departure: Record) -> bool:
    return bool(departure["figure"] == MEDIAN and not departure["rare"])
