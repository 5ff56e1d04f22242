"""InfluxDB's line protocol, which Telegraf writes: `cpu,host=a usage=22.5,cores=8i 1772582400000000000`."""

import re
from typing import Any

from producers.read.formats.fields import IN_QUOTES
from producers.read.formats.metrics.points import finite, labelled
from producers.read.results import Event
from producers.read.time.spellings import Clock

_KEY = r"(?>(?:[^\\, =]++|\\.)+)"
_NAME = r"(?>(?:[^\\, ]++|\\.)+)"
_VALUE = (
    rf'"{IN_QUOTES}"|-?\d{{1,20}}+[iu]|[+-]?(?:\d++(?:\.\d*+)?|\.\d++)(?:[eE][+-]?\d++)?'
    r"|true|True|TRUE|false|False|FALSE|[tTfF]"
)
_TAG = re.compile(rf",({_KEY})=({_NAME})")
_FIELD = re.compile(rf"({_KEY})=((?>{_VALUE}))", re.ASCII)
_LINE = re.compile(
    rf"({_KEY})((?>(?:,{_KEY}={_NAME})*)) ({_KEY}=(?>{_VALUE})(?>(?:,{_KEY}=(?>{_VALUE}))*))(?: (-?\d{{1,19}}+))?",
    re.ASCII,
)
_ESCAPE = re.compile(r"\\([, =\\])")
_TEXT_ESCAPE = re.compile(r'\\(["\\])')


def read_point(line: str, clock: Clock, *, expected: bool) -> Event | None:
    """Unless it is `expected`, a line needs a tag or a time, since `failed code=5` would fit too."""
    if (found := _LINE.fullmatch(line)) is None:
        return None
    measurement, tags, fields, time = found.groups()
    if not (expected or tags or (time and len(time) > 8)):
        return None
    return labelled(
        {"time": time and clock.read(int(time)), "measurement": _name(measurement)},
        {_name(name): _name(value) for name, value in _TAG.findall(tags)},
        {_name(name): _value(value) for name, value in _FIELD.findall(fields)},
    )


def _name(text: str) -> str:
    return _ESCAPE.sub(r"\1", text) if "\\" in text else text


def _value(text: str) -> Any:
    if text[0] == '"':
        return _TEXT_ESCAPE.sub(r"\1", text[1:-1])
    if text[0] in "tTfF":
        return text[0] in "tT"
    if text[-1] in "iu":
        return whole if -(2**63) <= (whole := int(text[:-1])) < 2**64 else float(whole)
    return finite(float(text))
