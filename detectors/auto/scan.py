"""Stage 3, the test: does a recent window differ from the blocks before it by more than its scale has led us to expect?

A scale learns only from windows that ended before the ones that it tests, so a change is never its own precedent.
"""

import math

import numpy as np

from detectors.auto.noise import COUNTS, SLOPE_PRECISION, extend
from detectors.auto.state import LONG, SCALES, SHORT, Record
from detectors.core.kernel import part

# What a scale learns.
TESTS = 4000.0  # the windows that its inflation remembers
CLIP = 16.0  # the most inflations that one of them counts for
PRIOR_LOW = 100.0  # the windows that it takes to believe in less noise than the finer scales suggest
PRIOR_HIGH = 12.0  # and in more
FADE = 30000.0  # the values in which a precedent's square fades by a factor of e. Longer is quieter, and deafer
PEAK_CAP = 4.4  # the greatest precedent, in standard errors. Higher lets one incident hide the next
SKEW_CAP = 1.7  # and the share more that it may be for each unit of skew, on the side of the bursts
# What it asks of a window.
PIVOT = 2.5  # the standard errors that any noise reaches. The margin applies to a precedent's excess over this
PER_SCALE = 0.82  # less evidence for each coarser scale, which is tested half as often and has lighter tails
SLOPE_PENALTY = 0.7  # the share of the evidence needed that a trend costs, as a rival explanation
SURGE = 0.8  # the variance is at least this share of that of the last few values
FREEDOM = 40.0  # the degrees of freedom that an inflation starts with
DOUBT = 0.5  # the outliers that a stream is assumed to have had, though it has shown none
WANDER = 0.8  # the extra variance for correlation within a window, which makes tails heavy
STEADY = 1.8  # noise is steady if its inflation grows by less than this from blocks of 8 to blocks of 32
STEADY_WANDER = 4.0  # such noise can keep to `false_alarm_every`, so its correlation counts this many times over
BRIEF_WINDOW = 32  # in windows of up to this many values,
STEADY_BAR = 0.7  # each scale below the fifth needs this much more evidence,
STEADY_JUMP = 10.0  # the plain clumping of its skew this many times more,
STEADY_CAP = 2.0  # and its precedents may be this many times as great

# The precision of a window's distance from the mean, and from the line, by window and by count of the reference.
_WIDTHS = np.arange(SHORT, LONG + 1)[:, None]
_LINE_ERROR = 1 / COUNTS + (LONG + (COUNTS - _WIDTHS) / 2) ** 2 / SLOPE_PRECISION
_FLAT, _SLOPED = 1 / (1 / _WIDTHS + 1 / COUNTS), 1 / (1 / _WIDTHS + _LINE_ERROR)


@part
def poisson(shift: float, variance: float, jump: float, new: float, old: float) -> float:
    """The two-sample log likelihood ratio of counts with this variance, in steps of `jump`: exact for rare events."""
    if abs(jump) < 1e-3 * shift:
        return math.inf
    before = max(variance / (jump * jump), -1.001 * shift / jump)
    after = before + shift / jump
    pooled = (old * before + new * after) / (old + new)
    return old * before * math.log(before / pooled) + new * after * math.log(after / pooled)


@part
def _evidence(lane: Record, scale: Record, then: Record, shift: float, z2: float, new: float, old: float) -> float:
    """The lesser of Student's evidence, for noise that is only estimated, and Poisson's, for noise that is skewed."""
    clumping = max(then.inflation - 1, 0.0)
    wander = (
        WANDER * min(clumping * SHORT / new, SHORT) * (STEADY_WANDER if lane.steady and new <= BRIEF_WINDOW else 1.0)
    )
    freedom = 1 / (1 / (then.weight + 4) + 1 / (scale.tests / 4 + FREEDOM))
    student = freedom / 2 * math.log1p(z2 / then.inflation / (1 + max(wander, lane.restless)) / freedom)
    outlier = max(abs(shift), min(abs(shift) * new, abs(lane.noise.cubes) / (lane.noise.variance + 1e-200)))
    usual, doubt = then.variance * then.inflation, DOUBT * outlier * outlier / then.weight
    clump = 1 + clumping + lane.steady * STEADY_JUMP * max(clumping - 1, 0.0)
    jump = math.copysign(clump, shift) * then.skew * math.sqrt(then.variance)
    jump = (usual * jump + doubt * outlier) / (usual + doubt)
    return min(student, poisson(abs(shift), usual + doubt, jump, new, max(old, then.weight) if jump > 0 else old))


@part
def _inflation(lane: Record, j: int) -> float:
    """How many times noisier than independent values a scale is. Until it knows, the finer scales tell."""
    scale, noise = lane.scales[j], lane.noise
    if j:
        prior = lane.scales[j - 1].inflation
        prior *= min(max(prior / (lane.scales[j - 2].inflation if j > 1 else math.sqrt(prior)), 1.0), 2.0)
    else:
        rho = min(max(noise.lagged / (noise.variance + 1e-200), 0.0), 0.6)
        prior = (1 + rho) / (1 - rho)
    weight = PRIOR_HIGH if scale.measured > prior else PRIOR_LOW
    return float(max((scale.tests * scale.measured + weight * prior) / (scale.tests + weight), 1.0))


@part
def _learn(scale: Record, then: Record, size: float, steady: int, routine: bool) -> None:
    scale.tests = min(scale.tests + 1, TESTS)
    scale.measured += (min(then.surprise, CLIP * scale.inflation + then.skew**2) - scale.measured) / scale.tests
    keep = 1 - min(size / FADE, 0.01)
    skew = min(max(then.skew * math.copysign(1.0, then.swing), 0.0), 2.0)
    cap = PEAK_CAP * max(1 + SKEW_CAP * skew, STEADY_CAP if steady else 1.0)
    if routine:  # its edges are learnt in full, and each later lap may renew them
        scale.routine = max(scale.routine, abs(then.swing))
    most = max(cap * cap * scale.inflation, scale.routine)
    swing = min(max(then.swing, -most), most)
    scale.rise, scale.fall = max(scale.rise * keep, swing), max(scale.fall * keep, -swing)


@part
def _precedent(peak: float, inflation: float, margin: float) -> float:
    """The square of the z that clearly beats a scale's earlier ones."""
    usual = PIVOT * math.sqrt(inflation)
    return (usual + margin * max(math.sqrt(peak) - usual, 1e-9)) ** 2


@part
def _test(lane: Record, j: int, held: int, need: float, margin: float, alarm: Record) -> bool:
    """Test the windows of scale `j`, which holds `held` blocks, and note in the newest block what they showed."""
    scale, size = lane.scales[j], 1 << j
    blocks, line, n = scale.blocks, scale.reference, scale.reference.count
    new, then = blocks[held & 7], blocks[(held - LONG) & 7]
    unit, known = size / then.variance, then.variance / max(then.variance, lane.noise.variance)
    penalty = 2 * SLOPE_PENALTY * need * then.inflation - line.slope**2 * unit * SLOPE_PRECISION[n]
    total, top = new.mean + blocks[(held - 1) & 7].mean + blocks[(held - 2) & 7].mean, 0.0
    for k in range(SHORT, LONG + 1):
        i, total = k - SHORT, total + blocks[(held + 1 - k) & 7].mean
        if i == 1 and j < 2:  # it would gain a value or two at most
            continue
        mean = total * (1 / k)
        shift = mean - line.level - line.slope * (LONG - (k - 1) / 2)
        z2 = surprise = shift * shift * unit * _SLOPED[i, n]
        if penalty > 0:
            shift = mean - line.mean
            z2 = min(shift * shift * unit * _FLAT[i, n], z2 + penalty)
        if not i:
            new.surprise = known * surprise
        if known * z2 > abs(top):
            top = math.copysign(known * z2, shift)
        if z2 > 2 * need * then.inflation and z2 > _precedent(
            scale.rise if shift > 0 else scale.fall, then.inflation, margin
        ):
            if penalty <= 0 < shift and 2 * abs(line.slope) * n < line.level:  # steady growth may be by a percentage
                z2 *= max(1 - line.slope**2 / line.level * (LONG + n / 2) ** 2 / 2 / shift, 0.0) ** 2
            old = size * (n if penalty > 0 else 1 / _LINE_ERROR[i, n])
            if _evidence(lane, scale, then, shift, z2, float(k * size), old) > need:
                alarm.scale, alarm.width, alarm.found, alarm.expected = j, k * size, mean, mean - shift
                alarm.slope = 0.0 if penalty > 0 else line.slope / size
                alarm.variance, alarm.inflation, new.swing = then.variance, then.inflation, top
                return True
    new.swing = top
    return False


@part
def feed(lane: Record, value: float, need: float, most: float, margin: float, alarm: Record) -> bool:
    """Give a value to the finest scale. Two blocks make one for the next. With an infinite `margin`, only learn."""
    lane.fed += 1
    held, noise, found = lane.fed, lane.noise, False
    variance = max(noise.variance, SURGE * noise.lately) + (1e-14 * value) ** 2 + 1e-200
    skew = noise.cubes / (variance * math.sqrt(variance))
    for j in range(SCALES):
        scale = lane.scales[j]
        new, then = scale.blocks[held & 7], scale.blocks[(held - LONG) & 7]
        if held > LONG:
            extend(scale.reference, then.mean)
            if then.surprise >= 0:
                _learn(scale, then, float(1 << j), lane.steady, margin == math.inf)
        if held < 64 or held & 15 == 0:
            scale.inflation = _inflation(lane, j)
            if j == 5:
                lane.steady = scale.tests > 0 and scale.measured < STEADY * lane.scales[3].measured
        new.mean, new.variance, new.skew, new.weight = value, variance, skew, noise.weight
        new.inflation, new.surprise = scale.inflation, -1.0
        if held >= LONG + 3:
            enough = need - PER_SCALE * min(j, 5) + lane.steady * STEADY_BAR * max(4 - j, 0)
            found |= _test(lane, j, held, min(enough, most), math.inf if found else margin, alarm)
        if held & 1:
            break
        value, held = (value + scale.blocks[(held - 1) & 7].mean) / 2, held >> 1
    return found
