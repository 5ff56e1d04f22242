from collections import Counter

import numpy as np
import pytest

from pipeline.engine import intake
from pipeline.engine.fields import Columns
from tests.pipeline.engine.streams import monitor


@pytest.mark.parametrize(
    ("keys", "symbols"),
    [
        ({"value": "s", "detector": "auto", "transform": "category"}, ["200", "503"]),
        ({"value": "s", "detector": "sprt"}, ["200", "503"]),
        ({"value": "s >= 500", "detector": "sprt"}, ["false", "true"]),
    ],
)
def test_numbers_are_symbols_where_the_monitor_wants_symbols(keys, symbols):
    tally = Counter()
    found = intake.gather(monitor(**keys), Columns([{"s": 200}, {}, {"s": 503}]), tally, has_symbols=False)
    assert (found.items, tally["missing"]) == (symbols, 1)
    assert np.isnan(found.numbers).all()
