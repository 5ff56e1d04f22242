"""What `auto` reports on numbers, and what it keeps quiet about."""

import re

import numpy as np
import pytest

import detectors
from benchmarks import nab
from benchmarks.streams import NOISE, SHAPES, WANDERING, ar1

SEEDS = range(20)
DAY = 86_400


def alerts(values, times=None, **params):
    return detectors.create("auto", **params).update_many(values, times=times)


def normal(seed, *stretches):
    """Stretches of (length, mean) or (length, mean, standard deviation)."""
    rng = np.random.default_rng(seed)
    return np.concatenate([rng.normal(*shape, size=length) for length, *shape in stretches])


def sole_alerts(make, seeds=SEEDS, **params):
    """The alert of each run that has exactly one, which nearly all must."""
    runs = [alerts(make(np.random.default_rng(seed)), **params) for seed in seeds]
    runs = [[change for change in run if "slight" not in change.detail] for run in runs]
    sole = [run[0] for run in runs if len(run) == 1]
    assert len(sole) >= 0.9 * len(seeds), runs
    return sole


def median(changes, field):
    return np.median([getattr(change, field) for change in changes])


@pytest.mark.parametrize("kind", [kind for kind in NOISE if kind not in WANDERING])
def test_unchanged_noise_is_quiet(kind):
    rng = np.random.default_rng(1)
    assert sum(len(alerts(NOISE[kind](rng, 250_000))) for _ in range(4)) <= 2


@pytest.mark.parametrize("distance", [30, -1000])
def test_a_far_second_mode_is_noise_from_the_start(distance):
    rngs = map(np.random.default_rng, range(50))
    runs = (rng.normal(size=20_000) + distance * (rng.random(20_000) < 0.2) for rng in rngs)
    assert sum(len(alerts(values)) for values in runs) <= 2


@pytest.mark.parametrize("share", [0.05, 0.1, 0.35, 0.5])
def test_a_far_second_mode_stays_noise_however_common_it_is(share):
    rng = np.random.default_rng(1)
    assert len(alerts(rng.normal(size=1_500_000) + 30 * (rng.random(1_500_000) < share))) <= 3


def test_a_reading_that_roams_like_a_random_walk_is_quiet():
    rngs = map(np.random.default_rng, range(200))
    runs = ((21 + 0.8 * ar1(rng, 3000, 0.995) + rng.normal(0, 0.03, 3000)).round(2) for rng in rngs)
    assert sum(change.index > 720 for values in runs for change in alerts(values)) <= 6


@pytest.mark.parametrize("shape", SHAPES)
def test_a_cycle_stops_alerting_after_its_third_period(shape):
    rng = np.random.default_rng(2)
    late = [
        (period, change.index)
        for period in (24, 60, 144, 288, 700, 1440, 2000)
        for change in alerts(SHAPES[shape](rng, 100_000, period))
        if change.index > 3 * period
    ]
    assert len(late) <= 1, late


@pytest.mark.parametrize("every", [1_000, 10_000])
def test_false_alarm_every_bounds_the_false_alerts(every):
    for kind in ("normal", "log-normal", "0/1 at 0.01", "AR(1) 0.9"):
        values = NOISE[kind](np.random.default_rng(3), 100 * every)
        assert len(alerts(values, false_alarm_every=every)) <= 100, kind


def test_a_lower_false_alarm_every_is_quicker():
    values = normal(0, (5000, 0), (500, 0.5))
    quick, usual = (next(c for c in alerts(values, false_alarm_every=n) if c.index >= 5000) for n in (1e4, 1e6))
    assert quick.index < usual.index


@pytest.mark.parametrize(("size", "delay"), [(1, 45), (-1, 45), (0.5, 170), (8, 6)])
@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e-9, 1e-3), (1e9, -1e15)])
def test_a_step_is_one_prompt_alert_at_any_scale(size, delay, scale, offset):
    found = sole_alerts(lambda rng: normal(rng, (5000, 0), (3000, size)) * scale + offset)
    assert median(found, "index") - 5000 < delay
    assert np.median([abs(change.onset - 5000) for change in found]) <= 4 / size**2
    assert {change.direction for change in found} == {"up" if size > 0 else "down"}
    moves = [(change.after["median"] - change.before["median"]) / scale for change in found]
    assert np.median(moves) == pytest.approx(size, rel=0.3)


@pytest.mark.parametrize(
    ("make", "what", "direction", "delay"),
    [
        (lambda rng: normal(rng, (3000, 0), (3000, 0, 3)), "spread", "up", 40),
        (lambda rng: normal(rng, (3000, 0), (3000, 0, 0.4)), "spread", "down", 100),
        (
            lambda rng: normal(rng, (6000, 0)) + np.r_[[0] * 3000, rng.random(3000) < 0.04] * 9,
            ("tail", "spread"),
            "up",
            500,
        ),
        (lambda rng: rng.random(6000) < np.repeat([0.01, 0.1], 3000), "rate", "up", 200),
        (lambda rng: rng.random(6000) < np.repeat([0.3, 0.05], 3000), "rate", "down", 150),
        (lambda rng: rng.poisson(np.repeat([0.2, 1], 3000)), "level", "up", 60),
        (lambda rng: (rng.pareto(1.5, 6000) + 1) * np.repeat([1, 2], 3000), "level", "up", 100),
        (lambda rng: ar1(rng, 6000, 0.9) + np.repeat([0, 3], 3000), "level", "up", 100),
        (lambda rng: np.repeat([7.0, 6.5], 3000), "level", "down", 8),
    ],
)
def test_it_says_what_moved(make, what, direction, delay):
    found = sole_alerts(make, range(60))
    assert 0 <= median(found, "index") - 3000 < delay
    assert sum(change.detail["what"] in what and change.direction == direction for change in found) >= 0.75 * len(found)


def test_a_step_in_correlated_noise_is_found_within_a_hundred_values():
    runs = (ar1(np.random.default_rng(seed), 3100, 0.9) + np.repeat([0, 3], [3000, 100]) for seed in range(200))
    assert sum(any(change.index >= 3000 for change in alerts(values)) for values in runs) > 100


def test_rates_are_given_as_rates():
    found = sole_alerts(lambda rng: rng.random(60_000) < np.repeat([0.002, 0.01], 30_000))
    assert np.median([change.before["rate"] for change in found]) == pytest.approx(0.002, rel=0.25)
    assert np.median([change.after["rate"] for change in found]) == pytest.approx(0.01, rel=0.4)


@pytest.mark.parametrize(("history", "size"), [(30, 6), (100, 3)])
def test_it_is_useful_early(history, size):
    assert median(sole_alerts(lambda rng: normal(rng, (history, 0), (300, size))), "index") < history + 15


@pytest.mark.parametrize("mean", [5, 20, 1000])
def test_a_key_that_goes_quiet_alerts_within_a_few_buckets_and_again_when_it_is_back(mean):
    rng = np.random.default_rng(4)
    fell, back = alerts(np.r_[rng.poisson(mean, 50), np.zeros(15), rng.poisson(mean, 200)])
    assert (fell.direction, fell.after["median"], fell.index < 58) == ("down", 0, True)
    assert (back.direction, back.detail.get("returned"), back.index < 85) == ("up", True, True)


@pytest.mark.parametrize("outlier", [6, -1e3, 1e100])
def test_one_outlier_is_at_most_a_spike_and_hides_no_step(outlier):
    for at in (0, 10, 40, 300, 1500):
        for values in (normal(at, (2000, 0), (100, 4)), np.repeat([0.0, 4.0], [2000, 100])):
            values[at] = outlier
            *spikes, step = alerts(values)
            assert step.onset == pytest.approx(2000, abs=5), at
            assert [(spike.onset, spike.detail.get("peak")) for spike in spikes] in ([], [(at, outlier)])


@pytest.mark.parametrize("slope", [0.001, 0.01, 0.3])
def test_a_ramp_is_found_and_is_no_storm(slope):
    for seed in range(5):
        found = alerts(normal(seed, (23_000, 0)) + np.r_[np.zeros(3000), slope * np.arange(20_000)])
        assert 1 <= len(found) <= (4 if slope < 0.01 else 3)
        assert found[0].direction == "up"


def test_a_return_is_flagged_and_the_next_incident_is_told_too():
    for seed in range(5):
        found = alerts(normal(seed, (2000, 0), (300, 3), (3000, 0), (500, 3), (900, 0)))
        told = [(change.direction, change.detail.get("returned")) for change in found]
        assert told == [("up", None), ("down", True)] * 2


def test_a_move_past_the_old_level_is_not_a_return():
    for seed in range(5):
        found = alerts(normal(seed, (2000, 0), (1000, 3), (1000, -4)))
        assert [(change.direction, change.detail.get("returned")) for change in found] == [("up", None), ("down", None)]


@pytest.mark.parametrize("shape", ["sine", "clean sine", "square", "spiky"])
def test_a_shift_on_top_of_a_cycle_is_found_with_no_period(shape):
    values = SHAPES[shape](np.random.default_rng(5), 5000, 288) + np.repeat([0, 5], [3000, 2000])
    found = [change for change in alerts(values) if change.index > 3 * 288]
    assert [(change.direction, 3000 <= change.index < 3400) for change in found] == [("up", True)]


@pytest.mark.parametrize("shape", [np.sin, lambda phase: np.sign(np.sin(phase))], ids=["sine", "square"])
def test_a_long_cycle_stops_alerting_and_a_shift_on_it_is_found(shape):
    lap = 8640
    index = np.arange(14 * lap)
    cycle = 3 * shape(2 * np.pi * index / lap) + 5 * (index >= 12 * lap)
    late = [[each.index // lap for each in alerts(cycle + normal(seed, (14 * lap, 0)))] for seed in range(5)]
    assert sum(12 in laps and not set(laps) & set(range(6, 12)) for laps in late) >= 4


def test_in_correlated_noise_a_fall_is_heard_sooner_than_a_rise_of_the_same_size():
    def heard(step):
        runs = (100 + 5 * ar1(np.random.default_rng(seed), 5012, 0.7) for seed in range(40))
        return sum(any(each.index >= 5000 for each in alerts(run + step * (np.arange(5012) >= 5000))) for run in runs)

    assert heard(-22) > heard(22) + 5


@pytest.mark.parametrize("shape", SHAPES)
def test_a_known_period_is_quiet_from_the_start(shape):
    rng = np.random.default_rng(6)
    allowed = 3 if shape == "multiplicative" else 1  # the profile is additive
    assert sum(len(alerts(SHAPES[shape](rng, 50_000, n), period=n)) for n in (24, 288, 1440)) <= allowed


@pytest.mark.parametrize(("count", "is_learning"), [(200, True), (2000, False)])
def test_it_says_that_it_is_learning_until_a_known_period_is_in_use(count, is_learning):
    detector = detectors.create("auto", period=288)
    detector.update_many(SHAPES["clean sine"](np.random.default_rng(0), count, 288))
    assert detector.is_learning == is_learning


def test_a_known_period_finds_a_small_shift_once():
    found = sole_alerts(lambda rng: SHAPES["clean sine"](rng, 6000, 288) + np.repeat([0, 2], [2000, 4000]), period=288)
    assert median(found, "index") < 2025
    assert np.median([change.after["median"] - change.detail["expected"] for change in found]) == pytest.approx(
        2, rel=0.3
    )


def irregular_days(rng):
    times = 1.7e9 + np.cumsum(rng.exponential(120, 14_000))
    times[4000:] += 0.6 * DAY
    values = 100 + 50 * np.sin(2 * np.pi * times / DAY) + rng.normal(0, 3, len(times))
    values[10_000:] -= 9
    times[7000] = np.nan
    return values, times


def test_a_daily_period_takes_the_phase_from_irregular_times():
    [change] = alerts(*irregular_days(np.random.default_rng(7)), period="1d")
    assert (change.direction, change.onset) == ("down", pytest.approx(10_000, abs=3))


def test_a_period_survives_batching_and_saving():
    values, times = irregular_days(np.random.default_rng(7))
    whole, pieces, found = *(detectors.create("auto", period="1d", min_change="2%") for _ in range(2)), []
    for at in range(0, len(values), 97):
        found += pieces.update_many(values[at : at + 97], times=times[at : at + 97])
        pieces = detectors.load(pieces.dump())
    assert found
    assert (whole.update_many(values, times=times), whole.dump()) == (found, pieces.dump())


@pytest.mark.parametrize("least", [5, "5%"])
def test_min_change_drops_small_changes_until_they_add_up(least):
    assert alerts(normal(0, (2000, 100), (2000, 102), (2000, 100)), min_change=least) == []
    [change] = alerts(normal(0, (2000, 100), (1000, 103), (2000, 107)), min_change=least)
    assert (change.before["median"], change.after["median"]) == pytest.approx((100, 107), abs=1)
    [change] = alerts(normal(0, (12_000, 100)) + np.r_[np.zeros(2000), np.linspace(0, 8, 10_000)], min_change=least)
    assert change.after["median"] > 105


def test_the_first_value_picks_the_method():
    [change] = alerts(["a", "b"] * 2000 + ["a", "c"] * 2000)
    assert {entry["symbol"] for entry in change.detail["symbols"][:2]} == {"b", "c"}
    rows = np.c_[normal(0, (10_000, 0)), normal(1, (6000, 0), (4000, 3))]
    [change] = alerts(rows, columns=["bytes", "packets"])
    assert change.after["median"]["packets"] > change.before["median"]["packets"]


@pytest.mark.parametrize(
    ("params", "values", "times", "message"),
    [
        ({"period": "daily"}, [], None, "period must be a number of values or a duration"),
        ({"period": "0s"}, [], None, "period must be longer"),
        ({"min_change": "ten"}, [], None, "min_change must be a number or a percentage"),
        ({"period": "1d"}, [1.0], None, "needs each value's time"),
        ({"period": "1d"}, [1.0], [1.0, 2.0], "one number for each value"),
        ({"min_change": 1}, ["a"], None, "are for numbers"),
    ],
)
def test_misuse_is_explained(params, values, times, message):
    with pytest.raises(ValueError, match=message):
        alerts(values, times, **params)


def test_a_refused_first_batch_decides_nothing():
    detector = detectors.create("auto")
    with pytest.raises(ValueError, match="nan"):
        detector.update(float("nan"))
    assert detector.dump() == detectors.create("auto").dump()


def test_real_metrics(data):
    caught, outside = nab.tally(
        lambda each: [change.index for change in alerts(each.values, each.times)], nab.read(data)
    )
    assert caught >= 29
    assert outside <= 30


def test_a_real_access_log(data):
    fields = np.array(re.findall(r'" (\d{3}) (\d+|-) ', (data / "weblogs/apache_combined.log").read_text()))
    errors, sizes = fields[:, 0].astype(int) >= 400, fields[fields[:, 1] != "-", 1].astype(float)
    middle = len(sizes) // 2
    tripled = np.r_[sizes[:middle], 3 * sizes[middle:]]
    assert len(alerts(errors)) <= 3
    for transform in (np.asarray, np.log1p):
        assert len(alerts(transform(sizes))) <= 3
        assert any(middle <= c.index < middle + 1500 and c.direction == "up" for c in alerts(transform(tripled)))


def test_tripled_sizes_in_a_real_access_log(data):
    sizes = np.array(re.findall(r'" \d{3} (\d+) ', (data / "weblogs/apache_combined.log").read_text()), float)
    middle = len(sizes) // 2
    tripled = np.log1p(np.r_[sizes[:middle], 3 * sizes[middle:]])
    assert any(abs(change.onset - middle) < 300 and change.direction == "up" for change in alerts(tripled))


@pytest.mark.parametrize("levels", [(0, 1), (0.1, 1.0)])
def test_values_that_keep_the_old_level_after_a_change_are_no_return(levels):
    random = np.random.default_rng(0)
    high = np.concatenate([random.random(3000) < 0.01, random.random(30_000) < 0.9])
    noise = random.lognormal(0, 0.2, len(high)) if levels[0] else 1
    assert len(detectors.create("auto").update_many(np.take(levels, high) * noise)) == 1


def test_a_ramp_is_called_gradual_far_more_often_than_a_step():
    def marked(shape):
        runs = [alerts(normal(seed, (8000, 0)) + shape) for seed in range(100)]
        return sum(any(each.detail.get("gradual") for each in run) for run in runs)

    since = np.arange(8000) - 5000
    assert marked(0.1 * np.maximum(since, 0)) >= 25
    assert marked(2 * (since >= 0)) <= 10


def test_a_great_leap_just_after_a_small_change_is_not_passed_off_as_that_change():
    runs = [alerts(normal(seed, (200, 12, 3), (190, 7, 1), (5, 13, 1), (60, 400, 2))) for seed in SEEDS]
    assert min(run[-1].after["median"] for run in runs) > 100
