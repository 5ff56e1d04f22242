"""The arrays of one stream of numbers. Each is made when first needed: with a dozen values, with times, after a lap."""

import math
from typing import Any

import numpy as np

from detectors.auto.settings import Settings
from detectors.auto.stages import history, loop, returns
from detectors.auto.stages.noise import FEWEST, HELD, are_common
from detectors.auto.state import BLOCK_SIZE, FIRST, LEVEL, RECENT, SHORT, STATE, TRACE, Record, newest
from detectors.auto.story import median
from detectors.core.numeric import Floats
from detectors.families.cycle import DAY, VISITS, WEEK

DAY_AND_WEEK = (DAY, 288, VISITS), (WEEK, 336, 5)  # a lap, its bins and the visits kept: as many as fit in 32 KB
MOST_BINS = 480
PRIOR = 4.0  # the values that a first, robust guess of the noise counts for
INFLATED = 5.0  # noise that is this many times what a robust fit finds is fitted again
TREND = 1024  # the values that show a trend
NO_TIMES, _NO_BINS, _NO_TRACES = np.zeros(0), np.zeros(0, "f4"), np.zeros(0, TRACE)


class Stream:
    __slots__ = ("last", "past", "settings", "states", "traces")

    def __init__(self, settings: Settings, parts: list[bytes] | None = None) -> None:
        self.settings = settings
        self.states = np.zeros(1, STATE)
        self.last = _NO_BINS
        self.past = _NO_BINS
        self.traces = _NO_TRACES
        if parts is not None:
            kinds: Any = zip(parts, (STATE, "f4", "f4", TRACE), strict=True)
            self.states, self.last, self.past, self.traces = (np.frombuffer(bytearray(a), kind) for a, kind in kinds)
            bins = self.state["cycles"]["bins"]
            visits = self.state["cycles"]["visits"]
            sizes = len(self.states), len(self.last), len(self.past), len(self.traces)
            if sizes not in ((1, bins.sum(), 0, 0), (1, bins.sum(), bins @ visits, RECENT)):
                raise ValueError("its parts do not fit each other")

    @property
    def state(self) -> Record:
        return self.states[0]

    @property
    def age(self) -> int:
        """The values in its regime."""
        return int(self.state["seen"] - self.state["start"])

    def pack(self) -> list[bytes]:
        return [self.states.tobytes(), self.last.tobytes(), self.past.tobytes(), self.traces.tobytes()]

    def begin(self, values: Floats, times: Floats) -> None:
        """Take the first values. With a known period, nothing is tested until that is in use."""
        self.state["binary"] = True
        self.state["cycles"]["origin"] = median(values)
        history.begin(self.state, median(values))
        self.state["quiet_until"] = 2**62 if self.settings.period else 0
        self.run(values, times, 0, loop.STORE)
        self.restart(len(values))

    def run(self, values: Floats, times: Floats, at: int, mode: int) -> tuple[int, int]:
        if len(times) and not len(self.last) and not np.isnan(times[at:]).all():
            self._lay_out_cycles()
        bar = math.log(self.settings.false_alarm_every)
        at, signal = loop.run(self.states, self.last, self.past, self.traces, values, times, at, bar, mode)
        if signal != loop.GROW:
            return at, signal
        self.past = np.full(self.state["cycles"]["bins"] @ self.state["cycles"]["visits"], math.nan, "f4")
        self.traces = np.zeros(RECENT, TRACE)
        self.traces["value"] = self.state["recent"]
        self.traces["weight"] = 1
        return self.run(values, times, at, mode)

    def _lay_out_cycles(self) -> None:
        period = self.settings.period
        laps = list[tuple[float, int, int]](DAY_AND_WEEK)
        if self.settings.by_count:
            laps = [(period, math.ceil(period / math.ceil(period / MOST_BINS)), VISITS)]
        elif period not in (0, DAY, WEEK):
            laps = [(period, MOST_BINS, VISITS)]
        for cycle, (lap, bins, visits) in zip(self.state["cycles"], laps, strict=False):
            cycle["width"] = lap / bins
            cycle["start"] = len(self.last)
            cycle["bins"] = bins
            cycle["visits"] = visits
            cycle["given"] = lap <= period
            cycle["levels"] = math.nan
            self.last = np.full(len(self.last) + bins, math.nan, "f4")

    def switch(self) -> None:
        """A cycle was taken up or dropped. Begin again from the latest values, as they would now have been adjusted."""
        state = self.state
        cycles = self.state["cycles"]
        traces = self.traced(FIRST)
        day = cycles[0]
        week = cycles[1]
        places = np.arange(state["seen"] - FIRST, state["seen"]) % RECENT
        if day["on"] != day["was_on"] and week["bins"]:  # the week learns from what the day leaves
            self.last[week["start"] :] = self.past[week["start"] * VISITS :] = week["levels"] = math.nan
            for field in ("laps", "on", "lap", "count", "occupied", "scored", "shape"):
                week[field] = 0
        if (cycles["on"] > cycles["was_on"]).any():
            state["recent"][places] -= traces["hint"]
            state["lanes"]["scales"] = state["quiet_until"] = self.traces["hint"] = 0
            self.restart(FIRST)
        elif not cycles["on"].any():
            state["recent"][places] = traces["value"]
            self.traces["weight"] = 1
            self.restart(min(FIRST, self.age))
        cycles["was_on"] = cycles["on"]
        returns.rebase(state)

    def adjusted(self, count: int) -> Floats:
        """The latest values without their cycles, oldest first."""
        return np.asarray(newest(self.state["recent"], self.state["seen"], count))

    def traced(self, count: int) -> Record:
        """The same as they came, with what the cycles did to them."""
        if len(self.traces):
            return newest(self.traces, self.state["seen"], count)
        return {"value": self.adjusted(count)}

    def observed(self, first: int, end: int) -> Floats:
        """The values as they came. Beyond the latest, one value of each block stands for all of it."""
        seen = int(self.state["seen"])
        exact = self.traced(seen - first)["value"]
        older = history.samples(self.state, first, seen - len(exact))
        return np.concatenate([older, exact])[: end - first]

    def trail(self, count: int, fine: bool) -> Floats:
        """Up to so many values, as the history has them: each block's mean, or the latest themselves if `fine`."""
        seen = int(self.state["seen"])
        exact = min(seen, RECENT - -seen % BLOCK_SIZE) if fine else seen % BLOCK_SIZE
        latest = self.adjusted(exact) if self.state["history"]["adjusted"] else self.traced(exact)["value"]
        older = history.means(self.state, seen - count, seen - exact)
        return np.append(np.repeat(older, BLOCK_SIZE), latest)[-count:]

    def slope(self, ago: int) -> float:
        """What each value added up to so many ago, if that was steady. A step or a burst among them does not count."""
        end = int(self.state["seen"]) - ago
        means = history.means(self.state, end - TREND, end)
        lag = len(means) // 8
        if not lag:
            return 0.0
        low, middle, high = np.quantile(means[lag:] - means[:-lag], [0.25, 0.5, 0.75])
        return float(middle / lag / BLOCK_SIZE) if high - low < abs(middle) else 0.0

    def levelled(self, count: int, slope: float) -> Floats:
        """The latest values without their cycles, each carried along a trend to the present."""
        values = self.adjusted(count)
        return values + slope * np.arange(len(values), dtype=float)[::-1]

    def expected(self, ago: int, length: int) -> float | None:
        """The usual level with the cycles put back, if there are any and the traces reach that far."""
        if not self.state["cycles"]["on"].any() or ago + length > min(len(self.traces), self.state["seen"]):
            return None
        traces = self.traced(ago + length)[:length]
        gaps = self.adjusted(ago + length)[:length]
        return float(np.mean(traces["value"] - traces["weight"] * (gaps - median(self.adjusted(RECENT)))))

    def visits(self, count: int, ahead: int = 0) -> Floats:
        """What the slots of the latest values, and of some to come, held on each earlier lap that had them all."""
        cycle = self.state["cycles"][0]
        ago = np.arange(-ahead, count)[::-1] * self.state["history"]["pace"] / BLOCK_SIZE
        laps = np.arange(1, min(cycle["laps"] + 1, VISITS))
        if not len(laps) or np.ptp(ago) >= cycle["width"] * cycle["bins"]:
            return np.zeros((0, len(ago)))
        slots = cycle["slot"] - (ago / cycle["width"]).round() - cycle["bins"] * laps[:, None]
        found: Floats = self.past[: cycle["bins"] * VISITS].take(slots.astype(int), mode="wrap").astype(float)
        return found[~np.isnan(found).any(axis=1)]

    def misfits(self) -> bool:
        """Outliers that crowded a regime's first values may prove rare, once it has all that are kept."""
        if self.age < RECENT:
            return True
        moved = self.adjusted(RECENT)[np.diff(self.traced(RECENT)["value"], prepend=math.nan) != 0]
        return bool(0 < INFLATED * _fit(moved)[2] < self.state["lanes"][LEVEL]["noise"]["unit"])

    def restart(self, length: int, known: Record = None) -> None:
        """Begin a regime with the last `length` values. Its noise is theirs, unless that is `known`."""
        state = self.state
        lanes = self.state["lanes"]
        noise = self.state["lanes"]["noise"]
        centre, gaps, unit = _fit(self.adjusted(length))
        raw = self.traced(len(gaps))["value"]
        if known is None and state["cycles"]["on"].any() and not np.ptp(raw[-SHORT:]):  # idle hours show no noise
            known = noise.copy()
        lanes["fed"] = lanes["line"] = lanes["scales"]["reference"] = state["squares"] = state["tail"]["run"] = 0
        noise[:] = 0 if known is None else known
        if known is None:  # the spread of a group of four varies about half as much as a single value
            noise["weight"] = (PRIOR, PRIOR / 4)
            noise["moves"] = PRIOR * bool(unit)
            noise["unit"] = (unit, unit / 2)
            noise["variance"] = (gaps.var(), gaps.var() / 4)
        noise["lately"] = noise["variance"]
        noise["gaps"] = 0
        state["outliers"] = 0
        state["start"] = state["seen"] - len(gaps)
        state["runs"]["counts"] = np.count_nonzero(raw[1:] == raw[:-1]), np.count_nonzero(raw == 0)
        self.run(centre + gaps, NO_TIMES, 0, loop.REPLAY)


def _fit(values: Floats) -> tuple[Floats, Floats, float]:
    """A level or a line through some values, their gaps from it with outliers pulled in, and their mean gap."""
    centre = np.full(len(values), median(values))
    half = len(values) // 2
    if half >= 4:
        line = median(values[half:] - values[:-half]) / half * np.arange(len(values), dtype=float)
        line += median(values - line)
        centre = line if 1.5 * median(abs(values - line)) < median(abs(values - centre)) else centre
    moved = abs(values - centre)[values != centre]
    unit = 1.2 * median(moved) if len(moved) > 1 else 0.0
    gaps = values - centre
    far = abs(gaps) > loop.CAP * unit
    if unit and are_common(int(far[0] + np.count_nonzero(far[1:] > far[:-1])), len(values)):
        bound = np.sort(abs(gaps))[-FEWEST]
        gaps = np.clip(gaps, -bound, bound)
        return centre + gaps.mean(), gaps - gaps.mean(), float(abs(gaps - gaps.mean()).mean())
    bound = HELD * loop.CAP * unit
    return centre, np.clip(gaps, -bound, bound), unit
