"""The W3C extended log format, as IIS, CloudFront and others write it."""

import re
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from urllib.parse import unquote

from producers.read.formats.fields import behind_proxy, seconds, web_event, with_others
from producers.read.formats.parser import Parser
from producers.read.results import Event, Unfit
from producers.read.time.spellings import Clock, find_zone

_CELL = re.compile(r'"((?>(?:[^"]++|"")*))"(?![^ \t])|([^ \t]++)')
_SOURCES = {
    "host": ("x-host-header", "cs-host", "cs(host)"),
    "client": ("c-ip",),
    "method": ("cs-method",),
    "target": ("cs-uri-stem", "cs-uri"),
    "status": ("sc-status",),
    "size": ("sc-bytes", "bytes"),
    "referrer": ("cs(referer)", "cs(referrer)"),
    "agent": ("cs(user-agent)",),
}
_USED = {"date", "time", "date-local", "time-local", "time-taken", "timetakenms", "cs(cookie)", "cs-uri-query"}
_USED = _USED.union(*_SOURCES.values())
_DAYS = Clock()
_FRACTION = re.compile(r"\d*+\.\d++")

# Lines in these default layouts can be read without their header, as on a topic.
_IIS = (
    "date time s-ip cs-method cs-uri-stem cs-uri-query s-port cs-username c-ip cs(user-agent) {}sc-status "
    "sc-substatus sc-win32-status time-taken"
)
_IIS_LINE = re.compile(r"\d{4}-\d\d-\d\d [\d:]{8} [^ ]++ [A-Z]++ [^ ]++ [^ ]++ \d++(?: [^ ]++){3,4}?(?: \d++){4}")
_CLOUDFRONT = (
    "date time x-edge-location sc-bytes c-ip cs-method cs(host) cs-uri-stem sc-status cs(referer) cs(user-agent) "
    "cs-uri-query cs(cookie) x-edge-result-type x-edge-request-id x-host-header cs-protocol cs-bytes time-taken "
    "x-forwarded-for ssl-protocol ssl-cipher x-edge-response-result-type cs-protocol-version fle-status "
    "fle-encrypted-fields c-port time-to-first-byte x-edge-detailed-result-type sc-content-type sc-content-len "
    "sc-range-start sc-range-end"
)
_CLOUDFRONT_LINE = re.compile(
    r"\d{4}-\d\d-\d\d\t[\d:]{8}\t[A-Z]{3}[^\t]*+\t\d++\t[^\t]++\t[A-Z]++(?>(?:\t[^\t]*+){13,27})"
)


def read_w3c(line: str, clock: Clock) -> tuple[str, Event] | None:
    if _IIS_LINE.fullmatch(line):
        cells = line.split(" ")
        names = _IIS.format("cs(referer) " * (len(cells) == 15)).split()
    elif _CLOUDFRONT_LINE.fullmatch(line):
        cells, names = line.split("\t"), _CLOUDFRONT.split()
    else:
        return None
    return "w3c", W3C(clock).event(dict(zip(names, cells, strict=False)))


def _hours(time: str) -> float | None:
    found = re.match(r"(\d\d?):(\d\d)", time, re.ASCII)
    return found and int(found[1]) + int(found[2]) / 60


def is_w3c(line: str) -> bool:
    return line.startswith("#Fields:")


class W3C(Parser):
    name = "w3c"

    def __init__(self, clock: Clock, sample: Iterable[str] = ()) -> None:
        super().__init__()
        # The standard says UTC, but a user who names a zone knows better.
        self._clock = self.clock = clock
        self._names: list[str] = []
        self._software = ""
        self._date = ""
        # Where lines have no date: the time of day of the last, and how many midnights have passed since #Date.
        self._hour: float | None = None
        self._started = True
        self._days = 0
        # The layouts in which some time-taken has a fraction. A 2 among those is seconds, though it come first.
        self._in_seconds: set[tuple[str, ...]] = set()
        for line in sample:
            if is_w3c(line):
                self.read(line)
            elif len(cells := self._cells(line)) == len(self._names):
                self._per_second(dict(zip(self._names, cells, strict=True)))
        self._names = []

    def read(self, line: str) -> list[Event]:
        if line.startswith("#"):
            self._direct(*(part.strip() for part in line[1:].partition(":")[::2]))
            return []
        cells = self._cells(line := line.strip(" \0"))
        if len(cells) == len(self._names):
            return [self.event(dict(zip(self._names, cells, strict=True)))]
        if found := read_w3c(line, self._clock):
            return [found[1]]
        if not self._names:
            raise Unfit("it comes before any #Fields line")
        raise Unfit(f"it has {len(cells)} fields where #Fields names {len(self._names)}")

    def pass_over(self, lines: list[str], first: int) -> None:
        """Lines without a date count the midnights."""
        for line in lines:
            if line.startswith("#") or {"date", "date-local"}.isdisjoint(self._names):
                self.parse([line], first)

    def _direct(self, directive: str, value: str) -> None:
        if directive == "Fields":
            self._names = value.lower().split()
        elif directive == "Software":
            self._software = value
        elif directive in ("Date", "Start-Date"):
            self._date, _, hour = value.partition(" ")
            self._hour, self._started, self._days = _hours(hour), False, 0
        elif directive == "GMT-Offset":
            self._clock = self.clock = Clock(find_zone(value) or UTC)

    def _cells(self, line: str) -> list[str]:
        cells = line.split("\t" if "\t" in line else " ")
        if len(cells) == len(self._names) and '"' not in line:
            return cells
        return [bare or inside.replace('""', '"') for inside, bare in _CELL.findall(line)]

    def event(self, row: dict[str, str]) -> Event:
        found = {
            part: next((row[name] for name in names if row.get(name, "-") != "-"), None)
            for part, names in _SOURCES.items()
        }
        cloudfront = "x-edge-location" in row
        if agent := found["agent"]:
            # Older CloudFront logs encode it twice.
            found["agent"] = (
                unquote(unquote(agent)) if cloudfront else agent if " " in agent else agent.replace("+", " ")
            )
        taken = row.get("time-taken", "")
        duration = seconds(taken, self._per_second(row)) if taken else seconds(row.get("timetakenms"), 1000)
        if not cloudfront:
            found["client"] = behind_proxy(found["client"], row.get("x-forwarded-for", "").replace("+", " "))
        return with_others(web_event(self._time(row), duration=duration, **found), row, _USED)

    def _time(self, row: dict[str, str]) -> str | None:
        """IIS's Advanced Logging may give the server's local time alone."""
        suffix = "" if "time" in row or "time-local" not in row else "-local"
        date, hour = row.get(f"date{suffix}", row.get("date-local")), row.get(f"time{suffix}", "")
        if date is None and hour and (hours := _hours(hour)) is not None and self._date:
            day = datetime.fromisoformat(_DAYS.read(self._date)[:10]) + timedelta(days=self._days_passed(hours))
            date = day.date().isoformat()
        return self._clock.logged(f"{date or self._date} {hour}") if date or hour else None

    def _days_passed(self, hours: float) -> int:
        """Lines come in order, give or take two hours. #Date may have been written at any time of the first's day."""
        step = hours - (hours if self._hour is None else self._hour)
        if step < (-2 if self._started else -12):
            self._days += 1
        elif step > 22 and self._started:
            # A line from just before midnight, logged just after.
            return self._days - 1
        self._hour, self._started = hours, True
        return self._days

    def _per_second(self, row: dict[str, str]) -> float:
        """The standard's unit is the second, with a fraction. Those who write whole numbers mean something smaller."""
        if "x-edge-location" in row or _FRACTION.fullmatch(row.get("time-taken", "")):
            self._in_seconds.add(tuple(row))
        return 1 if tuple(row) in self._in_seconds else 1e6 if "Oracle" in self._software else 1e3
