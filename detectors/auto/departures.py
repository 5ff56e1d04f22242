"""The departures that are under way. Each has a part of its own, from its onset until it has returned or settled."""

import dataclasses
import math

import numpy as np

from detectors.auto import habits, report
from detectors.auto.stages import returns
from detectors.auto.state import BLOCK_SIZE, BLOCKS, MEDIAN, OPEN, RECENT, SHORT, STD, Record
from detectors.auto.story import KEPT, Story, figures, median
from detectors.auto.stream import Stream
from detectors.core.base import NEAR, Change
from detectors.families.cycle import VISITS

STEP = 1.5  # a further change of this many times a departure's size has a part of its own
GROWTH = 1.1  # a departure has grown when it is this many times its greatest size
TURNS = 3  # an outage is not over when it resumes after a burst, but a floor between many bursts is a new home
SETTLING = 23 * 3600  # it has settled when it has not grown for so many seconds,
SETTLING_VALUES = 64  # and so many values,
SETTLING_UNTIMED = 2048  # or so many, where there are no times


class Departures:
    """A view of a stream's state. What there is to tell gathers in `changes`."""

    def __init__(self, stream: Stream) -> None:
        self.stream = stream
        self.state = stream.state
        self.seen = int(self.state["seen"])
        self.all = self.state["departures"]
        self.changes: list[Change] = []

    def parts(self) -> list[int]:
        """Those that are open, oldest first."""
        return sorted(np.flatnonzero(self.all["open"]).tolist(), key=lambda part: self.all[part]["onset"])

    def last(self) -> Record:
        """The one with the latest step or, if that has ended, the first of those that ended with it."""
        last = self.all[self.all["step"].argmax()]
        if not last["ended"]:
            return last
        return min((each for each in self.all if each["ended"] == last["ended"]), key=lambda each: each["onset"])

    def is_fresh(self) -> bool:
        """Whether one that was told is open, and began or grew among the recent values and within a day."""
        told = self.all[(self.all["open"] > 0) & (self.all["told"] > 0)]
        is_stale = (self.seen - told["grew_at"] > RECENT) | (self.state["clock"] - told["grew_when"] >= SETTLING)
        return not is_stale.all()

    def begin(self, story: Story) -> None:
        """If no part is free, the oldest departure has been overtaken by the others."""
        if self.all["open"].all():
            self.settle(self.parts()[0])
        part = int(self.all["open"].argmin())
        self.open(part, story, report.before(self.stream, story), self.state["lanes"]["noise"])
        self.tell(part, story, story.length)

    def step_on(self, part: int, story: Story) -> None:
        """A further step the same way. The two add up if the last is held back, or was found after this began."""
        departure = self.all[part]
        self.state["review_at"] = self.seen + SHORT
        if not departure["held"] and self.seen - story.length >= self.state["moved_at"]:
            self._note_step(departure, story, report.before(self.stream, story))
            self.tell(part, story, story.length)

    def overshoot(self, part: int, story: Story) -> None:
        """The stream has left the other way. That ends a departure, and it is back at either of its last two levels."""
        old = self.all[part].copy()
        for later in self._from(part)[1:]:
            self._close(later, story, "update", old)
        habits.recall(self.state, old, self.seen - story.length)
        from_home = dataclasses.replace(story, before=old["usual"].copy())
        from_home.before[story.figure] = old["home"]
        self.open(part, from_home, report.before(self.stream, story), old["noise"])
        self.all[part]["far"] = story.before[story.figure]
        self.all[part]["turns"] = old["turns"] + 1
        self._note_step(self.all[part], story, self.all[part]["before"])
        self.tell(part, story, story.length, from_home)
        if old["told"] and not self.all[part]["told"]:
            self.changes.append(report.end(self.stream, "update", story, part, returned=True))

    def come_back(self, part: int, story: Story, news_after: float) -> None:
        """End a departure, and those on top of it. The return is news if one of them lasted over so many values."""
        self.state["review_at"] = self.seen + SHORT
        for each in self._from(part):
            lasted = self.seen - story.length - int(self.all[each]["onset"])
            news = lasted > news_after and all(change.kind == "update" for change in self.changes)
            self._close(each, story, "change" if news else "update", self.all[part])

    def review(self) -> None:
        """Measure the newest again, and end those that have lasted."""
        parts = self.parts()
        for part in parts:
            if part == parts[-1]:
                self._measure_again(part)
            if self.all[part]["open"] and self.has_lasted(part):
                self.settle(part)
        age = self.seen - int(self.all["step"][parts].max() if parts else self.last()["ended"])
        if not self.stream.settings.by_count:  # one that began before there were times is counted from the first
            self.all["grew_when"][np.isnan(self.all["grew_when"])] = self.state["clock"]
        self.state["review_at"] = self.seen + min(max(age // 2, 2 * SHORT), KEPT)

    def has_lasted(self, part: int) -> bool:
        return has_lasted(self.seen - self.all[part]["grew_at"], self.state["clock"] - self.all[part]["grew_when"])

    def is_old(self, departure: Record, ahead: float = 0) -> bool:
        """Whether its latest step is old enough to have settled, or will be after so many more values."""
        age = self.seen - departure["step"] + ahead
        seconds = age * self.state["history"]["pace"] / BLOCK_SIZE
        return has_lasted(age, seconds or math.nan)

    def settle(self, part: int) -> None:
        departure = self.all[part]
        story, count = self._measure(departure)
        if departure["told"]:
            story.length = 1
            self.changes.append(
                report.change(self.stream, "update", story, departure["before"], count, part, returned=False)
            )
        self._end(departure, self.seen)
        self.state["stale_until"] = self.state["cycles"][0]["laps"] + VISITS
        if departure["stuck"]:
            self.stream.restart(count)

    def open(self, part: int, story: Story, before: Record, noise: Record) -> None:
        """Note a departure that has not been told, and set up the test of its return."""
        self.all[part] = 0
        departure = self.all[part]
        departure["open"] = OPEN
        departure["stuck"] = story.stuck
        departure["onset"] = self.seen - story.length
        departure["figure"] = story.figure
        departure["way"] = story.way
        departure["far"] = story.before[story.figure]
        departure["noise"] = noise
        departure["size"] = abs(story.shift)
        self._note_step(departure, story, before)
        self._await_return(departure, story)
        self.state["review_at"] = self.seen + 2 * SHORT
        self.state["away"] = True

    def _note_step(self, departure: Record, story: Story, before: Record) -> None:
        departure["held"] = True
        departure["step"] = self.seen - story.length
        departure["gradual"] = story.gradual
        departure["plain"] = story.plain
        departure["usual"] = story.before
        departure["before"] = before
        self._note_growth(departure, abs(story.shift))

    def _await_return(self, departure: Record, story: Story) -> None:
        count = min(story.length, KEPT)
        traces = self.stream.traced(count + 1)
        departure["rare"] = not story.stuck and (story.figure != MEDIAN or story.sparse)
        departure["weight"] = 1
        is_measured = story.figure < STD and (not departure["rare"] or story.before[MEDIAN] > 3 * story.before[STD])
        departure["ratios"] = is_measured and not self.state["signed"]  # they take a true zero and a well-known level
        if story.figure >= STD and not story.stuck:
            returns.await_spread(departure, self.stream.adjusted(story.length + 60), story.length)
        else:
            deviation = story.before[STD]
            if not departure["rare"]:  # one outlier is no return
                deviation = min(deviation, returns.deviation(departure))
            returns.await_level(departure, story.before[story.figure], abs(story.shift), deviation, story.length)
        if story.stuck:
            departure["needed"] = returns.FEWEST
        if story.lap:  # its swings must even out
            departure["needed"] = story.lap * (1 + story.before[STD] / (NEAR * abs(story.shift)))
        if story.trending and story.gradual:  # a trend that has only slowed has no level to go back to
            moved = median(traces["value"][1:]) - departure["before"][MEDIAN]
            if moved * story.way <= 0 and not self.state["cycles"]["on"].any():
                departure["needed"] = math.inf
        if len(self.stream.traces):
            departure["hint"] = traces["hint"][0]
        if self.state["cycles"]["on"].any() and story.figure < STD:
            departure["weight"] = median(traces["weight"][1:])
            expected = median(traces["value"][1:]) - story.shift * departure["weight"]
            departure["expected"] = 0 if self.state["signed"] else expected

    def tell(self, part: int, story: Story, count: int, from_home: Story | None = None) -> None:
        """A departure is held back while it is usual or too small. Habits go by how far it is from the usual level."""
        if habits.is_usual(self.stream, from_home or story):
            return
        change = report.change(self.stream, "change", story, self.all[part]["before"], count, part)
        if report.matters(self.stream, change, story.figure, count):
            self.changes.append(change)
            self.all[part]["told"] = True
            self.all[part]["held"] = False
            self.all[part]["slope"] = 0 if story.gradual else self.stream.slope(story.length)
            self.state["told_at"] = self.seen

    def _from(self, part: int) -> list[int]:
        parts = self.parts()
        return parts[parts.index(part) :]

    def _close(self, part: int, story: Story, kind: report.Kind, first: Record) -> None:
        """One that went against the `first` has not returned: the stream has gone on in its direction."""
        departure = self.all[part]
        returned = bool(departure["way"] == first["way"] or (departure["figure"] < STD) != (first["figure"] < STD))
        if departure["told"]:
            self.changes.append(report.end(self.stream, kind if returned else "update", story, part, returned))
            self.state["told_at"] = self.seen
        self._end(departure, self.seen - story.length)

    def _end(self, departure: Record, until: int) -> None:
        habits.recall(self.state, departure, until)
        departure["open"] = False
        departure["ended"] = self.seen

    def _measure(self, departure: Record) -> tuple[Story, int]:
        """A departure as it stands now, and the values that show it."""
        age = self.seen - int(departure["step"])
        count = min(age, self.stream.age, KEPT)
        after = figures(self.stream.levelled(count, departure["slope"]))
        story = Story(age, int(departure["figure"]), departure["usual"].copy(), after)
        story.trending = bool(departure["slope"])
        story.gradual = bool(departure["gradual"] and departure["held"])
        story.plain = bool(departure["plain"])
        story.stuck = bool(departure["stuck"])
        story.after[STD] *= not story.stuck
        return story, count

    def _measure_again(self, part: int) -> None:
        departure = self.all[part]
        story, count = self._measure(departure)
        size = story.shift * departure["way"]
        if not departure["held"]:
            if size > GROWTH * departure["greatest"]:
                self.changes.append(report.change(self.stream, "update", story, departure["before"], count, part))
        elif returns.is_away(departure, size) and not self.changes:
            self._look_further_back(departure, story.length)
            self.tell(part, story, count)
        if size > GROWTH * departure["greatest"]:
            self._note_growth(departure, size)

    def _look_further_back(self, departure: Record, age: int) -> None:
        """One that is told late is set against as long a stretch before it, if nothing has been told of that."""
        step = int(departure["step"])
        first = max(step - age, int(self.state["told_at"]), self.seen - BLOCKS * BLOCK_SIZE)
        if step - first > report.BEFORE and not self.state["binary"]:
            departure["before"] = report.observed(self.stream, first, step)

    def _note_growth(self, departure: Record, size: float) -> None:
        departure["greatest"] = size
        departure["grew_at"] = self.seen
        departure["grew_when"] = math.nan if self.stream.settings.by_count else self.state["clock"]


def has_lasted(values: int, seconds: float) -> bool:
    if math.isnan(seconds):
        return bool(values >= SETTLING_UNTIMED)
    return bool(values >= SETTLING_VALUES and seconds >= SETTLING)


def offset(departure: Record, story: Story) -> float:
    """How far a change ends from where a departure began, the way that went."""
    figure = departure["figure"]
    home = departure["home"] if figure < STD else departure["usual"][figure]
    return float((story.after[figure] - home) * departure["way"])


def is_back(departure: Record, story: Story) -> bool:
    """Whether a change ends near the level that a departure left."""
    figure = departure["figure"]
    usual = departure["usual"]
    went = (story.before[figure] - story.after[figure]) * departure["way"]
    margin = min(NEAR * max(departure["size"], went), returns.slack(departure, departure["home"], departure["way"] > 0))
    in_place = figure < STD or abs(story.after[MEDIAN] - usual[MEDIAN]) <= 1.5 * usual[STD]
    return bool(in_place and went > 0 and offset(departure, story) <= margin and not is_past(departure, story))


def is_past(departure: Record, story: Story) -> bool:
    """Whether it ends far on the other side, for the departure's size or, as at zero after a burst, the level's."""
    figure = departure["figure"]
    went = (story.before[figure] - story.after[figure]) * departure["way"]
    beyond = (departure["far"] - story.after[figure]) * departure["way"]
    is_beyond = beyond > NEAR * max(departure["size"], went)
    is_remote = offset(departure, story) < 0 and _is_remote(departure, story.after[figure])
    return bool(figure < STD and story.figure < STD and went > 0 and (is_beyond or is_remote))


def _is_remote(departure: Record, level: float) -> bool:
    """From its home and, once it goes to and fro without stopping there, from the level that it last left."""
    homes = departure["home"], departure["far" if departure["turns"] >= TURNS else "home"]
    return all(abs(level - home) > returns.slack(departure, home, level > home) for home in homes)


def adds_to(departure: Record, story: Story) -> bool:
    """Whether it is a further step of level, the same way and not far greater."""
    so_far = (story.before[story.figure] - departure["home"]) * departure["way"]
    same = story.figure < STD and departure["figure"] < STD and story.way == departure["way"]
    return bool(same and abs(story.shift) < STEP * so_far)
