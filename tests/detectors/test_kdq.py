import json

import numpy as np
import pytest
from scipy import signal, stats

import detectors
from benchmarks.measures import score
from detectors.core import codec
from detectors.kdq import regions as kdq_regions
from detectors.kdq import threshold, window
from detectors.kdq import tree as kdq_tree
from producers import synthetic

PAPER = {"cut": "midpoint", "leaf_size": 100, "alpha": 0.01, "allow_bursts": False}


def kdq(**params):
    return detectors.create("kdq", **params)


def shifted(seed=0, at=4000, size=8000, by=(0.0, 1.5)):
    rows = np.random.default_rng(seed).normal(size=(size, len(by)))
    rows[at:] += by
    return rows


def requests(random, size, methods=("GET", "POST", "PUT"), shares=(0.7, 0.2, 0.1)):
    return list(zip(random.lognormal(size=size).tolist(), random.choice(methods, size, p=shares).tolist(), strict=True))


def share_inside(rows, bounds):
    inside = np.ones(len(rows), bool)
    for name, bound in bounds.items():
        values = rows[:, int(name[1:]) - 1]
        inside &= values >= (-np.inf if bound["min"] is None else bound["min"])
        inside &= values < (np.inf if bound["max"] is None else bound["max"])
    return inside.mean()


def autocorrelated(random, size, correlation):
    return signal.lfilter([1], [1, -correlation], random.normal(size=(size + 200, 2)), axis=0)[200:]


@pytest.mark.parametrize("windows", ["fix-slide", "adjacent"])
@pytest.mark.parametrize("cut", ["median", "midpoint"])
def test_it_alarms_when_the_distance_from_scratch_has_persisted(windows, cut):
    rows, n = shifted(at=1500, size=2500), 400
    [change] = kdq(window=n, windows=windows, cut=cut, leaf_size=30, allow_bursts=False).update_many(rows)
    tree = kdq_tree.build(rows[:n], (False, False), 30, cut == "median")
    cells = tree.cells(rows)

    def distance(end):
        reference = cells[end - 2 * n : end - n] if windows == "adjacent" else cells[:n]
        return stats.entropy(*(np.bincount(w, minlength=tree.size) + 0.5 for w in (reference, cells[end - n : end])))

    assert change.detail["distance"] == pytest.approx(distance(change.index + 1))
    over = "".join("01"[int(distance(end) > change.detail["threshold"])] for end in range(2 * n, change.index + 2))
    assert over.index("1" * 20) == len(over) - 20


def test_the_midpoint_tree_halves_the_columns_in_turn():
    grid = np.array([(x, y) for x in range(8) for y in range(0, 80, 10)], float)
    tree = kdq_tree.build(grid, (False, False), 16, at_median=False)
    assert tree.nodes[["column", "cut"]][:3].tolist() == [(0, 3.5), (1, 35.0), (1, 35.0)]
    assert np.bincount(tree.cells(grid)).tolist() == [0, 0, 0, 0, 16, 16, 16, 16]


def test_the_bootstrap_from_counts_agrees_with_one_from_points():
    random = np.random.default_rng(0)
    counts = np.array([100, 50, 200, 25, 125])
    points = np.repeat(np.arange(5), counts)
    pairs = [[np.bincount(random.choice(points, 500), minlength=5) + 0.5 for _ in "pq"] for _ in range(1000)]
    ours = threshold.bootstrap(counts, 1000, random)
    assert stats.ks_2samp(ours, [stats.entropy(p, q) for p, q in pairs]).pvalue > 0.01


def test_kulldorff_is_the_distance_between_a_region_and_the_rest():
    assert kdq_regions.kulldorff(30, 1000, 90, 500) == pytest.approx(1001 * stats.entropy([30.5, 970.5], [90.5, 410.5]))


@pytest.mark.parametrize("by", [(0, 1.5), (-4, 0), (30, 30)])
def test_a_region_holds_the_shares_it_claims(by):
    rows = shifted(at=1500, by=by) * [1000, 0.01] + [5e6, 0]
    [change] = kdq().update_many(rows)
    regions = change.detail["regions"]
    assert [region["score"] for region in regions] == pytest.approx(sorted((r["score"] for r in regions), reverse=True))
    assert abs(regions[0]["after"] - regions[0]["before"]) > 0.2
    for region in regions:
        before, after = rows[: change.onset], rows[change.onset : change.index + 1]
        assert region["before"] == pytest.approx(share_inside(before, region["bounds"]), abs=0.02)
        assert region["after"] == pytest.approx(share_inside(after, region["bounds"]), abs=0.02)


@pytest.mark.parametrize(
    "params", [{}, {"windows": "adjacent"}, {"window": [200, 800, 2000]}, PAPER | {"alpha": None}], ids=str
)
def test_one_change_is_one_alert_in_the_users_names(params):
    for seed in range(5):
        [change] = kdq(columns=["size", "time"], **params).update_many(shifted(seed, size=12_000))
        assert abs(change.onset - 4000) <= 15
        assert change.before["median"] == pytest.approx({"size": 0, "time": 0}, abs=0.3)
        assert change.after["median"] == pytest.approx({"size": 0, "time": 1.5}, abs=0.45)
        assert "time" in change.detail["regions"][0]["bounds"]


def test_of_several_windows_the_small_is_quick_and_the_large_is_sharp():
    [abrupt] = kdq(window=[100, 4000]).update_many(shifted(at=9000, size=20_000, by=(0, 4)))
    [slight] = kdq(window=[100, 4000]).update_many(shifted(at=9000, size=20_000, by=(0, 0.3)))
    assert (abrupt.detail["window"], slight.detail["window"]) == (100, 4000)
    assert abrupt.index < 9100


def test_slow_drift_adds_up_only_against_a_fixed_window():
    rows = shifted(size=30_000, by=(0, 0)) + np.linspace(0, 0.7, 30_000)[:, None]
    assert kdq().update_many(rows)
    assert kdq(windows="adjacent").update_many(rows) == []


def test_a_change_within_the_reference_is_dated_and_described():
    [change] = kdq().update_many(shifted(at=400, by=(0, 3)))
    assert abs(change.onset - 400) <= 5
    assert (change.before["median"]["x2"], change.after["median"]["x2"]) == pytest.approx((0, 3), abs=0.4)


@pytest.mark.parametrize(("column", "by"), [(0, 1), (17, 1), (29, 1), (29, 3)])
def test_a_shift_in_any_of_many_columns_names_that_one_alone(column, by):
    [change] = kdq().update_many(shifted(at=2500, size=3500, by=by * (np.arange(30) == column)))
    [moved] = change.detail["columns"]
    assert (moved["column"], moved["after"] - moved["before"]) == (f"x{column + 1}", pytest.approx(by, abs=0.35))
    assert {name for region in change.detail["regions"] for name in region["bounds"]} == {moved["column"]}


def test_a_change_of_correlation_names_the_pair_wherever_it_stands():
    rows, names = shifted(size=5000, by=[0] * 12), np.array(list("abcdefghijkl"))
    rows[3000:, 11] = 0.7 * rows[3000:, 8] + 0.71 * rows[3000:, 11]
    found = []
    for order in (np.arange(12), np.random.default_rng(0).permutation(12)):
        [change] = kdq(columns=names[order].tolist()).update_many(rows[:, order])
        assert {(entry["column"], entry["what"]) for entry in change.detail["columns"]} == {
            ("i", "joint"),
            ("l", "joint"),
        }
        found.append((change.index, change.onset, change.detail["distance"], change.detail["regions"]))
    assert found[0] == found[1]


def test_the_papers_tree_says_which_columns_it_cannot_see():
    with pytest.warns(UserWarning, match="does not reach .*x29, x30: "):
        kdq(**PAPER).update_many(shifted(size=1000, by=[0] * 30))


def test_state_of_version_1_comes_to_see_every_column():
    rows, old = shifted(at=5000, size=6000, by=np.arange(30) == 29), kdq()
    old.update_many(rows[:2500])
    head, bursts, recent, *rest = old._pack()
    parts = [json.dumps(json.loads(head)[:3]).encode(), bursts, recent, *rest[-window.PARTS :]]
    [change] = detectors.load(codec.encode(codec.label("kdq", 1, old.params), 2500, parts)).update_many(rows[2500:])
    assert (change.detail["columns"][0]["column"], change.onset) == ("x30", pytest.approx(5000, abs=30))


def test_a_constant_column_that_moves_is_named():
    rows = shifted(by=(0, 0))
    rows[:, 1] = np.arange(len(rows)) >= 4000
    [change] = kdq().update_many(rows)
    region = change.detail["regions"][0]
    assert (region["bounds"], region["before"], region["after"]) == ({"x2": {"min": 0.0, "max": None}}, 0, 1)
    assert change.onset == 4000


def test_one_column_has_a_direction():
    [change] = kdq().update_many(shifted(by=[-1.0])[:, 0])
    assert (change.direction, list(change.after["median"])) == ("down", ["value"])


def test_a_change_in_the_mix_of_categories_names_them():
    random = np.random.default_rng(0)
    rows = requests(random, 3000) + requests(random, 3000, shares=(0.2, 0.2, 0.6))
    [change] = kdq(columns=["time", "method"]).update_many(rows)
    assert (change.before["mode"], change.after["mode"]) == ({"method": "GET"}, {"method": "PUT"})
    region = change.detail["regions"][0]
    assert ("PUT" in region["bounds"]["method"]["in"]) == (region["after"] > region["before"])
    assert ("GET" in region["bounds"]["method"]["in"]) == (region["after"] < region["before"])


def test_a_new_category_has_a_region_of_its_own():
    random = np.random.default_rng(0)
    rows = requests(random, 3000) + requests(random, 3000, methods=("GET", "TRACE", "PUT"))
    [change] = kdq().update_many(rows)
    assert {"x2": {"in": ["TRACE"]}} in [region["bounds"] for region in change.detail["regions"]]


UNCHANGED = {
    "normal": lambda random, size: random.normal(size=(size, 3)),
    "heavy tails": lambda random, size: random.pareto(0.8, (size, 3)),
    "many columns": lambda random, size: random.normal(size=(size // 4, 20)),
    "ties": lambda random, size: random.poisson(0.5, (size, 2)),
    "rare events": lambda random, size: random.random((size, 3)) < 0.005,
    "autocorrelated": lambda random, size: autocorrelated(random, size, 0.9),
    "repeats": lambda random, size: np.repeat(random.normal(size=(size, 2)), random.geometric(0.2, size), 0)[:size],
    "many categories": lambda random, size: random.integers(0, 300, (size, 2)).astype(str).tolist(),
}


@pytest.mark.parametrize("kind", UNCHANGED)
def test_unchanged_streams_are_quiet(kind):
    random = np.random.default_rng(1)
    assert sum(len(kdq().update_many(UNCHANGED[kind](random, 20_000))) for _ in range(15)) <= 1


def test_bursts_raise_the_threshold_but_a_real_change_is_still_found():
    rows = autocorrelated(np.random.default_rng(2), 30_000, 0.9)
    rows[25_000:] += 2 * rows.std()
    assert len(kdq(allow_bursts=False).update_many(rows)) > 5
    assert [25_000 < change.index < 26_200 for change in kdq().update_many(rows)] == [True]


def test_false_alarm_every_bounds_the_rate():
    runs = np.random.default_rng(3).normal(size=(100, 3000, 2))
    assert 3 <= sum(len(kdq(window=200, false_alarm_every=3000).update_many(rows)) for rows in runs) <= 100


def test_the_papers_correlation_stream():
    stream = synthetic.create("normal-walk", seed=11, events=5_000_000, vary="correlation", step=0.2)
    result = score(kdq(window=10_000).update_many(stream.values()), stream.onsets(), 5_000_000, within=20_000)
    assert result.found >= 92
    assert result.false_alarms <= 10


def test_real_flows_give_a_handful_of_alerts(data):
    lines = [line.split("\t") for line in (data / "network/zeek_conn_office.log").read_text().splitlines()]
    fields = [line for line in lines if not line[0].startswith("#") and line[8] != "-"]
    rows = [(int(f[17]) + int(f[19]), int(f[16]) + int(f[18]), float(f[8])) for f in fields]
    assert len(kdq().update_many(rows)) <= 3
    slower = rows[:3000] + [(size, packets, duration + 60) for size, packets, duration in rows[3000:]]
    assert kdq().update_many(slower)[0].onset == pytest.approx(3000, abs=20)


@pytest.mark.parametrize("params", [{"window": [101, 350]}, {"window": 300, "windows": "adjacent"}], ids=str)
def test_saving_between_batches_of_text_changes_nothing(params):
    random = np.random.default_rng(4)
    rows = requests(random, 2000) + requests(random, 2000, methods=("GET", "\udc80", "é"), shares=(0.1, 0.5, 0.4))
    rows = [(*row, f"/item/{at}") for at, row in enumerate(rows)]
    whole, detector, changes = kdq(**params), kdq(**params), []
    for at in range(0, len(rows), 37):
        changes += detector.update_many(rows[at : at + 37])
        detector = detectors.load(detector.dump())
    assert len(changes) == 1
    assert (changes, detector.dump()) == (whole.update_many(rows), whole.dump())


def test_the_dump_is_small_and_does_not_grow_with_the_categories():
    numeric, text = kdq(), kdq()
    numeric.update_many(shifted(size=5500, by=(0, 0, 0)))
    text.update_many([(f"/item/{at}",) for at in range(30_000)])
    assert len(numeric.dump()) < 12_000
    assert len(text.dump()) < 12_000


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ([1.0], "rows of 2 columns"),
        ([], "1 to 1,000 columns"),
        (["1.0", "GET"], "numbers in column time"),
        ([1.0, 2.0], "text in column method"),
        ([None, "GET"], "finite numbers"),
        ([[1.0, 2.0], "GET"], "one number at a time"),
        ({"time": 1.0}, "takes numbers"),
    ],
)
def test_an_unfit_row_is_explained_and_leaves_no_trace(row, message):
    detector = kdq(columns=["time", "method"])
    detector.update([1.0, "GET"])
    saved = detector.dump()
    with pytest.raises(ValueError, match=message):
        detector.update(row)
    with pytest.raises(ValueError, match="kdq takes"):
        detector.update_many([[2.0, "PUT"], row])
    assert detector.dump() == saved


@pytest.mark.parametrize("params", [{"window": []}, {"window": [100, 5]}, {"columns": ["a", "a"]}], ids=str)
def test_unfit_parameters_are_refused(params):
    with pytest.raises(ValueError, match=f"{next(iter(params))} must"):
        kdq(**params)
