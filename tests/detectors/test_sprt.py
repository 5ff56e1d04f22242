import itertools
import math
from collections import Counter

import numpy as np
import pytest
from scipy import stats

import detectors
from detectors.families.symbols.count_evidence import beta_log_ratio, log_ratio
from producers import synthetic

both = pytest.mark.parametrize("name", ["sprt", "sprt_sketch"])


def zipf(seed, before, after, **settings):
    return synthetic.create("zipf", seed=seed, events=before + after, at=before / (before + after), **settings).values()


def bursts(seed, count, longest=150):
    """Visitors who each ask for one of 30 pages, a heavy-tailed number of times in a row."""
    random = np.random.default_rng(seed)
    return np.repeat(random.integers(30, size=count), random.zipf(2.0, count).clip(max=longest))[:count]


@pytest.mark.parametrize(("total", "share"), [(2, 0.5), (7, 0.03), (40, 0.3), (900, 0.01), (900, 0.8)])
def test_likelihood_ratios_match_scipy(total, share):
    for count in (0, 1, total // 9, total):
        null = stats.binom.logpmf(count, total, share)
        mixture = stats.betabinom.logpmf(count, total, 0.5 / (1 - share), 0.5 / share)
        best = stats.binom.logpmf(count, total, count / total)
        assert beta_log_ratio(float(count), float(total), share) == pytest.approx(mixture - null, abs=0.03)
        assert log_ratio(float(count), total * share, float(total)) == pytest.approx(best - null)


def test_the_history_holds_exact_counts_and_the_sketch_bounds_them():
    values = zipf(0, 70_001, 0, symbols=300)
    exact, sketch = detectors.create("sprt"), detectors.create("sprt_sketch")
    assert exact.update_many(values) == sketch.update_many(values) == []
    top, symbols = exact._history["top"], list(dict.fromkeys(values.tolist()))
    marks = exact._history["marks"][:top] * 32
    assert 32_768 <= len(values) - marks[0] <= 49_152
    columns = sketch._columns(exact._names["hash"][: len(symbols)].copy())
    for at, mark in enumerate(marks):
        truth = np.bincount(values[mark:], minlength=301)[symbols]
        assert (exact._counts[top] - exact._counts[at])[0, : len(symbols)].tolist() == truth.tolist()
        excess = (sketch._counts[top] - sketch._counts[at])[np.arange(3), columns].min(axis=1) - truth
        assert excess.min() >= 0
        assert excess.mean() <= truth.sum() / 128


@both
def test_unchanged_streams_are_silent(name):
    for values in (
        zipf(1, 100_000, 0),
        zipf(2, 100_000, 0, symbols=3),
        np.arange(20_000),
        bursts(3, 100_000, longest=50),
    ):
        assert detectors.create(name).update_many(values) == []


@both
def test_a_shift_of_the_exponent_is_found_once_and_soon(name):
    runs = [detectors.create(name).update_many(zipf(seed, 10_000, 3000)) for seed in range(9)]
    assert [len(changes) for changes in runs] == [1] * 9
    assert 10_000 < np.median([change.index for [change] in runs]) < 10_600
    assert np.median([abs(change.onset - 10_000) for [change] in runs]) < 80


@both
def test_a_swap_names_the_two_symbols_with_their_shares(name):
    values = zipf(4, 20_000, 5000, shift=0, swap=(2, 5))
    [change] = detectors.create(name).update_many(values)
    assert {entry["symbol"] for entry in change.detail["symbols"][:2]} == {2, 5}
    for entry in change.detail["symbols"][:2]:
        before, after = np.split(values[: change.index + 1] == entry["symbol"], [change.onset])
        assert [entry["before"], entry["after"]] == pytest.approx([before.mean(), after.mean()], abs=0.02)
        assert change.after["shares"][str(entry["symbol"])] == entry["after"]


@both
def test_it_is_useful_after_a_few_hundred_symbols(name):
    [change] = detectors.create(name).update_many(zipf(5, 300, 300, symbols=6, shift=0, swap=(1, 6)))
    assert abs(change.onset - 300) < 30


@both
def test_a_steady_newcomer_is_found_among_bursts(name):
    values = bursts(1, 14_000)
    values[10_000:][np.random.default_rng(6).random(4000) < 0.15] = 500
    [change] = detectors.create(name).update_many(values)
    assert change.detail["symbols"][0]["symbol"] == 500
    assert 10_000 < change.index < 11_500
    assert change.detail["dispersion"] > 3


@both
def test_real_traffic_gives_a_handful_of_alerts(name, data):
    requests = [line.split() for line in (data / "weblogs/apache_combined.log").read_text().splitlines()]
    flows = [
        line.split() for line in (data / "network/zeek_conn_office.log").read_text().splitlines() if line[0] != "#"
    ]
    for records, field in ((requests, 6), (requests, 8), (flows, 5), (flows, 6)):
        assert len(detectors.create(name).update_many([record[field] for record in records])) <= 3


@both
def test_odd_symbols_keep_their_names(name):
    long = "é" * 200
    odd = ["", "a\0b", "\ud800", long + "1", long + "2", 7, 2**70]
    [change] = detectors.create(name).update_many(["x"] * 1024 + odd * 30)
    named = [entry["symbol"] for entry in change.detail["symbols"]]
    assert {"x", "", "a␀b", "\\ud800", 7, str(2**70)} < set(named)
    assert len({symbol for symbol in map(str, named) if symbol.startswith("é") and len(symbol) < 100}) == 2


def test_state_is_bounded_whatever_the_alphabet():
    sizes = {}
    for name, symbols in itertools.product(["sprt", "sprt_sketch"], [5, 1_000_000]):
        detector = detectors.create(name)
        detector.update_many(np.random.default_rng(7).integers(symbols, size=50_000))
        sizes[name, symbols] = len(detector.dump())
    assert sizes["sprt_sketch", 5] == sizes["sprt_sketch", 1_000_000] < 40_000
    assert sizes["sprt", 5] < 3000 < sizes["sprt", 1_000_000] < 40_000


def test_the_literal_test_is_the_papers_recursion():
    values, w, u = zipf(8, 3000, 0, symbols=1000).tolist(), 2000, 1000
    baseline, z, onset = Counter(values[:w]), 0.0, w
    for n in range(w + 1, len(values)):
        p0, p1 = (baseline[values[n - 1]] + 0.5) / (w + u / 2), (values[:n].count(values[n - 1]) + 0.5) / (n + u / 2)
        z = max(0.0, z + math.log(p1 / p0))
        onset = onset if z else n
        if z >= math.log(0.95 / 0.01):
            break
    [change] = detectors.create("sprt", literal=True, baseline=w, alphabet=u).update_many(values)
    assert (change.index, change.onset, change.detail["log_ratio"]) == (n - 1, onset, round(z, 2))


@both
@pytest.mark.parametrize("params", [{}, {"literal": True, "baseline": 1500, "alphabet": 1000}])
def test_dumps_carry_on_through_a_large_alphabet(name, params):
    values = zipf(9, 1500, 700, z=0.8, shift=0.8)
    whole, parted, changes = detectors.create(name, **params), detectors.create(name, **params), []
    for piece in np.array_split(values, 23):
        changes += parted.update_many(piece)
        parted = detectors.load(parted.dump())
    assert changes == whole.update_many(values) != []
    assert parted.dump() == whole.dump()
