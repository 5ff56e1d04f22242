"""Reads a time in any of the usual spellings, and gives it in ISO 8601 UTC."""

import functools
import re
import unicodedata
import zoneinfo
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import Any

from producers.read.results import Ambiguous, Unfit, quoted
from producers.times import iso_from_micros

# A number smaller than this (March 1973) is taken for a time only when the user says that it is one.
_EARLIEST_EPOCH = 1e8
# Each unit's numbers end where its dates pass the year 5000.
_EPOCH_UNITS = ((1e11, 1_000_000), (1e14, 1_000), (1e17, 1))

_SERIAL_ZERO = datetime(1899, 12, 30)

_MONTHS = {
    stem: month
    for month, stems in enumerate(
        (
            "jan ene gen sty",
            "feb fev lut",
            "mar mrz mrt maa mae",
            "apr avr abr kwi",
            "may mai mag mei maj",
            "jun juin giu cze",
            "jul juil lug lip",
            "aug aou ago sie",
            "sep set wrz",
            "oct okt ott out paz",
            "nov lis",
            "dec dez dic des gru",
        ),
        1,
    )
    for stem in stems.split()
}
# Abbreviations that mean one thing. CST, IST, BST and their like need --timezone.
_ZONES = (
    "Z+0 UT+0 UTC+0 GMT+0 WET+0 WEST+1 CET+1 CEST+2 EET+2 EEST+3 MSK+3 WAT+1 SAST+2 EAT+3 HKT+8 SGT+8 JST+9 KST+9 "
    "AWST+8 ACST+9.5 ACDT+10.5 AEST+10 AEDT+11 NZST+12 NZDT+13 "
    "EST-5 EDT-4 CDT-5 MST-7 MDT-6 PST-8 PDT-7 AKST-9 AKDT-8 HST-10"
)
_ZONE_HOURS = {name: float(hours) for name, hours in re.findall(r"([A-Z]+)(\S+)", _ZONES)}
_OFFSET = re.compile(r"(?:UTC|GMT)?([+-])([01]?\d|2[0-3])(?::?([0-5]\d))?", re.ASCII)
_ISO = re.compile(r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d):([0-5]\d)(\.\d{1,9})?(Z|[+-]\d\d:?\d\d|)", re.ASCII)
_NUMBER = re.compile(r"-?\d{1,20}(\.\d{0,12})?([eE]\+?\d\d?)?", re.ASCII)
_COMPACT = re.compile(r"((?:19|20)\d\d)(0[1-9]|1[012])([012]\d|3[01])(?:([01]\d|2[0-3])([0-5]\d)([0-5]\d)?)?")
_WORD = r"(?>(?:[A-Za-z]|[^\x00-\x7f]){3,10})\.?"
_HOUR = r"(?P<H>\d\d?):(?P<M>\d\d)(?::(?P<S>\d\d)(?:[.,](?P<f>\d{1,12}))?)?(?:\s?(?P<half>[AaPp])\.?[Mm]\.?)?"
_ZONE = r" ?(?P<zone>(?:UTC|GMT)?[+-]\d\d?(?::?\d\d)?|[A-Z]{1,5}|z)"
_REST = rf"(?:(?:[Tt:_-]|,? {{1,2}}| at | @ ){_HOUR})?(?:{_ZONE}(?: [A-Z]{{2,5}}| \([\w ]+\)|\[[\w/]+\])?)?"
_WEEKDAY = r"(?:(?:Mon|Tue|Wed|Thu|Fri|Sat|Sun)[a-z]{0,6},? )?"
_SPELLINGS = [
    re.compile(spelling, re.ASCII)
    for spelling in (
        rf"(?P<y>\d{{4}})[-/.](?P<m>\d\d?|{_WORD})[-/.](?P<d>\d\d?){_REST}",
        rf"{_WEEKDAY}(?P<d>\d\d?)\.?[-/ ]?(?P<m>{_WORD}),?[-/ ]?(?P<y>\d{{4}}|\d\d){_REST}",
        rf"(?P<d>\d\d?)(?P<between>[-/.])(?P<m>\d\d?)(?P=between)(?P<y>\d{{4}}|\d\d){_REST}",
        rf"{_WEEKDAY}(?P<m>{_WORD}) {{1,2}}(?P<d>\d\d?)(?:st|nd|rd|th)?,? (?P<y>\d{{4}}){_REST}",
        rf"{_WEEKDAY}(?P<m>{_WORD}) {{1,2}}(?P<d>\d\d?) {_HOUR}(?:{_ZONE})? (?P<y>\d{{4}})",
        rf"(?P<y>\d{{4}})(?P<m>\d\d)(?P<d>\d\d)T(?P<H>\d\d)(?P<M>\d\d)(?P<S>\d\d)?(?:[.,](?P<f>\d{{1,12}}))?(?:{_ZONE})?",
        r"(?P<y>(?:19|20)\d\d)-(?P<m>0[1-9]|1[012])",
    )
]
_DAY_AND_MONTH = re.compile(r"(?<![\w/.:-])(\d\d?)([-/])(\d\d?)\2(?:\d{4}|\d\d)(?![\d/])", re.ASCII)


def find_zone(name: str) -> tzinfo | None:
    if offset := _OFFSET.fullmatch(name):
        return timezone(timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0)) * int(offset[1] + "1"))
    if name.upper() in ("Z", "UTC"):
        return UTC
    try:
        return zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        return None


def looks_like_date(text: str) -> bool:
    """Whether it is spelt like a date, valid or not. Version numbers such as 1.2.10 are not."""
    if len(text) > 80 or (parts := _parts(text.strip())) is None:
        return False
    if parts.get("between") == "." and len(parts["y"]) == 2 and not parts["H"]:
        return len(text.strip()) == 8
    return parts["m"].isdigit() or _month(parts["m"]) > 0


def order_shown_by(texts: Iterable[str]) -> str | None:
    """Whether day or month comes first, as the first date with a number over 12 shows."""
    for text in texts:
        for first, _, second in _DAY_AND_MONTH.findall(text):
            if min(int(first), int(second)) <= 12 < max(int(first), int(second)) <= 31:
                return "dmy" if int(first) > 12 else "mdy"
    return None


def is_epoch(value: Any) -> bool:
    """Whether a number, or the text of one, is large enough to pass for a time unasked."""
    if isinstance(value, str) and _NUMBER.fullmatch(value):
        return bool(_COMPACT.fullmatch(value)) or float(value) >= _EARLIEST_EPOCH
    return type(value) in (int, float) and (value >= _EARLIEST_EPOCH or bool(_COMPACT.fullmatch(str(value))))


def is_serial(number: float) -> bool:
    """Whether it is from 1990 to 2050, as a spreadsheet counts days."""
    return 32874 <= number < 54789


def from_serial(days: float) -> str:
    """A spreadsheet's date, in ISO 8601 with no zone."""
    return (_SERIAL_ZERO + timedelta(seconds=round(days * 86400, 3))).isoformat()


class Clock:
    def __init__(self, zone: tzinfo | None = None, date_order: str | None = None) -> None:
        self._zone = zone
        self._date_order = date_order
        self.lacked_zone = False
        """Whether a time has been taken for UTC because nothing gave its zone."""
        self.repeated: dict[str, float] = {}
        """The minutes given so far that the zone's clocks show twice, each with the seconds until its second time."""
        # Neighbouring lines share all of a time but its seconds.
        self._minute = functools.lru_cache(4096)(self._find_minute)
        self._iso_minute = functools.lru_cache(4096)(lambda minute, zone: self._text(minute + zone)[:17])

    def read(self, value: Any) -> str:
        """Raises `Unfit`. A time that is already in the events' own spelling is returned as it is."""
        try:
            if type(value) in (int, float):
                return self._number(value)
            if isinstance(value, str) and len(value) <= 80:
                return self.read_iso(value) or self._text(value.strip())
        except Unfit as error:
            raise type(error)(f"the time {quoted(value)} {error}") from None
        except (ValueError, OverflowError):
            pass
        raise Unfit(f"{quoted(value)} is not a time")

    def read_iso(self, value: str) -> str | None:
        """The quick way for the commonest spelling. None for any other, and for what is not a valid time."""
        if (found := _ISO.fullmatch(value)) is None:
            return None
        minute, second, fraction, zone = found.groups()
        try:
            start = self._iso_minute(minute, zone)
        except (ValueError, OverflowError):
            return None
        if zone == "Z" and minute[10] == "T":
            return value
        return f"{start}{second}{fraction}Z" if fraction and fraction.strip(".0") else f"{start}{second}Z"

    def logged(self, value: Any) -> str | None:
        """A log's time, which may be absent, and whose fixed-width fraction is dropped when it is zero."""
        if value is None or value in ("", "-"):
            return None
        return without_zeros(self.read(value))

    def _number(self, number: float) -> str:
        if type(number) is int and (compact := _COMPACT.fullmatch(str(number))):
            return self._compact(compact)
        for limit, micros in _EPOCH_UNITS:
            if abs(number) < limit:
                return _in_range(iso_from_micros(round(number * micros)))
        return _in_range(iso_from_micros(int(number) // 1000))

    def _compact(self, found: re.Match[str]) -> str:
        year, month, day, hour, minute, second = found.groups()
        return f"{self._minute(year, month, day, None, hour, minute, None, None)}{second or '00'}Z"

    def _text(self, text: str) -> str:
        if number := _NUMBER.fullmatch(text):
            return self._number(float(text) if number.lastindex else int(text))
        if (parts := _parts(text)) is None:
            raise ValueError
        get = parts.get
        minute = self._minute(
            get("y"), get("m"), get("d"), get("between"), get("H"), get("M"), get("half"), get("zone")
        )
        second, fraction = get("S") or "00", (get("f") or "")[:9]
        if second > "60":
            raise ValueError
        second = min(second, "59")
        return f"{minute}{second}.{fraction}Z" if fraction.strip("0") else f"{minute}{second}Z"

    def _find_minute(self, year: str, month: str, day: str | None, between: str | None, *rest: str | None) -> str:
        hour, minute, half, zone = rest
        days, months = int(day or 1), int(month) if month.isdigit() else _month(month)
        if between and self._month_is_first(days, months, between):
            days, months = months, days
        years = int(year) if len(year) == 4 else (int(year) + 31) % 100 + 1969
        hours = int(hour or 0)
        if half and hours <= 12:
            hours = hours % 12 + 12 * (half in "Pp")
        moment = datetime(years, months, days, hours, int(minute or 0), tzinfo=self._named_zone(zone))
        start = _in_range(moment.astimezone(UTC).isoformat()[:17])
        if moment.tzinfo is self._zone and (shift := moment.replace(fold=1).timestamp() - moment.timestamp()) > 0:
            self.repeated[start] = shift
        return start

    def _month_is_first(self, first: int, second: int, between: str) -> bool:
        if self._date_order:
            return self._date_order == "mdy"
        if between != "." and first != second and 1 <= min(first, second) <= max(first, second) <= 12:
            raise Ambiguous("may have the day or the month first: give --date-order dmy or --date-order mdy")
        return between != "." and second > 12

    def _named_zone(self, name: str | None) -> tzinfo:
        if name is None:
            self.lacked_zone = self._zone is None
            return self._zone or UTC
        if name.upper() in _ZONE_HOURS:
            return timezone(timedelta(hours=_ZONE_HOURS[name.upper()]))
        if zone := (self._zone if name.isalpha() else find_zone(name)):
            return zone
        raise Ambiguous(f"is in {name}, which names no single zone: give --timezone") if name.isalpha() else ValueError


def without_zeros(times: str) -> str:
    """Of one time in UTC, or of many."""
    return re.sub(r"\.0*+Z", "Z", times)


def _parts(text: str) -> dict[str, Any] | None:
    # Recent systems put a narrow no-break space before AM and PM.
    text = text if text.isascii() else unicodedata.normalize("NFKC", text)
    for spelling in _SPELLINGS:
        if found := spelling.fullmatch(text):
            return found.groupdict()
    return None


def _month(name: str) -> int:
    plain = unicodedata.normalize("NFKD", name.lower()).encode("ascii", "ignore").decode()
    return _MONTHS.get(plain[:4]) or _MONTHS.get(plain[:3], 0)


def _in_range(time: str) -> str:
    if time >= "3":
        raise ValueError
    return time
