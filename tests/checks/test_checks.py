"""Each check can fail."""

import pytest

from tests.checks import peers, structure


def tree(root, files):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)
    return root


@pytest.mark.parametrize(
    ("importer", "code", "owner"),
    [
        ("pipeline/scan.py", "from detectors.core.base import _helper", "detectors/core"),
        ("pipeline/scan.py", "import detectors._base", "detectors"),
        ("pipeline/scan.py", "def late():\n    from detectors._base import Change", "detectors"),
        ("detectors/adwin.py", "from detectors.core import _base as base", "detectors/core"),
        ("detectors/core/codec.py", "from detectors.core.base import _helper", None),
        ("detectors/adwin.py", "from detectors.core.base import Change as _Change", None),
        ("pipeline/scan.py", "from detectors import __all__", None),
    ],
)
def test_a_private_import_is_refused_from_outside_its_package(tmp_path, importer, code, owner):
    found = structure.problems(tree(tmp_path, {"detectors/core/base.py": "", importer: code}))
    assert [problem.rpartition(" is private to ")[2] for problem in found] == ([f"{owner}/"] if owner else [])


@pytest.mark.parametrize(
    ("folder", "count", "refused"), [("detectors", 18, False), ("detectors", 19, True), ("pipeline/cli", 19, False)]
)
def test_a_crowded_folder_is_refused(tmp_path, folder, count, refused):
    files = {f"{folder}/{name}.py": "" for name in ["__init__", *(f"m{number}" for number in range(count))]}
    assert bool(structure.problems(tree(tmp_path, files))) == refused


def test_a_folder_of_tests_must_mirror_one_of_code(tmp_path):
    files = {"pipeline/web/api.py": "", "tests/pipeline/web/test_api.py": "", "tests/web/test_api.py": ""}
    assert structure.problems(tree(tmp_path, files)) == ["tests/web/ mirrors nothing: there is no web/"]


def test_a_missing_peer_is_found_inside_a_function(tmp_path):
    code = "import json\ndef run():\n    from absent_peer import Detector\n"
    [problem] = peers.problems(tree(tmp_path, {"benchmarks/speed/peers.py": code}))
    assert problem.startswith("benchmarks/speed/peers.py:3: from absent_peer import Detector: ModuleNotFoundError")
