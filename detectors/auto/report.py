"""A change in the values' own units. `before` and `after` are what was observed."""

import math
from typing import Any, Literal

import numpy as np

from detectors.auto.stages import history
from detectors.auto.stages.tail import CALM
from detectors.auto.state import BLOCK_SIZE, BLOCKS, FIGURES, MEAN, MEDIAN, P95, PARTS, RECENT, STD
from detectors.auto.story import KEPT, Story, figures, median
from detectors.auto.stream import Stream
from detectors.core.base import Change
from detectors.core.numeric import Floats

BEFORE = 60  # the fewest values that `before` covers, if the regime has them
Kind = Literal["change", "update"]


def observed(stream: Stream, first: int, end: int) -> Floats:
    """The figures of a stretch. The mean of a long one comes from whole blocks, which miss no rare event."""
    state = stream.state
    found = figures(stream.observed(first, end))
    if state["seen"] - first > RECENT and not state["cycles"]["on"].any():
        means = history.means(state, first, end)
        found[MEAN] = means.mean() if len(means) >= 4 else found[MEAN]
    return found


def before(stream: Stream, story: Story) -> Floats:
    """The figures of as many values before the onset as have come since. Rare events need more."""
    state = stream.state
    onset = int(state["seen"]) - story.length
    count = BLOCKS * BLOCK_SIZE if state["binary"] else max(BEFORE, story.length, story.lap)
    start = 0 if story.lap or state["start"] >= onset else int(state["start"])
    return observed(stream, max(onset - count, start), max(onset, 1))


def change(stream: Stream, kind: Kind, story: Story, old: Floats, count: int, part: int, **marks: Any) -> Change:
    """`old` holds the figures before it, and `after` covers the last `count` values."""
    state = stream.state
    seen = int(state["seen"])
    new = observed(stream, seen - count, seen)
    name = FIGURES[story.figure]
    what = {STD: "spread", P95: "tail"}.get(story.figure, "level")
    sides = [dict(zip(FIGURES, side.tolist(), strict=True)) for side in (old, new)]
    if state["binary"]:
        what = name = "rate"
        sides = [{"rate": min(max(float(side[MEAN]), 0.0), 1.0)} for side in (old, new)]
    detail: dict[str, Any] = {"what": what} | marks
    detail |= {mark: True for mark in ("gradual", "stuck") if getattr(story, mark)}
    cyclic = state["cycles"]["on"].any()
    if (cyclic or story.trending or story.lap) and story.figure < STD and "returned" not in marks:
        expected = sides[1][name] - story.shift * (median(stream.traced(min(count, KEPT))["weight"]) if cyclic else 1)
        detail["expected"] = expected if state["signed"] else max(expected, 0.0)
    direction: Literal["up", "down"] = "up" if story.way > 0 else "down"
    return Change(kind, seen - 1, seen - story.length, direction, sides[0], sides[1], detail, part)


def end(stream: Stream, kind: Kind, story: Story, part: int, returned: bool) -> Change:
    return change(stream, kind, story, before(stream, story), story.length, part, returned=returned)


def spike(stream: Stream, story: Story) -> list[Change]:
    """A spike is known when it is over, so its end comes with it. It has a part of its own."""
    old = before(stream, story)
    values = stream.traced(story.length)["value"][:-CALM]
    peak = float(values.max() if story.way > 0 else values.min())
    if not stream.settings.matters(old[MEDIAN], peak, 0):
        return []
    began = change(stream, "change", story, old, story.length, PARTS, peak=peak, slight=True)
    began.detail.pop("expected", None)
    back = Story(CALM, story.figure, story.after, story.before)
    return [began, change(stream, "update", back, figures(values), CALM, PARTS, returned=True)]


def matters(stream: Stream, told: Change, figure: int, count: int) -> bool:
    """Whether it has surely passed `min_change`. It must show in the figures that are told, trend and all."""
    name = "rate" if "rate" in told.after else FIGURES[figure]
    moved = told.after[name] - told.detail.get("expected", told.before[name])
    if (moved if told.direction == "up" else -moved) < 0 and "stuck" not in told.detail:
        return False
    if name == FIGURES[STD] and stream.settings.log_unit:
        name = FIGURES[P95]
    deviation = told.after.get("std", np.sqrt(abs(told.after[name] * (1 - told.after[name]))))
    error = deviation * math.sqrt(1 / count + 1 / BEFORE)
    return stream.settings.matters(told.detail.get("expected", told.before[name]), told.after[name], error)
