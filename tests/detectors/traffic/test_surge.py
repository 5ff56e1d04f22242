import numpy as np
import pytest

import detectors

DAY = 1440
MINUTES = np.arange(16 * DAY)
# Nights have a tenth of the days' traffic, and weekends a third.
WEEK = (110 - 90 * np.cos(2 * np.pi * MINUTES / DAY)) * np.where(MINUTES // DAY % 7 >= 5, 1 / 3, 1)


def changes(means, after=0, **params):
    counts = np.random.default_rng(0).poisson(means)
    found = detectors.create("surge", **params).update_many(counts, times=60.0 * np.arange(len(counts)))
    return [change for change in found if change.index >= after]


def scaled(means, start, length, factor):
    means = means.copy()
    means[start : start + length] *= factor
    return means


def test_the_daily_cycle_is_expected_at_once_and_the_weekly_one_after_a_week():
    assert {change.index // DAY for change in changes(WEEK)} <= {5, 6}


@pytest.mark.parametrize(("factor", "is_slight"), [(1, True), (0, False)])
def test_a_first_quiet_weekend_is_slight_but_an_outage_on_it_is_not(factor, is_slight):
    counts = np.random.default_rng(0).poisson(scaled(WEEK, 5 * DAY, DAY, factor)[: 6 * DAY])
    monday = 4 * DAY
    found = detectors.create("surge").update_many(counts, times=60.0 * (monday + np.arange(len(counts))))
    assert found[0].index // DAY == 5
    assert found[0].detail.get("slight", False) == is_slight


def test_a_young_streams_usual_amount_is_not_that_of_its_busiest_minutes():
    means = scaled(scaled(np.full(200, 60.0), 120, 20, 1.5), 180, 20, 30)
    began, *_ = changes(means, after=180)
    assert began.detail["expected"] == pytest.approx(began.detail["lasted"], rel=0.1)


def test_a_nightly_job_is_told_once():
    means = WEEK + 3000 * (MINUTES % DAY == 180)
    assert [change.index for change in changes(means[: 5 * DAY]) if change.direction == "up"] == [180]


@pytest.mark.parametrize(
    ("start", "length", "factor", "delay"),
    [(720, 1, 30, 0), (720, 60, 0, 8), (600, 300, 3, 30), (0, 240, 6, 120), (600, 300, 0.2, 30)],
)
def test_a_change_is_told_once_and_so_is_its_end(start, length, factor, delay):
    start += 9 * DAY
    began, ended = changes(scaled(WEEK, start, length, factor), after=8 * DAY)
    assert (began.direction, ended.direction) == (("up", "down") if factor > 1 else ("down", "up"))
    assert start <= began.index <= start + delay
    assert (began.onset, ended.onset) == (pytest.approx(start, abs=3), pytest.approx(start + length, abs=3))
    assert ended.detail["amount"] == pytest.approx(factor * ended.detail["expected"], rel=0.2)


def test_a_great_flood_neither_echoes_nor_hides_the_next():
    means = scaled(scaled(WEEK, 8 * DAY + 600, 60, 500), 10 * DAY + 700, 60, 4)
    assert [change.index // DAY for change in changes(means, after=8 * DAY)] == [8, 8, 10, 10]


def test_a_lasting_shift_becomes_normal_and_can_drop_in_its_turn():
    means = scaled(scaled(np.full(16 * DAY, 2.0), 9 * DAY, 7 * DAY, 20), 12 * DAY, 120, 0.15)
    assert [(change.index // DAY, change.direction) for change in changes(means)] == [
        (9, "up"),
        (12, "down"),
        (12, "up"),
    ]


def test_a_surge_on_the_first_day_ends_though_the_day_has_grown_busier_meanwhile():
    means = np.concatenate([np.full(600, 14.0), np.linspace(14, 25, 120) + 25, np.full(200, 25.0)])
    _, ended = changes(means)
    assert ended.onset == pytest.approx(720, abs=5)


def test_a_flood_that_tips_a_slow_crawl_over_its_bar_keeps_its_own_onset():
    start = 9 * DAY
    means = scaled(scaled(np.full(10 * DAY, 2.0), start - 250, 250, 2.5), start, 30, 100)
    began, *_ = changes(means, after=8 * DAY)
    assert began.onset == start


@pytest.mark.parametrize("busy_for", [4, 6, 8])
def test_a_flood_after_some_busy_minutes_keeps_its_own_onset(busy_for):
    start = 9 * DAY
    means = scaled(np.full(10 * DAY, 20.0), start - 60, 60 - busy_for, 1.5)
    means = scaled(scaled(means, start - busy_for, busy_for, 2.6), start, 30, 18)
    began, *_ = changes(means, after=8 * DAY)
    assert began.onset == start


def test_a_negative_amount_is_refused():
    with pytest.raises(ValueError, match="from 0"):
        detectors.create("surge").update(-1, time=0)


def test_missing_buckets_are_no_drop_and_cost_no_history():
    counts = np.random.default_rng(0).poisson(scaled(WEEK, 13 * DAY + 600, 300, 0.1))
    kept = (MINUTES < 11 * DAY + 600) | (MINUTES > 11 * DAY + 900)
    found = detectors.create("surge").update_many(counts[kept], times=60.0 * MINUTES[kept])
    assert [change.detail["since"] // 86_400 for change in found if change.index > 8 * DAY] == [13, 13]


def test_a_busy_spell_after_a_flood_does_not_put_off_its_end():
    start = 9 * DAY + 600
    means = scaled(scaled(WEEK, start, 30, 20), start + 30, 30, 1.8)
    _, ended = changes(means, after=8 * DAY)
    assert ended.onset == start + 30
