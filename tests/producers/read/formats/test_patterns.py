import re

from tests.support import ROOT


def test_no_group_is_possessive():
    """Python before 3.11.5 matches those wrongly. An atomic group around the repeat does the same job."""
    lines = [line for path in (ROOT / "producers").rglob("*.py") for line in path.read_text().splitlines()]
    assert [line for line in lines if re.search(r"\)([*+?]|\{+[\d,]+\}+)\+", line)] == []
