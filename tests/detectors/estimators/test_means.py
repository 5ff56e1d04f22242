import doctest
import math

import numpy as np
import pytest
from river import stats

from detectors import Adwin, Cusum
from detectors.estimators import AdwinMean, Ewma, Kalman, SlidingMean, counts, histogram
from detectors.estimators import means as mean_estimators
from tests.detectors.streams import alarms, normal

VALUES = normal(0, (5, 700), (9, 700))


def means(estimator, values):
    return [estimator.update(value) or estimator.mean for value in values]


@pytest.mark.parametrize("module", [counts, histogram, mean_estimators])
def test_the_examples_run(module):
    result = doctest.testmod(module)
    assert result.attempted > result.failed == 0


@pytest.mark.parametrize("window", [1, 7, 500])
def test_the_sliding_mean_is_exact_even_after_a_huge_value(window):
    values = np.r_[VALUES[:20], 1e30, VALUES]
    expected = [values[max(0, stop - window) : stop].mean() for stop in range(1, len(values) + 1)]
    assert means(SlidingMean(window), values) == pytest.approx(expected)


def test_ewma_equals_rivers():
    theirs = stats.EWMean(0.05)
    assert means(Ewma(0.05), VALUES) == pytest.approx([theirs.update(value) or theirs.get() for value in VALUES])


def test_kalman_gives_the_least_squares_estimate_of_the_last_level():
    values, q, r = VALUES[670:730], 0.3, 2.0
    steps = np.diff(np.eye(len(values)), axis=0)
    covariance = np.linalg.inv(np.eye(len(values)) / r + steps.T @ steps / q)
    estimator = Kalman(q, r)
    assert means(estimator, values)[-1] == pytest.approx((covariance @ values / r)[-1])
    assert estimator.variance == pytest.approx(covariance[-1, -1])


def test_kalman_residuals_let_cusum_find_a_jump_in_a_wandering_level():
    values = np.cumsum(normal(1, (0, 20_000))) * 0.03 + normal(2, (0, 10_000), (4, 10_000))
    assert len(alarms(Cusum(), values)) > 5
    assert 10_000 <= alarms(Cusum(), Kalman(process_noise=0.03**2).residuals(values))[0] < 10_030
    [change] = Cusum(process_noise=0.03**2).update_many(values)
    assert 10_000 <= change.index < 10_030
    assert change.before["mean"] == pytest.approx(means(Kalman(0.03**2), values[: change.onset])[-1])


def test_adwins_mean_is_the_detectors_after_every_value():
    detector, estimator = Adwin(), AdwinMean()
    for value in VALUES:
        detector.update(value)
        estimator.update(value)
        assert (estimator.mean, estimator.width) == (pytest.approx(detector.mean), detector.width)
    assert estimator.mean == pytest.approx(9, abs=0.15)


@pytest.mark.parametrize("cls", [SlidingMean, Ewma, Kalman, AdwinMean])
def test_an_unfit_value_is_refused_and_changes_nothing(cls):
    estimator = cls()
    assert estimator.mean == 0
    means(estimator, VALUES[:40])
    for value in (math.nan, math.inf):
        with pytest.raises(ValueError, match="finite"):
            estimator.update(value)
    assert means(estimator, VALUES[40:]) == means(cls(), VALUES)[40:]


@pytest.mark.parametrize(
    ("cls", "name", "value"),
    [
        (SlidingMean, "window", 0),
        (Ewma, "alpha", 1.5),
        (Kalman, "process_noise", -1),
        (Kalman, "measurement_noise", 0),
        (AdwinMean, "delta", 1),
    ],
)
def test_an_unfit_parameter_is_named(cls, name, value):
    with pytest.raises(ValueError, match=f"{name} must be"):
        cls(**{name: value})
