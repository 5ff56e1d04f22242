import numpy as np
import pytest

from detectors.tally.thinning import _are_even, _by_size, _one_of_each_pair


@pytest.mark.parametrize("seed", range(50))
def test_rows_of_one_size_are_chosen_by_pairs_as_they_would_be_by_size(seed):
    random = np.random.default_rng(seed)
    kept = int(random.choice([1, 3, 256, 2048]))
    sizes = np.full(2 * kept, float(random.integers(1, 2 ** random.integers(1, 33))))
    start = random.integers(2**64, dtype=np.uint64)
    chances = np.array([sizes, sizes])
    places = np.zeros((2, 2 * kept + 1), np.intp)
    assert _are_even(sizes, kept)
    assert _one_of_each_pair(chances[0], start, places[0]) == _by_size(chances[1], kept, start, places[1]) == kept
    assert places[0, :kept].tolist() == places[1, :kept].tolist()
    assert chances[0].tolist() == chances[1].tolist()


@pytest.mark.parametrize("sizes", [[1, 1, 1, 2], [1, 1, 1], [1.1] * 4, [0] * 4, [2**60] * 4, [np.nan] * 4])
def test_other_rows_are_not_even(sizes):
    assert not _are_even(np.array(sizes, np.float64), 2)
