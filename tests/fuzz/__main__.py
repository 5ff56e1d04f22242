"""`python -m tests.fuzz [TARGET...]`: fuzz with atheris, and keep an input for each new way of failing in `found/`.

It needs the extra `fuzz`, and is no part of CI. `test_found.py` is: it runs what was kept.
"""

import argparse
import contextlib
import functools
import hashlib
import json
import os
import random
import sys
import tempfile
import time
import traceback
from pathlib import Path

import atheris

from tests.fuzz.targets import FOUND, TARGETS

ODD = [None, True, -1, 0, 2, 2**63, -(2**63), 1e308, 0.5, "", "x", "nan", [], [[]], [None], [1, 2], {}, {"a": 1}]
OURS = ("producers.read", "producers.times", "pipeline.engine", "pipeline.kafka", "pipeline.worker", "pipeline.models")


def mutate(seeds, data, longest, seed):
    """Bytes at random seldom stay JSON, so half of the time one value of a JSON input is replaced or removed."""
    chance = random.Random(seed)
    # libFuzzer drops a seed that covers no more than another does, as with saved entries that are all opened together.
    data = chance.choice(seeds) if chance.random() < 0.4 else data
    with contextlib.suppress(ValueError, RecursionError):
        if chance.random() < 0.5:
            holder = whole = [json.loads(data[1:])]
            name = 0
            while isinstance(inner := holder[name], dict | list) and inner and chance.random() < 0.85:
                holder, name = inner, chance.choice(list(inner) if isinstance(inner, dict) else range(len(inner)))
            holder[name] = chance.choice(ODD)
            if holder is not whole and chance.random() < 0.15:
                del holder[name]
            return (data[:1] + json.dumps(whole[0], separators=(",", ":")).encode())[:longest]
    return atheris.Mutate(data[:longest], longest)


def instrument():
    """Our plain Python only: numba cannot compile a kernel with probes in it."""
    for name, module in list(sys.modules.items()):
        plain = name.startswith((*OURS, "detectors")) and not name.endswith(".kernels")
        for member in list(vars(module).values()) if plain else ():
            for each in [member, *(vars(member).values() if isinstance(member, type) else ())]:
                if type(each) is type(instrument) and each.__module__ == name and not each.__closure__:
                    atheris.instrument_func(each)


def fuzz(name, seconds, corpus):
    target, failures, runs, end = TARGETS[name], set(), 0, None
    seeds = [bytes([choice]) + seed for choice, seed in target.seeds()]
    for number, seed in enumerate(seeds):
        Path(corpus, str(number)).write_bytes(seed)

    def run(data):
        nonlocal runs, end
        runs, end = runs + 1, end or time.monotonic() + seconds
        try:
            target(data)
        except Exception as error:
            last = traceback.extract_tb(error.__traceback__)[-1]
            if (failure := f"{type(error).__name__} at {last.filename}:{last.lineno}") not in failures:
                failures.add(failure)
                kept = FOUND / f"{name}.{hashlib.sha256(data).hexdigest()[:8]}"
                kept.write_bytes(data)
                print(f"{kept.name}: {failure}: {str(error)[:100]}", flush=True)
        if time.monotonic() > end:
            print(
                f"{name}: {runs:,} inputs, {time.process_time():.0f} CPU seconds, {len(failures)} failures", flush=True
            )
            os._exit(bool(failures))

    flags = [
        "-max_len=65536",
        "-verbosity=0",
        "-timeout=120",
        "-rss_limit_mb=3000",
        f"-artifact_prefix={FOUND}/{name}.",
    ]
    atheris.Setup([sys.argv[0], corpus, *flags], run, custom_mutator=functools.partial(mutate, seeds))
    atheris.Fuzz()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("targets", nargs="*", metavar="TARGET", help=f"of {', '.join(TARGETS)}; by default, all")
    parser.add_argument("--seconds", type=float, default=120, help="for each")
    options = parser.parse_args()
    FOUND.mkdir(exist_ok=True)
    instrument()
    failed = False
    for name in options.targets or TARGETS:
        # libFuzzer ends the process that it runs in.
        with tempfile.TemporaryDirectory() as corpus:
            if not (child := os.fork()):
                fuzz(name, options.seconds, corpus)
            failed |= bool(os.waitpid(child, 0)[1])
    sys.exit(failed)


main()
