import numba
import numpy as np
from scipy import stats

from detectors.core import random as splitmix


@numba.njit
def draws(states, count):
    first = splitmix.bits(states[0])
    return (
        first,
        [splitmix.uniform(states[0]) for _ in range(count)],
        [splitmix.below(states[0], 7) for _ in range(count)],
    )


def test_it_is_splitmix64_and_uniform():
    first, fractions, choices = draws(np.zeros(1, [("random", "u8")]), 20_000)
    assert first == 0xE220A8397B1DCDAF
    assert stats.kstest(fractions, "uniform").pvalue > 0.01
    assert set(choices) == set(range(7))
    assert stats.chisquare(np.bincount(choices)).pvalue > 0.01
