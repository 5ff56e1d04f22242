"""The scorecard of `auto` beside its peers: python -m benchmarks.scorecard [--write]"""

import argparse
import math
import time
import timeit

import numpy as np
from river import drift

import detectors
from benchmarks import nab
from benchmarks.page import data_folder, hardware, publish, table
from benchmarks.streams import NOISE, SHAPES, ar1

PAGE = "benchmarks/results/metrics.md"
PERIODS = (24, 144, 288, 1440, 2000)
RUN, RUNS = 200_000, 10
BEFORE, AFTER = 5_000, 2_000


def auto(values, times=None, **params):
    return [change.index for change in detectors.create("auto", **params).update_many(values, times=times)]


def from_river(make):
    def alerts(values):
        detector = make()
        return (at for at, value in enumerate(values.tolist()) if detector.update(value) or detector.drift_detected)

    return alerts


def np_focus(values, warm_up=100, threshold=25):
    """Quartiles of the first values, as in its documentation, and a restart after each alert."""
    from changepoint_online import NPFocus  # so that --alone runs without it

    start = 0
    while start + warm_up < len(values):
        detector = NPFocus(np.quantile(values[start : start + warm_up], [0.25, 0.5, 0.75]).tolist())
        for at in range(start, len(values)):
            detector.update(float(values[at]))
            if at >= start + warm_up and sum(detector.statistic()) > threshold:
                yield at
                break
        start = at + 1


def informed_cusum(values, size):
    """Told both normal distributions. Its threshold gives a run length of 1,000,000 (Siegmund's approximation)."""
    threshold = math.log(1e6 * size**2 / 2) - 1.166 * size
    sums = np.r_[0, np.cumsum(size * (values - size / 2))]
    return np.flatnonzero((sums - np.minimum.accumulate(sums))[1:] >= threshold).tolist()


# Each peer, with the values of noise and the runs of a step that it gets: the slow ones get less.
# A step comes after at most a quarter as many values, which is enough for KSWIN's window of 100.
PEERS = {
    "ADWIN": (from_river(drift.ADWIN), 200_000, 21),
    "Page-Hinkley": (from_river(drift.PageHinkley), 100_000, 21),
    "KSWIN": (from_river(lambda: drift.KSWIN(seed=0)), 2_000, 3),
    "NP-FOCuS": (np_focus, 20_000, 5),
}

STEPS = {
    "normal, up 1σ": lambda rng, changed: rng.normal(1.0 * changed),
    "normal, up 0.5σ": lambda rng, changed: rng.normal(0.5 * changed),
    "normal, up 1σ, σ = 0.001 at 1e6": lambda rng, changed: 1e6 + 0.001 * rng.normal(1.0 * changed),
    "normal, spread doubled": lambda rng, changed: rng.normal(0, 1 + changed),
    "normal, spread halved": lambda rng, changed: rng.normal(0, 1 - changed / 2),
    "normal, 3% of values up 8σ": lambda rng, changed: rng.normal(8.0 * (rng.random(len(changed)) < 0.03 * changed)),
    "log-normal, doubled": lambda rng, changed: rng.lognormal(size=len(changed)) * (1 + changed),
    "0/1, from 0.01 to 0.05": lambda rng, changed: 1.0 * (rng.random(len(changed)) < 0.01 + 0.04 * changed),
    "Poisson, from 5 to 7": lambda rng, changed: 1.0 * rng.poisson(5 + 2 * changed),
    "AR(1) 0.9, up 2σ": lambda rng, changed: ar1(rng, len(changed), 0.9) + 2 * changed,
    "sine of period 288, up 3σ": lambda rng, changed: SHAPES["sine"](rng, len(changed), 288) + 3 * changed,
}
INFORMED = {"normal, up 1σ": 1.0, "normal, up 0.5σ": 0.5}


def per_million(alerts, runs):
    """`runs` are pairs of values and how many of them to leave out of the count."""
    raised = counted = 0
    for values, skip in runs:
        raised += sum(at >= skip for at in alerts(values.astype(float)))
        counted += len(values) - skip
    rate = 1e6 * raised / counted
    return f"{rate:.1f}" if rate < 100 else f"{rate:,.0f}"


def false_alerts(rng):
    rows = []
    for kind, make in NOISE.items():
        peers = [per_million(alerts, [(make(rng, length), 0)]) for alerts, length, _ in PEERS.values()]
        rows.append([kind, per_million(auto, ((make(rng, RUN), 0) for _ in range(RUNS))), *peers])
    for shape, make in SHAPES.items():
        ours = per_million(auto, ((make(rng, RUN, period), 3 * period) for period in 2 * PERIODS))
        peers = [per_million(alerts, [(make(rng, length, 288), 3 * 288)]) for alerts, length, _ in PEERS.values()]
        rows.append([f"cycle, {shape}", ours, *peers])
    return table(["unchanged stream", "`auto`", *PEERS], rows)


def median_delay(alerts, make, rng, runs, before=BEFORE):
    changed, delays = np.arange(before + AFTER) >= before, []
    for _ in range(runs):
        delays.append(next((at + 1 - before for at in alerts(make(rng, changed)) if at >= before), math.inf))
    return f"{np.median(delays):,.0f}".replace("inf", "missed")


def delays(rng):
    rows = []
    for kind, make in STEPS.items():
        peers = [
            median_delay(alerts, make, rng, runs, min(BEFORE, length // 4)) for alerts, length, runs in PEERS.values()
        ]
        size = INFORMED.get(kind)
        informed = median_delay(lambda values, size=size: informed_cusum(values, size), make, rng, 201) if size else ""
        rows.append([kind, median_delay(auto, make, rng, 201), *peers, informed])
    return table(["change", "`auto`", *PEERS, "informed CUSUM"], rows)


def real_series():
    """Every third series, in the order of their names, is held out."""
    parts = nab.parts(data_folder())
    rules = {
        "`auto`": lambda each: auto(each.values, each.times),
        "a new all-time high or low": lambda each: nab.records(each.values),
        **{name: lambda each, peer=peer: peer[0](each.values) for name, peer in PEERS.items()},
    }
    heads = [f"{len(some)} {part}, with {sum(len(each.windows) for each in some)}" for part, some in parts.items()]
    rows = [
        [name, *("{}; {}".format(*nab.tally(rule, some)) for some in parts.values())] for name, rule in rules.items()
    ]
    return table(["windows caught; other alerts", *heads], rows)


def knob(rng):
    kinds, step = ("normal", "log-normal", "0/1 at 0.01", "AR(1) 0.9"), STEPS["normal, up 1σ"]
    rows = []
    for every in (1_000, 10_000, 100_000):

        def alerts(values, every=every):
            return auto(values, false_alarm_every=every)

        counts = [sum(len(alerts(NOISE[kind](rng, 10 * every))) for _ in range(5)) for kind in kinds]
        rows.append([f"{every:,}", *counts, median_delay(alerts, step, rng, 101)])
    return table(["`false_alarm_every`", *kinds, "delay at 1σ"], rows)


def cost(rng):
    values = rng.normal(size=300_000)
    listed, times = values.tolist(), 60.0 * np.arange(len(values))

    def adwin():
        update = drift.ADWIN().update
        for value in listed:
            update(value)

    runs = (lambda: auto(values), lambda: auto(values, times), adwin)
    spent = [[timeit.timeit(run, timer=time.process_time, number=1) for run in runs] for _ in range(7)]
    plain, timed, theirs = 1e9 * np.min(spent, axis=0) / len(values)
    return (
        f"`update_many` takes {plain:.0f} ns a value, or {timed:.0f} ns with a time each minute: {plain / theirs:.2f} "
        f"and {timed / theirs:.2f} times the {theirs:.0f} ns of River's `ADWIN.update` ({hardware()})."
    )


def main():
    sections = {
        "false-alerts": false_alerts,
        "delays": delays,
        "nab": lambda rng: real_series(),
        "knob": knob,
        "cost": cost,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help=f"put the figures in {PAGE}")
    parser.add_argument("--only", choices=sections, action="append", help="run this section alone")
    parser.add_argument("--seed", type=int, default=2024)
    parser.add_argument("--alone", action="store_true", help="leave out the peers, which take most of the time")
    arguments = parser.parse_args()
    if arguments.alone:
        PEERS.clear()
    for name in arguments.only or sections:
        publish(PAGE, name, sections[name](np.random.default_rng(arguments.seed)), arguments.write)


if __name__ == "__main__":
    main()
