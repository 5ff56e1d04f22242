"""What a command costs."""

import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

DRIFTLINE = [sys.executable, "-m", "pipeline"]
# A child's peak counts its parent's size at the fork, so a small process starts the command.
_LAUNCHER = """
import os, sys
_, status, usage = os.wait4(os.posix_spawnp(sys.argv[1], sys.argv[1:], os.environ), 0)
print(f"\\n{usage.ru_utime + usage.ru_stime} {usage.ru_maxrss}", file=sys.stderr)
sys.exit(bool(status))
"""


class Usage(NamedTuple):
    seconds: float
    """Of CPU time, over all its threads and children."""
    megabytes: float


def run(*command: str | Path, output: Path | None = None) -> Usage:
    with open(output or os.devnull, "wb") as sink:
        ended = subprocess.run([sys.executable, "-Sc", _LAUNCHER, *command], stdout=sink, stderr=subprocess.PIPE)
    if ended.returncode:
        sys.exit(f"{' '.join(map(str, command))} failed:\n{ended.stderr.decode(errors='replace')}")
    seconds, peak = map(float, ended.stderr.split()[-2:])
    return Usage(seconds, peak / (1e6 if sys.platform == "darwin" else 1e3))
