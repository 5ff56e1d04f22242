import numpy as np
import pytest

from detectors.families.cycle import ALONE, VISITS, usual

LAP = 12


def wound(numbers, size):
    ring = np.full(size, np.nan)
    for slot, number in enumerate(numbers):
        ring[slot % size] = number
    return ring


@pytest.mark.parametrize("slots", [LAP, 2 * LAP + 5, 4 * LAP, 20 * LAP + 1])
def test_a_slot_is_usually_the_median_of_the_visits_that_it_has_had(slots):
    values = np.random.default_rng(slots).normal(size=slots)
    earlier = values[slots - LAP :: -LAP][:VISITS]
    assert usual(wound(values, VISITS * LAP), LAP, VISITS, slots, ALONE) == pytest.approx(np.median(earlier))


def test_a_missed_slot_is_no_visit():
    assert usual(np.array([5.0, np.nan, 1.0, 90.0]), 1, 4, 0, ALONE) == 5
    assert np.isnan(usual(np.full(4, np.nan), 1, 4, 0, ALONE))


@pytest.mark.parametrize("length", [1, 5, LAP])
@pytest.mark.parametrize("laps", [1, 4, VISITS])
def test_a_stretch_usually_holds_the_median_of_what_it_held_on_earlier_laps(length, laps):
    amounts = np.random.default_rng(length).poisson(20, 30 * LAP + 3)
    ends = len(amounts) - LAP * np.arange(1, laps + 1)
    held = [amounts[end - length : end].sum() for end in ends]
    ring = wound(amounts.cumsum(), (VISITS + 2) * LAP)
    assert usual(ring, LAP, laps, len(amounts) - 1, length) == np.median(held)
