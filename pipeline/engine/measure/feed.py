"""What a monitor's tally keeps of each event."""

from functools import partial

import numpy as np

from detectors.core.numeric import Floats
from detectors.tally.labels import LONGEST, Labelled, labelled
from detectors.tally.rows import POSITION, TIME, VALUE, WEIGHT, Rows
from detectors.tally.tally import EXAMPLE, PART, PEERS, REPEAT, SYMBOL, WATCHED, WHO, Layout, Tally
from pipeline.config import Monitor, subnets
from pipeline.engine import patterns
from pipeline.engine.fields import Columns, texts
from pipeline.engine.values import Values, fit, numbers
from producers.read.column import Column

_FAULT_EMPHASIS = 15.0


def layout_of(monitor: Monitor) -> Layout | None:
    """None if the monitor needs no tally."""
    method = monitor.method
    counts_numbers = "counts" in method.gives and "number" in method.takes
    is_measured = monitor.explain or counts_numbers or (monitor.lasts and method.takes == {"symbol"})
    if not is_measured or monitor.open_ended or (monitor.every and monitor.transform == "rate"):
        return None
    columns = [
        f"{field}\0pattern" if field in monitor.patterns else field for field in monitor.explain if field != monitor.by
    ]
    columns += [f"{field}\0{tier}" for tier in range(subnets.TIERS) for field in monitor.subnets]
    columns += [role for role, fields in roles(monitor).items() if fields]
    is_vector = isinstance(monitor.value, tuple) and not monitor.every
    columns += [SYMBOL] if "symbol" in method.takes and not (monitor.every or is_vector) else []
    columns += [REPEAT] if monitor.visitor and isinstance(monitor.value, dict) else []
    emphasis = _FAULT_EMPHASIS if isinstance(monitor.value, dict) else float(monitor.bucket_aggregate == "sum")
    # Slices are small. A change of mix is large by the time that it is told.
    pane_size = 2048 if "tally" in method.needs else 256 if monitor.min_shift else 512
    return Layout(tuple(columns), len(monitor.value_names) if is_vector else 1, emphasis, pane_size)


def roles(monitor: Monitor) -> dict[str, tuple[str, ...]]:
    """The fields that fill each column with a role."""
    tests_one_field = isinstance(monitor.value, dict) and len(monitor.value) == 1 and "tally" in monitor.method.needs
    single = {PART: monitor.by, WHO: monitor.who, EXAMPLE: monitor.example}
    single[WATCHED] = monitor.value_names[0] if tests_one_field else None
    return {PEERS: monitor.peers} | {role: (field,) if field else () for role, field in single.items()}


def rows_of(monitor: Monitor, tally: Tally, values: Values, columns: Columns, first_position: int) -> Rows:
    """One key's values of a batch."""
    size = len(values.places)
    figures = np.empty((size, VALUE + tally.layout.values))
    figures[:, TIME] = values.times
    figures[:, POSITION] = np.arange(first_position, first_position + size)
    figures[:, WEIGHT] = 1 if values.weights is None else values.weights
    figures[:, VALUE:] = _measures(monitor, values)
    codes = np.zeros((size, len(tally.layout.columns)), np.int32)
    own = np.arange(size)
    for at, name in enumerate(tally.layout.columns):
        if name == REPEAT and values.repeats is not None:
            tally.fill(codes, at, labelled([None, "repeat"], values.repeats.astype(np.intp)), own)
        elif name != SYMBOL:
            tally.fill(codes, at, columns.shared(labelled_in, *roles(monitor).get(name, (name,))), values.places)
        elif values.item_column:
            symbols = _symbols(values.item_column, values.numbers)
            tally.fill(codes, at, labelled(symbols.values, symbols.codes), own)
    return Rows(figures, codes)


def labelled_in(columns: Columns, *names: str) -> Labelled:
    if len(names) == 1 and "\0" not in names[0]:
        return columns.labelled(*names)
    labels = columns.shared(labels_in, *names)
    return labelled(labels.values, labels.codes)


def _symbols(items: Column, numbers: Floats) -> Column:
    """Whether a batch has symbols must not show in a key of numbers."""
    symbols = items.map(texts)
    return Column([*symbols.values, None], np.where(np.isnan(numbers), symbols.codes, len(symbols.values)))


def _measures(monitor: Monitor, values: Values) -> Floats:
    if monitor.bucket_aggregate in ("count", "distinct"):
        return np.ones((len(values.places), 1))
    if isinstance(monitor.value, tuple):
        cells = np.column_stack([numbers(list(column))[0] for column in zip(*values.items or (), strict=True)])
        return np.where(fit(cells), cells, 0)
    is_fit = fit(values.numbers)
    return (values.numbers if is_fit.all() else np.where(is_fit, values.numbers, 0))[:, None]


def labels_in(columns: Columns, name: str, *more: str) -> Column:
    """A field as text, or several together. After a NUL, a name says what is made of the field."""
    if more:
        return columns.shared(labels_in, name).paired(columns.shared(labels_in, *more)).each(str)
    field, _, form = name.partition("\0")
    if not form:
        return columns.encoded_names(name)
    convert = patterns.pattern if form == "pattern" else partial(subnets.prefix, tier=int(form))
    return columns.encoded_names(field).each(lambda label: convert(label and label[:LONGEST]))
