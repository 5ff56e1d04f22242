"""What the series tuned on lose without each special case: python -m benchmarks.real_series.special_cases [--write]

Each is switched off in a process of its own, since the kernel holds its constants.
"""

import argparse
import math
import os
import subprocess
import sys
import tempfile
from unittest import mock

import numpy as np

from benchmarks import nab, real_series, scorecard
from benchmarks.page import data_folder, publish, table


def never(*_):
    return False


# The name to replace, what with, and what else the case is for.
CASES = {
    "spikes": ("stages.tail.is_spike", never, "three days without orders"),
    "relief for spikes under long memory": ("stages.tail.ESTABLISHED", math.inf, ""),
    "a step in a regime's opening": ("stages.shortcuts.OPENING", 0, "an early step"),
    "a level far beyond the history": ("policy.Policy._far", never, "a long ramp; a great step among wide swings"),
    "calm after an incident": ("stages.shortcuts.AS_CALM", 0.0, "a step soon after a burst"),
    "silence on a recovery's slope": ("recoveries.explain", never, "an incident that dies away"),
    "a recovery that runs on": ("recoveries.overrun", never, "a ramp through the old level"),
    "precedents": ("stages.scan.MARGIN", 0.0, "heavy tails; cycles with no times"),
    "the allowance for bursts of spread": ("stages.loop.RESTLESS", 0.0, ""),
    "the variance of the last few values": ("stages.scan.SURGE", 0.0, "response sizes"),
    "early or late steps": ("stages.timing.GREAT", math.inf, "a nightly job of varying length"),
    "doubts about the cycle": (
        "doubts.is_the_cycle",
        never,
        "an incident does not echo; a spread by the hour",
    ),
    "habit: often there": ("habits.is_often_there", never, "a sawtooth; a far second mode"),
    "habit: frequent bursts": ("habits._bursts_often", never, "a brief job at irregular times"),
    "habit: on schedule": ("habits.is_due", never, "a monthly job"),
    "habit: a flicker": ("habits._flickers", never, "a coarse gauge"),
    "repeated readings": ("holds.usual_moves", never, "a slow exporter; a gauge in whole steps"),
    "the range of the history": ("stages.history.WIDEST_MARGIN", 0.0, "a leak; a shift on a cycle"),
    "a swing as a precedent": ("policy.Policy._learn_swing", never, "a long cycle"),
    "overshoots": ("policy.is_past", never, "a move past the old level"),
    "silence on unclear returns": ("policy.CLEAR", 0.0, ""),
}
HEADS = ["without", "a quarter less", "windows", "others a week", "mean F1", "NAB", "also needed for"]


def figures() -> list[str]:
    rng = np.random.default_rng(0)
    metrics, trips = (real_series.parts(data_folder() / name)["tuned on"] for name in ("kpi", "rtt"))
    found = real_series.row([real_series.watch(each, rng, 25) for each in metrics])[2:]
    numenta = nab.parts(data_folder())["tuned on"]
    caught, others = nab.tally(lambda each: scorecard.auto(each.values, each.times), numenta)
    return [*found, f"{np.mean([real_series.f1(each) for each in trips]):.3f}", f"{caught}; {others}"]


def without(case: str) -> list[str]:
    name = CASES[case][0]
    in_kernel = name.startswith("stages.") and not name.startswith("stages.tail.")
    command = [sys.executable, "-m", "benchmarks.real_series.special_cases", "--only", case]
    with tempfile.TemporaryDirectory() as cache:
        env = os.environ | ({"NUMBA_CACHE_DIR": cache} if in_kernel else {})
        return subprocess.run(command, env=env, check=True, stdout=subprocess.PIPE, text=True).stdout.splitlines()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help=f"put the figures in {real_series.PAGE}")
    parser.add_argument("--only", choices=CASES, help="print the figures without this case")
    given = parser.parse_args()
    if given.only:
        name, replacement, _ = CASES[given.only]
        with mock.patch(f"detectors.auto.{name}", replacement):
            print(*figures(), sep="\n")
        return
    rows = [["nothing", *figures(), ""], *([case, *without(case), use] for case, (_, _, use) in CASES.items())]
    publish(real_series.PAGE, "special-cases", table(HEADS, rows), given.write)


if __name__ == "__main__":
    main()
