"""`ddm`, `eddm` and `ewma_chart`."""

import numpy as np
import pytest
from river.drift import binary
from scipy.special import xlogy

from benchmarks.measures import measure
from detectors import Ddm, Eddm, EwmaChart
from tests.detectors.streams import alarms, bernoulli, changes, river_alarms

each = pytest.mark.parametrize("cls", [Ddm, Eddm, EwmaChart])


@pytest.mark.parametrize(("ours", "theirs"), [(Ddm, binary.DDM), (Eddm, binary.EDDM)])
@pytest.mark.parametrize("seed", range(5))
def test_without_confirmation_it_equals_rivers(ours, theirs, seed):
    values = bernoulli(seed, (0.05, 1500), (0.3, 1500), (0.1, 1500), (0.7, 1500))
    assert alarms(ours(evidence=0), values) == river_alarms(theirs(), values) != []


@pytest.mark.parametrize("seed", range(5))
def test_without_confirmation_the_chart_is_the_papers(seed):
    values = bernoulli(seed, (0.1, 300), (0.4, 300))
    t = np.arange(1, len(values) + 1)
    p = np.cumsum(values) / t
    average = np.convolve(values, 0.2 * 0.8 ** (t - 1))[: len(values)]
    std = np.sqrt(p * (1 - p) * 0.2 / 1.8 * (1 - 0.8 ** (2 * t)))
    limit = np.polyval([848.18, 0, -330.13, 0, 48.73, 0, -6.56, 3.97], p)
    for given, expected in [(None, limit), (2.0, 2.0)]:
        first = np.flatnonzero((average > p + expected * std) & (t > 30))[0]
        assert alarms(EwmaChart(evidence=0, limit=given), values)[0] == first


@each
@pytest.mark.parametrize("seed", range(5))
def test_the_onset_is_the_likeliest_of_all(cls, seed):
    values = bernoulli(seed, (0.1, 2000), (0.35, 2000))
    change = changes(cls(), values)[0]
    seen = values[: change.index + 1]
    n0, errors0 = np.arange(1, len(seen)), np.cumsum(seen)[:-1]
    sides = [(n0, errors0), (len(seen) - n0, seen.sum() - errors0)]
    likelihood = sum(xlogy(errors, errors / n) + xlogy(n - errors, 1 - errors / n) for n, errors in sides)
    assert change.onset == n0[np.argmax(likelihood)]
    assert change.before["rate"] == pytest.approx(seen[: change.onset].mean())
    assert change.after["rate"] == pytest.approx(seen[change.onset :].mean())


@each
def test_one_error_after_an_error_free_start_raises_nothing(cls):
    for length in (40, 5000, 2_000_000):
        assert cls().update_many(np.r_[np.zeros(length), 1, np.zeros(100)]) == []


@each
def test_errors_after_an_error_free_start_are_found(cls):
    [change] = changes(cls(), [0] * 1000 + [1] * 1000)
    assert (change.onset, change.before, change.after) == (1000, {"rate": 0}, {"rate": 1})


@each
def test_confirmation_removes_the_false_alarms(cls):
    runs = [bernoulli(seed, (0.1, 5000)) for seed in range(100)]
    assert measure(cls, runs).false_alarms <= 3
    assert measure(lambda: cls(evidence=0), runs).false_alarms >= 30


@each
def test_a_warning_comes_once_before_the_change(cls):
    raised = [cls().update_many(bernoulli(seed, (0.1, 2000), (0.5, 2000))) for seed in range(50)]
    at_the_step = [[change.kind for change in run if 2000 <= change.index < 2300] for run in raised]
    assert at_the_step.count(["warning", "change"]) >= 43
    assert sum(map(len, raised)) - sum(map(len, at_the_step)) <= 20


@each
def test_a_rise_from_a_high_rate_is_found_and_a_fall_is_not(cls):
    assert len(alarms(cls(), bernoulli(1, (0.6, 1000), (0.95, 2000)))) == 1
    assert alarms(cls(), bernoulli(1, (0.5, 2000), (0.1, 2000))) == []


def test_a_steadily_rising_rate_does_not_overflow_the_corners():
    values = np.concatenate([np.r_[np.zeros(gap), 1] for gap in range(200, 0, -1)])
    [change] = changes(Ddm(warmup=len(values) - 1, evidence=0, change_level=1.001, warning_level=1.001), [*values, 1])
    assert change.after["rate"] > change.before["rate"]


@pytest.mark.parametrize(("cls", "params"), [(Ddm, {"warning_level": 4}), (Eddm, {"change_ratio": 0.99})])
def test_a_warning_level_beyond_the_change_level_is_refused(cls, params):
    with pytest.raises(ValueError, match="must not exceed"):
        cls(**params)
