"""What each of the kernel's signals means: a departure, more of one that is open, or its end."""

import math

import numpy as np

from detectors.auto import doubts, habits, holds, recoveries, report
from detectors.auto.departures import Departures, adds_to, is_back, is_past, offset
from detectors.auto.stages import loop, shortcuts, tail
from detectors.auto.state import BACK, BLOCK_SIZE, BLOCKS, LEVEL, MEAN, MEDIAN, OPEN, SHORT, STD, Record, wanders
from detectors.auto.story import Story, climbed, describe, figures, latest, locate, median, strayed
from detectors.auto.stream import Stream
from detectors.core.base import NEAR, Change

BURST = 40  # the end of a departure that is over within this many values is no news, unless it is plain
CLEAR = 5.0  # nor is a return of fewer standard deviations than this, where a series wanders, unless the test found it
SOON = 32  # a spike within this many values of a change is part of it, as is one during a fresh departure
BY_CHANCE = 1e-3  # a calm that is likelier than this between outliers, at their rate so far, is no end of them
WANDERING = 2.0  # the inflation from which a scale's change is taken for one swing of many


class Policy:
    """Acts where the kernel has stopped. It keeps nothing but the stream's state."""

    def __init__(self, stream: Stream) -> None:
        self.stream = stream
        self.state = stream.state
        self.seen = int(self.state["seen"])
        self.departures = Departures(stream)

    def respond(self, signals: int) -> list[Change]:
        slots = self.departures.all
        if slots["stuck"][slots["open"] > 0].any():  # the values say nothing until they move again
            signals &= loop.SWITCH | loop.BACK | loop.REVIEW
        if signals & loop.SWITCH:
            self.stream.switch()
            slots["open"] *= slots["told"]  # what was held back was measured against another baseline
        elif signals & loop.ALARM and (found := locate(self.state))[0] >= SHORT:
            self._alarm(describe(self.state, *found))
        elif signals & loop.BACK:
            self._back()
        elif signals & loop.REPEATS:
            self._repeats()
        elif signals & loop.STRAYED:
            self._strayed(strayed(self.state))
        elif signals & loop.MISFIT and self.stream.misfits():
            self.stream.restart(self.stream.age)
        elif signals & loop.SPIKE:
            self._spike()
        elif signals & loop.CALMED:
            self._calmed()
        elif signals & loop.FAR:  # last, since it comes again with the next block
            self._far()
        if signals & loop.REVIEW:
            self.departures.review()
            if story := recoveries.overrun(self.departures):
                self._moved(story)
        slots["open"] = np.minimum(slots["open"], OPEN)
        self.state["away"] = slots["open"].any() or recoveries.is_watched(self.departures)
        return self.departures.changes

    def _alarm(self, story: Story) -> None:
        if doubts.is_idle(self.stream, story):
            return
        is_nothing = abs(story.shift) <= 1e-13 * abs(story.after[MEDIAN])
        if is_nothing or doubts.is_the_cycle(self.stream, story):
            self.stream.restart(story.length, self.state["lanes"]["noise"].copy())
            return
        is_home = any(not offset(self.departures.all[part], story) for part in self.departures.parts())
        if not is_home and (length := holds.usual_moves(self.stream, story)):
            self._take_as_noise(length)
            return
        self._learn_swing()
        self._moved(story)

    def _take_as_noise(self, length: int) -> None:
        """Begin a regime with so many values. The departures that began among them were none."""
        for part in self.departures.parts():
            if self.departures.all[part]["onset"] > self.seen - length:
                self.departures.settle(part)
        self.stream.restart(length)

    def _learn_swing(self) -> None:
        """With no cycle in use, a slow change may be part of a long one. It is a precedent at two scales."""
        alarm = self.state["alarm"]
        scales = self.state["lanes"][alarm["lane"]]["scales"][alarm["scale"] :][:2]
        if alarm["scale"] >= 3 and scales[0]["inflation"] > WANDERING and not self.state["cycles"]["on"].any():
            scales["peaks"] = np.maximum(scales["peaks"], min(alarm["z"], 1e30) * np.sqrt([[1], [2]])[: len(scales)])

    def _moved(self, story: Story) -> None:
        """Decide what a change is to the departures that are open, and begin a regime with it."""
        slots = self.departures.all
        parts = self.departures.parts()
        noise = None
        if back := [part for part in parts if is_back(slots[part], story)]:
            nearest = min(back, key=lambda part: abs(offset(slots[part], story)))
            noise = slots[nearest]["noise"].copy()
            self.departures.come_back(nearest, story, 0 if story.plain else BURST)
        elif past := [part for part in parts if is_past(slots[part], story)]:
            self.departures.overshoot(past[0], story)
        elif not recoveries.explain(self.departures, story):
            self._depart(parts, story)
        self.state["moved_at"] = self.seen
        self.stream.restart(story.length, noise)

    def _depart(self, parts: list[int], story: Story) -> None:
        if parts and adds_to(self.departures.all[parts[-1]], story) and not habits.is_usual(self.stream, story):
            self.departures.step_on(parts[-1], story)
        else:
            self.departures.begin(story)

    def _back(self) -> None:
        part = next(part for part in self.departures.parts() if self.departures.all[part]["open"] == BACK)
        departure = self.departures.all[part]
        story = latest(self.state, int(departure["back"]), int(departure["figure"]))
        size = departure["reach" if departure["figure"] < STD else "size"]
        story.gradual = bool(-story.shift * departure["way"] < size / 2 and not departure["stuck"])
        overshot = is_past(departure, story) and not story.gradual
        may_echo = self.departures.is_old(departure) or (overshot and doubts.is_young(self.state))
        if may_echo and story.shift and doubts.is_the_cycle(self.stream, story):
            self.departures.settle(part)  # a young cycle has learnt the new level
        elif overshot:
            self._moved(story)
        else:
            self.departures.come_back(part, story, self._news_after(departure, story))
            self.state["moved_at"] = self.seen
            if not story.gradual:
                self.stream.restart(story.length, departure["noise"])

    def _news_after(self, departure: Record, story: Story) -> float:
        """The values that a departure must have lasted for this return to be news."""
        if story.plain or departure["stuck"]:
            return 0
        clear = abs(story.shift) > CLEAR * max(story.before[STD], story.after[STD])
        if story.gradual or (not clear and (wanders(self.state) or departure["rare"])):
            return math.inf
        return max(BURST, 2 * float(departure["needed"]))

    def _calmed(self) -> None:
        """Begin a regime with the calm values and the old noise. They may end a departure that is slow to test."""
        values = self.stream.adjusted(self.stream.age)
        earlier, calm = np.split(values, [-shortcuts.CALM])
        far = abs(earlier - median(calm)) > loop.CAP * calm.std()
        last = self.departures.last()
        story = latest(self.state, shortcuts.CALM + int(far[::-1].argmax()), int(last["figure"]))
        if (1 - far.mean()) ** story.length > BY_CHANCE:
            return
        if last["open"] and last["rare"] and is_back(last, story):
            self._moved(story)
        else:
            noises = [last["noise"], *self.departures.all["noise"][self.departures.parts()]]
            self.stream.restart(story.length, min(noises, key=lambda noise: noise[LEVEL]["unit"]))

    def _repeats(self) -> None:
        """A fall to zero is one of level, and a flag's run one of rate. Any other value has stuck."""
        runs = self.state["runs"]
        story = latest(self.state, int(runs["length"]), MEDIAN)
        if (runs["value"] or self.state["signed"]) and not self.state["binary"]:
            story.figure = STD
            story.after[STD] = 0
            story.stuck = True
        elif self.state["binary"] or not story.shift:
            story.figure = MEAN
        if story.stuck and story.shift:
            self.departures.begin(story)
        else:
            self.state["alarm"] = 0
            self._alarm(story)

    def _far(self) -> None:
        """The history has not been there, but a job on a longer schedule may have."""
        story = climbed(self.stream.trail(BLOCKS * BLOCK_SIZE, True), self.stream.adjusted(BLOCK_SIZE))
        if not story or doubts.is_an_echo(self.state, story) or doubts.is_the_cycle(self.stream, story):
            return
        if not habits.is_due(self.state, story):
            self._strayed(story)

    def _strayed(self, story: Story) -> None:
        """Open departures may be the reason. If none was told, the oldest is no habit after all."""
        self.state["history"]["width"] = 0
        parts = [part for part in self.departures.parts() if self.departures.all[part]["way"] == story.way]
        if not parts:
            self.departures.begin(story)
            self.state["moved_at"] = self.seen
            self.stream.restart(story.length, self.state["lanes"]["noise"].copy())
        elif not self.departures.all["told"][parts].any():
            self.departures.tell(parts[0], story, story.length)

    def _spike(self) -> None:
        """It must stand out from the line, from the values before it, and with the cycles put back."""
        state = self.state
        story = latest(state, int(state["tail"]["lasted"]) + tail.CALM, MEDIAN)
        if state["binary"] or self.departures.is_fresh() or self.seen - story.length - state["moved_at"] <= SOON:
            return
        values, since = np.split(self.stream.adjusted(story.length), [-tail.CALM])
        story.after = figures(values)
        way = 2 * int(state["tail"]["side"]) - 1
        traces = self.stream.traced(story.length + 8)
        raw = way * (traces["value"][8 : -tail.CALM] - median(traces["value"][:8]))
        if state["cycles"]["on"].any():
            raw = raw / traces["weight"][8 : -tail.CALM]
        gaps = np.minimum(np.minimum(way * (values - story.before[MEDIAN]), raw), state["tail"]["peak"])
        back = way * (since[-1] - story.before[MEDIAN]) < NEAR * gaps.max()  # the line may have followed a step
        extreme = story.way == way and tail.is_spike(state, gaps, story.sparse, self.stream.settings.false_alarm_every)
        if back and extreme and not habits.is_often_there(self.stream, story, tail.CALM):
            self.departures.changes += report.spike(self.stream, story)
