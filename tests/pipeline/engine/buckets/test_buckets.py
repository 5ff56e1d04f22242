import numpy as np
import pytest

from pipeline.engine.buckets import steady
from pipeline.engine.buckets.buckets import LONGEST_QUIET, Buckets
from tests.pipeline.engine.streams import START, Engine, at, monitor, observed

REFERENCE = {
    "count": len,
    "sum": sum,
    "mean": np.mean,
    "p50": np.median,
    "p95": lambda values: np.quantile(values, 0.95),
    "p99": lambda values: np.quantile(values, 0.99),
    "distinct": lambda values: len(set(values)),
}


@pytest.mark.parametrize("aggregate", REFERENCE)
@pytest.mark.parametrize(("per_bucket", "error"), [(60, 1e-12), (12_000, 0.05)])
def test_aggregates_agree_with_numpy(aggregate, per_bucket, error):
    values = np.random.default_rng(0).lognormal(size=(4, per_bucket)).round(4)
    events = [at(60 * place / per_bucket, v=value) for place, value in enumerate(values.ravel().tolist())]
    _, buckets = observed(events, value="v", every="1m", aggregate=aggregate)
    assert [second for _, second, _ in buckets] == [0, 60]
    assert [value for _, _, value in buckets] == pytest.approx(list(map(REFERENCE[aggregate], values[:2])), rel=error)


def test_a_key_that_goes_quiet_gets_zeros_and_alerts():
    events = [at(second, k=key) for second in range(0, 9000, 2) for key in "ab" if key == "a" or second < 6000]
    (alert,) = Engine([monitor(key=["k"], every="1m", detector="auto")]).process(events)
    assert (alert["key"], alert["direction"]) == ({"k": "b"}, "down")
    assert 95 <= alert["onset"]["index"] <= 100 <= alert["detected"]["index"] <= 115


def test_events_that_where_drops_still_move_time_on():
    events = [at(second, s=500 if second < 60 else 200) for second in range(300)]
    assert [value for _, _, value in observed(events, where={"s": 500}, every="1m")[1]] == [60, 0, 0]


@pytest.mark.parametrize("aggregate", REFERENCE)
def test_an_empty_bucket_is_zero_or_has_no_value(aggregate):
    events = [at(second, v=7 if second // 60 != 1 else None) for second in range(300)]
    full = REFERENCE[aggregate]([7] * 60)
    empty = [((), 60, 0)] if aggregate in ("count", "sum", "distinct") else []
    assert observed(events, value="v", every="1m", aggregate=aggregate)[1] == [((), 0, full), *empty, ((), 120, full)]


def test_an_event_counts_within_the_lateness_and_is_counted_as_late_after_it():
    events = [*map(at, range(80)), at(5), *map(at, range(80, 100)), at(6), *map(at, range(100, 160))]
    engine, buckets = observed(events, every="1m", lateness="30s")
    assert [value for _, _, value in buckets] == [61, 60]
    assert engine.counts()["m"]["late"] == 1


@pytest.mark.parametrize("place", [0, 1, 200])
@pytest.mark.parametrize("wild", [-START, 3000, 7e9])
def test_one_wild_time_changes_no_bucket(place, wild):
    events = list(map(at, range(600)))
    spoiled = [*events[:place], at(wild), *events[place:]]
    assert observed(spoiled, every="1m")[1] == observed(events, every="1m")[1]


def test_a_real_leap_in_time_costs_a_bounded_number_of_zeros():
    events = [at(leap + second) for leap in (0, 3e9) for second in range(130)]
    values = [value for _, _, value in observed(events, every="1s")[1]]
    assert values == [1] * 130 + [0] * LONGEST_QUIET + [1] * 128


def test_in_a_crowd_a_passer_by_gets_its_zeros_only_if_it_comes_back():
    crowd = [at(0, k=number) for number in range(1500)]
    passing = [at(1, k="once"), at(1, k="twice"), *[at(1, k="busy")] * 20]
    regular = [at(second, k="twice" if second == 200 else "steady") for second in range(2, 480)]
    buckets = observed(crowd + passing + regular, key=["k"], every="1m")[1]
    series = {key: [(second, value) for name, second, value in buckets if name == key] for key in ("once", "twice")}
    assert series == {"once": [(0, 1)], "twice": [(0, 1), (60, 0), (120, 0), (180, 1)]}
    assert [value for key, _, value in buckets if key == "busy"] == [20, 0, 0, 0, 0, 0]


def test_advance_closes_what_later_events_would():
    engine, buckets = observed(list(map(at, range(100))), every="1m")
    assert engine.watermark == START + 99
    engine.advance(START + 240)
    assert [value for _, _, value in buckets] == [60, 40, 0]


@pytest.mark.parametrize("seed", range(6))
def test_filling_cells_and_closing_empty_buckets_in_bulk_agrees_with_one_at_a_time(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    seconds = np.cumsum(rng.exponential(4, 400) + 2000 * (rng.random(400) < 0.01)) + rng.normal(0, 10, 400)
    seconds += rng.choice([0, -900, 5000], 400, p=[0.9, 0.05, 0.05])
    events = [at(second, k=int(rng.zipf(2) % 9), v=rng.random()) for second in seconds.round().tolist()]
    keys = {"key": ["k"], "value": "v", "aggregate": "sum", "every": "1m", "ttl": "20m", "max_keys": 4 + seed}
    whole, buckets = observed(events, **keys)
    monkeypatch.setattr(Buckets, "_alike", lambda *_: 1)
    single, given = observed([], **keys)
    for event in events:
        single.process([event])
    assert len(buckets) > 100
    assert (given, dict(single.snapshot())) == (buckets, dict(whole.snapshot()))


@pytest.mark.parametrize("seed", range(8))
def test_counting_a_run_of_buckets_at_once_agrees_with_one_at_a_time(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    seconds = np.cumsum(rng.exponential(30, 1500) + 1500 * (rng.random(1500) < 0.003)) + rng.normal(0, 10, 1500)
    seconds += rng.choice([0, -150, -900, 5000], 1500, p=[0.991, 0.003, 0.003, 0.003])
    events = [at(second) for second in seconds.round().tolist()]
    keys = {"every": "1m"} | ({"ttl": "20m"} if seed % 2 else {})
    at_once, as_values = [], steady.as_values
    monkeypatch.setattr(steady, "as_values", lambda *run: at_once.append(len(run[0])) or as_values(*run))
    whole, buckets = observed(events[:50], **keys)
    whole.process(events[50:])
    assert sum(at_once) > len(buckets) / 4
    monkeypatch.setattr(Buckets, "_count_at_once", lambda *_: None)
    single, given = observed(events, **keys)
    assert (given, dict(single.snapshot())) == (buckets, dict(whole.snapshot()))
