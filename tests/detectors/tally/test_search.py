import numpy as np
import pytest

from detectors.tally.contrasts import Means, Shares, Totals
from detectors.tally.rows import Rows
from detectors.tally.search import Search
from detectors.tally.tally import Layout, Tally


@pytest.mark.parametrize("contrast", [Means, Shares, lambda before, during: Totals(before, during, before.total())])
@pytest.mark.parametrize("seed", range(5))
def test_values_that_no_row_has_do_not_bear_on_a_search(contrast, seed):
    random = np.random.default_rng(seed)
    labels = random.choice(["a", "b", "c", None], (3, 2000))
    numbers = np.ones((2000, 4))
    numbers[:, -1] = random.random(2000) < 0.05 + 0.8 * ((labels[:2] == "a").all(axis=0) & (np.arange(2000) >= 1000))

    def named(unused):
        tally = Tally(Layout(("x", "y", "z")))
        codes = [tally.encode(at, [*map(str, range(unused)), *own])[unused:] for at, own in enumerate(labels)]
        rows = Rows(numbers, np.column_stack(codes))
        sides = rows.cut(0, 1000), rows.cut(1000, 2000)
        ranked = Search(tally, *sides, contrast(*sides)).ranked()
        return [(found.score, {(at, tally.labels(at)[code]) for at, code in found.slices[0]}) for found in ranked]

    assert named(0) == named(5000)
    assert set() < named(5000)[0][1] <= {(0, "a"), (1, "a")}
