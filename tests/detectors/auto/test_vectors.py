import numpy as np
import pytest

import detectors
from benchmarks.streams import NOISE
from detectors.auto.rows.jolts import Jolts
from detectors.core import codec
from detectors.families.columns.table import Table
from tests.detectors.rows import FAULTS, START, customers, in_pieces, named


def changes(rows, **params):
    return detectors.create("auto", **params).update_many(rows)


def noise(count, width, seed=0):
    return np.random.default_rng(seed).normal(size=(count, width))


@pytest.mark.parametrize("column", [0, 31, 59])
def test_a_shift_in_any_of_60_columns_is_named_first(column):
    rows = noise(1600, 60, column)
    rows[1200:, column] += 1
    [change] = changes(rows)
    assert named(change)[0][0] == f"x{column + 1}"
    assert list(change.detail["regions"][0]["bounds"]) == [f"x{column + 1}"]
    assert change.before["median"].keys() == change.after["median"].keys() == {f"x{at + 1}" for at in range(60)}


def test_columns_that_move_together_are_one_change_in_order_of_size():
    rows = noise(3000, 20)
    rows[1000:2000, [3, 17, 8]] += [1.2, 5, 2.5]
    there, back = changes(rows)
    assert [entry["column"] for entry in there.detail["columns"]] == ["x18", "x9", "x4"]
    assert [entry["after"] - entry["before"] for entry in there.detail["columns"]] == pytest.approx(
        [5, 2.5, 1.2], abs=0.7
    )
    assert (there.onset, back.onset, back.detail["returned"]) == (1000, 2000, True)


def test_a_change_of_correlation_alone_is_found():
    rows = noise(3500, 12)
    rows[2500:, 9] = 0.8 * rows[2500:, 4] + 0.6 * rows[2500:, 9]
    [change] = changes(rows)
    assert (named(change), change.onset) == ([("x5", "joint"), ("x10", "joint")], pytest.approx(2500, abs=40))


@pytest.mark.parametrize("fault", FAULTS)
def test_what_goes_wrong_with_a_field_is_named(fault):
    [change] = changes(customers(2200, 1, fault))
    assert (named(change), change.onset) == ([(FAULTS[fault][0], fault)], pytest.approx(START, abs=30))


def test_a_rare_new_category_is_told_once():
    rows = [row | {"country": "BR"} if at >= 3000 and at % 80 == 0 else row for at, row in enumerate(customers(9000))]
    [change] = changes(rows)
    assert (named(change), change.onset, change.index < 3800) == ([("country", "new category")], 3040, True)


def test_a_field_that_appears_late_is_noticed_and_then_watched():
    extra = noise(3000, 1)[:, 0] + 3 * (np.arange(3000) >= 2000)
    rows = [row | ({"extra": extra[at]} if at >= 1000 else {}) for at, row in enumerate(customers(3000))]
    assert list(map(named, changes(rows))) == [[("extra", "missing")], [("extra", "level")]]


def test_unchanged_rows_are_quiet_with_rare_and_sparse_fields():
    luck = np.random.default_rng(1).random((20_000, 2)).tolist()
    rows = [
        row | {"age": None if first < 0.002 else row["age"], "coupon": first if second < 0.002 else None}
        for row, (first, second) in zip(customers(20_000), luck, strict=True)
    ]
    assert changes(rows) == []


def test_the_budget_is_for_all_columns_together():
    assert len(changes(noise(30_000, 20), false_alarm_every=5000)) <= 6


def test_saving_between_batches_changes_nothing():
    rows = [row | ({"late": at % 7} if at > 301 else {}) for at, row in enumerate(customers(3000, 2, "missing"))]
    whole = detectors.create("auto")
    assert in_pieces(detectors.create("auto"), rows) == (whole.update_many(rows), whole.dump())


def test_state_of_the_first_release_gains_its_columns_watchers():
    rows, kdq = noise(3000, 30), detectors.create("kdq")
    rows[2500:, 25] += 3
    kdq.update_many(rows[:1501])
    saved = codec.encode(codec.label("auto", 1, {}), 1501, [b"d", kdq.dump()])
    [change] = detectors.load(saved).update_many(rows[1501:])
    assert (named(change), change.onset, change.index < 2570) == ([("x26", "level")], 2500, True)


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ({"age": [1]}, "not a list"),
        ({1: 2}, "keys are text"),
        ({f"f{at}": 1 for at in range(1000)}, "at most 1,000 columns"),
        (3.0, "rows of"),
    ],
)
def test_an_unfit_row_leaves_no_trace(row, words):
    detector = detectors.create("auto")
    detector.update_many(customers(10))
    saved = detector.dump()
    with pytest.raises(ValueError, match=words):
        detector.update(row)
    assert detector.dump() == saved


def test_a_column_that_breaks_step_with_the_others_is_found_within_its_own_range():
    load = np.random.default_rng(1).normal(size=(1500, 1))
    rows = load + 0.05 * noise(1500, 6)
    rows[1000:1006, 2] += 2
    rows[992:1006] -= np.median(rows[992:1006], axis=1, keepdims=True)
    [change] = changes(rows)
    assert (named(change)[0], change.onset) == (("x3", "level"), 1000)
    assert changes(rows[:, 2].copy()) == []


def test_many_columns_and_rare_counts_give_no_jolts():
    assert [changes(noise(400, 60, seed)) for seed in range(12)] == [[]] * 12
    assert changes(np.random.default_rng(0).poisson(0.05, (16_000, 10))) == []


def jolts(rows):
    table = Table("auto", ())
    table.extend(rows)
    return [jolt.onset for jolt in Jolts(1e6).update(table, 0, len(rows))]


@pytest.mark.parametrize("kind", ["log-normal AR(1) 0.8", "AR(1) 0.7, t shocks"])
def test_heavy_tails_that_move_slowly_give_no_jolts(kind):
    random = np.random.default_rng(0)
    assert jolts(np.transpose([NOISE[kind](random, 20_000) for _ in range(5)])) == []


def test_a_leap_that_comes_daily_soon_stops_being_a_jolt():
    rows = noise(20_000, 4) + 20 * (np.arange(20_000) % 1440 >= 1400)[:, None]
    rows[18_000:18_020] += 20
    found = jolts(rows)
    assert (found[0], [onset for onset in found if onset > 4 * 1440]) == (1400, [18_000])


def test_the_budget_holds_in_the_first_rows_too():
    assert sum(len(changes(noise(200, 60, seed))) for seed in range(50, 70)) == 0


def test_text_that_spells_numbers_stays_text_though_it_comes_a_row_at_a_time():
    rows = [{"code": str(200 + at % 2 * (1 if at < 1000 else 300)), "w": at % 7} for at in range(1200)]
    detector = detectors.create("auto")
    found = [change for row in rows for change in detector.update_many([row])]
    assert found == changes(rows)
    assert found[0].detail["columns"][0]["category"] in ("201", "500")
