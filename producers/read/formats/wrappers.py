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
# A Kubernetes container's line: its time, its stream, and whether it is partial or final.
CRI = re.compile(rf"({_ISO}) (std(?:out|err)) ([FP])(?: |\Z)", re.ASCII)
_COLOUR = re.compile(r"\x1b\[[\d;]{0,20}+m")

PAYLOADS = ("message", "log", "MESSAGE", "@message", "_raw", "textPayload")
# Fields that only a shipper or a container runtime writes.
_MARKS = {"@metadata", "ecs", "input", "beat", "source_type", "kubernetes", "container_id", "__CURSOR", "logtag", "_p"}
_METADATA = _MARKS | {
    *PAYLOADS,
    *("agent", "host", "hostname", "event", "fileset", "service", "fields", "tags", "cloud", "container", "offset"),
    *("prospector", "source", "file", "filepath", "stream", "attrs", "tag", "@version", "image"),
    *("container_name", "container_created_at", "label", "appname", "facility", "severity", "procid", "source_ip"),
    *("ident", "pid", "pri", "version", "msgid", DISPLACED),
    *("orchestrator", "data_stream", "elastic_agent", "docker", "labels", "container_image", "timestamp_end"),
}


@dataclass(frozen=True)
class Envelope:
    line: str
    time: Any
    # Whether it has nothing of its own to say, so that it is worthless when its line cannot be read.
    hollow: bool
    shipped: bool
    # The fields that someone has added to the shipper's own.
    added: Event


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


def envelope_of(record: Event) -> Envelope | None:
    payload = next((name for name in PAYLOADS if isinstance(record.get(name), str)), None)
    if payload is None:
        return None
    line, times = record[payload], time_names(record)
    added = {name: value for name, value in record.items() if name not in _METADATA and name not in times}
    marked = not _MARKS.isdisjoint(record) or record.get("stream") in ("stdout", "stderr")
    shipped = marked or (payload == "log" and not added)
    # One label, such as env = "prod", is the shipper's. More, or a number, may be all that the record is for.
    labelled = marked and len(added) == 1 and all(isinstance(added[name], str) and name != "level" for name in added)
    has_object = line.lstrip().startswith("{") and (payload == "log" or (bool(times) and "level" not in record))
    if has_object and not shipped:
        # Nothing shows that `host` and the like are a shipper's.
        added = {name: value for name, value in record.items() if name not in (payload, "@version", *times)}
    time = record[times[0]] if times else record.get("__REALTIME_TIMESTAMP")
    return Envelope(line, time, shipped and (labelled or not added), shipped or has_object, added)
