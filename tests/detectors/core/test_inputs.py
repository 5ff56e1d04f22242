"""Every detector takes pandas objects by position, and datetimes as times."""

import datetime
import zoneinfo

import numpy as np
import pandas as pd
import pytest

import detectors
from detectors.core import inputs
from tests.detectors.test_conformance import draw, fit, kinds

NOON = 1_782_907_200.0  # 2026-07-01 12:00 UTC
PARIS = zoneinfo.ZoneInfo("Europe/Paris")


def step(kind, half=3000):
    random = np.random.default_rng(0)
    return fit(kind, np.concatenate([draw(kind, half, random, changed) for changed in (False, True)]))


@pytest.mark.parametrize("name", detectors.names())
def test_a_pandas_object_with_any_index_is_read_by_position(name):
    for kind in kinds(name):
        values = step(kind)
        stamps = pd.date_range("2026-01-01", periods=len(values), freq="s", tz="UTC")
        names = {"columns": ["a", "b"]} if kind == "vector" else {}
        expected = detectors.create(name, **names).update_many(values, times=1_767_225_600.0 + np.arange(len(values)))
        assert expected, kind
        for index in (range(7, 7 + len(values)), range(len(values), 0, -1), stamps):
            held = pd.DataFrame(values, index, **names) if names else pd.Series(values, index)
            assert detectors.create(name).update_many(held, times=pd.Series(stamps, index)) == expected, kind


def test_a_frame_of_one_column_is_that_column():
    values = step("number")
    assert detectors.Auto().update_many(pd.DataFrame({"x": values})) == detectors.Auto().update_many(values)


def test_a_missing_value_in_a_nullable_column_is_refused():
    with pytest.raises(ValueError, match="auto takes"):
        detectors.Auto().update_many(pd.Series([1, None], dtype="Int64"))


@pytest.mark.parametrize(
    "times",
    [
        [int(NOON), None],
        np.array(["2026-07-01T12:00", "NaT"], "datetime64[m]"),
        [datetime.datetime(2026, 7, 1, 12), None],
        [datetime.datetime(2026, 7, 1, 14, tzinfo=PARIS), pd.NaT],
        pd.DatetimeIndex(["2026-07-01 12:00", None]).as_unit("ms"),
        pd.Series(pd.DatetimeIndex(["2026-07-01 14:00", None], tz=PARIS), [5, 3]),
    ],
)
def test_times_become_epoch_seconds(times):
    assert inputs.seconds(times, 2, local=False) == pytest.approx([NOON, np.nan], abs=1e-3, nan_ok=True)


def test_a_local_clock_reads_as_its_zone_does():
    moment = datetime.datetime(2026, 7, 1, 14, tzinfo=PARIS)
    for times in ([moment], pd.DatetimeIndex([moment])):
        assert inputs.seconds(times, 1, local=True).tolist() == [NOON + 7200]


@pytest.mark.parametrize(("times", "message"), [(["noon"], "datetimes or epoch seconds"), ([1.0, 2.0], "2 for 1")])
def test_unfit_times_are_explained(times, message):
    with pytest.raises(ValueError, match=message):
        detectors.Auto().update_many([1.0], times=times)


def test_a_reference_is_fitted_to_a_frame():
    frame = pd.DataFrame(step("vector"), columns=["a", "b"])
    detector = detectors.create("reference")
    detector.fit(frame[1000:3000])
    assert [change.detail["columns"][0]["column"] for change in detector.update_many(frame[3000:])] == ["a"]
