import numpy as np
import pytest

import detectors
from detectors.core.inputs import Coded


@pytest.mark.parametrize("name", ["sprt", "sprt_sketch", "agile"])
@pytest.mark.parametrize("seed", range(3))
def test_symbols_by_code_leave_a_detector_as_their_list_does(name, seed):
    random = np.random.default_rng(seed)
    distinct = ["", "a\0b", "é" * 47, "x" * 95, "y" * 300, 7, "7", *(f"/{n}" for n in range(600))]
    codes = np.concatenate([random.permutation(len(distinct))[random.zipf(1.3, 3000) % len(distinct)] for _ in "ab"])
    coded = Coded(distinct, codes)
    listed = [distinct[code] for code in codes]
    one, other = detectors.create(name), detectors.create(name)
    changes = [change for part in (coded[:5], coded[5:4000], coded[4000:]) for change in one.update_many(part)]
    assert one.takes_coded
    assert list(coded) == listed
    assert changes == other.update_many(listed) != []
    assert one.dump() == other.dump()
