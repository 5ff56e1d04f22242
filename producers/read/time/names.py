"""What a field's name says about whether it holds the event's time."""

import functools
import re
from collections.abc import Iterable
from typing import Any

from producers.units import SECONDS

# Best first. Letter case, spaces and punctuation do not count.
TIME_NAMES = (
    *("time", "timestamp", "ts", "datetime", "date", "eventtime", "epoch", "unixtime", "timestampms", "timems", "tsms"),
    *("timestamputc", "timeutc", "createdat", "starttime", "firstseen", "ds", "dt", "t"),
)
_WORD = re.compile(r"[A-Z]++(?![a-z])|[A-Z]?[^\W\dA-Z_]++|\d++")
_OF_TIME = re.compile(
    r"\w*(time|stamp|date)|ts|tstamp|epoch|unix|utc|at|when|clock|start|started|end|created|updated|modified|changed|"
    r"seen|received|observed|recorded|logged|collected|occurred|zeit\w*|datum|fecha|hora|heure|horodatage|tijd"
)
# A length of time, or a date that is a fact about the row rather than its moment.
_OF_SOMETHING_ELSE = re.compile(
    r"(up|run|life|down|boot|over)time|response|elapsed|duration|latency|total|cpu|wait|up|run|exec|execution|"
    r"processing|service|query|idle|user|system|boot|sum|avg|mean|max|min|delta|diff|bytes|count|id|birth\w*|dob|"
    r"expir\w*|due|deadline|next|signup|update|candidate"
)
_SECOND_BEST = frozenset(("end", "last", "received", "updated", "modified", "stop", "arrival", "ingest", "inserted"))
_NUMERIC = re.compile(r"\d{9,19}(?:\.\d{1,12})?", re.ASCII)


def plain_name(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def words_of(name: str) -> list[str]:
    """`EdgeStartTimestamp` and `edge_start.timestamp` have the same three."""
    return [word.lower() for word in _WORD.findall(name[:100])]


@functools.lru_cache(4096)
def _rank(name: str) -> int | None:
    plain = plain_name(name)
    return -1 if name == "time" else TIME_NAMES.index(plain) if plain in TIME_NAMES else None


def time_names(names: Iterable[str]) -> list[str]:
    """Those of the names that are usual for a time, best first."""
    ranked = [(rank, name) for name in names if len(name) < 20 and (rank := _rank(name)) is not None]
    return [name for _, name in sorted(ranked)]


def suggests_time(name: str) -> bool:
    return any(map(_OF_TIME.fullmatch, words_of(name)))


def suggests_other(name: str) -> bool:
    return any(map(_OF_SOMETHING_ELSE.fullmatch, words_of(name)))


@functools.lru_cache(4096)
def _unusual_rank(name: str) -> int | None:
    if not suggests_time(name) or suggests_other(name):
        return None
    return int(not _SECOND_BEST.isdisjoint(words_of(name)))


def unusual_time_names(names: Iterable[str]) -> list[str]:
    """Those that have a word of time in them, such as `flow_start_ns`. A start is better than an end."""
    ranked = [(rank, name) for name in names if len(name) < 60 and (rank := _unusual_rank(name)) is not None]
    return [name for _, name in sorted(ranked)]


def is_recent_epoch(name: str, value: Any) -> bool:
    """Whether it counts from 1970 to some time between 2001 and 2042, in the unit that the name gives, if any."""
    if isinstance(value, str) and _NUMERIC.fullmatch(value):
        value = float(value)
    return type(value) in (int, float) and any(1e9 <= value / unit < 2.3e9 for unit in _units_of(name))


@functools.lru_cache(1024)
def _units_of(name: str) -> list[float]:
    return [1 / SECONDS[word] for word in words_of(name) if SECONDS.get(word, 1) < 1] or [1, 1e3, 1e6, 1e9]
