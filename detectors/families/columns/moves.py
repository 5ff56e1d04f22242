"""How one column moved, as an entry of `detail["columns"]`."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from detectors.core.numeric import Floats

Move = dict[str, Any]
Figures = dict[str, float]

_FEW_VALUES = 10


def present(values: Floats) -> Floats:
    return values[~np.isnan(values)]


def figures(values: Floats) -> Figures:
    """What describes some numbers."""
    low, middle, high = np.quantile(values, [0.05, 0.5, 0.95]).tolist()
    return {"median": middle, "p05": low, "p95": high, "mean": float(values.mean()), "distinct": len(np.unique(values))}


def of_numbers(column: str, before: Figures, after: Figures, *, level: bool = False) -> Move:
    """By the figure that shows it best. Quantiles say little of a few distinct values, so those go by their mean."""
    low, high = before["median"] - before["p05"], before["p95"] - before["median"]
    # A tail's quantile is noisier than the median, and has to move further to be the better description.
    units = {"median": min(low, high) or max(low, high), "p95": 2 * high, "p05": 2 * low}
    moved = {name: abs(after[name] - before[name]) / (unit or low + high or 1) for name, unit in units.items()}
    if level and moved["median"]:
        moved = {"median": 1.0}
    few = 1 < max(before["distinct"], after["distinct"]) <= _FEW_VALUES
    measure = "mean" if few or not any(moved.values()) else max(moved, key=moved.__getitem__)
    what = "level" if measure in ("median", "mean") else "spread"
    return {"column": column, "what": what, "measure": measure, "before": before[measure], "after": after[measure]}


def shares(codes: Floats, categories: Mapping[float, str]) -> dict[str, float]:
    """The share of each category, the commonest first."""
    return {categories[code]: count / len(codes) for code, count in Counter(codes.tolist()).most_common()}


def of_categories(column: str, before: Mapping[str, float], after: Mapping[str, float]) -> Move:
    """By the category whose share moved most, or by one that gained nearly as much as that lost."""
    gains = {name: after.get(name, 0.0) - before.get(name, 0.0) for name in (*after, *before)}
    name = max(gains, key=lambda name: max(1.5 * gains[name], -gains[name]))
    return of_category(column, name, before.get(name, 0.0), after.get(name, 0.0), "mix")


def of_category(column: str, category: str, before: float, after: float, what: str) -> Move:
    return {"column": column, "what": what, "measure": "share", "category": category, "before": before, "after": after}


def of_missing(column: str, before: float, after: float, *, gone: bool) -> Move:
    what = "vanished" if gone else "missing"
    return {"column": column, "what": what, "measure": "share", "before": before, "after": 1.0 if gone else after}
