import numpy as np
import pytest

from pipeline.engine import history


@pytest.mark.parametrize(("back", "stride"), [(10, 1), (100, 8), (1000, 64), (5000, 1024), (30_000, 1024)])
def test_the_series_around_an_onset_is_the_finest_that_reaches_it_or_else_the_coarsest(back, stride):
    histories, counting = np.zeros(1, history.HISTORY), np.arange(40_960.0)
    history.extend(histories, np.zeros(len(counting), np.intp), counting * 2, counting)
    indexes, times, means = np.array(history.around(histories[0], len(counting) - back)).T
    assert set(np.diff(indexes)) == {stride}
    assert indexes[-1] + stride == len(counting)
    assert (times.tolist(), means.tolist()) == ((indexes * 2).tolist(), (indexes + (stride - 1) / 2).tolist())
