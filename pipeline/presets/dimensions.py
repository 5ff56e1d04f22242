"""Which fields of a log split its traffic into a modest number of values, and which hold messages or ids."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

from pipeline.engine.fields import Columns, names_in, texts
from producers.read import Event
from producers.read.formats.shapes import shape_of
from producers.read.time.names import plain_name

_MOST_DIMENSIONS = 12
_COMPARED = 200
_MOST_VALUES = 1000
_FEWEST_REPEATS = 4
_MOST_NUMBERED = 50
_TIME = re.compile(r"\d{4}-\d\d-\d\d|\d\d:\d\d:\d\d")
_NUMBERS = re.compile(r"[\d.,: -]*\d\.\d{3,}[\d.,: -]*")
_IDS = ("traceid", "requestid", "reqid", "correlationid", "xrequestid", "spanid")
_MESSAGES = ("message", "msg", "error", "err", "errormessage", "errmessage", "exception", "exceptionmessage", "reason")
_LEVELS = ("level", "severity", "loglevel", "levelname", "severitytext", "lvl")
_NAMED_BY_NUMBER = re.compile(r"id|port|shard|partition|version|build|release|zone|node|worker|tenant|account|cell")
_OUTCOME = re.compile(r"status|code$|^(is)?(error|failed|success|ok)$|flags$|latency|duration|time$|bytes|size|length")
ERROR_LEVELS = [spelt for word in ("error", "fatal", "critical") for spelt in (word, word.upper(), word.title())]


class Dimensions(NamedTuple):
    fields: list[str]
    """The coarsest first, so that a version is blamed and not its only pod."""
    messages: list[str]
    level: str | None
    example: str | None
    duration: str


def find(sample: Sequence[Event], standard: Collection[str] = ()) -> Dimensions:
    """The `standard` fields are left out, and so are the log's own spellings of them."""
    names = names_in(list({tuple(event): event for event in sample}.values()))
    own = tuple(name for name in names if name not in standard and name != "time")
    shape = shape_of(own) if standard else None
    spellings = {
        name for part, sources in (shape.sources if shape else {}).items() if part != "service" for name in sources
    }
    columns = Columns(sample)
    by_plain_name = {plain_name(name.rpartition(".")[2]): name for name in reversed(own)}
    level = next((by_plain_name[name] for name in _LEVELS if name in by_plain_name), None)
    messages = [by_plain_name[name] for name in _MESSAGES if name in by_plain_name]
    messages = [name for name in messages if any(isinstance(value, str) for value in columns[name])]
    duration = duration_in(columns, names)
    sizes = {}
    for name in (name for name in own if name not in (*spellings, *messages, level, duration)):
        values = [value for value in columns[name] if value is not None]
        if _is_dimension(name, values) and not any(_repeats(columns, name, other) for other in standard):
            sizes[name] = len(set(texts(values)))
    example = next((by_plain_name[name] for name in _IDS if name in by_plain_name), None)
    fields = sorted(sizes, key=sizes.__getitem__)[:_MOST_DIMENSIONS]
    return Dimensions(fields, messages[:2], level, example, duration)


def duration_in(columns: Columns, names: Collection[str]) -> str:
    """The standard field, or else the log's own, whose unit is unknown."""
    shape = shape_of(tuple(names))
    own = ("duration_2", *shape.per_second) if shape else ()
    return next(filter(columns.has_value, ("duration", *own)), "duration")


def _is_dimension(name: str, values: list[Any]) -> bool:
    kinds = set(map(type, values))
    if not values or not kinds <= {str, int, bool} or _OUTCOME.search(plain_name(name)):
        return False
    counts = Counter(texts(values))
    if len(counts) > min(_MOST_VALUES, max(1, len(values) / _FEWEST_REPEATS)):
        return False
    if int in kinds:
        return bool(_NAMED_BY_NUMBER.search(plain_name(name))) and (len(counts) <= _MOST_NUMBERED or "port" not in name)
    return (
        not all(_TIME.search(text) or _NUMBERS.fullmatch(text) for text in counts if text.strip("-"))
        or len(counts) == 1
    )


def _repeats(columns: Columns, name: str, standard: str) -> bool:
    """Whether a field is a standard one under another name."""
    return texts(columns[name][:_COMPARED]) == texts(columns[standard][:_COMPARED])
