"""The text logs of HAProxy, Envoy, AWS's load balancers and S3."""

import re
from urllib.parse import unquote

from producers.read.formats.fields import IN_QUOTES, seconds, text, unescaped, web_event
from producers.read.formats.web.quotes import two_fields
from producers.read.results import Event
from producers.read.time.spellings import Clock

_WORD = "[^ ]++"
_QUOTED = f'"({IN_QUOTES})"'

# `option httplog` and `option tcplog`. With `option logasap` the total time and the size have a plus sign.
_HAPROXY = re.compile(
    rf"({_WORD}) \[([^]]{{20,40}}+)\] {_WORD} ([^ /]++)/({_WORD}) (?:-?\d++/){{2}}"
    rf"(?:(?:-?\d++/){{2}}\+?(-?\d++) (-?\d++) \+?(\d++) {_WORD} {_WORD}|\+?(\d++) \+?(\d++)) "
    rf'{_WORD} [\d/+]++ [\d/]++(?: \{{([^}}]*+)\}})?(?: \{{[^}}]*+\}})?(?: "([^"]*+)|\Z)'
)
_HAPROXY_ESCAPE = re.compile("#([0-9A-F]{2})")
_HOST_NAME = re.compile(r"[\w-]++(?>(?:\.[\w-]++)+)(?::\d++)?")
_AGENT = re.compile(r"[A-Za-z][\w.-]*+/\d")

# Envoy's default, and Istio's, which has more between the flags and the sizes and more at the end.
_ENVOY = re.compile(
    rf'\[(\d{{4}}-[^]]{{15,35}}+)\] {_QUOTED} (\d++) {_WORD}(?:(?>(?: [^ "]++){{0,2}}) "[^"]*+")? \d++ (\d++) (\d++|-) '
    rf'(?:\d++|-) "([^"]*+)" "((?>(?:[^"]++|"(?! "))*))" "[^"]*+" "([^"]*+)" "([^"]*+)"'
    rf"(?: {_WORD} {_WORD} {_WORD} ({_WORD}))?"
)

_TIMER = r"(-?[\d.]++)"
_AWS = re.compile(
    rf"(?:([a-z0-9]{{2,5}}+) )?(\d{{4}}-\d\d-\d\dT{_WORD}) {_WORD} ({_WORD}) ({_WORD}) {_TIMER} {_TIMER} {_TIMER} "
    rf"(\d++|-) (?:\d++|-) \d++ (\d++)(?= \")"
)
_S3 = re.compile(
    rf"{_WORD} ({_WORD}) \[([^]]{{20,30}}+)\] ({_WORD}) ({_WORD}) {_WORD} ([A-Z0-9]++\.{_WORD}) {_WORD} "
    r'(?:-|"((?>(?:[^"]++|"(?! (?:\d{3}|-) ))*))") (\d{3}|-) '
    rf"({_WORD}) (\d++|-) (?:\d++|-) (\d++|-) (?:\d++|-)(?= |\Z)"
)


def read_haproxy(line: str, clock: Clock) -> tuple[str, Event] | None:
    if (found := _HAPROXY.match(line)) is None:
        return None
    client, time, backend, server, total, status, size, tcp_total, tcp_size, captured, request = found.groups()
    # The log does not say which headers were captured, so each is known by its shape.
    headers = [_haproxy_text(header) for header in (captured or "").split("|")]
    event = web_event(
        clock.logged(time),
        host=next((header for header in headers if _HOST_NAME.fullmatch(header) and header[0].isalpha()), None),
        client=client.rpartition(":")[0] or client,
        request=_haproxy_text(request or ""),
        status=status,
        size=size or tcp_size,
        duration=seconds(total or tcp_total, 1000),
        referrer=next((header for header in headers if header.startswith(("http://", "https://"))), None),
        agent=next(filter(_AGENT.match, headers), None),
    )
    return "haproxy", event | {"backend": backend, "upstream": None if server == "<NOSRV>" else server}


def _haproxy_text(value: str) -> str:
    return unquote(_HAPROXY_ESCAPE.sub(r"%\1", value.replace("%", "%25"))) if "#" in value else value


def read_envoy(line: str, clock: Clock) -> tuple[str, Event] | None:
    if (found := _ENVOY.match(line)) is None:
        return None
    time, request, status, size, duration, forwarded, agent, authority, upstream, peer = found.groups()
    event = web_event(
        clock.logged(time),
        host=authority,
        client=text(forwarded) or peer,
        request=request,
        status=status,
        size=size,
        duration=seconds(duration, 1000),
        agent=agent,
    )
    return "envoy", event | {"upstream": text(upstream)}


def read_aws(line: str, clock: Clock) -> tuple[str, Event] | None:
    if (found := _AWS.match(line)) is None:
        return None
    scheme, time, client, upstream, *timers, status, size = found.groups()
    request, agent, _ = two_fields(line[found.end() :])
    # Each of the three timers is -1 when the request reached no target.
    known = [duration for timer in timers if (duration := seconds(timer)) is not None]
    event = web_event(
        clock.logged(time),
        client=client.rpartition(":")[0],
        request=unescaped(request),
        status=status,
        size=size,
        duration=round(sum(known), 6) if len(known) == len(timers) else None,
        agent=unescaped(agent),
    )
    return "alb" if scheme else "elb", event | {"upstream": text(upstream)}


def read_s3(line: str, clock: Clock) -> tuple[str, Event] | None:
    if (found := _S3.match(line)) is None:
        return None
    bucket, time, client, requester, operation, request, status, error, size, total = found.groups()
    # What S3 does by itself, such as expiring an object, has dashes without quotes.
    rest = line[found.end() :]
    referrer, agent, _ = two_fields(' "-"' + rest[2:] if rest.startswith(' - "') else rest)
    event = web_event(
        clock.logged(time),
        host=bucket,
        client=client,
        request=request,
        status=status,
        # Here a dash stands for no bytes.
        size=0 if size == "-" and status != "-" else size,
        duration=seconds(total, 1000),
        referrer=referrer,
        agent=agent,
    )
    return "s3", event | {"operation": operation, "requester": text(requester), "error": text(error)}
