"""When a change began, what moved, and by how much, in the values' own units."""

import dataclasses
import math

import numpy as np

from detectors.auto import warp
from detectors.auto.state import BLOCKS, LEVEL, RECENT, TAIL, Record, newest
from detectors.core.numeric import Floats

Figures = dict[str, float]

FEWEST_BEFORE = 8  # values that are always left on the old side of an onset


@dataclasses.dataclass
class Story:
    length: int  # values since the onset
    what: str
    rose: bool
    before: Figures
    after: Figures
    error: float  # roughly, the standard error of a difference between the two
    gradual: bool = False

    def moved(self) -> tuple[float, float]:
        """The figure that tells of the change, before and after."""
        names = {"rate": ["rate"], "spread": ["std"], "tail": ["p95", "p05", "mean"], "level": ["median"]}[self.what]
        if self.what == "level" and self.before["median"] == self.after["median"]:
            names = ["mean"]
        name = max(names, key=lambda name: abs(self.after[name] - self.before[name]))
        return self.before[name], self.after[name]


def locate(state: Record) -> tuple[int, bool]:
    """How many values ago the change in `state.alarm` began, and whether it is more like a ramp than a step."""
    alarm, regime = state["alarm"], state["regime"]
    lane, scale, width, sign = alarm["lane"], int(alarm["scale"]), int(alarm["width"]), alarm["after"] - alarm["before"]
    mean = float(regime["habits"][scale, lane]["mean"])
    blocks = state["windows"][scale, lane]["means"][: min(BLOCKS, int(state["fed"]) >> scale)]
    if width > RECENT // 2:
        coarse, gradual = _split((blocks - mean) * sign, float(alarm["noise"]) * sign**2 / 2**scale)
        if coarse << scale >= RECENT:
            return coarse << scale, gradual
    count = max(1, min(RECENT - 1, 3 * width, int(regime["length"]) - FEWEST_BEFORE))
    scores = warp.scores(regime["warp"], newest(state["recent"], state["seen"], count))[::-1, lane]
    return _split((scores - mean) * sign, max(float(alarm["noise"]), float(scores.var()) / 2) * sign**2)


def _split(gaps: Floats, noise: float) -> tuple[int, bool]:
    """The most likely length of a rise in `gaps`, newest first, and whether a ramp fits it clearly better."""
    lengths, sums = np.arange(1, len(gaps) + 1), np.cumsum(gaps, dtype=float)
    step = sums / np.sqrt(lengths)
    ramp = np.cumsum(sums) / np.sqrt(np.cumsum(lengths**2))
    gradual = ramp.argmax() >= 5 and max(ramp.max(), 0) ** 2 - step.max() ** 2 > 2 * noise
    return int(step.argmax()) + 1, bool(gradual)


def sample(regime: Record, skip: int = 0) -> Floats:
    """Values from all over a regime but for its last `skip`."""
    kept = max(1, (int(regime["length"]) - skip) // max(1, int(regime["stride"])))
    return np.asarray(regime["thinned"][:kept].astype(float) + regime["warp"]["centre"])


def figures(values: Floats) -> Figures:
    ordered, last = np.sort(values), len(values) - 1
    median = (ordered[last // 2] + ordered[(last + 1) // 2]) / 2
    found = median, values.mean(), values.std(), ordered[round(0.05 * last)], ordered[round(0.95 * last)]
    return dict(zip(("median", "mean", "std", "p05", "p95"), map(float, found), strict=True))


def rate(regime: Record, level: float) -> float:
    """The share of ones among 0/1 values that have this mean level score."""
    usual = float(regime["warp"]["centre"])
    unusual = float(warp.scores(regime["warp"], np.array([1 - usual]))[0, LEVEL])
    return min(max(abs(usual - level / unusual), 0.0), 1.0)


def compare(old: Floats, new: Floats, length: int, lane: int, rose: bool) -> Story:
    """A big shift can trip any lane first, and a wild spread the level's, so the values have the last word."""
    before, after = figures(old), figures(new)
    error = max(before["p95"] - before["p05"], after["p95"] - after["p05"]) / 3 * math.sqrt(1 / len(old) + 1 / len(new))
    shift = after["median"] - before["median"]
    usual, now = (float(np.median(np.abs(side - own["median"]))) for side, own in ((old, before), (new, after)))
    if lane == LEVEL and usual > 0 and now > 2 * usual and abs(shift) < now / 2:
        return Story(length, "spread", True, before, after, error)
    if lane == LEVEL:
        return Story(length, "level", rose, before, after, error)
    if abs(shift) > max(usual, now) * 1.5:
        return Story(length, "level", shift > 0, before, after, error)
    if lane == TAIL and (now <= 1.5 * usual if rose else now >= usual / 1.5):
        return Story(
            length, "tail", after["mean"] - after["median"] > before["mean"] - before["median"], before, after, error
        )
    return Story(length, "spread", rose, before, after, error)


def of_rates(before: float, after: float, length: int) -> Story:
    error = math.sqrt(max(before * (1 - before), after * (1 - after)) / length)
    return Story(length, "rate", after > before, {"rate": before}, {"rate": after}, error)
