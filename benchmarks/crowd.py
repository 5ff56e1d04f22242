"""`python -m benchmarks.crowd`: what keys of one event cost, in `scan` and in a worker."""

import argparse
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import orjson

from benchmarks import page
from benchmarks.rig import Rig
from pipeline.broker import Broker
from producers.read import Event
from producers.times import iso

_TABLES = """
[[source]]
name = "crowd"
topic = "{prefix}crowd"
partition_by = ["key"]
[[monitor]]
name = "values"
source = "crowd"
key = ["key"]
value = "value"
[[monitor]]
name = "counts"
source = "crowd"
key = ["key"]
every = "1m"
"""
_START, _SPAN = 1_772_323_200, 86_400


def _events(keys: int) -> list[Event]:
    values = np.random.default_rng(0).normal(100, 10, keys).round(3).tolist()
    times = (_START + np.arange(keys) * _SPAN // keys).tolist()
    return [{"time": iso(times[at]), "key": f"visitor-{at}", "value": values[at]} for at in range(keys)]


def _cost(child: subprocess.Popen[bytes]) -> list[str]:
    """Of the whole process, from its start to its end."""
    peak = 0
    while not (ended := os.wait4(child.pid, os.WNOHANG))[0]:
        # The peak that wait4 gives starts from that of this process.
        status = Path(f"/proc/{child.pid}/status").read_text().partition("VmHWM:")[2].split()
        peak = int(status[0]) if status else peak
        time.sleep(0.02)
    if ended[1]:
        raise ChildProcessError(f"{child.args!r} failed")
    return [f"{peak * 1024 / 1e6:.0f}", f"{ended[2].ru_utime + ended[2].ru_stime:.1f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keys", type=int, default=100_000)
    parser.add_argument("--write", action="store_true", help="put the result in docs/guarantees.md")
    options = parser.parse_args()
    events, rows = _events(options.keys), []
    with tempfile.TemporaryDirectory() as scratch, Broker(Path(scratch, "kafka")) as broker:
        rig, file = Rig(broker.address, Path(scratch), _TABLES), Path(scratch, "events.jsonl")
        rig.engine().process(events[:3000])  # so that no kernel is compiled in what is measured
        file.write_bytes(b"\n".join(map(orjson.dumps, events)))
        scan = [sys.executable, "-m", "pipeline", "scan", str(file), "--config", str(rig.path), "--json"]
        rows.append(["`scan`", *_cost(subprocess.Popen(scan, stdout=subprocess.DEVNULL))])
        rig.send(events)
        with rig:
            for name in ("a worker", "the next worker, to recover them"):
                worker = rig.start().ready()
                if rig.caught_up(600)["monitors"]["values"]["keys"] != options.keys:
                    raise ChildProcessError(f"keys are missing:\n{worker.said}")
                os.kill(worker.child.pid, signal.SIGTERM)
                rows.append([name, *_cost(worker.child)])
    table = page.table([f"{options.keys:,} keys", "peak MB", "CPU seconds"], rows)
    page.publish("guarantees.md", "crowd", f"{table}\n\n{page.hardware()}.", options.write)


if __name__ == "__main__":
    main()
