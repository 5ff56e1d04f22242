from collections import Counter

import numpy as np
import orjson
import pytest

from pipeline.engine.stages.heavy_hitters import HeavyHitters
from producers.read.column import Column


def stream(size):
    """A field with a long tail, a field with three values, and each event's time and measure."""
    random = np.random.default_rng(0)
    fields = [[f"u{number}" for number in random.zipf(1.2, size)], random.choice(["a", "b", None], size).tolist()]
    return fields, np.column_stack((np.arange(size), random.lognormal(size=size)))


def test_a_pane_keeps_the_most_frequent_values_or_else_all_in_the_order_that_they_came():
    fields, numbers = stream(2048)
    hitters = HeavyHitters()
    hitters.extend(list(map(Column, fields)), numbers[:, :1])
    panes = hitters.dump()["panes"]
    assert len(panes) == 3
    for number, (*_, kept) in enumerate(panes):
        many, few = (Counter(labels[512 * number :][:512]) for labels in fields)
        found = [[(label, count) for label, (count,) in zip(*totals, strict=True)] for totals in kept]
        assert found == [many.most_common(28), list(few.items())]


def test_a_rare_value_with_a_large_measure_outlives_merges():
    fields, numbers = stream(20_000)
    fields[0][100], numbers[100, 1] = "rare", 1000
    hitters = HeavyHitters()
    hitters.extend(list(map(Column, fields)), numbers)
    size, _, _, ((labels, rows), _) = hitters.dump()["panes"][0]
    assert (size, rows[labels.index("rare")]) == (4096, [1, 1000, 1000**2])


@pytest.mark.parametrize("batch", [300, 7000])
def test_panes_do_not_depend_on_batching_or_restarts(batch):
    fields, numbers = stream(20_000)
    whole, pieces = HeavyHitters(), HeavyHitters()
    whole.extend(list(map(Column, fields)), numbers)
    for turn, start in enumerate(range(0, 20_000, batch)):
        pieces.extend([Column(labels[start:][:batch]) for labels in fields], numbers[start:][:batch])
        if turn % 20 == 1:
            pieces = HeavyHitters(orjson.loads(orjson.dumps(pieces.dump())))
    assert pieces.dump() == whole.dump()


def test_labels_that_nothing_holds_any_more_are_forgotten():
    hitters = HeavyHitters()
    for start in range(0, 50_000, 1000):
        hitters.extend([Column(list(range(start, start + 1000)))], np.zeros((1000, 1)))
    assert len(hitters._labels) < 5000
