"""The quick way to read the lines that make up nearly all of an access log. It must give what `read_access` gives."""

import re
from collections.abc import Callable

from producers.read.formats.fields import route_of, web_event, without_port
from producers.read.results import Event
from producers.read.time.spellings import Clock

# Loose, because every choice in a pattern costs time. Looking the pieces up checks them.
_START = r"([0-9a-f.:]++) - [-.@0-9A-Za-z]++ \[(.{17}):(..) (.{5})\] "
_START += r'"([A-Z]++) (/[^ ]*+) HTTP/[0-9.]++" (...) ([0-9]{1,15}+|-)'
_COMBINED = re.compile(_START + r' "([^"]*+)" "([^"]*+)"(.*)', re.DOTALL)
_COMMON = re.compile(_START + r'()()([^"]*+)\Z', re.DOTALL)
_MINUTE = re.compile(r"(\d\d/[A-Za-z]{3}/\d{4}:\d\d):([0-5]\d)([+-]\d{4})", re.ASCII)
_METHODS = {method: method for method in ("GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS")}
# nginx's stock format goes on with the forwarded addresses, and many add $request_time.
_TAIL = re.compile(r'(?: "(?:-|\d++\.\d++\.[\d., ]++)")?(?: (\d{1,9}+\.\d{3}))?', re.ASCII)
_STATUSES = {str(status): status for status in range(100, 600)}
_SECONDS = {f"{second:02}": f"{second:02}Z" for second in range(60)}
_DIGITS = "0123456789"
_MOST_REMEMBERED = 16384
_LONGEST_REMEMBERED = 300


class UsualLines:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._times: dict[str, str] = {}
        self._routes: dict[str, str] = {}
        # The route of any path that is this folder and a number.
        self._numbered: dict[str, str] = {}

    def read(self, lines: list[str], events: list[Event], otherwise: Callable[[int], None]) -> None:
        """Add the usual lines to `events`, and call `otherwise` with the position of each other line, in order."""
        routes, numbered = self._routes, self._numbered
        for known in (self._times, routes, numbered):
            if len(known) > _MOST_REMEMBERED:
                known.clear()
        # Copying a dict is quicker than building one, and the copy is smaller.
        new_event = web_event(None).copy
        first, second = _COMBINED.match, _COMMON.match
        last_minute = last_zone = start = ""
        all_plain = _is_plain("".join(lines))
        for at, line in enumerate(lines):
            if (found := first(line)) is None and (found := second(line)):
                first, second = second, first
            try:
                if found is None or not (all_plain or _is_plain(line)):
                    raise ValueError
                client, minute, seconds, zone, method, path, status, size, referrer, agent, tail = found.groups()
                if minute != last_minute or zone != last_zone:
                    start = self._times.get(minute + zone) or self._minute(minute + zone)
                    last_minute, last_zone = minute, zone
                if "?" in path:
                    path = path.partition("?")[0]
                event = new_event()
                event["time"] = start + _SECONDS[seconds]
                event["client"] = without_port(client) if ":" in client else client
                event["method"] = _METHODS[method]
                event["path"] = path
                event["route"] = (
                    routes.get(path) or (path[-1] != "/" and numbered.get(path.rstrip(_DIGITS))) or self._route(path)
                )
                event["status"] = _STATUSES[status]
                if size != "-":
                    event["bytes"] = int(size)
                if tail:
                    event["duration"] = _duration(tail)
                if referrer and referrer != "-":
                    event["referrer"] = referrer
                if agent and agent != "-":
                    event["agent"] = agent
                events.append(event)
            except (ValueError, LookupError):
                otherwise(at)

    def _minute(self, stamp: str) -> str:
        hour, minute, zone = _parts(_MINUTE, stamp)
        if not zone.endswith("00"):
            start = self._clock.read(f"{hour}:{minute}:00 {zone}")[:17]
        else:
            if hour + zone not in self._times:
                self._times[hour + zone] = self._clock.read(f"{hour}:00:00 {zone}")[:14]
            start = f"{self._times[hour + zone]}{minute}:"
        self._times[stamp] = start
        return start

    def _route(self, path: str) -> str:
        route = route_of(path)
        if len(path) < _LONGEST_REMEMBERED:
            self._routes[path] = route
            folder = path.rstrip(_DIGITS)
            if folder[-1] == "/" and folder != path:
                self._numbered[folder] = route
        return route


def _is_plain(text: str) -> bool:
    return text.isascii() and "\\" not in text and "\x1b" not in text


def _duration(tail: str) -> float | None:
    (duration,) = _parts(_TAIL, tail)
    return float(duration) if duration else None


def _parts(pattern: re.Pattern[str], text: str) -> tuple[str, ...]:
    if (found := pattern.fullmatch(text)) is None:
        raise ValueError
    return found.groups()
