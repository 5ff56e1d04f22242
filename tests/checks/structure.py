"""`python -m tests.checks.structure`: the rules of the tree that `make lint` holds the code to."""

import ast
import sys
from collections import Counter
from pathlib import Path

MOST_MODULES = 18
CODE = ("detectors", "producers", "pipeline", "benchmarks", "deploy", "examples")
ROOMY = Path("pipeline/cli"), Path("tests/pipeline/cli")
TESTS_OWN = Path("checks"), Path("fuzz"), Path("samples")


def modules(root, *folders):
    return sorted(path.relative_to(root) for folder in folders for path in (root / folder).rglob("*.py"))


def imports(path):
    """Each absolute import of a file as a statement of its own, with its line and its dotted name."""
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            yield from ((node.lineno, alias.name, f"import {alias.name}") for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            for alias in node.names:
                yield node.lineno, f"{node.module}.{alias.name}", f"from {node.module} import {alias.name}"


def private_imports(root):
    """A name or module with a leading underscore belongs to the folder that holds it. Tests may look inside."""
    for path in modules(root, *CODE):
        for line, name, _ in imports(root / path):
            parts = name.split(".")
            for at, part in enumerate(parts):
                if parts[0] in CODE and part.startswith("_") and not part.endswith("__"):
                    holder = Path(*parts[:at])
                    owner = holder if (root / holder).is_dir() else holder.parent
                    if not path.is_relative_to(owner):
                        yield f"{path}:{line}: {name} is private to {owner}/"


def crowded_folders(root):
    sizes = Counter(path.parent for path in modules(root, *CODE, "tests") if path.name != "__init__.py")
    for folder, size in sizes.items():
        if size > MOST_MODULES and folder not in ROOMY:
            yield f"{folder}/ holds {size} modules, and the limit is {MOST_MODULES}: split it"


def stray_tests(root):
    for folder in sorted({path.parent.relative_to("tests") for path in modules(root, "tests")}):
        if folder not in TESTS_OWN and not (root / folder).is_dir():
            yield f"tests/{folder}/ mirrors nothing: there is no {folder}/"


def problems(root):
    return [*private_imports(root), *crowded_folders(root), *stray_tests(root)]


if __name__ == "__main__":
    sys.exit("\n".join(problems(Path.cwd())) or None)
