"""`auto` with times, on short series, and on the real metrics that it is for."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

import detectors
from benchmarks import real_series

LAP = 288  # five-minute values in a day


def metric(shape, days, seed=0):
    at, random = np.arange(days * LAP), np.random.default_rng(seed)
    office, sine = (at % LAP >= 96) & (at % LAP < 216), np.sin(2 * np.pi * at / LAP)
    return {
        "sine": lambda: random.normal(100 + 50 * sine, 3),
        "counts": lambda: 1.0 * random.poisson(400 + 300 * sine),
        "office": lambda: random.normal(20 + 80 * office, 4),
        "shop": lambda: 1.0 * random.poisson(1 + 250 * np.maximum(-sine, 0)),
        "closes": lambda: office * random.normal(100, 10, len(at)),
        "weekdays": lambda: random.normal(20 + 80 * (office & (at // LAP % 7 < 5)), 4),
    }[shape]()


def after_day_one(values, times=None):
    times = 300.0 * np.arange(len(values)) if times is None else times
    return [change for change in detectors.Auto().update_many(values, times=times) if change.index >= LAP]


@pytest.mark.parametrize("shape", ["sine", "counts", "office", "weekdays", "closes"])
def test_a_cycle_is_quiet_from_its_second_day(shape):
    assert sum(len(after_day_one(metric(shape, 35, seed))) for seed in range(5)) <= 2


@pytest.mark.parametrize("shape", ["sine", "counts", "office"])
@pytest.mark.parametrize("day", [1, 9])
def test_a_halving_is_found_at_once_and_says_what_was_expected(shape, day):
    values, at = metric(shape, 14), day * LAP + 130
    usual = np.median(values[at : at + 4])
    values[at:] /= 2
    first, *others = (change for change in after_day_one(values) if change.index >= at)
    assert (first.direction, first.onset, first.index - at < 8) == ("down", pytest.approx(at, abs=1), True)
    assert (first.detail["expected"], first.after["median"]) == pytest.approx((usual, usual / 2), rel=0.15)
    assert len(others) <= (2 if shape == "counts" else 0)


def test_a_halved_metric_has_not_returned_when_it_reaches_a_trough():
    for seed in range(5):
        values = metric("sine", 7, seed)
        values[1500:] /= 2
        assert [change.onset for change in after_day_one(values) if change.index >= 1500] == [1500]


@pytest.mark.parametrize("shape", ["sine", "office"])
@pytest.mark.parametrize("day", [0, 1, 4, 10])
def test_an_incident_does_not_echo(shape, day):
    values = metric(shape, day + 9)
    values[day * LAP + 140 : day * LAP + 180] *= 0.1
    assert [change for change in after_day_one(values) if change.index >= (day + 1) * LAP] == []


@pytest.mark.parametrize("shape", ["sine", "office"])
@pytest.mark.parametrize("gap", [70, 400, 1000])
def test_a_gap_is_no_change_and_does_not_echo(shape, gap):
    kept = np.r_[: 3 * LAP + 50, 3 * LAP + 50 + gap : 14 * LAP]
    assert after_day_one(metric(shape, 14)[kept], 300.0 * kept) == []


def test_a_rise_that_fails_to_come_is_a_change():
    values = metric("office", 12)
    values[11 * LAP :] = np.random.default_rng(1).normal(20, 4, LAP)
    first = after_day_one(values)[0]
    assert (first.direction, first.onset) == ("down", 11 * LAP + 96)


def test_the_index_of_a_series_gives_the_times_in_its_own_zone():
    index = pd.date_range("2026-03-15", periods=28 * LAP, freq="5min", tz="Europe/Paris")
    values = np.where((index.hour >= 8) & (index.hour < 18), 100, 20) + np.random.default_rng(0).normal(
        0, 4, len(index)
    )
    assert detectors.Auto(period="1d").update_many(pd.Series(values, index)) == []


@pytest.mark.parametrize("start", ["2026-03-15", "2026-10-11"])
@pytest.mark.parametrize("name", ["auto", "surge"])
def test_a_clock_change_is_no_change_on_a_steep_cycle(name, start):
    index = pd.date_range(start, periods=20 * 1440, freq="1min", tz="Europe/Paris")
    hours = index.hour + index.minute / 60
    values = np.random.default_rng(0).poisson(5000 + 4000 * np.sin(2 * np.pi * (hours - 2.5) / 24))
    changes = detectors.create(name).update_many(pd.Series(values, index))
    assert [change for change in changes if change.index > 7 * 1440] == []


def onsets(make, runs=20):
    days = 86_400.0 * np.arange(300)
    streams = (make(np.arange(300)) + np.random.default_rng(seed).normal(size=300) for seed in range(runs))
    return [[change.onset for change in detectors.Auto().update_many(values, times=days)] for values in streams]


@pytest.mark.parametrize(
    "make", [lambda t: 0.02 * t, lambda t: 5 * t, lambda t: 100 * 1.002**t, lambda t: 0.1 * t - 20 * (t % 7 > 4)]
)
def test_a_steady_trend_in_daily_points_is_quiet(make):
    assert sum(map(len, onsets(make))) <= 1


@pytest.mark.parametrize(
    ("make", "at", "error"),
    [
        (lambda t: 5.0 * (t >= 12), 12, 1),
        (lambda t: 0.3 * t + 6 * (t >= 150), 150, 1),
        (lambda t: 0.3 * np.maximum(t - 100, 0), 100, 12),
        (lambda t: 0.3 * np.minimum(t, 100), 100, 12),
        (lambda t: 0.2 * t + 0.2 * np.maximum(t - 100, 0), 100, 25),
    ],
)
def test_an_early_step_and_a_change_of_slope_are_one_alert(make, at, error):
    assert sum(found == [pytest.approx(at, abs=error)] for found in onsets(make)) >= 17


@pytest.mark.parametrize(("count", "most"), [(10, 1000), (20 * LAP, 36_000)])
def test_a_key_holds_little(count, most):
    values, times = metric("weekdays", 20)[:count], 300.0 * np.arange(count)
    detectors.Auto().update_many(values, times=times)
    tracemalloc.start()
    held = [detectors.Auto() for _ in range(20)]
    for detector in held:
        detector.update_many(values, times=times)
    used = tracemalloc.get_traced_memory()[0] / len(held)
    tracemalloc.stop()
    assert len(held[0].dump()) < most
    assert used < 1.1 * most


def test_real_service_metrics(data):
    random = np.random.default_rng(0)
    results = [real_series.watch(series, random, 20) for series in real_series.read(data / "kpi")]
    planted, caught, windows, others, weeks = zip(*results, strict=True)
    assert (np.concatenate([each for each in planted if each]).mean(axis=0) >= [0.95, 0.8, 0.55]).all()
    assert sum(caught) / sum(windows) >= 0.35
    assert sum(others) / sum(weeks) <= 1


def test_real_round_trip_times(data):
    assert np.median([real_series.f1(series) for series in real_series.parts(data / "rtt")["tuned on"]]) >= 0.6


@pytest.mark.parametrize(("shape", "opens"), [("shop", LAP // 2), ("closes", 96)])
@pytest.mark.parametrize("factor", [0, 0.1])
def test_a_fall_that_began_in_the_night_is_told_within_an_hour_of_opening(shape, opens, factor):
    for seed in range(5):
        values = metric(shape, 10, seed)
        values[9 * LAP :] = (factor * values[9 * LAP :]).round()
        told = [change for change in after_day_one(values) if 9 * LAP <= change.index < 9 * LAP + opens + 12]
        assert [change.direction for change in told[:1]] == ["down"], seed


@pytest.mark.parametrize("shape", ["shop", "closes"])
def test_closing_time_is_no_end_of_an_outage(shape):
    values = metric(shape, 12)
    values[9 * LAP + 200 :] = 0
    changes = detectors.Auto().observe(values, times=300.0 * np.arange(len(values)))
    ends = [change for change in changes if change.index > 9 * LAP and "returned" in change.detail]
    assert [end.detail["returned"] for end in ends] == [False]


def test_a_lasting_outage_does_not_return():
    for seed in range(4):
        at = np.arange(42 * LAP)
        values = np.random.default_rng(seed).poisson(
            50 * np.maximum(-np.sin(2 * np.pi * at / LAP), 0) * (at // LAP % 7 < 5)
        )
        values[36 * LAP :] = 0
        began, *others = (each for each in detectors.Auto().observe(values, times=300.0 * at) if each.index >= 36 * LAP)
        assert (began.direction, began.index < 37 * LAP) == ("down", True)
        assert [each.detail["returned"] for each in others if "returned" in each.detail] == [False]


@pytest.mark.parametrize("peak", [50, 2000])
def test_closed_weekends_are_quiet_from_the_third_week(peak):
    at = np.arange(56 * LAP)
    level = peak * np.maximum(-np.sin(2 * np.pi * at / LAP), 0) * (at // LAP % 7 < 5)
    for seed in range(4):
        assert [
            each for each in after_day_one(np.random.default_rng(seed).poisson(level)) if each.index > 14 * LAP
        ] == []


def test_a_daily_series_with_empty_weekends_is_told_when_its_weekdays_empty():
    days = np.arange(300)
    values = np.random.default_rng(0).normal(1000, 50, 300) * (days % 7 < 5) * (days < 250)
    changes = detectors.Auto().update_many(values, times=86_400.0 * days)
    assert [(change.direction, change.index < 257) for change in changes if change.index > 100] == [("down", True)]


def test_an_hourly_fall_that_spans_the_night_is_told_the_next_day():
    hours = np.arange(70 * 24)
    level = 2 + 200 * np.maximum(np.sin((hours % 24 - 7) / 13 * np.pi), 0) * (abs(hours % 24 - 13.5) < 6.5)
    for seed in range(20):
        values = np.random.default_rng(seed).poisson(level * np.where(hours > 58 * 24 + 2, 0.2, 1))
        changes = detectors.Auto().update_many(values, times=3600.0 * hours)
        assert any(58 * 24 < change.index < 59 * 24 for change in changes), seed


def test_a_job_that_starts_and_ends_at_another_minute_is_quiet_on_most_nights():
    minutes = np.arange(21 * 1440)
    told = 0
    for seed in range(4):
        random = np.random.default_rng(seed)
        middle, half = np.repeat([random.normal(150, 12, 21), random.uniform(18, 42, 21)], 1440, axis=1)
        busy = abs(minutes % 1440 - middle) < half
        values = 3 + random.random(len(minutes)) + busy * random.normal(80, 5, len(minutes))
        changes = detectors.Auto().update_many(values, times=60.0 * minutes)
        told += sum(change.index >= 7 * 1440 and "returned" not in change.detail for change in changes)
    assert told < 4 * 14 / 2


def test_a_second_outage_at_opening_time_is_told_as_soon_as_the_first():
    values = metric("closes", 24)
    for day in (9, 20):
        values[day * LAP + 96 : day * LAP + 150] = 0
    falls = [change.index for change in after_day_one(values) if change.direction == "down" and change.index > 5 * LAP]
    assert falls == [pytest.approx(day * LAP + 100, abs=4) for day in (9, 20)]


def begun(values, step):
    changes = detectors.Auto().update_many(values, times=step * np.arange(len(values), dtype=float))
    return [change for change in changes if "returned" not in change.detail]


def nightly(seed, minutes, floor=True, missing=None):
    """Three weeks by the minute, with a job that starts at two and takes about so long."""
    random, at = np.random.default_rng(seed), np.arange(21 * 1440)
    lengths = np.repeat(minutes * random.lognormal(0, 0.2, 21), 1440)
    busy = (at % 1440 >= 120) & (at % 1440 < 120 + lengths) & (at // 1440 != missing)
    return floor * random.lognormal(2, 0.2, len(at)) + busy * random.normal(70, 5, len(at))


@pytest.mark.parametrize(
    ("minutes", "floor", "least"), [(15, True, 10), (60, True, 10), (180, True, 8), (60, False, 8), (180, False, 8)]
)
def test_a_nightly_job_that_does_not_run_is_told_within_its_usual_length(minutes, floor, least):
    due = 18 * 1440 + 120
    runs = [begun(nightly(seed, minutes, floor, missing=18), 60) for seed in range(10)]
    told = [any(each.direction == "down" and due <= each.index < due + minutes for each in run) for run in runs]
    assert sum(told) >= least


@pytest.mark.parametrize("minutes", [15, 60])
def test_a_nightly_job_of_varying_length_alerts_less_than_weekly(minutes):
    late = [each for seed in range(5) for each in begun(nightly(seed, minutes), 60) if each.index >= 7 * 1440]
    assert len(late) < 5 * 2


def test_a_job_that_runs_at_another_hour_is_told():
    values = nightly(0, 60)
    values[18 * 1440 + 800 : 18 * 1440 + 860] += 70
    assert 18 * 1440 + 800 in [each.onset for each in begun(values, 60)]


@pytest.mark.parametrize(("factor", "most"), [(0.2, 6), (3, 3)])
def test_a_lasting_factor_is_seldom_told_again_as_the_cycle_learns_it(factor, most):
    told = 0
    for seed in range(6):
        values = (100 + 2.4 * metric("shop", 24, seed)) * np.random.default_rng(seed).lognormal(0, 0.05, 24 * LAP)
        values[14 * LAP + 200 :] *= factor
        first, *others = (each for each in begun(values, 300) if each.index >= 14 * LAP)
        assert first.onset == pytest.approx(14 * LAP + 200, abs=1)
        told += len(others)
    assert told <= most


def test_a_spread_that_follows_the_clock_is_no_change_until_it_leaves_its_hours():
    at = np.arange(14 * 1440)
    wide = (at % 1440 < 600) | (at > 13 * 1440 + 900)
    changes = [
        [each for each in begun(np.random.default_rng(seed).normal(100, 2 + 10 * wide), 60) if each.index > 3 * 1440]
        for seed in range(5)
    ]
    assert [[each.onset for each in told if each.detail["what"] == "spread"] for told in changes] == [
        [pytest.approx(13 * 1440 + 900, abs=30)]
    ] * 5


def test_the_idle_minutes_before_a_nightly_job_are_no_rise():
    for seed in range(20):
        rises = [each for each in begun(nightly(seed, 180, floor=False), 60) if each.direction == "up"]
        assert [each for each in rises if each.after["median"] == each.detail.get("expected") == 0] == []
