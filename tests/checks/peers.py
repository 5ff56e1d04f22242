"""`python -m tests.checks.peers`: run every import in `benchmarks/`, also those inside functions."""

import sys
from pathlib import Path

from tests.checks.structure import imports, modules


def problems(root):
    for path in modules(root, "benchmarks"):
        for line, _, statement in imports(root / path):
            try:
                exec(statement, {})
            except Exception as error:
                yield f"{path}:{line}: {statement}: {error!r}"


if __name__ == "__main__":
    sys.exit("\n".join(problems(Path.cwd())) or print("every import of the benchmarks works"))
