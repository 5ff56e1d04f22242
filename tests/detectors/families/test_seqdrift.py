"""`seqdrift1` and `seqdrift2`."""

import math

import numpy as np
import pytest
from scipy import stats

from benchmarks.measures import measure
from detectors import SeqDrift1, SeqDrift2, load
from detectors.families.seqdrift import correction, epsilon
from detectors.seqdrift2 import weights
from tests.detectors.streams import alarms, bernoulli, changes, normal

both = pytest.mark.parametrize("cls", [SeqDrift1, SeqDrift2])


@pytest.mark.parametrize(
    ("variance", "first", "last"), [(0.2, [0.2398, 0.1919, 0.1668, 0.1520], 0.1200), (0.02, [0.0920, 0.0736], 0.0460)]
)
def test_the_optimisation_of_k_gives_table_10(variance, first, last):
    found = [round(epsilon(k, variance, 200, 0.01), 4) for k in weights(1e-4)]
    assert (found[: len(first)], found[-1]) == (first, last)


def test_the_correction_factor_follows_its_recurrence():
    factor = 1.0
    for test in range(2, 100):
        factor = 1 / (1 / factor + 0.5 ** (test - 1))
        assert correction(test) == pytest.approx(factor)
    assert correction(1) == 1


def first_alarm_from_scratch(values, window, weight):
    """With a sliding window the test has no random part. `weight` gives k from the left size and the rate."""
    for test, start in enumerate(range(200, len(values), 200), 1):
        left, right = values[max(0, start - window) : start], values[start : start + 200]
        gap, p = abs(right.mean() - left.mean()), math.log(4 * (2 - 0.5 ** (test - 1)) / 0.1)
        if gap > (p + math.sqrt(p * p + 18 * left.var() * 200 * p)) / (3 * (1 - weight(len(left), gap)) * 200):
            return start + 199
    return None


@pytest.mark.parametrize("seed", range(10))
def test_the_alarm_equals_one_computed_from_scratch(seed):
    values = bernoulli(seed, (0.05, 3000), *[(0.05 + 0.008 * step**2, 200) for step in range(11)])
    shared, best = {"delta": 0.2, "range": 1}, min(weights(0.05))
    sliding = shared | {"memory": "sliding", "reservoir": 1000, "tolerance": 0.05}
    cases = [
        (SeqDrift1(window=1000, **shared), lambda size, rate: 0.5),
        (SeqDrift2(**sliding), lambda size, rate: max(best, 200 / (size + 200)) + (1 - rate**4) * best),
        (SeqDrift2(assume_full=True, **sliding), lambda size, rate: best + (1 - rate**4) * best),
    ]
    for detector, weight in cases:
        assert alarms(detector, values)[0] == first_alarm_from_scratch(values, 1000, weight)


def test_the_reservoir_is_a_uniform_sample_that_depends_on_the_seed():
    samples = []
    for seed in (1, 2):
        detector = SeqDrift2(reservoir=2000, range=1e9, seed=seed)
        assert detector.update_many(np.arange(100_000.0)) == []
        samples.append(set(detector._left))
        assert stats.kstest(detector._left / 100_000, "uniform").pvalue > 0.01
    assert len(samples[0]) == 2000 > 200 > len(samples[0] & samples[1])


def test_false_alarms_at_a_loose_delta():
    counts = [len(alarms(SeqDrift2(delta=0.1), bernoulli(seed, (0.3, 200_000)))) for seed in range(20)]
    assert max(counts) <= 2


def test_a_small_rise_is_found_once_within_two_blocks():
    total = measure(SeqDrift2, (bernoulli(s, (0.01, 20_000), (0.08, 20_000)) for s in range(100)), [20_000], within=400)
    assert total.found >= 97
    assert total.false_alarms <= 3


def test_the_reservoir_sees_a_drift_that_a_sliding_window_follows():
    values = normal(1, (0, 100_000)) + np.linspace(0, 1, 100_000)
    assert alarms(SeqDrift2(), values) != []
    assert alarms(SeqDrift2(memory="sliding"), values) == []


@both
@pytest.mark.parametrize("place", [1, 60, 197])
def test_a_large_step_inside_a_block_is_reported_once(cls, place):
    [change] = changes(cls(), normal(place, (0, 2000 + place), (1e6, 5000)))
    assert abs(change.onset - 2000 - place) <= 3
    assert change.after["mean"] == pytest.approx(1e6, rel=0.02)


@both
def test_a_change_in_the_other_direction_is_followed_silently(cls):
    values = bernoulli(3, (0.6, 2000), (0.1, 2000), (0.6, 2000))
    assert [(c.direction, c.index // 2000) for c in changes(cls(direction="up"), values)] == [("up", 2)]
    assert [(c.direction, c.index // 2000) for c in changes(cls(direction="down"), values)] == [("down", 1)]


def test_a_warning_doubles_the_sample_and_finds_what_one_block_cannot():
    values = np.r_[np.tile([0, 0, 0, 0, 1], 400), np.tile([0, 1, 0, 1, 0, 1, 0, 0, 1, 0, 0, 1], 200)]
    assert [(c.kind, c.index) for c in SeqDrift1().update_many(values)] == [("warning", 2199), ("change", 2399)]
    assert SeqDrift1(warning_delta=0).update_many(values) == []


@both
def test_an_outlier_that_has_left_the_repository_is_forgotten(cls):
    detector = cls(window=500) if cls is SeqDrift1 else cls(reservoir=500, memory="sliding")
    assert len(alarms(detector, normal(4, (1e12, 1), (0, 3000), (2, 1000)))) == 1


def test_bits_are_saved_as_bits():
    detector = SeqDrift2()
    detector.update_many(bernoulli(5, (0.3, 20_000)))
    assert len(detector.dump()) < 1200
    assert np.array_equal(load(detector.dump())._left, detector._left)
