"""`cusum` and `page_hinkley`."""

import numpy as np
import pytest
from river import drift

from benchmarks.measures import measure
from detectors import Cusum, PageHinkley
from detectors.families.cumulative import threshold_for
from tests.detectors.streams import alarms, bernoulli, normal, river_alarms

both = pytest.mark.parametrize("cls", [Cusum, PageHinkley])


@pytest.mark.parametrize("seed", range(10))
def test_cusum_with_a_known_reference_is_the_textbook_test(seed):
    values = 20 + 4 * normal(seed, (0, 100), (-1 if seed % 2 else 1, 300))
    z = (values - 20) / 4
    sums = [np.cumsum(np.r_[0, sign * z - 0.5]) for sign in (1, -1)]
    over = [np.r_[np.flatnonzero(path - np.minimum.accumulate(path) > 5), np.inf][0] for path in sums]
    side, stop = int(np.argmin(over)), int(min(over))
    change = Cusum(mean=20, std=4, threshold=5, clip=100).update_many(values)[0]
    assert (change.index, change.onset) == (stop - 1, np.argmin(sums[side][:stop]))
    assert change.direction == ("up", "down")[side]
    assert change.before == {"mean": 20, "std": 4}
    assert change.after["mean"] == pytest.approx(values[change.onset : stop].mean())


@pytest.mark.parametrize("direction", ["up", "down", "both"])
def test_unscaled_page_hinkley_equals_rivers(direction):
    values = normal(1, (0, 2000), (1, 2000), (-1, 2000), (3, 2000), (0, 2000))
    ours = PageHinkley(std=1, clip=100, slack=0.05, threshold=20, direction=direction)
    theirs = drift.PageHinkley(delta=0.05, threshold=20, alpha=1, mode=direction)
    assert alarms(ours, values) == river_alarms(theirs, values) != []


def test_the_threshold_matches_the_published_table():
    # Two-sided, k = 0.5: h = 4 and h = 5 have run lengths of 168 and 465.
    assert threshold_for(0.5, 2 * 168) == pytest.approx(4, abs=0.02)
    assert threshold_for(0.5, 2 * 465) == pytest.approx(5, abs=0.02)


@pytest.mark.parametrize(("slack", "direction"), [(0.5, "both"), (0.25, "up"), (1, "down")])
def test_false_alarms_come_once_in_a_run_length(slack, direction):
    settings = {"mean": 0, "std": 1, "clip": 100, "run_length": 500, "slack": slack, "direction": direction}
    waits = [alarms(Cusum(**settings), normal(seed, (0, 8000)))[0] for seed in range(400)]
    assert np.mean(waits) == pytest.approx(500, rel=0.2)


@both
def test_defaults_are_quiet_and_quick(cls):
    total = measure(cls, (normal(seed, (0, 5000), (1, 2000)) for seed in range(100)), [5000])
    assert (total.found, total.false_alarms) == (100, 0)
    assert total.mtd < 45
    assert total.onset_error <= 4


@both
def test_outliers_and_rare_events_raise_nothing(cls):
    assert alarms(cls(), np.random.default_rng(3).pareto(1.5, 100_000)) == []
    assert alarms(cls(), bernoulli(3, (0.001, 100_000))) == []


@both
def test_a_step_between_constants_is_found(cls):
    [change] = cls().update_many([5.0] * 2000 + [5.1] * 2000)
    assert (change.onset, change.before["mean"], change.after["mean"]) == (2000, 5.0, pytest.approx(5.1))


def test_only_the_held_reference_finds_a_slow_drift_early():
    values = normal(4, (0, 40_000)) + np.linspace(0, 0.6, 40_000)
    assert alarms(Cusum(), values) != []
    assert alarms(Cusum(), values)[0] < [*alarms(PageHinkley(), values), len(values)][0]


@pytest.mark.parametrize(("params", "message"), [({"mean": 1}, "needs std"), ({"slack": 3}, "above slack")])
def test_parameters_that_cannot_work_together_are_refused(params, message):
    with pytest.raises(ValueError, match=message):
        Cusum(**params)
