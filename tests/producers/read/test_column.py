from random import Random

import numpy as np
import pytest

from detectors.tally.labels import Labels
from pipeline.engine.fields import Columns
from producers.read.column import Column, Texts, concatenated, sorting
from producers.read.masking import masked
from producers.read.table import Table

VALUES = ["a", None, ("b", "c"), "a", "unused"]


@pytest.mark.parametrize("codes", [[], [3], [0, 1, 2, 3, 4], [4, 3, 2, 1, 0], [2, 3, 3, 1, 0, 2, 0, 1]])
def test_a_column_acts_as_the_list_of_its_entries(codes):
    column, entries = Column(VALUES, np.array(codes, np.int32)), [VALUES[code] for code in codes]
    assert column.entries == [column[at] for at in range(len(column))] == entries
    assert column.at(slice(1, None)).entries == entries[1:]
    assert column.map(lambda values: list(map(repr, values))).entries == list(map(repr, entries))
    assert column.paired(Column(codes)).entries == list(zip(entries, codes, strict=True))
    firsts, kinds = column.firsts
    distinct = list(dict.fromkeys(entries))
    assert (firsts.tolist(), kinds.tolist()) == (list(map(entries.index, distinct)), list(map(distinct.index, entries)))


@pytest.mark.parametrize("large", [2**15 - 1, 2**15, 2**16])
def test_sorting_keeps_equal_numbers_in_order_whatever_their_size(large):
    assert sorting(np.array([large, -1, 1, large, -1])).tolist() == [1, 4, 2, 0, 3]


@pytest.mark.parametrize("seed", range(200))
def test_values_that_are_still_one_text_act_as_the_list_of_them(seed):
    random = Random(seed)
    words = [
        "",
        "a",
        "10.0.0.1",
        'say "x"',
        "é",
        "a\0b",
        "x" * 400,
        "?password=hunter2",
        "/reset/aB3dE5fG7hJ9kL1mN3pQ5",
    ]
    values = random.choices(words, k=random.randint(1, 5))
    codes = np.array(random.choices(range(len(values)), k=12))
    other = Column(random.choices([*words, None, 7, "a\nb"], k=2))
    places = np.array(random.choices(range(14), k=20))

    def findings(column):
        table = Table({"field": concatenated([column, other]).at(places)}, np.zeros(len(places)))
        columns = Columns(masked(table, ()))
        labels = Labels()
        found = np.zeros((len(places), 1), np.int32)
        labels.fill(found, 0, columns.labelled("field"), np.arange(len(places)))
        return columns["field"], columns.hashes(("field",)).tolist(), labels.of(found[:, 0])

    texts = Texts("\n".join([*values, ""]), len(values), codes)
    assert findings(texts) == findings(Column(values, codes))
    assert texts.has_empty == ("" in values)
