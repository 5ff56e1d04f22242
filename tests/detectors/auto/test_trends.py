"""A change on a steady trend is set against where the trend would have been."""

import numpy as np
import pytest

import detectors

ONSET = 2500


def observed(seed, slope, shift, length):
    values = np.random.default_rng(seed).normal(5000, 3, 4500) + slope * np.arange(4500)
    values[ONSET : ONSET + length] += shift
    return detectors.create("auto").observe(values, times=60.0 * np.arange(len(values)))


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
