import os
import subprocess
import sys

from tests.support import ROOT

SOURCES = {
    "__init__": "",
    "limits": "STEP = 1\n",
    "callee": "from detectors.core.kernel import kernel\nfrom sums.limits import STEP\n"
    "@kernel\ndef add(x):\n    return x + STEP\n",
    "caller": "from detectors.core.kernel import kernel\nfrom sums import (\n    callee,\n)\n"
    "@kernel\ndef twice(x):\n    return callee.add(callee.add(x))\n",
    "unrelated": "",
}


def test_the_cache_follows_callees_and_constants_in_other_files(tmp_path):
    (tmp_path / "sums").mkdir()

    def edit(name, text):
        (tmp_path / "sums" / f"{name}.py").write_text(text)

    def result_and_cache_hits():
        script = "from sums.caller import twice; print(twice(0), len(twice.stats.cache_hits))"
        environment = os.environ | {"PYTHONPATH": str(ROOT)}
        output = subprocess.check_output([sys.executable, "-B", "-c", script], cwd=tmp_path, env=environment)
        return tuple(map(int, output.split()))

    for name, text in SOURCES.items():
        edit(name, text)
    assert result_and_cache_hits() == (2, 0)
    edit("unrelated", "OTHER = 1\n")
    assert result_and_cache_hits() == (2, 1)
    edit("callee", SOURCES["callee"].replace("x + STEP", "x - STEP"))
    assert result_and_cache_hits() == (-2, 0)
    edit("limits", "STEP = 5\n")
    assert result_and_cache_hits() == (-10, 0)
