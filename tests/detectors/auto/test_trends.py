"""A change on a steady trend is set against where the trend would have been."""

import numpy as np
import pytest

import detectors
from benchmarks.streams import ar1

ONSET = 2500


def observed(seed, slope, shift, length):
    values = np.random.default_rng(seed).normal(5000, 3, 4500) + slope * np.arange(4500)
    values[ONSET : ONSET + length] += shift
    return detectors.create("auto").observe(values, times=60.0 * np.arange(len(values)))


def swinging(seed, size):
    """A daily cycle by the minute, with slow noise that grows with it."""
    minutes = np.arange(size)
    noise = 0.03 * ar1(np.random.default_rng(seed), size, 0.97)
    return (1000 + 600 * np.sin(2 * np.pi * minutes / 1440)) * (1 + noise), 60.0 * minutes


@pytest.mark.parametrize("length", [150, 750])
def test_a_ramp_to_several_times_the_usual_level_is_told_and_its_end_is_a_return(length):
    for seed in range(10):
        onset = 10 * 1440 + 144 * seed
        values, times = swinging(seed, onset + length + 300)
        values[onset : onset + length] += np.linspace(0, 4000, length)
        changes = detectors.create("auto").update_many(values, times=times)
        of_level = [change for change in changes if change.detail["what"] == "level"]
        began, ended = [change for change in of_level if change.index >= onset]
        assert (began.direction, began.index < onset + length) == ("up", True)
        assert (ended.onset, ended.detail.get("returned")) == (onset + length, True)


def test_a_fall_from_a_ramp_to_repeated_readings_is_its_return():
    for seed in range(10):
        values = 60 + (np.random.default_rng(seed).random(1400) < 0.1).astype(float)
        values[1000:1300] += np.linspace(0, 100, 300)
        changes = detectors.create("auto").update_many(values)
        assert [change.detail.get("returned", False) for change in changes] == [False, True]


@pytest.mark.parametrize("slope", [0.3, -1])
@pytest.mark.parametrize("shift", [30, -30, 600, -600])
class TestOnATrend:
    def test_a_step_has_its_own_size_and_does_not_return(self, slope, shift):
        for seed in range(5):
            began, *_ = changes = observed(seed, slope, shift, 2000)
            assert began.onset == ONSET
            assert began.after["median"] - began.detail["expected"] == pytest.approx(shift, abs=8)
            assert [change.kind for change in changes].count("change") == 1
            assert not any(change.detail.get("returned") for change in changes)

    @pytest.mark.parametrize("length", [30, 400])
    def test_an_incident_returns_to_the_trend(self, slope, shift, length):
        for seed in range(5):
            changes = observed(seed, slope, shift, length)
            assert [change.onset for change in changes if "returned" not in change.detail][-1] == ONSET
            assert changes[-1].detail["returned"]
            assert changes[-1].onset == pytest.approx(ONSET + length, abs=2)
