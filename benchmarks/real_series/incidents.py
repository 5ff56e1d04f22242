"""Great incidents planted in real series: python -m benchmarks.real_series.incidents [--write]"""

import argparse
import copy
from collections.abc import Iterator

import numpy as np

import detectors
from benchmarks import nab, real_series
from benchmarks.page import data_folder, publish, table

EARLIEST, FOLLOWED, KNOWN = 600, 1000, 2000
PLACES = 40
# What is added, in ranges of the last KNOWN values.
SHAPES = {
    "a step": np.full(100, 1.5),
    "a ramp of 150": np.linspace(0, 3, 150),
    "a ramp of 750": np.linspace(0, 3, 750),
}


def outcomes(values: np.ndarray, times: np.ndarray, rng: np.random.Generator) -> Iterator[list[tuple[bool, bool]]]:
    """At each quiet place and for each shape: whether a rise was told while it lasted, and only its return after."""
    detector = detectors.create("auto")
    if len(values) <= EARLIEST + FOLLOWED:
        return
    for at in np.unique(rng.integers(EARLIEST, len(values) - FOLLOWED, PLACES)):
        detector.update_many(values[detector.count : at], times=times[detector.count : at])
        ahead = slice(at, at + FOLLOWED)
        size = np.ptp(np.quantile(values[max(at - KNOWN, 0) : at], [0.01, 0.99]))
        if size and not copy.deepcopy(detector).observe(values[ahead], times=times[ahead]):
            yield [planted(detector, values[ahead], times[ahead], size * shape) for shape in SHAPES.values()]


def planted(detector, values: np.ndarray, times: np.ndarray, added: np.ndarray) -> tuple[bool, bool]:
    end = detector.count + len(added)
    changes = copy.deepcopy(detector).observe(values + np.pad(added, (0, len(values) - len(added))), times=times)
    told = any(change.kind == "change" and change.direction == "up" and change.index < end for change in changes)
    later = [change for change in changes if change.index >= end and change.kind == "change"]
    returned = any(change.detail.get("returned") for change in changes if change.index >= end)
    return told, told and returned and all(change.detail.get("returned") for change in later)


def row(name: str, series: list, rng: np.random.Generator) -> list[str]:
    found = [outcome for each in series for outcome in outcomes(each.values, each.times, rng)]
    return [name, str(len(found)), *(f"{told:.0%}; {ended:.0%}" for told, ended in np.mean(found, axis=0))]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help=f"put the figures in {real_series.PAGE}")
    given = parser.parse_args()
    sets = {
        "service metrics": real_series.parts(data_folder() / "kpi"),
        "round trips": real_series.parts(data_folder() / "rtt"),
        "NAB": nab.parts(data_folder()),
    }
    rng = np.random.default_rng(2024)
    rows = [row(f"{name}, {part}", series, rng) for name, parts in sets.items() for part, series in parts.items()]
    publish(real_series.PAGE, "incidents", table(["told; returned", "places", *SHAPES], rows), given.write)


if __name__ == "__main__":
    main()
