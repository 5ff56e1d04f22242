"""The common log format and its descendants: combined, vhost, ingress-nginx and Traefik's text."""

import re

from producers.read.formats.fields import (
    IN_QUOTES,
    UPGRADED,
    client_of,
    is_address,
    is_private,
    seconds,
    text,
    unescaped,
    web_event,
)
from producers.read.formats.web.quotes import two_fields, undoubled
from producers.read.results import Ambiguous, Event
from producers.read.time.spellings import Clock
from producers.units import length_of

_TIME = r"\[(\d\d?/[^/ ]{3,10}+/\d{4}:[^]]{5,30}+)\]"
_BODY = re.compile(rf' {_TIME} "((?>(?:[^"\\]++|\\.|"(?! (?:\d{{1,3}}|-) ))*))" (\d{{1,3}}|-) (\d++|-)(?= |\Z)')
# Signs that a column has been added, so that those after it are not what they seem.
_SEVERAL_FIELDS = re.compile(r'(?<!\\)" "| HTTP/[\d.]++" ')
_REFERRER = r'"(?:-?"|[a-z][a-z-]*+://)'
_BEFORE_REFERRER = re.compile(rf'(?>(?: [^ "]++){{1,4}})(?= {_REFERRER})')
_WHOLE_NUMBER = re.compile(r" \d++(?![^ ])")
_REFERRER_AND_AGENT = re.compile(
    rf' "{IN_QUOTES}"(?= {_REFERRER}(?:(?<=")|{IN_QUOTES}") "(?!HTTP/|TLS)[A-Za-z][\w.-]*+/\d)'
)
_PASTE = "give --format with your log_format or LogFormat"
_OPENING = re.compile(rf' {_TIME} "')
_SSL_REQUEST = re.compile(rf'{_TIME} ([^ ]++) [^ ]++ [^ ]++ "({IN_QUOTES})" (\d++|-)')
_ADDRESS = re.compile(r"[\w.:%\[\]/*~-]++(?>(?:,[\da-fA-F]*+[.:][\da-fA-F.:]++)*),?")
_IP = re.compile(r"\d++\.\d++\.\d++\.\d++(?::\d++)?,?|[\da-fA-F]*+:[\da-fA-F]*+:[\w:.%]*+,?|unix:")

_TRAEFIK = re.compile(r' \d++ (?:"([^"]*+)"|-) (?:"([^"]*+)"|-) (\d++)ms')
_INGRESS = re.compile(r" \d++ (\d++\.\d++) \[([^]]*+)\]")
_UNIT = r"(?: ?[mu]?s(?![\w=]))"
_NAMED_DURATION = re.compile(rf' (?:rt|request_time)[=:]"?(\d++(?:\.\d++)?{_UNIT}?)(?=[" ]|\Z)')
# nginx's $request_time always has three decimals. A whole number could be bytes or any of Apache's three units,
# one of ten digits is $msec, and 45.2 may be milliseconds.
_BEFORE_DURATION = rf'"(?!\d{{1,8}}+\.\d{{3,6}}")[^"]*+"|\d{{10}}\.\d++|\d++(?!{_UNIT})|-|\d\.\d\d?(?= \d++\.\d{{3}})'
_SECONDS = rf"\d{{1,8}}+\.\d{{3,6}}|\d\.\d\d?|\d{{1,9}}+(?:\.\d{{1,9}}+)?(?={_UNIT})"
_BARE_DURATION = re.compile(rf'(?>(?: (?:{_BEFORE_DURATION})(?![^ ]))*) "?((?:{_SECONDS}){_UNIT}?)"?(?![^ ])')
_FORWARDED = re.compile(r' "([\da-fA-F]*+[.:][\da-fA-F.:, ]++)"')
_HOST_NAME = re.compile(r"(?>(?:[\w-]++\.)+)[A-Za-z][\w-]*+(?::\d++)?|localhost(?::\d++)?")
# Words and quoted fields, of which the first does not look like an agent.
_PLAIN_TAIL = re.compile(r'(?! "[A-Za-z][\w.-]*+/\d)(?>(?: (?:(?:[\w-]++=)?"[^"]*+"|[^ "]*+))*)')
_UNKNOWN_NUMBER = re.compile(r'" (?:\d++|\d\d++\.\d\d?)\Z')


def read_access(line: str, clock: Clock) -> tuple[str, Event] | None:
    line = undoubled(line)
    opening = _OPENING.search(line, 0, 4096)
    if opening is None or (body := _BODY.match(line, opening.start())) is None:
        return _read_ssl_request(line, clock)
    if (who := host_and_client(line[: opening.start()])) is None:
        return None
    time, request, status, size = body.groups()
    referrer, agent, tail = _after_size(request, status, line[body.end() :])
    event = web_event(
        clock.logged(time),
        host=who[0],
        client=who[1],
        request=unescaped(request),
        status=status,
        size=size,
        referrer=unescaped(referrer),
        agent=unescaped(agent),
    )
    name = "vhost" if who[0] else "common" if referrer is None else "combined"
    name = _read_tail(tail, event) or name
    if is_private(event["client"]):
        event["client"] = forwarded_in(tail) or event["client"]
    if event["status"] == UPGRADED:
        event["duration"] = None
    return name, event


def forwarded_in(tail: str) -> str | None:
    """nginx's usual format has this whether or not there is a proxy, so it counts only from a private address."""
    found = _FORWARDED.match(tail)
    return address if found and is_address(address := client_of(found[1])) else None


def _after_size(request: str, status: str, rest: str) -> tuple[str | None, str | None, str]:
    """The referrer, the agent and the other columns. Raises `Unfit` where an added column leaves a doubt."""
    if '" ' in request and _SEVERAL_FIELDS.search(request):
        raise Ambiguous(f"it has another column beside the request: {_PASTE}")
    before = found[0] if (found := _BEFORE_REFERRER.match(rest) or _REFERRER_AND_AGENT.match(rest)) else ""
    unlikely = not (len(status) == 3 and "100" <= status < "600")
    if (before[1:2] != '"' and _WHOLE_NUMBER.search(before)) or (unlikely and _WHOLE_NUMBER.match(rest)):
        raise Ambiguous(f"more numbers follow the request than a status and a size: {_PASTE}")
    referrer, agent, tail = two_fields(rest[len(before) :])
    return referrer, agent, before + tail if _BARE_DURATION.match(before) or _NAMED_DURATION.search(before) else tail


def host_and_client(head: str) -> tuple[str | None, str | None] | None:
    """From `[host] client[, proxies] ident user`, where the user's name may hold spaces."""
    words = head.split()
    if len(words) > 3 and words[1] == "-" and words[2].startswith("[") and words[3] == "-":
        return None, words[2].strip("[]") or words[0]  # ingress-nginx before 0.26
    ident = next((at for at in range(1, len(words) - 2) if words[at] == "-" and words[at + 1] != "-"), len(words) - 2)
    names = [word.strip('"') for word in words[:ident]]
    if ident < 1 or not all(map(_ADDRESS.fullmatch, names)):
        return None
    if len(names) == 1 or names[0].endswith(",") or words[0].startswith('"'):
        # lighttpd has the host where others have the ident.
        return words[ident] if _HOST_NAME.fullmatch(words[ident]) else None, " ".join(names)
    if len(names) == 2 and _IP.fullmatch(names[0]) and not (_IP.fullmatch(names[1]) or names[1] == "localhost"):
        # The added column follows the client.
        return names[1] if "." in names[1] and names[1][0].isalpha() else None, names[0]
    if len(names) > 2 and not any(name.endswith(",") for name in names):
        # Words of some unknown prefix stand before the client.
        return (None, names[-1]) if _IP.fullmatch(names[-1]) else None
    return text(names[0]), " ".join(names[1:])


def plain_tail(tail: str) -> Event | None:
    """The fields that this gives when it follows the agent, unless it may change how the rest of the line is read."""
    fields: Event = {"duration": None}
    if _PLAIN_TAIL.fullmatch(tail) is None:
        return None
    _read_tail(tail.rstrip(" "), fields)
    return fields


def _read_tail(tail: str, event: Event) -> str | None:
    """Take the duration from what follows the agent, and give the format's name if that shows it."""
    if found := _TRAEFIK.fullmatch(tail):
        event.update(duration=seconds(found[3], 1000), router=text(found[1]), upstream=text(found[2]))
        return "traefik"
    if found := _INGRESS.match(tail):
        event.update(duration=seconds(found[1]), upstream=text(found[2]))
        return "ingress-nginx"
    if found := _NAMED_DURATION.search(tail) or _BARE_DURATION.match(tail):
        event["duration"] = length_of(found[1]) if found[1][-1] == "s" else seconds(found[1])
    return None


def _read_ssl_request(line: str, clock: Clock) -> tuple[str, Event] | None:
    if found := _SSL_REQUEST.fullmatch(line):
        return "common", web_event(clock.logged(found[1]), client=found[2], request=unescaped(found[3]), size=found[4])
    return None


def ends_in_unknown_number(line: str) -> bool:
    return bool(_UNKNOWN_NUMBER.search(line[-30:]))
