"""The real series of the Numenta Anomaly Benchmark, and how alerts on them are counted."""

import json
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np


class Series(NamedTuple):
    values: np.ndarray
    times: np.ndarray
    windows: list[range]  # the positions that Numenta labelled as anomalous


def read(data: Path) -> list[Series]:
    found = []
    for name, labels in sorted(json.loads((data / "nab/windows.json").read_text()).items()):
        if name.startswith("real"):
            stamps, values = np.loadtxt(data / "nab" / name, str, delimiter=",", skiprows=1, unpack=True)
            windows = [range(np.sum(stamps < first[:19]), np.sum(stamps <= last[:19])) for first, last in labels]
            found.append(Series(values.astype(float), stamps.astype("datetime64[s]").astype(float), windows))
    return found


def parts(data: Path) -> dict[str, list[Series]]:
    """Every third series is held out."""
    series = read(data)
    return {"tuned on": [each for at, each in enumerate(series) if at % 3 != 2], "held out": series[2::3]}


def records(values: np.ndarray, warm_up: float = 0.15, rest: int = 100) -> Iterator[int]:
    """A new all-time high or low, after the start that NAB leaves for learning, and not soon after another."""
    highs, lows, last = np.maximum.accumulate(values), np.minimum.accumulate(values), -rest
    for at in np.flatnonzero((values[1:] > highs[:-1]) | (values[1:] < lows[:-1])) + 1:
        if at >= min(warm_up * len(values), 750) and at >= last + rest:
            yield (last := int(at))


def tally(alerts: Callable[[Series], Iterable[int]], series: Iterable[Series]) -> tuple[int, int]:
    """The windows that hold an alert, and the alerts that are in no window."""
    caught = outside = 0
    for each in series:
        raised, windows = list(alerts(each)), each.windows
        caught += sum(any(at in window for at in raised) for window in windows)
        outside += sum(all(at not in window for window in windows) for at in raised)
    return caught, outside
