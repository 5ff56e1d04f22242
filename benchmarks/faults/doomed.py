"""`python -m benchmarks.faults.doomed STEP worker ...`: a worker that gets SIGKILL at that step of a checkpoint.

With the step `never` it lives. Either way it has the trial's bug, and every third checkpoint is a base.
"""

import itertools
import os
import signal
import sys
import time
from typing import Any

from benchmarks.faults.load import with_a_bug

# How many of a checkpoint's three sends (chunks, manifests, tombstones) it makes before it dies.
STEPS = {
    "before-alerts": 0,
    "before-chunks": 0,
    "before-manifests": 1,
    "among-manifests": 1,
    "before-tombstones": 2,
    "among-tombstones": 2,
}


def main() -> None:
    from pipeline import cli
    from pipeline.kafka import checkpoint_log
    from pipeline.worker import app
    from pipeline.worker.checkpoint import Checkpointer

    app.SESSION_SECONDS = float(os.environ.get("TRIAL_SESSION", app.SESSION_SECONDS))
    checkpoint_log._LONGEST_CHAIN = 2
    step, sends = sys.argv.pop(1), itertools.count()
    capture, send = Checkpointer._capture, Checkpointer._send

    async def capture_or_die(checkpointer: Checkpointer, shards: Any) -> Any:
        captures = await capture(checkpointer, shards)
        if captures and step == "before-alerts":
            os.kill(os.getpid(), signal.SIGKILL)
        return captures

    def send_or_die(checkpointer: Checkpointer, records: Any) -> None:
        if records and next(sends) == STEPS.get(step):
            if step.startswith("among"):
                send(checkpointer, {shard: entries[:1] for shard, entries in itertools.islice(records.items(), 1)})
                time.sleep(0.2)
            os.kill(os.getpid(), signal.SIGKILL)
        send(checkpointer, records)

    Checkpointer._capture, Checkpointer._send = capture_or_die, send_or_die  # type: ignore[method-assign, assignment]
    with with_a_bug():
        cli.main()


if __name__ == "__main__":
    main()
