"""What stands between a field and `auto`: a counter's rate, a logarithm with `min_change`, and the source's zone."""

import numpy as np
import pandas as pd
import pytest

from pipeline.config import Config, Monitor
from pipeline.engine.rates import Rates, label_in
from pipeline.presets import table
from producers.times import iso
from tests.pipeline.engine.streams import Engine

START = 1_772_582_400  # 2026-03-04


def monitor(**keys):
    return Monitor(name="m", source="s", value="v", **keys)


def readings(values, step=60, **fields):
    return [{"time": iso(START + step * at), "v": float(value), **fields} for at, value in enumerate(values)]


def counter(seed, rates, reset=None):
    totals = np.cumsum(np.random.default_rng(seed).poisson(rates))
    return totals if reset is None else np.r_[totals[:reset], totals[reset:] - totals[reset - 1]]


def test_a_rate_goes_through_resets_repeats_and_disorder():
    values, times = np.array([[10, 0], [30, 10], [35, 10], [50, 20], [5, 30], [4, 25], [34, 40], [50, np.nan]]).T.copy()
    rates = Rates().of(np.zeros(8, np.intp), values, times)
    assert rates == pytest.approx([np.nan, 2, np.nan, 2, 0.5, np.nan, 2, np.nan], nan_ok=True)
    assert Rates().of(np.zeros(2, np.intp), np.array([3.0, 8.0]), np.full(2, np.nan))[1] == 5


def test_a_counter_wraps_at_32_bits_and_a_gauge_falls():
    def increases(*values):
        return Rates().of(np.zeros(len(values), np.intp), np.array(values, float), np.full(len(values), np.nan))[1:]

    assert increases(2**32 - 3e8, 1e8, 5e8).tolist() == [4e8, 4e8]
    assert increases(2e9, 700).tolist() == [700]
    assert np.isnan(increases(4e9, 700)).all()  # it may have been reset, or only just have gone round
    assert increases(1000, 1010, 1004, 1005, 1001) == pytest.approx([10, np.nan, 1, -4], nan_ok=True)


@pytest.mark.parametrize("step", [np.nan, 1.0])
def test_a_reset_that_leaves_over_half_gives_no_negative_rate_whenever_the_state_is_saved(step):
    readings = [5000, 90, 190, 110, *range(210, 1100, 100), 600, 500]
    saved, found = Rates(), []
    for at, reading in enumerate(readings):
        found += saved.of(np.zeros(1, np.intp), np.array([reading], float), np.array([START + at * step])).tolist()
        state, saved = saved.dump(0, b"[]"), Rates()
        saved.restore(0, state)
    assert found == pytest.approx([np.nan, 90, 100, np.nan, *[100] * 9, np.nan, -100], nan_ok=True)


def increases_across_saves(values):
    saved, found = Rates(), []
    for value in values:
        found += saved.of(np.zeros(1, np.intp), np.array([value], float), np.full(1, np.nan)).tolist()
        state, saved = saved.dump(0, b"[]"), Rates()
        saved.restore(0, state)
    return np.array(found)


@pytest.mark.parametrize(
    "values",
    [
        [4900, 5000, 90, 190, 110, 210, 120, 220],
        [4900, 5000, 100, 95, 90, 85, 185],
        [90, 190, 110, 210, 120, 220],
        [5000, 50, *range(51, 70), 52, 53, 51, 52],  # most of its count comes as it starts
        [*range(0, 1000, 100), *[100, 190, 105, 200] * 50],
    ],
)
def test_resets_that_follow_one_another_give_no_negative_rate(values):
    found = increases_across_saves(values)[1:]
    steps = np.diff(values)
    assert not (found < 0).any()
    assert found[steps > 0].tolist() == steps[steps > 0].tolist()


@pytest.mark.parametrize(("rise", "unseen"), [(range(0, 1000, 10), 1), ([0, 1000], 40), ([0, 1e9, 1000], 40)])
def test_a_gauge_that_rose_at_first_is_seen_to_decline(rise, unseen):
    found = increases_across_saves([*rise, *range(985, 500, -5)])
    assert set(found[len(rise) + unseen :]) == {-5}


def test_a_reading_that_version_2_saved_carries_on():
    saved = b'["a"]' + np.array([1000.0, START]).tobytes()
    rates = Rates()
    rates.restore(0, saved)
    assert label_in(saved) == label_in(rates.dump(0, b'["a"]')) == b'["a"]'
    found = rates.of(np.zeros(2, np.intp), np.array([990.0, 995]), START + np.array([1.0, 2]))
    assert found == pytest.approx([np.nan, 5], nan_ok=True)


def test_counters_give_the_same_alerts_however_they_are_cut_and_saved():
    tripled = readings(counter(0, np.repeat([120, 360], 200)), host="a")
    restarted = readings(counter(1, np.full(400, 120), reset=150), host="b")
    events = [event for pair in zip(tripled, restarted, strict=True) for event in pair]
    monitors, found, entries = [monitor(key=["host"], transform="rate")], [], {}
    [alert] = Engine(monitors).process(events)
    assert (alert["key"], alert["onset"]["time"]) == ({"host": "a"}, tripled[200]["time"])
    assert (alert["before"]["median"], alert["after"]["median"]) == pytest.approx((2, 6), rel=0.1)
    for piece in np.split(np.array(events), [1, 2, 3, 77, 301, 302, 403]):
        engine = Engine(monitors)
        engine.restore(entries)
        found += engine.process(piece.tolist())
        entries |= dict(engine.changes())
    assert found == [alert]


@pytest.mark.parametrize(
    ("values", "transform"),
    [
        (counter(0, np.full(300, 100)), "rate"),
        (counter(0, np.full(300, 100), reset=100), "rate"),
        (np.r_[counter(0, np.full(100, 100)), 90, 190, 10 + counter(1, np.full(200, 100))], "rate"),
        (np.repeat([1.5, 4.5], 150), None),
        (np.arange(300) + np.random.default_rng(0).normal(50, 2, 300), None),
    ],
)
def test_the_table_preset_takes_the_rate_of_a_column_that_only_rises(values, transform):
    [suggestion] = table.suggest(readings(values))
    assert suggestion.keys.get("transform") == transform


@pytest.mark.parametrize(("least", "fewest"), [("20%", 3), (50, 2)])
def test_small_rises_add_up_under_a_logarithm(least, fewest):
    values = np.repeat(100 * 1.1 ** np.arange(12), 500) * np.random.default_rng(0).lognormal(0, 0.02, 6000)
    alerts = Engine([monitor(transform="log", min_change=least)]).process([{"v": value} for value in values.tolist()])
    assert fewest <= len(alerts) <= 5
    for before, after in ((alert["before"]["median"], alert["after"]["median"]) for alert in alerts):
        assert after - before >= (0.2 * before if least == "20%" else 50)


def test_a_daily_cycle_follows_the_zone_of_its_source_across_a_clock_change():
    hours = pd.date_range("2026-03-04", periods=96 * 30, freq="15min", tz="UTC").tz_convert("Europe/London").hour
    events = readings(np.where((hours >= 8) & (hours < 18), 100, 20) + np.random.default_rng(0).normal(0, 4, 2880), 900)

    def alerts(**zone):
        watching = {"name": "m", "source": "s", "value": "v", "period": "1d"}
        config = Config(source=[{"name": "s", "topic": "t", **zone}], monitor=[watching])
        return Engine(config.monitors_of(config.sources[0])).process(events)

    assert alerts(timezone="Europe/London") == []
    assert alerts()[0]["summary"].startswith("v rose to a median of")
