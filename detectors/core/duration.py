"""Durations as people write them."""

import re

_UNITS = {"ms": 0.001, "s": 1.0, "m": 60.0, "h": 3600.0, "d": 86400.0, "w": 604800.0}
_DURATION = re.compile(r"(\d{1,9}(?:\.\d{1,9})?) ?(ms|[smhdw])")


def seconds(text: str) -> float:
    """The length of a duration such as "90s", "5m" or "1d"."""
    found = _DURATION.fullmatch(text.strip())
    if not found:
        raise ValueError(f"{text!r} is not a duration: write a number and one of {', '.join(_UNITS)}, such as '5m'")
    return float(found[1]) * _UNITS[found[2]]
