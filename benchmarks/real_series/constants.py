"""What each of `auto`'s chosen constants trades: python -m benchmarks.real_series.constants [stages.scan.WANDER ...]

Each is moved both ways in a process of its own, since the kernel holds its value. The series that are held out are not
scored.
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
    *(f"stages.scan.{name}" for name in ("WANDER", "FALLING", "RISING", "MARGIN", "PEAK_CAP")),
    *(f"stages.scan.{name}" for name in ("FADE", "PRIOR_LOW", "SURGE")),
    *(f"stages.loop.{name}" for name in ("OFFSET", "SPREAD_OFFSET", "RESTLESS", "WILDEST")),
    "stages.noise.MEMORY",
    "policy.BURST",
    *(f"habits.{name}" for name in ("USUAL", "VISITS")),
    *(f"stages.tail.{name}" for name in ("RELIEF", "LONG_MEMORY")),
)
REAL = [*real_series.PLANTED, "windows", "others a week", "F1"]


def figures() -> list[str]:
    rng = np.random.default_rng(0)
    metrics, trips = (real_series.parts(data_folder() / name)["tuned on"] for name in ("kpi", "rtt"))
    found = real_series.row([real_series.watch(each, rng, 50) for each in metrics])
    found.append(f"{np.median([real_series.f1(each) for each in trips]):.2f}")
    bursty = ((NOISE[kind](rng, 500_000), 0) for kind in (*WANDERING, "log-normal AR(1) 0.8"))
    delay = scorecard.median_delay(scorecard.auto, scorecard.STEPS["normal, up 0.5σ"], rng, 101)
    return [*found, scorecard.per_million(scorecard.auto, bursty), delay]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("constants", nargs="*", default=CHOSEN, metavar="MODULE.NAME")
    parser.add_argument("--times", type=float, help="score only the first constant, multiplied by this")
    given = parser.parse_args()
    if given.times:
        module, name = given.constants[0].rsplit(".", 1)
        holder = importlib.import_module(f"detectors.auto.{module}")
        setattr(holder, name, getattr(holder, name) * given.times)
        print(f"{name} = {getattr(holder, name):g}", *figures(), sep=" | ", flush=True)
        return
    print("constant", *REAL, "bursty noise, per million", "delay at 0.5σ", sep=" | ", flush=True)
    for constant, factor in [(given.constants[0], 1), *((each, k) for each in given.constants for k in (0.7, 1.4))]:
        with tempfile.TemporaryDirectory() as cache:
            command = [sys.executable, "-m", "benchmarks.real_series.constants", constant, f"--times={factor}"]
            subprocess.run(command, env=os.environ | {"NUMBA_CACHE_DIR": cache}, check=True)


if __name__ == "__main__":
    main()
