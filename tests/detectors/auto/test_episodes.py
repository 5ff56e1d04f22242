"""What a monitor hears of `auto`: each departure's end, spikes, and silence on what a series does all the time."""

import numpy as np
import pytest

import detectors
from benchmarks.streams import ar1
from tests.detectors.auto.test_changes import normal
from tests.detectors.auto.test_cycles import LAP, metric


def observe(values, step=60.0):
    return detectors.Auto().observe(values, times=step * np.arange(len(values)))


def departures(values, step=60.0, since=0):
    changes = (each for each in observe(values, step) if each.index >= since)
    return [each for each in changes if each.kind == "change" and "returned" not in each.detail]


def ends(changes):
    return [(each.part, each.onset, each.detail["returned"]) for each in changes if "returned" in each.detail]


@pytest.mark.parametrize("length", [8, 30, 360])
def test_a_change_ends_at_its_first_value_back_and_only_once(length):
    changes = observe(normal(0, (2000, 100), (length, 130), (3000, 100), (100, 70), (200, 100)))
    assert ends(changes) == [(0, 2000 + length, True), (0, 5100 + length, True)]


def test_a_lasting_change_settles_after_about_a_day():
    began, settled = observe(normal(0, (2000, 100), (4000, 130)))
    assert (began.kind, settled.kind, settled.detail["returned"]) == ("change", "update", False)
    assert 1300 < settled.index - 2000 < 1700
    assert settled.after["median"] == pytest.approx(130, abs=1)


def test_a_burst_on_top_of_a_shift_has_its_own_end():
    changes = observe(normal(0, (2000, 100), (300, 110), (50, 200), (300, 110), (200, 100)))
    assert ends(changes) == [(1, 2350, True), (0, 2650, True)]


def test_a_ramp_is_measured_again_from_its_onset():
    began, *updates = observe(normal(0, (3000, 100)) + np.maximum(np.arange(3000) - 2000, 0) * 0.05)
    assert updates[-1].after["median"] > 135
    assert {(each.kind, each.onset) for each in updates} == {("update", began.onset)}


def test_on_a_cycle_before_is_what_was_observed():
    values = metric("sine", 10)
    at = 9 * LAP + 130
    values[at:] /= 2
    change = departures(values, 300.0, at)[0]
    assert change.before["median"] == np.median(values[change.onset - 60 : change.onset])
    assert change.detail["expected"] == pytest.approx(2 * change.after["median"], rel=0.1)


def test_three_days_without_orders_are_a_spike():
    values = normal(0, (300, 200, 20))
    values[250:253] = 0
    spike, end = observe(values, 86_400.0)
    assert (spike.onset, spike.direction, spike.detail["peak"], spike.detail["slight"]) == (250, "down", 0, True)
    assert ends([end]) == [(spike.part, 253, True)]


@pytest.mark.parametrize(("height", "told"), [(1.3, True), (1.05, False)])
def test_a_leap_past_the_all_time_high_of_a_wandering_series_is_a_spike(height, told):
    rng = np.random.default_rng(0)
    values = 100 + 10 * ar1(rng, 6000, 0.995) + rng.normal(0, 1, 6000)
    values[101::150] += rng.uniform(10, 80, 40)  # so its gap from the line is nothing new
    at = 4000 + values[4000::3].argmax() * 3
    values[at] = values.min() + height * np.ptp(values[:at])
    spikes = [(each.onset, each.detail.get("peak")) for each in departures(values, since=at) if each.index < at + 20]
    assert spikes == [(at, values[at])] * told


def test_a_shock_that_dies_away_is_no_change_of_level():
    for seed in range(10):
        values = ar1(np.random.default_rng(seed), 4000, 0.7)
        values[3000:] += 60 * 0.7 ** np.arange(1000)
        assert [each.detail.get("peak") for each in departures(values)] == [values[3000]]


def test_a_plain_step_to_a_level_that_was_only_passed_through_is_told_once_it_lasts():
    levels = np.repeat([70, 80] * 5 + [70, 76, 73], [200, 10] * 5 + [200, 500, 600])
    for seed in range(5):
        values = levels + 0.1 * ar1(np.random.default_rng(seed), len(levels), 0.8)
        assert [each.onset for each in observe(values) if each.kind == "change" and each.index > 1750] == [1750]


def test_error_codes_on_the_other_side_do_not_make_a_step_usual():
    prompt = 0
    for seed in range(100):
        values = normal(seed, (1440, -18, 0.4), (100, -10, 0.4))
        values[np.random.default_rng(seed).random(len(values)) < 1 / 30] = -127
        prompt += [each.index < 1485 for each in departures(values, since=1440)] == [True]
    assert prompt >= 99


def test_error_codes_that_crowd_the_first_values_do_not_dull_the_rest():
    for seed in range(5):
        values = normal(seed, (1440, -18, 0.4), (100, -10, 0.4))
        values[[14, 20, 28, *range(60, 1440, 30)]] = -127
        assert [each.index for each in departures(values, since=300)] == [pytest.approx(1445, abs=4)]


def test_one_error_code_is_no_return_from_a_step():
    values = normal(0, (1440, -18, 0.4), (200, -10, 0.4))
    values[[*range(5, 1440, 30), 1449]] = -127
    assert [each.detail for each in observe(values) if "returned" in each.detail and each.index > 1440] == []


def test_one_stray_value_of_a_lasting_change_does_not_make_it_a_spike():
    values = np.random.default_rng(0).integers(0, 19, 3100).astype(float)
    values[3000:] *= -1
    values[3000:3004] = -12, -17, 1, -9
    assert [(each.onset, each.detail) for each in observe(values)] == [(3000, {"what": "level"})]


def test_a_value_that_sticks_is_a_change_until_it_moves():
    values = (21 + ar1(np.random.default_rng(0), 3000, 0.9)).round(2)
    values[2000:2300] = values[2000]
    stuck, end = observe(values)
    assert (stuck.onset, stuck.detail["stuck"], stuck.after["median"]) == (2000, True, values[2000])
    assert ends([end]) == [(0, 2300, True)]


def test_a_sawtooth_is_no_news_and_a_leak_is_a_rise():
    random = np.random.default_rng(0)
    used = [300.0]
    for at in range(3840):
        full = used[-1] > random.uniform(880, 1000)
        used.append(random.normal(780 if at > 2880 else 300, 10) if full else used[-1] + random.lognormal(1.6, 0.5))
    leak, *others = departures(np.array(used), 15.0, 720)
    assert (leak.direction, leak.onset) == ("up", pytest.approx(2950, abs=150))
    assert len(others) <= 2


def test_a_brief_burst_that_comes_every_day_or_two_is_no_news_after_the_first_few():
    random = np.random.default_rng(0)
    values = random.poisson(2, 16_000).astype(float)
    starts = 1000 + np.cumsum(random.integers(250, 700, 28))
    for start in starts:
        values[start : start + 6] += random.normal(180, 15, 6).round()
    assert departures(values, 300.0, starts[8]) == []


@pytest.mark.parametrize(("tooth", "step"), [(50, 3600.0), (100, 600.0), (190, 600.0), (900, 60.0)])
def test_a_sawtooth_of_any_length_is_no_news_until_it_fails_to_drop(tooth, step):
    for seed in range(5):
        random = np.random.default_rng(seed)
        teeth = [np.cumsum(random.lognormal(0, 0.4, round(tooth * random.normal(1, 0.02)))) for _ in range(14)]
        healthy = np.concatenate(teeth)
        values = np.r_[healthy, np.cumsum(random.lognormal(0, 0.4, 4 * tooth))]
        first = departures(values, step, 6 * tooth)[0]
        assert (first.direction, first.onset) == ("up", pytest.approx(len(healthy) + 1.5 * tooth, abs=tooth))


def test_a_routine_is_no_news_unless_it_is_out_of_turn():
    days = np.arange(4800) // 24
    values = np.where((days % 14 == 4) | (days == 176), 3, 1) * normal(0, (4800, 100, 5))
    assert [each.onset for each in departures(values, 3600.0, 49 * 24)] == [176 * 24]


def test_a_gauge_that_flickers_is_quiet_until_it_moves():
    random = np.random.default_rng(0)
    air = 21.35 + 0.12 * ar1(random, 14_400, 0.99) + random.normal(0, 0.04, 14_400)
    air[12_000:] += 5
    assert [each.onset for each in departures(air.round(), since=1440)] == [12_000]


@pytest.mark.parametrize("before", [150, 4000])
def test_a_flag_that_sticks_at_one_is_a_rise_of_its_rate_and_returns(before):
    for seed in range(20):
        flag = np.random.default_rng(seed).random(before + 1400) < 0.1
        flag[before : before + 100] = True
        changes = [each for each in observe(flag.astype(float)) if each.index >= before]
        assert (changes[0].direction, changes[0].detail["what"]) == ("up", "rate")
        assert changes[0].after["rate"] > 0.5
        assert changes[-1].detail["returned"]


def test_a_flag_that_wanders_is_told_the_way_that_its_figures_go():
    for seed in range(6):
        random = np.random.default_rng(seed)
        flag = (0.35 + 0.12 * ar1(random, 14_400, 0.99) + random.normal(0, 0.04, 14_400)).round()
        for each in departures(flag):
            moved = each.after["rate"] - each.detail.get("expected", each.before["rate"])
            assert each.direction == ("up" if moved > 0 else "down")


def test_a_count_of_replicas_returns_from_two_steps():
    changes = observe(np.repeat([3.0, 5, 8, 3], [4000, 50, 50, 900]))
    assert ends(changes) == [(0, 4100, True), (1, 4100, True)]


def test_a_share_of_slow_values_is_not_over_at_a_chance_gap_between_them():
    whole = 0
    for seed in range(20):
        values = normal(seed, (5400, 100))
        values[4000:4500] += 100 * (np.random.default_rng(seed).random(500) < 0.1)
        first = [(onset, returned) for part, onset, returned in ends(observe(values)) if part == 0]
        whole += first == [(pytest.approx(4500, abs=80), True)]
    assert whole >= 15


def test_a_brief_change_in_a_column_ends():
    rows = np.random.default_rng(0).normal(size=(1500, 4))
    rows[1000:1020, 2] += 6
    changes = detectors.Auto().observe(rows)
    assert [(each.onset, each.detail.get("returned")) for each in changes] == [(1000, None), (1020, True)]


@pytest.mark.parametrize(("hold", "most"), [(10, 1), (15, 1), (30, 3)])
@pytest.mark.parametrize("correlation", [0, 0.98])
def test_readings_that_are_repeated_until_the_next_are_quiet_until_they_change(hold, most, correlation):
    values = np.repeat(50 + 2 * ar1(np.random.default_rng(hold), 9000 // hold, correlation), hold)
    values[8100:] += 20
    onsets = [each.onset for each in departures(values, since=4 * hold)]
    assert (8100 in onsets, len(onsets) <= most) == (True, True)


@pytest.mark.parametrize("tick", [30, 100, 900])
def test_a_gauge_that_climbs_in_whole_steps_is_quiet_until_it_climbs_faster(tick):
    at = np.arange(12_000)
    values = np.round(400 + at / tick + np.maximum(at - 10_000, 0) * 20 / tick)
    first, *_ = departures(values, since=3 * tick)
    assert (first.direction, 10_000 < first.index < 10_300) == ("up", True)


def test_a_fall_to_zero_is_never_just_the_next_reading():
    values = np.repeat([2, 3, 4, 3, 2, 3, 4, 3, 2, 0], 300)
    assert departures(values)[-1].onset == 2700


def test_the_idle_level_between_random_jobs_is_usual():
    late = 0
    for seed in range(10):
        random = np.random.default_rng(seed)
        busy = np.repeat(random.random(600) < 0.2, 20)
        busy[10_960:11_040] = False
        values = 5 + 80 * busy + random.normal(size=12_000)
        values[11_000:] += 30
        onsets = [each.onset for each in departures(values, since=3000)]
        assert 11_000 in onsets
        late += sum(onset < 11_000 for onset in onsets)
    assert late <= 2
