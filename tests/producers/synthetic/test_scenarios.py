import itertools
import json
from datetime import datetime

import numpy as np
import pytest
from scipy import stats

from producers.synthetic import SCENARIOS, create


def periods(stream, values):
    return np.split(values, stream.onsets())


@pytest.mark.parametrize("name", SCENARIOS)
def test_every_way_of_reading_agrees_and_depends_only_on_the_seed(name):
    settings = {"every": 3000} if "walk" in name else {}
    stream, again, other = (create(name, seed=seed, events=9000, **settings) for seed in (1, 1, 2))
    text, events = b"".join(stream.text()), list(stream)
    assert text == b"".join(again.text()) != b"".join(other.text())
    assert text.count(b"\n") == len(events) == 9000
    for field, column in stream.columns().items():
        assert column.tolist() == [event[field] for event in events]
    times = [datetime.fromisoformat(event["time"]) for event in events]
    assert times == sorted(times)
    truth = json.loads(json.dumps(stream.truth()))
    assert truth or name == "bernoulli-noise"
    assert [change["time"] for change in truth] == [events[change["line"] - 1]["time"] for change in truth]


@pytest.mark.parametrize("name", SCENARIOS)
def test_tiny_streams(name):
    for events in (0, 1, 3):
        stream = create(name, events=events)
        assert len(list(stream)) == events
        assert all(1 < change["line"] <= events for change in stream.truth())


def test_a_long_stream_starts_at_once():
    assert len(list(itertools.islice(create("weblog", events=10**10), 5))) == 5


def test_the_weblog_changes_as_its_truth_says():
    stream = create("weblog", seed=3)
    columns, (resized, failing, hastened) = stream.columns(), stream.onsets()
    assert [change["what"] for change in stream.truth()] == ["size", "errors", "rate"]
    assert np.median(columns["bytes"][resized:]) / np.median(columns["bytes"][:resized]) == pytest.approx(3, rel=0.08)
    assert [part.mean() for part in np.split(columns["status"] >= 500, [failing])] == pytest.approx(
        [0.01, 0.15], rel=0.2
    )
    gaps = np.diff([datetime.fromisoformat(event["time"]).timestamp() for event in stream])
    assert [part.mean() for part in np.split(gaps, [hastened])] == pytest.approx([1, 1 / 3], rel=0.05)


def test_the_weblog_has_page_loads_a_daily_cycle_and_the_causes_that_its_truth_names():
    stream = create("weblog", rate=0.05, failing="/cart", error_share=0.5)
    columns, (_, errors, rate) = stream.columns(), stream.truth()
    assert [errors["cause"], rate["cause"]["field"]] == [{"field": "route", "value": "/cart"}, "client"]
    failed, cart = (column[errors["index"] :] for column in (columns["status"] >= 500, columns["route"] == "/cart"))
    assert [failed[cart].mean(), failed[~cart].mean()] == pytest.approx([0.5, 0.01], rel=0.3)
    crawled = np.split(columns["client"] == rate["cause"]["value"], [rate["index"]])
    assert [part.mean() for part in crawled] == pytest.approx([0, 2 / 3], abs=0.02)
    scripts = np.flatnonzero(columns["route"][: rate["index"]] == "/static/shop.js")
    assert len(scripts) > 1000
    assert (columns["client"][scripts] == columns["client"][scripts - 1]).all()
    hours = np.bincount([int(event["time"][11:13]) for event in stream if event["time"] < "2026-03-03"])
    assert hours[14] > 2 * hours[4]


def test_a_change_of_nothing_is_not_in_the_truth():
    assert create("weblog", size_factor=1, rate_factor=1, error_share=0.01).truth() == []


def test_only_the_keys_in_the_truth_step():
    stream = create("metrics", seed=4)
    columns, truth = stream.columns(), {change["key"]: change for change in stream.truth()}
    assert len(truth) == 3
    for key in set(columns["key"]):
        before, after = np.split(columns["value"][columns["key"] == key], [truth.get(key, {"index": 1000})["index"]])
        assert (after.mean() - before.mean()) / before.std() == pytest.approx(3 * (key in truth), abs=0.3)


@pytest.mark.parametrize("name", ["sea", "hyperplane", "recurring"])
def test_a_stale_model_suffers(name):
    from sklearn.naive_bayes import GaussianNB

    stream = create(name, seed=5)
    examples = zip(periods(stream, stream.values()), periods(stream, stream.columns()["label"]), strict=True)
    for old, new in itertools.pairwise(examples):
        model = GaussianNB().fit(*old)
        assert model.score(*old) > 0.85
        assert model.score(*new) < 0.65


@pytest.mark.parametrize(
    ("name", "settings", "statistic"),
    [
        ("normal-walk", {"vary": "mean", "step": 0.05}, lambda x: x.mean(axis=0)),
        ("normal-walk", {"vary": "deviation", "step": 0.05}, lambda x: x.std(axis=0)),
        ("normal-walk", {"dimensions": 4}, lambda x: np.corrcoef(x.T)[0, 1]),
        ("poisson-walk", {}, lambda x: np.corrcoef(x.T)[0, 1]),
        ("walk-1d", {"vary": "width"}, lambda x: np.ptp(x) / 2),
        ("walk-1d", {"vary": "deviation"}, np.std),
    ],
)
def test_walks_take_the_papers_steps(name, settings, statistic):
    stream = create(name, seed=6, events=200_000, every=20_000, **settings)
    for change, values in zip(stream.truth(), periods(stream, stream.values())[1:], strict=True):
        moved = np.abs(np.subtract(change["after"], change["before"])) / stream.step
        assert np.all((moved >= 0.4999) & (moved <= 1.0001))
        assert statistic(values) == pytest.approx(change["after"], abs=stream.step / 6)


def test_the_hole_halves_the_odds_of_its_circle():
    stream = create("hole", events=100_000)
    before, after = (part.mean() for part in periods(stream, np.hypot(*(stream.values() - 0.6).T) < 0.2))
    assert after / (1 - after) / (before / (1 - before)) == pytest.approx(0.5, abs=0.03)


def test_zipf_has_scipys_frequencies_and_swaps_them():
    stream = create("zipf", symbols=30, shift=0.3, swap="1,4")
    shares = stats.zipfian.pmf(np.arange(1, 31), [[1.2], [1.5]], 30)
    shares[1, [0, 3]] = shares[1, [3, 0]]
    for values, expected in zip(np.split(stream.values(), 2), shares, strict=True):
        assert stats.chisquare(np.bincount(values)[1:], expected * len(values)).pvalue > 0.001


def test_a_reversed_chain_keeps_its_frequencies():
    halves = np.split(create("markov", events=100_000, change="reverse").values(), 2)
    before, after = (np.histogram2d(half[:-1], half[1:], 20)[0] / len(half) for half in halves)
    assert np.abs(before.sum(axis=0) - after.sum(axis=0)).max() < 0.01
    assert np.abs(before - after.T).sum() < 0.15 < 0.8 < np.abs(before - after).sum()


@pytest.mark.parametrize("scenario", SCENARIOS.values())
def test_a_scenarios_own_declaration_of_a_setting_is_the_one_used(scenario):
    assert all(declared is getattr(scenario, name) for name, declared in scenario.settings().items())
