"""What to do when the kernel stops: begin a regime or resume the parked one, and tell the user or keep quiet."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from detectors.auto import cycle, story, warp, watch
from detectors.auto.extremes import EPOCH, LONG_LAP, REST
from detectors.auto.habits import PUNCTUALITY, STREAK
from detectors.auto.state import LEVEL, RECENT, STATE, newest
from detectors.auto.story import Story
from detectors.core.base import Change
from detectors.core.numeric import Floats

FIRST_FIT = 17  # a regime's warp is fitted at this length, and again at each doubling while its values are at hand
SAME_CHANGE = 8  # an onset within this many values after an alert is that alert's change, seen again
UNDERSTATED = 4  # unless it has gone further by this many times the size that was told
SOON = 32  # values after a burst within which another is the same one, and before a withheld change is reviewed
RAMP_PAUSE = 5 * EPOCH  # values within which a ramp that goes on shows itself again
SHORT_CYCLE = 3000  # learning a cycle means a lap unwatched, so a longer one must repeat twice more


class Numbers:
    def __init__(self, false_alarm_every: float, least: Callable[[float], float] | None) -> None:
        """`least` gives the smallest change worth telling, from the figure before it."""
        self._least = least
        self._states = np.zeros(1, STATE)
        self._state = state = self._states[0]
        state["bar"], state["binary"] = math.log(false_alarm_every), True
        state["told"]["reach"] = -math.inf
        state["regime"]["refit_at"] = FIRST_FIT
        self.arrays: list[Any] = [self._states]

    def update_many(self, values: Floats, times: Any, count: int) -> list[Change]:
        changes = []
        at, signal = self._run(values, times, 0)
        while at >= 0:
            if change := self._respond(signal, count + at):
                changes.append(change)
            at, signal = self._run(values, times, at + 1)
        return changes

    def _run(self, values: Floats, times: Any, start: int) -> tuple[int, int]:
        return watch.run(self._states, values, start, True)

    def _newest(self, count: int) -> Floats:
        return newest(self._state["recent"], self._state["seen"], min(count, RECENT))  # type: ignore[no-any-return]

    def _respond(self, signal: int, index: int) -> Change | None:
        state = self._state
        if signal == watch.REFIT:
            if length := self._leapt():
                return self._depart(self._story(length), index, signal)
            self._begin(int(state["regime"]["length"]), int(state["regime"]["patience"]))
            return None
        if signal == watch.REVIEW:
            return self._review(index)
        if signal == watch.CAME_BACK:
            self._raise_alarm(state["trip"]["lane"], state["trip"]["away"], state["trip"]["home"])
            length, gradual = int(state["trip"]["back"]), False
        elif not state["regime"]["stride"]:
            return None
        elif signal == watch.SILENT:
            zero = warp.scores(state["regime"]["warp"], np.zeros(2))[1, LEVEL]
            self._raise_alarm(LEVEL, state["regime"]["habits"][0, LEVEL]["mean"], zero)
            length, gradual = int(state["zeros"]["run"]), False
        else:
            length, gradual = story.locate(state)
        told = self._story(length)
        told.gradual = gradual
        if signal == watch.STRAYED:
            news = self._is_news(told) and not self._goes_on(told)
            return self._tell(told, index) if news and self._matters(told) else None
        if state["trip"]["length"] and self._is_home(length):
            return self._resume(told, index)
        return self._depart(told, index, signal)

    def _leapt(self) -> int:
        """How many of the latest values lie far beyond the change just told, which a new regime is too young to see."""
        state, memo = self._state, self._state["told"]
        if not memo["until"] or state["seen"] - memo["until"] > SOON:
            return 0
        way = 1 if memo["rose"] else -1
        beyond = (self._newest(int(state["regime"]["length"])) - memo["reach"]) * way > 0
        length = int(beyond[::-1].argmin())
        if length < SAME_CHANGE // 2:
            return 0
        self._raise_alarm(LEVEL, 0.0, way)
        return length

    def _raise_alarm(self, lane: int, before: float, after: float) -> None:
        noise = self._state["trip"]["noise"] or self._state["regime"]["habits"][0, LEVEL]["variance"] + 0.01
        self._state["alarm"] = (lane, 0, 0, before, after, noise)

    def _story(self, length: int) -> Story:
        state, regime, alarm = self._state, self._state["regime"], self._state["alarm"]
        scale, earlier = int(alarm["scale"]), int(regime["length"]) - length
        new, usual = self._newest(length), float(regime["habits"][scale, LEVEL]["mean"])
        old = self._newest(min(length + max(earlier, 1), int(state["seen"])))[:-length]
        if earlier > len(old):
            old = np.concatenate([story.sample(regime, length), old])
        # The latest values are a poor sample of a change too slight to be found among them: the windows know better.
        slight = length > RECENT and alarm["width"]
        level = float(state["windows"][scale, LEVEL]["means"][: length >> scale].mean()) if slight else 0.0
        if state["binary"]:
            before = story.rate(regime, usual) if earlier > RECENT else float(old.mean())
            return story.of_rates(before, story.rate(regime, level) if slight else float(new.mean()), length)
        told = self._compare(old, new, length, alarm["lane"], bool(alarm["after"] > alarm["before"]))
        shift = warp.unwarp(regime["warp"], level) - warp.unwarp(regime["warp"], usual)
        if slight and shift and told.what == "level":
            for name in ("mean", "median") if len(np.unique(new)) > len(new) / 2 else ("mean",):
                told.after[name] = told.before[name] + shift
        return told

    def _compare(self, old: Floats, new: Floats, length: int, lane: int, rose: bool) -> Story:
        return story.compare(old, new, length, lane, rose)

    def _is_home(self, length: int) -> bool:
        """Whether the last `length` values are like those of the parked regime, and not somewhere else again."""
        trip, parked = self._state["trip"], self._state["parked"]
        means = warp.scores(parked["warp"], self._newest(length)).mean(axis=0)
        off, usual = abs(means[trip["lane"]] - trip["home"]), parked["habits"][0, LEVEL]
        if trip["lane"] != LEVEL and abs(means[LEVEL] - usual["mean"]) > 1.5 * math.sqrt(usual["variance"]):
            return False
        allowed = max(abs(trip["away"] - trip["home"]) / 2, 3 * math.sqrt(trip["noise"] / min(length, RECENT)))
        return bool(off <= allowed and off <= abs(means[trip["lane"]] - trip["away"]))

    def _depart(self, told: Story, index: int, signal: int) -> Change | None:
        state, memo = self._state, self._state["told"]
        news, length = self._is_news(told), told.length
        if lap := news and self._repeats(told):
            # It keeps happening, so it is part of what is normal: the next regime takes it in.
            state["trip"] = memo["brief"] = memo["withheld_since"] = memo["review_at"] = 0
            state["cyclic_until"] = state["seen"] + 6 * lap
            if lap > LONG_LAP:
                state["long_cycle_until"] = state["cyclic_until"]
            self._begin(length, lap)
            return None
        if memo["withheld_since"]:
            self._begin(length)
            return self._review(index)
        lap = 0 if signal == watch.SILENT else self._rhythm()
        flapping = memo["brief"] >= 2 and memo["intervals"][int(told.rose)] <= SHORT_CYCLE
        state["trip"], memo["brief"] = 0, 0 if flapping else memo["brief"]
        if state["regime"]["stride"] and signal != watch.CAME_BACK and not flapping:
            self._park(length, lap)
        self._begin(length, lap)
        state["rest_until"] = state["seen"] + 2 * EPOCH + lap  # until the spans have taken the change in
        if not news:
            memo["until"] = state["seen"] + SAME_CHANGE
        elif self._matters(told):
            return self._tell(told, index)
        elif state["trip"]["length"]:
            memo["withheld_since"], memo["review_at"] = state["seen"] - length, state["seen"] + SOON
        return None

    def _park(self, length: int, lap: int) -> None:
        """Keep the regime that ended `length` values ago, and watch for a return to it."""
        state, regime, alarm = self._state, self._state["regime"], self._state["alarm"]
        scores = warp.scores(regime["warp"], self._newest(length))[:, alarm["lane"]]
        home, away = alarm["before"], scores.mean() if length < RECENT else alarm["after"]
        # Part of every lap of a shifted cycle looks like home, so there a return must last for about a lap.
        noise = max(alarm["noise"], (away - home) ** 2 * lap / (2 * state["bar"]))
        state["trip"] = (alarm["lane"], length, 0, 0, home, away, away, scores.var(), noise, 0.0)
        state["parked"] = regime
        state["parked"]["length"] = max(1, regime["length"] - length)

    def _rhythm(self) -> int:
        """The lap of the widest cycle that the regime has been following, or 0."""
        swings = self._state["swings"]
        sizes = swings["size"] * (swings["streak"] >= STREAK)
        scale = int(sizes.argmax())
        return int(swings["lap"][scale]) << scale if sizes[scale] else 0

    def _repeats(self, told: Story) -> int:
        """Note a departure. Return the time between such ones, if they have become regular enough to be a cycle."""
        memo, way, onset = self._state["told"], int(told.rose), int(self._state["seen"]) - told.length
        interval = onset - int(memo["onsets"][way]) if memo["onsets"][way] else 0
        came_back = memo["rose"] != told.rose or memo["brief"]
        regular = came_back and abs(interval - memo["intervals"][way]) < PUNCTUALITY * interval
        memo["onsets"][way], memo["intervals"][way] = onset, interval
        memo["repeats"] = memo["repeats"] + 1 if regular else 0
        return interval if memo["repeats"] >= (1 if interval <= SHORT_CYCLE else 3) else 0

    def _resume(self, told: Story, index: int) -> Change | None:
        state, memo = self._state, self._state["told"]
        away, withheld = int(state["trip"]["length"]) - told.length, bool(memo["withheld_since"])
        silence = not self._newest(told.length + 3)[:3].any()
        memo["brief"] = memo["brief"] + 1 if away <= RECENT // 2 else 0
        state["trip"] = memo["withheld_since"] = memo["review_at"] = 0
        if state["parked"]["length"] < RECENT // 2:
            self._begin(told.length)
        else:
            state["regime"] = state["parked"]
            state["regime"]["refit_at"] = 0
            self._clear_windows()
        self._settle(told.length)
        state["rest_until"] = state["seen"] + REST
        if away <= watch.BURST and not (silence and told.rose):
            # A run of rare events pauses for much longer than a burst of numbers does.
            memo["until"] = state["seen"] + (RECENT if state["binary"] else SOON)
        elif not withheld:
            return self._tell(told, index, returned=True)
        return None

    def _review(self, index: int) -> Change | None:
        """A change that was too small to tell may have grown since, or been underestimated."""
        state, memo, regime, parked = self._state, self._state["told"], self._state["regime"], self._state["parked"]
        length, new = int(state["seen"] - memo["withheld_since"]), self._newest(int(regime["length"]))
        memo["review_at"] = state["seen"] + min(max(regime["length"] // 4, SOON), 4 * RECENT)
        old, trip = story.sample(parked), state["trip"]
        if state["binary"]:
            now = story.rate(regime, regime["habits"][0, LEVEL]["mean"]) if len(new) == RECENT else float(new.mean())
            told = story.of_rates(story.rate(parked, parked["habits"][0, LEVEL]["mean"]), now, int(regime["length"]))
        else:
            told = self._compare(old, new, length, trip["lane"], bool(trip["away"] > trip["home"]))
        if not self._matters(told):
            return None
        before, after = told.moved()
        told.length, told.rose = length, after > before
        memo["withheld_since"] = memo["review_at"] = 0
        return self._tell(told, index)

    def _is_news(self, told: Story) -> bool:
        memo = self._state["told"]
        beyond = (told.after.get("median", math.nan) - memo["reach"]) * (1 if told.rose else -1) > 0
        return bool(self._state["seen"] - told.length >= memo["until"] or told.rose != memo["rose"] or beyond)

    def _goes_on(self, told: Story) -> bool:
        """Whether this is more of a ramp that has been told: each epoch stays past the middle of the one before."""
        memo, span, seen = self._state["told"], self._state["spans"][-1], self._state["seen"]
        middles = (span["lows"][1:3] + span["highs"][1:3]) / 2
        ahead = np.all(span["lows"][:2] > middles if told.rose else span["highs"][:2] < middles)
        if ahead and told.rose == memo["rose"] and memo["until"] and seen - memo["until"] < RAMP_PAUSE:
            memo["until"] = seen
            return True
        return False

    def _matters(self, told: Story) -> bool:
        if self._least is None:
            return True
        before, after = told.moved()
        return abs(after - before) - 1.5 * told.error >= self._least(before)

    def _tell(self, told: Story, index: int, returned: bool = False) -> Change:
        state = self._state
        state["told"]["until"], state["told"]["rose"] = state["seen"] + SAME_CHANGE, told.rose
        state["told"]["reach"] = _reach(told)
        state["rest_until"] = max(state["rest_until"], state["seen"] + REST)
        flags = {"returned": returned, "gradual": told.gradual}
        detail = {"what": told.what} | {name: True for name, flag in flags.items() if flag}
        return Change(
            "change", index, index + 1 - told.length, "up" if told.rose else "down", told.before, told.after, detail
        )

    def _begin(self, length: int, lap: int = 0) -> None:
        """Begin a regime with the last `length` values, and let it see a `lap` out before it is tested."""
        regime, values = self._state["regime"], self._newest(length)
        if length < regime["length"]:
            self._settle(length)
        self._state["regime"] = 0
        self._clear_windows()
        regime["patience"] = lap
        if len(values) < FIRST_FIT:
            regime["length"], regime["refit_at"] = len(values), FIRST_FIT
            return
        warp.fit(regime["warp"], values)
        regime["stride"] = 1
        watch.run(self._states, values, 0, False)
        regime["refit_at"] = min(2 * length + 1, RECENT - 1) if length < RECENT - 1 else 0

    def _clear_windows(self) -> None:
        self._state["fed"] = self._state["swings"] = self._state["unfinished"] = 0

    def _settle(self, length: int) -> None:
        """Note that the last `length` values are at a new level."""


def _reach(told: Story) -> float:
    if told.what != "level" or "median" not in told.after:
        return math.inf if told.rose else -math.inf
    before, after = told.before, told.after
    size = max(abs(after["median"] - before["median"]), before["p95"] - before["p05"])
    return float(after["median"] + UNDERSTATED * (size if told.rose else -size))


class CyclicNumbers(Numbers):
    """The same, on what is left of each value once a cycle of known period is taken out."""

    def __init__(
        self, false_alarm_every: float, least: Callable[[float], float] | None, period: float, phases: int
    ) -> None:
        super().__init__(false_alarm_every, least)
        self._cycles, self._profile = np.zeros(1, cycle.CYCLE), np.zeros(min(phases, cycle.MOST_PHASES), cycle.PHASE)
        self._cycle = self._cycles[0]
        self._cycle["period"], self._cycle["first"], self._cycle["now"] = period, math.nan, math.nan
        self._state["binary"] = False
        self.arrays += [self._cycles, self._profile]

    def _run(self, values: Floats, times: Any, start: int) -> tuple[int, int]:
        return cycle.run(self._states, self._cycles, self._profile, values, times, start)

    def _compare(self, old: Floats, new: Floats, length: int, lane: int, rose: bool) -> Story:
        """Like with like: `before` is what these same phases would have shown."""
        told = super()._compare(old, new, length, lane, rose)
        expected, actual = (newest(self._cycle[name], self._state["seen"], len(new)) for name in ("expected", "actual"))
        told.after = story.figures(actual)
        told.before = story.figures(np.add.outer(expected, old[:: len(old) // 32 + 1]).ravel())
        return told

    def _settle(self, length: int) -> None:
        self._cycle["offset"], self._cycle["weight"] = np.median(self._newest(length)), min(length, RECENT)
