"""What `auto` tells during an incident's recovery, and what it can still hear after one."""

import numpy as np
import pytest

import detectors
from benchmarks.streams import NOISE, ar1

SEEDS = range(20)
END = 3000
ARCH = np.sin(np.linspace(0, np.pi, 50))
FADING = np.exp(-np.arange(50) / 10)
INCIDENTS = {
    "bursts": lambda rng: rng.exponential(60, 50),
    "a hump": lambda rng: 60 * ARCH * rng.lognormal(0, 0.3, 50),
    "a decay": lambda rng: 80 * FADING,
    "a noisy decay": lambda rng: 80 * FADING * rng.lognormal(0, 0.5, 50),
    "scatter": lambda rng: rng.normal(0, 20, 50),
}


def with_incident(name, seed):
    rng = np.random.default_rng(seed)
    values = rng.normal(200, 1, END + 600)
    values[END - 50 : END] += INCIDENTS[name](rng)
    return values


def begun(values, times=None):
    changes = detectors.create("auto").update_many(values, times=times)
    return [change for change in changes if not change.detail.get("returned")]


@pytest.mark.parametrize("lasting", [0, 60], ids=["alone", "on top of a lasting rise"])
@pytest.mark.parametrize("name", INCIDENTS)
def test_a_step_far_smaller_than_an_incident_is_found_soon_after_it(name, lasting):
    found = 0
    for seed in SEEDS:
        values = with_incident(name, seed)
        values[END - 500 :] += lasting
        values[END + 100 :] += 8 * (-1) ** seed
        changes = detectors.create("auto").update_many(values)
        found += any(abs(change.onset - END - 100) <= 5 and change.index < END + 130 for change in changes)
    assert found >= 18


def test_a_great_incident_does_not_hide_a_step_days_later_in_noise_that_wanders():
    for seed in SEEDS:
        values = 100 + NOISE["AR(1) 0.8, exponential shocks"](np.random.default_rng(seed), 4800)
        values[4500:] += 6 * values.std()
        values[3000:3200] += 200
        assert any(change.index >= 4500 for change in begun(values, 240.0 * np.arange(4800)))


def test_hours_of_zeros_are_told_though_a_series_is_often_near_zero():
    for seed in SEEDS:
        rng = np.random.default_rng(seed)
        values = rng.poisson(5 + 20 * np.exp(ar1(rng, 3100, 0.95))).astype(float)
        values[3000:] = 0
        assert any(change.direction == "down" and change.index >= 3000 for change in begun(values))


@pytest.mark.parametrize("way", [-1, 1])
def test_a_step_far_beyond_all_of_a_series_wide_swings_is_found(way):
    for seed in SEEDS:
        rng = np.random.default_rng(seed)
        values = 1000 + np.convolve(rng.standard_t(3, 900), np.hanning(40), "valid")
        values[700:] += 2 * way * np.ptp(values)
        found = [change for change in detectors.create("auto").update_many(values) if change.index >= 700]
        assert found
        assert (found[0].direction, found[0].onset) == ("up" if way > 0 else "down", pytest.approx(700, abs=5))


@pytest.mark.parametrize(("first", "apart"), [(100, 288), (1500, 7 * 288)], ids=["a day", "a week"])
def test_a_second_step_at_the_hour_of_the_first_is_no_cycle(first, apart):
    for seed in SEEDS:
        values = np.random.default_rng(seed).normal(100, 1, first + apart + 100)
        values[first:] += 10
        values[first + apart :] += 10
        assert [change.onset for change in begun(values, 300.0 * np.arange(len(values)))] == [first, first + apart]


@pytest.mark.parametrize("name", ["a decay", "a noisy decay", "a hump"])
def test_a_recovery_is_no_new_change(name):
    assert sum(len(begun(with_incident(name, seed))) == 1 for seed in SEEDS) >= 17


@pytest.mark.parametrize("length", [50, 200, 800])
@pytest.mark.parametrize("way", [-1, 1])
def test_a_step_that_is_undone_by_a_ramp_is_one_change_and_its_return(length, way):
    single = 0
    for seed in SEEDS:
        values = np.random.default_rng(seed).normal(200, 1, END + 1500)
        values[END : END + 100 + length] += 40 * way * np.append(np.ones(100), np.linspace(1, 0, length))
        changes = detectors.create("auto").update_many(values)
        single += [change.detail.get("returned", False) for change in changes] in ([False], [False, True])
    assert single >= 18


@pytest.mark.parametrize("fall", [10, 40])
@pytest.mark.parametrize("slope", [0.05, 0.2, 1])
def test_a_rise_that_begins_during_a_fall_and_runs_past_the_old_level_is_told(slope, fall):
    for seed in range(5):
        values = np.random.default_rng(seed).normal(200, 1, END + 2500)
        values[END:] -= fall
        values[END + 300 :] += np.minimum(slope * np.arange(2200), 110)
        assert "up" in [change.direction for change in begun(values)]


@pytest.mark.parametrize("rate", [0, 0.02, 1])
def test_a_burst_of_counts_returns_to_a_floor_at_or_near_zero(rate):
    for seed in SEEDS:
        values = np.random.default_rng(seed).poisson(rate, END + 600).astype(float)
        values[END : END + 100] += np.random.default_rng(seed).poisson(200, 100)
        changes = detectors.create("auto").update_many(values)
        assert [(change.onset, "returned" in change.detail) for change in changes] == [(END, False), (END + 100, True)]


def last_word(levels, seed):
    """The last change of a series that is at 100, and then at so many times that for 100 values each."""
    values = np.repeat([1, *levels], [END] + [100] * len(levels))
    values = values * np.random.default_rng(seed).normal(100, 3, len(values))
    return detectors.create("auto").update_many(values)[-1]


@pytest.mark.parametrize(
    "levels", [(10, 0), (30, 0.3), (10, 3), (3, 10, 2), (0, 0.5, 0.1), (10, 0.3, 0.5), (0, 10, 0)], ids=str
)
def test_a_level_that_is_near_the_old_one_only_for_the_size_of_an_incident_is_no_return(levels):
    for seed in range(5):
        change = last_word(levels, seed)
        assert not change.detail.get("returned")
        assert change.after["median"] == pytest.approx(100 * levels[-1], rel=0.1)


def test_a_crash_after_a_burst_is_told_at_once_although_the_burst_makes_it_look_small():
    for seed in SEEDS:
        counts = np.random.default_rng(seed).poisson(np.repeat([200, 2000, 0], [7000, 30, 30]))
        changes = detectors.create("auto").observe(counts.astype(float), times=60.0 * np.arange(len(counts)))
        [crash] = [change for change in changes if change.onset == 7030 and change.index < 7036]
        assert (crash.kind, crash.direction, "returned" in crash.detail) == ("change", "down", False)


@pytest.mark.parametrize(
    "levels", [(0.3, 3, 0.3, 3, 0.3), (10, 1), (10, 1.2), (10, 0, 1), (10, 3, 1), (0, 0.9)], ids=str
)
def test_the_old_level_is_a_return_by_any_way(levels):
    for seed in range(5):
        change = last_word(levels, seed)
        assert change.detail.get("returned")
        assert abs(change.onset - END - 100 * (len(levels) - 1)) <= 2


@pytest.mark.parametrize(("step", "told"), [(60, False), (86_400, True)], ids=["an hour later", "two months later"])
def test_a_spike_belongs_to_an_open_change_only_while_that_is_fresh(step, told):
    values = np.random.default_rng(0).normal(200, 1, END + 100)
    values[END:] += 20
    values[END + 60] += 500
    changes = begun(values, times=step * np.arange(len(values), dtype=float))
    assert ["peak" in change.detail for change in changes] == [False, True][: 1 + told]


def test_an_outage_after_a_burst_is_no_flaw_of_a_cycle():
    usual = 500 * (1.1 + np.sin(np.arange(1100) * 2 * np.pi / 24)) * np.repeat([1, 3, 0, 1], [1000, 10, 20, 70])
    for seed in SEEDS:
        changes = detectors.create("auto", period=24).update_many(np.random.default_rng(seed).poisson(usual))
        assert [change.direction for change in changes if abs(change.onset - 1010) <= 1] == ["down"]
