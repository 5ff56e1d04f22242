"""Each stage of `auto` alone, against the equations in docs/development/auto.md, with kernels as plain Python."""

import math
from types import SimpleNamespace

import numba
import numpy as np
import pytest
from scipy import stats

from benchmarks.streams import ar1
from detectors.auto import story
from detectors.auto.settings import Settings
from detectors.auto.stages import noise, scan, shortcuts
from detectors.auto.state import LEVEL, LINE, STATE
from detectors.auto.watcher import Watcher


def record(kind):
    return SimpleNamespace(**dict.fromkeys(kind.names, 0))


def learnt(values, times=None):
    watcher = Watcher(Settings())
    watcher.update_many(values, times)
    return watcher.state


@pytest.mark.parametrize("multiplies", [False, True])
def test_a_cycle_learns_its_shape_and_whether_the_noise_grows_with_it(multiplies):
    times = 300.0 * np.arange(288 * 10 + 217)  # it ends in a trough
    level, errors = 100 + 50 * np.sin(2 * np.pi * times / 86_400), np.random.default_rng(0).normal(0, 0.03, len(times))
    day, week = learnt(level + errors * (level if multiplies else 100), times)["cycles"]
    assert (day["on"], week["on"]) == (True, False)
    assert (day["origin"] + day["typical"], day["shape"]) == pytest.approx((100, -50), abs=4)
    assert day["weight"] == pytest.approx(0.5 if multiplies else 1, abs=0.15)


def test_noise_has_no_cycle():
    values = np.random.default_rng(0).normal(size=24 * 40)
    assert not learnt(values, 3600.0 * np.arange(len(values)))["cycles"]["on"].any()


def test_a_young_line_is_the_least_squares_fit():
    values, line = np.random.default_rng(0).normal(np.arange(30)), record(LINE)
    for value in values:
        noise.extend.py_func(line, value)
    slope, intercept = np.polyfit(np.arange(30), values, 1)
    assert (line.mean, line.level, line.slope) == pytest.approx((values.mean(), intercept + 29 * slope, slope))


@pytest.mark.parametrize(
    ("gap", "earlier", "kept"), [(50, [0, 0, 0], 4), (50, [60, 70, 1], 4), (50, [60, 20, 70], 20), (-50, [60] * 3, -4)]
)
def test_an_outlier_passes_the_cap_only_as_the_fourth_of_a_run(gap, earlier, kept):
    assert noise.pull_in.py_func(gap, 4.0, earlier) == kept


def test_the_poisson_evidence_is_exact_for_counts_and_tends_to_the_normal():
    def likelihood(count, length, rate):
        return stats.poisson.logpmf(count, rate * length)

    apart = likelihood(10, 1000, 0.01) + likelihood(9, 30, 0.3)
    together = likelihood(10, 1000, 19 / 1030) + likelihood(9, 30, 19 / 1030)
    assert scan.poisson.py_func(0.29, 0.01, 1.0, 30, 1000) == pytest.approx(apart - together)
    assert scan.poisson.py_func(1.0, 1.0, 0.002, 30, 1000) == pytest.approx(1 / (1 / 30 + 1 / 1000) / 2, rel=0.01)


@pytest.mark.parametrize("freedom", [5, 100])
def test_the_student_evidence_is_a_log_ratio_of_t_densities(freedom):
    ratio = stats.t.logpdf(0, freedom) - stats.t.logpdf(4, freedom)
    assert scan.student.py_func(16.0, freedom) == pytest.approx(ratio * freedom / (freedom + 1))


@pytest.mark.parametrize("phi", [0, 0.5])
def test_the_coarse_scales_measure_the_long_run_variance(phi):
    inflation = learnt(ar1(np.random.default_rng(0), 200_000, phi))["lanes"][LEVEL]["scales"]["inflation"]
    assert inflation[3:6] == pytest.approx((1 + phi) / (1 - phi), rel=0.25)


def test_the_noise_is_learnt_apart_from_the_changes():
    values = np.random.default_rng(0).normal(size=20_000)
    steps = np.repeat(np.random.default_rng(1).permutation(80) * 30, np.random.default_rng(2).integers(100, 450, 80))
    still, stepping = (learnt(each)["lanes"][LEVEL]["scales"][:3] for each in (values, values + steps[:20_000]))
    assert stepping["inflation"] == pytest.approx(still["inflation"], rel=0.2)
    assert stepping["peaks"].max() < 2 * still["peaks"].max()


@pytest.mark.parametrize(("earlier_zeros", "needed"), [(0, 4), (100, 7)])
def test_the_rarer_zeros_were_the_sooner_a_run_of_them_is_a_change(earlier_zeros, needed):
    state, repeats = np.zeros(1, STATE)[0], numba.njit(shortcuts.repeats.py_func)
    state["runs"]["counts"][1] = earlier_zeros
    state["runs"]["value"] = 5
    for run in range(1, needed + 1):
        state["seen"] = 1000 + run
        assert repeats(state, 0.0, math.log(1e6)) == (run == needed)


def test_the_split_tells_a_step_from_a_ramp():
    assert story.split(np.r_[np.ones(20), np.zeros(40)], 0.01) == (20, False)
    assert story.split(np.r_[np.linspace(2, 0.1, 20), np.zeros(40)], 0.01) == (20, True)
