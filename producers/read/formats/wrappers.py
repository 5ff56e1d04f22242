"""What containers, syslog and log shippers put around a line."""

import re
from dataclasses import dataclass
from typing import Any

from producers.read.results import Event
from producers.read.time.field import DISPLACED
from producers.read.time.names import time_names

_ISO = r"\d{4}-\d\d-\d\dT\d\d:\d\d:[\d.]{2,12}+(?:Z|[+-]\d\d:?\d\d)"
_PREFIX = re.compile(
    "|".join(
        (
            rf"(?P<cri>{_ISO}) std(?:out|err) [FP](?: |\Z)",
            rf"<\d{{1,3}}>1 (?:(?P<rfc5424>{_ISO})|-)(?: [^ ]++){{4}} (?:-|(?>(?:\[(?>(?:[^]\\]++|\\.)*)\])+)) \ufeff?",
            # BSD syslog, whose own time has no year, and rsyslog's files.
            rf"(?:<\d{{1,3}}>)?(?:[A-Z][a-z]{{2}} [ \d]?\d \d\d:\d\d:[\d.]++|(?P<rsyslog>{_ISO})) "
            r"(?:[\w.:-]++(?<!:) )?[\w./-]++(?:\[\d++\])?: ",
            r"<\d{1,3}>",
            # `docker compose logs`, `kubectl logs --prefix`, and either with --timestamps.
            r"[A-Za-z][\w.-]*+ ++\|(?: |\Z)",
            r"\[pod/[^] ]++\] ",
            rf"(?P<stamp>{_ISO}) ",
        )
    ),
    re.ASCII,
)
_CRI = re.compile(rf"({_ISO} (std(?:out|err))) ([FP])(?: |\Z)", re.ASCII)
_COLOUR = re.compile(r"\x1b\[[\d;]{0,20}+m")
_SERVER_MESSAGE = re.compile(
    "|".join(
        (
            r"\d{4}/\d\d/\d\d \d\d:\d\d:\d\d \[[a-z]++\] \d++#",  # nginx's error log
            r"/docker-entrypoint\.sh: |\d\d-[\w.-]++: info: ",  # and its image's start-up
            r"\[[A-Z][a-z]{2} [A-Z][a-z]{2} [^]]++\] \[[\w:]++\] |AH\d{5}: ",  # Apache's error log
            r"[IWEF]\d{4} \d\d:\d\d:\d\d\.\d++ ",  # ingress-nginx's controller
            r"\[\d{4}-\d\d-\d\d [\d:.]++\]\[\d++\]\[",  # Envoy
            r'time="[^"]++" level=',  # Traefik
            r"Proxy [^ ]++ (?:started|stopped)|(?:Backup )?Server [^ /]++/[^ ]++ is |\[(?:NOTICE|WARNING|ALERT)\] ",
            r"[^ ]++ \[[^]]++\] [^ /]++/[^ :]++: ",  # a connection that HAProxy lost before any request
        )
    )
)

PAYLOADS = ("message", "log", "MESSAGE")
# Fields that only a shipper or a container runtime writes.
_MARKS = frozenset(("@metadata", "ecs", "input", "beat", "source_type", "kubernetes", "container_id", "__CURSOR"))
_METADATA = _MARKS | {
    *PAYLOADS,
    *("agent", "host", "hostname", "event", "fileset", "service", "fields", "tags", "cloud", "container", "offset"),
    *("prospector", "source", "file", "filepath", "stream", "attrs", "logtag", "_p", "tag", "@version", "image"),
    *("container_name", "container_created_at", "label", "appname", "facility", "severity", "procid", "source_ip"),
    *("ident", "pid", "pri", "version", "msgid", DISPLACED),
}


@dataclass(frozen=True)
class Envelope:
    line: str
    time: Any
    # Whether it has nothing of its own to say, so that it is worthless when its line cannot be read.
    hollow: bool
    shipped: bool


def tidied(line: str) -> str:
    """Without the colours, padding and no-break spaces that terminals, crashes and web pages leave."""
    if "\x1b" in line:
        line = _COLOUR.sub("", line)
    if not line.isascii() and " " not in line and not line.startswith("{"):
        line = line.replace("\xa0", " ")
    return line.strip(" \t\r\n\0\ufeff")


def split_prefix(line: str) -> tuple[str, str | None] | None:
    """The line that follows a prefix, and the prefix's time."""
    found = _PREFIX.match(line)
    return found and (line[found.end() :], found[found.lastgroup] if found.lastgroup else None)


def is_comment(line: str) -> bool:
    return line.startswith(("#", "//", "```"))


def is_server_message(line: str) -> bool:
    return bool(_SERVER_MESSAGE.match(line))


def is_json_message(event: Event) -> bool:
    """What Caddy and Traefik say about themselves between requests."""
    return "level" in event and ("msg" in event or "message" in event)


def envelope_of(record: Event) -> Envelope | None:
    payload = next((name for name in PAYLOADS if isinstance(record.get(name), str)), None)
    if payload is None:
        return None
    times = time_names(record)
    bare = all(name in _METADATA or name in times for name in record)
    shipped = not _MARKS.isdisjoint(record) or (payload == "log" and bare)
    time = record[times[0]] if times else record.get("__REALTIME_TIMESTAMP")
    return Envelope(record[payload], time, bare and shipped, shipped)


def cri_piece(line: str) -> tuple[str, str, bool] | None:
    """For a Kubernetes container line: its prefix without the flag, its text, and whether more of it follows."""
    found = _CRI.match(line)
    return found and (found[1], line[found.end() :], found[3] == "P")
