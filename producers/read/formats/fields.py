"""Builds web and flow events, so that every format gives the same fields in the same units."""

import functools
import math
import re
from collections.abc import Mapping
from datetime import datetime
from typing import Any

from producers.credentials import EMAIL, TOKEN
from producers.read.formats.tables.cells import is_missing
from producers.read.results import Event, Unfit, quoted

WEB_FIELDS = frozenset(
    ("time", "host", "client", "method", "path", "route", "status", "bytes", "duration", "referrer", "agent")
)
FLOW_FIELDS = frozenset(("time", "src", "src_port", "dst", "dst_port", "protocol", "bytes", "packets", "duration"))
# The inside of a quoted field. Like every pattern here it never backtracks, so its cost is linear in the line.
IN_QUOTES = r'(?>(?:[^"\\]++|\\.)*)'

NO_ANSWER = 0
UPGRADED = 101
_PROMPTLY, _LONGEST_TIMEOUT = 120, 7200

_PROTOCOLS = {
    1: "icmp",
    2: "igmp",
    4: "ipip",
    6: "tcp",
    17: "udp",
    33: "dccp",
    41: "ipv6",
    47: "gre",
    50: "esp",
    51: "ah",
    58: "icmpv6",
    88: "eigrp",
    89: "ospf",
    103: "pim",
    112: "vrrp",
    115: "l2tp",
    132: "sctp",
}
# A part of a path that is an id, a token or an address. The looks ahead only spare work.
_ID = re.compile(
    rf"""/(?=\d|[^/\n]{{6}}) (?: (?=[^/\n\d@]*+[\d@])
    (?: \d++
       | [0-9a-fA-F]{{8}}(?:-[0-9a-fA-F]{{4}}){{3}}-[0-9a-fA-F]{{12}}
       | \d{{4}}-\d\d-\d\d
       | (?=[a-fA-F]*+\d) [0-9a-fA-F]{{8,}}+
       | (?:[a-z]{{2,6}}_)? (?=(?:[a-zA-Z]*+\d){{3}}) [0-9a-zA-Z]{{16,}}+
       | \d{{1,3}}+(?:\.\d{{1,3}}+){{3}}
       | (?=[^/\n@%]*+[@%]) (?:\w++=)? {EMAIL}
       | \( (?>(?:[A-Z]\([\w-]++\))+) \)
     ) (?=/|$|\.[a-zA-Z]\w{{0,5}}$)
    | (?={TOKEN}) (?>(?:[\w=:~+-]++|%3[AD]|\.(?![a-zA-Z][\w.]{{0,8}}$))+) (?=/|$|\.[\w.]++$))""",
    re.ASCII | re.VERBOSE | re.MULTILINE,
)
# It starts with a class, since `re` then skips quickly to the next such sign.
_PARAMETERS = re.compile(
    r"""[;#%&?]
    (?: (?: (?<=[;#]) | (?<=%)3[Bb](?=\w++(?:=|%3[Dd])) ) [^/\n]*+
      | (?: (?<=&)(?=\w++=) | (?<=%)3[Ff] | (?<=\?) ) .*+
    )""",
    re.VERBOSE,
)
_URL = re.compile(r"[a-zA-Z][a-zA-Z0-9+]{0,15}://(?:[^/?@]*+@)?([^/?]*+)")
_METHOD = re.compile(r"[A-Za-z][A-Za-z_-]{1,23}")
_PRIVATE = re.compile(r"10\.|127\.|192\.168\.|172\.(?:1[6-9]|2\d|3[01])\.|::1\Z|f[cd]\w\w:|fe80:|unknown\Z")
_ESCAPE = re.compile(rb'\\(?:x([0-9a-fA-F]{2})|(["\\bnrtv]))')
_ESCAPED = dict(zip(b'"\\bnrtv', b'"\\\b\n\r\t\v', strict=True))
_VERSION = re.compile(r"version|release|build|(?:\b|_)(?:ver|v|rev|tag)\Z", re.IGNORECASE)
_ATTEMPTS = re.compile(r"(?>(?:(?:(?:0|[1-9]\d{0,12}+)(?:\.\d{1,6}+)?|-)(?:, | : |\Z))+)", re.ASCII)
_IPV4 = re.compile(r"[\d.]++")
_IP = re.compile(r"\d++\.\d++\.\d++\.\d++|[\da-fA-F]*+:[\da-fA-F]*+:[\da-fA-F:.]*+", re.ASCII)
_PLAIN_NUMBER = re.compile(r"-?(?:0|[1-9]\d{0,17})(\.\d{1,18})?", re.ASCII)


def kind_of(event: Event) -> str:
    return "web" if event.keys() >= WEB_FIELDS else "flow" if event.keys() >= FLOW_FIELDS else "table"


def web_event(
    time: str | None,
    *,
    request: Any = None,
    method: Any = None,
    target: Any = None,
    route: Any = None,
    host: Any = None,
    client: Any = None,
    status: Any = None,
    size: Any = None,
    duration: float | None = None,
    referrer: Any = None,
    agent: Any = None,
) -> Event:
    """Takes the values as logged, with either the `request` line or its `method` and `target`."""
    method, target = text(method), text(target)
    if request := text(request):
        found_method, found_target = _split_request(request)
        method, target = method or found_method, target or found_target
    if target and (url := _URL.match(target)):
        host, target = text(host) or url[1], "/" + target[url.end() :].removeprefix("/")
    path = target and target.partition("?")[0]
    host = text(host)
    route = text(route) or path
    code = NO_ANSWER if status in (-1, "-1") else count(status, "status")
    if code is not None and code > 999:
        raise Unfit(f"the status {quoted(status)} is not an HTTP status")
    return {
        "time": time,
        "host": without_port(host).lower() or None if host else None,
        "client": client_of(client),
        "method": method and method.strip().upper(),
        "path": path,
        "route": route and route_of(route),
        # A connection that brought no request had nothing to answer.
        "status": code if code or route or method else None,
        "bytes": count(size, "size"),
        # What is logged for a websocket is how long it stayed open.
        "duration": None if code == UPGRADED else duration,
        "referrer": text(referrer),
        "agent": text(agent),
    }


def flow_event(
    time: str | None,
    src: tuple[Any, Any],
    dst: tuple[Any, Any],
    protocol: Any,
    *,
    sizes: tuple[Any, ...],
    packets: tuple[Any, ...],
    duration: float | None,
) -> Event:
    """`src` and `dst` are an address and a port. `sizes` and `packets` have a value for each direction."""
    return {
        "time": time,
        "src": text(src[0]),
        "src_port": count(src[1], "port"),
        "dst": text(dst[0]),
        "dst_port": count(dst[1], "port"),
        "protocol": protocol_name(protocol),
        "bytes": _total(sizes, "size"),
        "packets": _total(packets, "packet count"),
        "duration": duration,
    }


def directions(sent: Any, received: Any) -> Event:
    """Where a flow holds both: the bytes that its source sent and those that came back, under Zeek's names."""
    sizes = {"orig_bytes": count(sent, "size"), "resp_bytes": count(received, "size")}
    return {} if None in sizes.values() else sizes


def flow_time(start: str | None, end: str | None, written: str | None) -> str | None:
    """A flow's start. If it was held back for minutes, that is too late for its bucket, so then when it was written.

    A sensor that replays a capture writes a time that has nothing to do with the flow, and that one is not used.
    """
    held, idle = between(start, written), between(end or start, written)
    return written if held and held > _PROMPTLY and idle is not None and idle <= _LONGEST_TIMEOUT else start or written


def between(start: str | None, end: str | None) -> float | None:
    if start is None or end is None:
        return None
    return seconds((datetime.fromisoformat(end) - datetime.fromisoformat(start)).total_seconds())


def with_others(event: Event, fields: Mapping[str, Any], used: frozenset[str] | set[str]) -> Event:
    """Add the fields that were not `used` for the event, under their own names."""
    for name, value in fields.items():
        if name not in used and name not in event:
            event[name] = other_value(name, value)
    return event


def other_value(name: str, value: Any) -> Any:
    """A value from a log that writes numbers as text, and each header as a list."""
    if isinstance(value, list) and len(value) == 1:
        value = value[0]
    return _other(name, value) if isinstance(value, str) and len(value) < 200 else value


@functools.lru_cache(8192)
def _other(name: str, value: str) -> Any:
    if number := _PLAIN_NUMBER.fullmatch(value):
        # Version 4.10 is not version 4.1.
        return int(value) if not number[1] else value if _VERSION.search(name) else float(value)
    if "upstream" in name.lower() and _ATTEMPTS.fullmatch(value):
        # nginx lists a figure for each server that it tried.
        figures = [_other(name, figure) for figure in re.findall(r"[\d.]++", value)] or [None]
        return figures[-1] if "status" in name.lower() or len(figures) == 1 else round(sum(figures), 6)
    return text(value)


def text(value: Any) -> str | None:
    if isinstance(value, list):
        value = value[0] if value else None
    return None if value is None or value == "-" else str(value) or None


def seconds(value: Any, per_second: float = 1) -> float | None:
    """A duration logged in some unit. Negative ones stand for "never happened"."""
    number = _number(value, "duration")
    return None if number is None else number / per_second


def count(value: Any, what: str) -> int | None:
    number = _number(value, what)
    return None if number is None else int(number)


def _number(value: Any, what: str) -> float | None:
    if value is None or value in ("", "-"):
        return None
    try:
        number: float = int(value) if type(value) is int or str(value).isdigit() else float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not abs(number) < 1e18:
        if is_missing(str(value)):
            return None
        raise Unfit(f"the {what} {quoted(value)} is not a number")
    return number if number >= 0 else None


def _total(values: tuple[Any, ...], what: str) -> int | None:
    known = [number for value in values if (number := count(value, what)) is not None]
    return sum(known) if known else None


def protocol_name(value: Any) -> str | None:
    name = (text(value) or "").strip().removesuffix(".0") or None
    if name and name.isdecimal() and len(name) <= 3:
        return _PROTOCOLS.get(int(name), name)
    return name and ("icmpv6" if name.lower() in ("ipv6-icmp", "icmp6") else name.lower())


def _split_request(request: str) -> tuple[str | None, str | None]:
    """Method and target, or neither for the junk that scanners and TLS handshakes leave."""
    method, _, rest = request.partition(" ")
    target, _, protocol = rest.rpartition(" ")
    target = (target if protocol.startswith("HTTP/") or protocol == "-" else rest).strip(" ")
    return (method, text(target)) if target and _METHOD.fullmatch(method) else (None, None)


def route_of(path: str) -> str:
    """The path with each part that looks like an id folded, and without parameters such as `;jsessionid=`."""
    return _ID.sub("/{id}", _PARAMETERS.sub("", path))


def routes_of(paths: list[str]) -> list[str]:
    """`route_of` each of many paths, which begin with a slash and hold no line feed."""
    return route_of("\n".join(paths)).split("\n")


def without_port(address: str) -> str:
    if address.startswith("["):
        return address[1:].partition("]")[0] or address
    host, _, port = address.partition(":")
    return host if port.isdigit() else address


def client_of(value: Any) -> str | None:
    """Of a forwarded list the first public address, as proxies on the client's side add private ones before it."""
    if type(value) is str and _IPV4.fullmatch(value):
        return value
    addresses = [without_port(word) for word in (text(value) or "").replace(",", " ").split() if word != "-"]
    return next((address for address in addresses if not _PRIVATE.match(address)), addresses[0] if addresses else None)


def is_address(word: Any) -> bool:
    return isinstance(word, str) and bool(_IP.fullmatch(word))


def is_private(address: str | None) -> bool:
    return address is None or bool(_PRIVATE.match(address))


def behind_proxy(peer: Any, forwarded: Any) -> Any:
    """The forwarded address, unless it is none, or is a private one that a proxy on the client's own side added."""
    address = client_of(forwarded) if forwarded else None
    return address if is_address(address) and (not is_private(address) or is_private(client_of(peer))) else peer


def unescaped(value: str | None) -> str | None:
    """Undo Apache's and nginx's escapes. Bytes that are not UTF-8 stay escaped."""
    if value is None or "\\" not in value:
        return value
    raw = _ESCAPE.sub(lambda found: bytes([int(found[1], 16) if found[1] else _ESCAPED[found[2][0]]]), value.encode())
    return raw.decode(errors="backslashreplace")
