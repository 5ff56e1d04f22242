"""What to watch in a table."""

from collections.abc import Iterator, Sequence

import numpy as np

from pipeline.engine.fields import Columns, names_in
from pipeline.engine.values import numbers
from pipeline.presets.suggestion import Suggestion
from producers.read import Event


def suggest(sample: Sequence[Event]) -> Iterator[Suggestion]:
    columns, names = Columns(sample), names_in(sample)
    for name in names:
        array, missing = numbers(columns[name])
        present = array[~np.isnan(array)]
        numeric = 2 * len(present) > np.count_nonzero(~missing)
        row_number = len(names) > 1 and len(present) > 2 and (np.diff(present) == 1).all()
        if name and name != "time" and numeric and not row_number:
            yield Suggestion(name, "A numeric column.", {"value": name})
