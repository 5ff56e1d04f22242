"""Stage 3, the test: does a recent window differ from the blocks before it by more than its scale has led us to expect?

A scale learns only from windows that ended before the ones that it tests, so a change is never its own precedent.
"""

import math

import numpy as np

from detectors.auto.stages.noise import COUNTS, SLOPE_PRECISION, extend
from detectors.auto.state import LONG, SCALES, SHORT, Record
from detectors.core.kernel import kernel

# What a scale learns.
TESTS = 4000.0  # the windows that its inflation remembers
CLIP = 16.0  # the most inflations that one of them counts for
PRIOR_LOW = 50.0  # the windows that it takes to believe in less noise than the finer scales suggest
PRIOR_HIGH = 12.0  # and in more
FADE = 120_000.0  # the values in which a precedent fades by a factor of e. Longer is quieter, and deafer
PEAK_CAP = 4.4  # the greatest precedent, in standard errors. Higher lets one incident hide the next
SKEW_CAP = 2.0  # and how many more for each unit of skew above 1, on the side of the bursts
# What it asks of a window.
PIVOT = 2.5  # the standard errors that any noise reaches
MARGIN = 2.5  # how many times its precedent's excess over that a window must have. Higher is quieter on real metrics
PER_SCALE = 0.69  # ln 2: less evidence for each of the next seven scales, each of which is tested half as often
SLOPE_PENALTY = 0.85  # the share of the evidence needed that a trend costs, as a rival explanation
SURGE = 0.6  # at the three finest scales, the variance is at least this share of that of the last few values
FREEDOM = 40.0  # the degrees of freedom that an inflation starts with
SMOOTH = 10.0  # fewer, if the inflation at the scale of 4 is over this, as that of a random walk is
FLOORED = 0.75  # one at its floor of 1 is seldom too low, so it is spared this share of that doubt
DOUBT = 0.5  # the outliers that a stream is assumed to have had, though it has shown none
WANDER = 2.2  # the extra variance that a window of four is allowed in correlated noise, whose tails may be heavy
WIDE = 64  # a window of so many values averages those tails out, and needs none once its scale is measured
FALLING = 1.2  # how fast correlated noise shrinks with the level. Higher hears a fall sooner
RISING = 0.7  # and grows with it. Lower hears a burst sooner, and alerts on log-normal noise

# The precision of a window's distance from the mean, and from the line, by window and by count of the reference.
_WIDTHS = np.arange(SHORT, LONG + 1)[:, None]
_LINE_ERROR = 1 / COUNTS + (LONG + (COUNTS - _WIDTHS) / 2) ** 2 / SLOPE_PRECISION
_FLAT, _SLOPED = 1 / (1 / _WIDTHS + 1 / COUNTS), 1 / (1 / _WIDTHS + _LINE_ERROR)


@kernel
def student(z2: float, freedom: float) -> float:
    """The log likelihood ratio of a shift, where the variance is only estimated."""
    return freedom / 2 * math.log1p(z2 / freedom)


@kernel
def poisson(shift: float, variance: float, jump: float, new: float, old: float) -> float:
    """The two-sample log likelihood ratio of counts with this variance, in steps of `jump`: exact for rare events."""
    if abs(jump) < 1e-3 * shift:
        return math.inf
    before = max(variance / (jump * jump), -1.001 * shift / jump)
    after = before + shift / jump
    pooled = (old * before + new * after) / (old + new)
    return old * before * math.log(before / pooled) + new * after * math.log(after / pooled)


@kernel
def _skewed(noise: Record, then: Record, shift: float, new: float, old: float) -> float:
    """Poisson's evidence, with the jump that gives the noise's skew. Correlated jumps come in clumps."""
    outlier = max(abs(shift), min(abs(shift) * new, abs(noise.cubes) / (noise.variance + 1e-200)))
    usual = then.variance * then.inflation
    doubt = DOUBT * outlier * outlier / then.weight
    jump = math.copysign(then.inflation, shift) * then.skew * math.sqrt(then.variance)
    jump = (usual * jump + doubt * outlier) / (usual + doubt)
    return poisson(abs(shift), usual + doubt, jump, new, max(old, then.weight) if jump > 0 else old)


@kernel
def _inflation(lane: Record, j: int) -> float:
    """How many times noisier than independent values a scale is. Until it knows, the finer scales tell."""
    scale = lane.scales[j]
    rho = min(max(lane.noise.lagged / (lane.noise.variance + 1e-200), 0.0), 0.6)
    prior = lane.scales[j - 1].inflation if j else (1 + rho) / (1 - rho)
    if j:  # it grows as it last did, but no faster than that of a random walk
        prior *= min(max(prior / (lane.scales[j - 2].inflation if j > 1 else math.sqrt(prior)), 1.0), 4.0)
    if scale.measured > prior:
        return float(prior + (scale.measured - prior) * scale.tests / (scale.tests + PRIOR_HIGH))
    return float(prior * (max(scale.measured, 1.0) / prior) ** (scale.tests / (scale.tests + PRIOR_LOW)))


@kernel
def _learn(scale: Record, then: Record, size: int) -> None:
    scale.tests = min(scale.tests + 1, TESTS)
    scale.measured += (min(then.surprise, CLIP * scale.inflation + then.skew**2) - scale.measured) / scale.tests
    if then.swing:
        peak = math.sqrt(abs(then.swing))
        side = int(then.swing > 0)
        cap = PEAK_CAP * math.sqrt(scale.inflation) + SKEW_CAP * max((2 * side - 1) * then.skew - 1, 0.0)
        scale.peaks[side] = max(scale.peaks[side], min(peak, cap))
    keep = 1 - size * (1 / FADE)
    scale.peaks[0] = scale.peaks[0] * keep
    scale.peaks[1] = scale.peaks[1] * keep


@kernel
def _test(lane: Record, j: int, held: int, need: float, testing: bool, alarm: Record) -> bool:
    """Test the windows of scale `j`, which holds `held` blocks, and note in the newest block what they showed."""
    scale = lane.scales[j]
    size = 1 << j
    blocks = scale.blocks
    line = scale.reference
    n = scale.reference.count
    new = blocks[held & 7]
    then = blocks[(held - LONG) & 7]
    unit = size / then.variance
    known = then.variance / max(then.variance, lane.noise.variance)
    penalty = 2 * SLOPE_PENALTY * need * then.inflation - line.slope**2 * unit * SLOPE_PRECISION[n]
    total = new.mean + blocks[(held - 1) & 7].mean + blocks[(held - 2) & 7].mean
    new.swing = 0.0
    for k in range(SHORT, LONG + 1):
        i = k - SHORT
        total = total + blocks[(held + 1 - k) & 7].mean
        if i == 1 and j < 4:  # it would gain only a few values
            continue
        mean = total * (1 / k)
        shift = mean - line.level - line.slope * (LONG - (k - 1) / 2)
        z2 = shift * shift * unit * _SLOPED[i, n]
        if not i:
            new.surprise = known * z2
        if penalty > 0:
            shift = mean - line.mean
            z2 = min(shift * shift * unit * _FLAT[i, n], z2 + penalty)
        if z2 < 4 * then.inflation:  # too slight to be even a precedent
            continue
        level = mean - shift - lane.zero
        growth = lane.clumping * (RISING if shift > 0 else FALLING)
        relative = z2 / max(1 + growth * shift / level, 0.25) if level > 0 else z2
        if known * relative > abs(new.swing):
            new.swing = math.copysign(known * relative, shift)
        if not testing or z2 < 2 * need * then.inflation:
            continue
        if penalty <= 0 < shift and 2 * abs(line.slope) * n < line.level:  # steady growth may be by a percentage
            z2 *= max(1 - line.slope**2 / line.level * (LONG + n / 2) ** 2 / 2 / shift, 0.0) ** 2
        usual = PIVOT * math.sqrt(then.inflation)
        width = float(k * size)
        steady = width >= WIDE and scale.tests >= PRIOR_LOW
        tails = 0.0 if steady else WANDER * lane.clumping * math.sqrt(SHORT / width)
        allowance = 1 + max(lane.restless, tails)
        roaming = max(lane.scales[2].inflation / SMOOTH, 1.0)
        measured = scale.tests / 4 + FREEDOM / roaming**2
        freedom = 1 / (1 / (then.weight + 4) + (1 - FLOORED / then.inflation) / measured)
        if (
            math.sqrt(relative) - usual > MARGIN * (scale.peaks[int(shift > 0)] - usual)
            and student(min(z2, relative / allowance) / then.inflation, freedom) > need
            and _skewed(lane.noise, then, shift, width, size * (n if penalty > 0 else 1 / _LINE_ERROR[i, n])) > need
        ):
            alarm.scale = j
            alarm.width = k * size
            alarm.found = mean
            alarm.expected = mean - shift
            alarm.slope = (penalty <= 0) * line.slope / size
            alarm.z = math.sqrt(max(z2, relative))
            alarm.variance = then.variance * then.inflation
            return True
    return False


@kernel
def feed(lane: Record, value: float, least: float, need: float, most: float, testing: bool, alarm: Record) -> bool:
    """Give a value to the finest scale. Two blocks make one for the next."""
    lane.fed += 1
    held = lane.fed
    noise = lane.noise
    found = False
    variance = max(noise.variance, least) + (1e-14 * value) ** 2 + 1e-200
    skew = noise.cubes / (variance * math.sqrt(variance))
    for j in range(SCALES):
        scale = lane.scales[j]
        new = scale.blocks[held & 7]
        then = scale.blocks[(held - LONG) & 7]
        if held > LONG:
            extend(scale.reference, then.mean)
            if then.surprise >= 0:
                _learn(scale, then, 1 << j)
        if held < 64 or held & 31 == 0:
            scale.inflation = _inflation(lane, j)
            lane.clumping = 1 - 1 / max(lane.scales[2].inflation, 1.0)
        new.mean = value
        new.skew = skew
        new.weight = noise.weight
        new.inflation = scale.inflation
        new.surprise = -1.0
        new.variance = max(variance, SURGE * noise.lately * (j < 3))
        if held >= LONG + 3:
            found |= _test(lane, j, held, min(need - PER_SCALE * min(j, 7), most), testing and not found, alarm)
        if held & 1:
            break
        value = (value + scale.blocks[(held - 1) & 7].mean) / 2
        held = held >> 1
    return found
