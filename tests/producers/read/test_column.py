import numpy as np
import pytest

from producers.read.column import Column, sorting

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
