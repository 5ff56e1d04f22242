"""What each of `auto`'s chosen constants trades: python -m benchmarks.real_series.constants [scan.WANDER ...]

Each is moved both ways in a process of its own, since the kernel holds its value. The real series are scored in two
halves that share no group, so a value that suits one half can be checked on the other.
"""

import argparse
import importlib
import os
import subprocess
import sys
import tempfile

import numpy as np

from benchmarks import real_series, scorecard
from benchmarks.page import data_folder
from benchmarks.streams import NOISE, WANDERING

CHOSEN = (
    *(f"scan.{name}" for name in ("WANDER", "FALLING", "RISING", "MARGIN", "PEAK_CAP", "FADE", "PRIOR_LOW", "SURGE")),
    *(f"loop.{name}" for name in ("OFFSET", "SPREAD_OFFSET", "RESTLESS", "WILDEST")),
    "noise.MEMORY",
    "noise.LULL",
    "policy.BURST",
)
HALF = [*real_series.PLANTED, "windows", "others a week", "F1"]


def figures() -> list[str]:
    rng, data, found = np.random.default_rng(0), data_folder(), []
    metrics, trips = list(real_series.read(data / "kpi")), list(real_series.read(data / "rtt"))
    groups = sorted({(real_series.is_regular(series), series.labels["group"]) for series in metrics})
    for half in (0, 1):
        mine = {group for _, group in groups[half::2]}
        found += real_series.row([real_series.watch(each, rng, 50) for each in metrics if each.labels["group"] in mine])
        found.append(f"{np.median([real_series.f1(each) for each in trips[half::2]]):.2f}")
    bursty = ((NOISE[kind](rng, 500_000), 0) for kind in (*WANDERING, "log-normal AR(1) 0.8"))
    delay = scorecard.median_delay(scorecard.auto, scorecard.STEPS["normal, up 0.5σ"], rng, 101)
    return [*found, scorecard.per_million(scorecard.auto, bursty), delay]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("constants", nargs="*", default=CHOSEN, metavar="MODULE.NAME")
    parser.add_argument("--times", type=float, help="score only the first constant, multiplied by this")
    given = parser.parse_args()
    if given.times:
        module, name = given.constants[0].split(".")
        holder = importlib.import_module(f"detectors.auto.{module}")
        setattr(holder, name, getattr(holder, name) * given.times)
        print(f"{name} = {getattr(holder, name):g}", *figures(), sep=" | ", flush=True)
        return
    print("constant", *HALF, *HALF, "bursty noise, per million", "delay at 0.5σ", sep=" | ", flush=True)
    for constant, factor in [(given.constants[0], 1), *((each, k) for each in given.constants for k in (0.7, 1.4))]:
        with tempfile.TemporaryDirectory() as cache:
            command = [sys.executable, "-m", "benchmarks.real_series.constants", constant, f"--times={factor}"]
            subprocess.run(command, env=os.environ | {"NUMBA_CACHE_DIR": cache}, check=True)


if __name__ == "__main__":
    main()
