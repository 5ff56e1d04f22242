"""`python -m benchmarks.faults.doomed STEP worker ...`: a worker that gets SIGKILL at that step of a checkpoint."""

import itertools
import os
import signal
import sys
import time
from typing import Any

STEPS = {
    "before-alerts": "_alerts_delivered",
    "before-chunks": "_write_chunks",
    "before-manifests": "_write_manifests",
    "among-manifests": "_write_manifests",
    "before-tombstones": "_delete_superseded",
    "among-tombstones": "_delete_superseded",
}


def main() -> None:
    from pipeline import cli
    from pipeline.worker.checkpoint import Checkpointer

    step = sys.argv.pop(1)

    def die(checkpointer: Checkpointer, records: Any = ()) -> None:
        if step.startswith("among"):
            checkpointer._send((home, entries[:1]) for home, entries in itertools.islice(records, 1))
            time.sleep(0.2)
        os.kill(os.getpid(), signal.SIGKILL)

    save = Checkpointer.save

    async def save_and_die(checkpointer: Checkpointer, homes: Any) -> Any:
        if homes:
            setattr(Checkpointer, STEPS[step], die)
        return await save(checkpointer, homes)

    Checkpointer.save = save_and_die  # type: ignore[method-assign, assignment]
    cli.main()


if __name__ == "__main__":
    main()
