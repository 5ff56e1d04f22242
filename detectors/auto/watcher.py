"""The watcher of one stream of numbers: it runs the kernel, and acts where that stops."""

import math
from typing import Any

import numpy as np

from detectors.auto import loop, policy
from detectors.auto.settings import Settings
from detectors.auto.state import FIRST, LEVEL, RECENT, Record
from detectors.auto.story import FIGURES, KEPT, MEAN, MEDIAN, P95, STD, Story, describe, figures, locate, median
from detectors.auto.stream import NO_TIMES, Stream
from detectors.core.base import Change
from detectors.core.numeric import Floats

FEWEST = 3  # the values that a change must have lasted


class Watcher:
    """Numbers in, changes out, with positions counted from its first value."""

    __slots__ = ("first", "settings", "stream")

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.first = b""  # each value and its time, until there are FIRST
        self.stream: Any = None

    @property
    def state(self) -> Record:
        return self.stream.state

    def update_many(self, values: Floats, times: Any = None) -> list[Change]:
        """`values` come from `numeric.numbers`. `times` are seconds on the local clock, NaN where unknown."""
        at = 0
        changes: list[Change] = []
        if self.settings.by_count:
            times = np.arange(len(values), dtype=float) + (self.state["seen"] if self.stream else len(self.first) // 16)
        if self.stream is None:
            at = FIRST - len(self.first) // 16
            pairs = np.empty((min(at, len(values)), 2))
            pairs[:, 0], pairs[:, 1] = values[:at], math.nan if times is None else times[:at]
            self.first += pairs.tobytes()
            if len(self.first) < 16 * FIRST:
                return []
            pairs, self.first, self.stream = np.frombuffer(self.first).reshape(FIRST, 2), b"", Stream(self.settings)
            self.stream.begin(*pairs.T.copy())
        times = NO_TIMES if times is None else times if times.flags.carray else times.copy()
        while True:
            at, signal = self.stream.run(values, times, at, loop.WATCH)
            if at < 0:
                return changes
            at += 1
            if change := self._respond(signal):
                changes.append(change)

    def pack(self) -> list[bytes]:
        return list(self.stream.pack()) if self.stream else [self.first]

    def unpack(self, parts: list[bytes]) -> None:
        if len(parts) == 1 and len(parts[0]) in range(0, 16 * FIRST, 16):
            self.first = parts[0]
        else:
            self.stream = Stream(self.settings, parts)

    def _respond(self, signal: int) -> Change | None:
        state, memo = self.state, self.state["memo"]
        if signal == loop.SWITCH:
            self.stream.switch()
        elif signal == loop.REVIEW:
            return self._review()
        elif signal == loop.RETURN:
            state["alarm"] = (LEVEL, 0, memo["run"], memo["midway"], memo["home"][MEDIAN], 0, 0, 0)
            return self._decide(describe(state, int(memo["run"]), False), back=True)
        elif (found := locate(state))[0] >= FEWEST:
            return self._decide(describe(state, *found), back=False)
        return None

    def _decide(self, story: Story, back: bool) -> Change | None:
        state, memo, stream = self.state, self.state["memo"], self.stream
        seen, onset, noise = int(state["seen"]), int(state["seen"]) - story.length, state["lanes"]["noise"].copy()
        if abs(story.shift) <= 1e-13 * abs(story.after[MEDIAN]) or policy.is_the_cycle(stream, story):
            stream.restart(story.length, noise)
            memo["brief_until"] *= not back
            return None
        if (interval := policy.routine(memo, story, onset)) and not state["cycles"]["on"].any():
            state["quiet_until"] = seen + 2.2 * interval
            policy.settle(memo)
            return None
        policy.learn_swing(state)
        if back or policy.is_return(memo, story):
            stream.restart(story.length, memo["noise"])
            return self._tell(story, returned=True) if policy.come_back(memo, story, seen) else None
        repeat, change = policy.is_repeat(memo, story, onset), None
        stream.restart(story.length)
        if not memo["held"] and not (repeat and memo["away"]):
            policy.depart(state, story, onset, noise)
            change = None if repeat else self._tell(story)
        elif memo["held"] and not repeat:
            memo["figure"] = min(memo["figure"], story.figure)
            change = self._review()
        policy.expect_return(memo, story, seen)
        return change

    def _review(self) -> Change | None:
        """A change that was held back, as too small or too soon, may have grown or lasted."""
        state, memo = self.state, self.state["memo"]
        age, length = int(state["seen"] - state["start"]), int(state["seen"] - memo["onset"])
        story = Story(length, int(memo["figure"]), memo["home"].copy(), figures(self.stream.adjusted(age)))
        memo["review_at"] = state["seen"] + min(max(age // 2, policy.SOON), 4 * RECENT)
        if abs(story.shift) < memo["size"] / 2:
            return None
        memo["way"], memo["size"] = math.copysign(1, story.shift), abs(story.shift)
        return self._tell(story)

    def _tell(self, story: Story, returned: bool = False) -> Change | None:
        """The change in the values' own units, unless it is too small to matter."""
        state, before, after = self.state, story.before, story.after
        count, cyclic = min(story.length, int(state["seen"] - state["start"]), KEPT), state["cycles"]["on"].any()
        if cyclic:
            traces = self.stream.traced(count)
            weight, after = median(traces["weight"]), figures(traces["value"])
            after[STD] = story.after[STD] * weight
            before = after - (story.after - story.before) * weight
        if (cyclic or story.trending or story.length > KEPT) and self.stream.traced(RECENT)["value"].min() >= 0:
            before = np.maximum(before, 0.0)
        figure = P95 if story.figure == STD and self.settings.log_unit else story.figure
        error = after[STD] * math.sqrt(1 / count + 1 / 60)
        if not (returned or self.settings.matters(before[figure], after[figure], error)):
            return None
        state["memo"]["held"] = state["memo"]["review_at"] = 0
        sides = [dict(zip(FIGURES, side.tolist(), strict=True)) for side in (before, after)]
        what, name = {STD: "spread", P95: "tail"}.get(story.figure, "level"), FIGURES[story.figure]
        if state["binary"]:
            what = name = "rate"
            sides = [{"rate": min(max(float(side[MEAN]), 0.0), 1.0)} for side in (before, after)]
        flags = {"returned": returned, "gradual": story.gradual}
        detail: dict[str, Any] = {"what": what} | {flag: True for flag, is_set in flags.items() if is_set}
        if (cyclic or story.trending) and story.figure < STD:
            detail["expected"] = sides[0][name]
        index, direction = int(state["seen"]) - 1, "up" if story.shift > 0 else "down"
        return Change("change", index, index + 1 - story.length, direction, sides[0], sides[1], detail)  # type: ignore[arg-type]
