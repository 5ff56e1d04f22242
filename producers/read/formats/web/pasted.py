"""A format pasted from a config: nginx's log_format, Apache's LogFormat, a W3C #Fields line or a VPC log format."""

import functools
import re
from collections.abc import Callable
from datetime import datetime

import orjson

from producers.errors import InputError
from producers.read.formats.fields import IN_QUOTES, unescaped
from producers.read.formats.flows.flow_logs import VPC_ONLY, Vpc
from producers.read.formats.named import Named
from producers.read.formats.parser import Parser
from producers.read.formats.web.w3c import W3C, is_w3c
from producers.read.results import Event, Unfit, quoted
from producers.read.time.spellings import Clock

# In braces there may also be the strftime of one of Apache's times.
_VARIABLE = re.compile(r"\$(\{[^}]*\}|\w+)")
# The query that follows a path is read with it and then dropped.
_QUERY = re.compile(r"(\$\{?\w++\}?)(?:\$\{?(?:is_args|args|query_string)\b\}?)+")
_APACHE_DIRECTIVE = re.compile(r"%[<>]?(?:!?\d{3}(?:,\d{3})*)?[<>]?(?:\{([^}]*)\})?[<>]?(\^t[io]|.?)")
_CONFIG_STRING = re.compile(r"""'((?>(?:[^'\\]|\\.)*))'|"((?>(?:[^"\\]|\\.)*))\"""", re.DOTALL)
_CONFIG_ESCAPES = {"t": "\t", "n": "", '"': '"', "'": "'", "\\": "\\"}

# Apache's directives, under the names of nginx's variables where there is one.
_APACHE = {
    "a": "remote_addr",
    "h": "remote_addr",
    "A": "server_addr",
    "b": "body_bytes_sent",
    "B": "body_bytes_sent",
    "D": "duration_us",
    "f": "request_filename",
    "H": "server_protocol",
    "I": "request_length",
    "P": "pid",
    "k": "connection_requests",
    "l": "",
    "L": "log_id",
    "m": "request_method",
    "O": "bytes_sent",
    "q": "_query",
    "p": "server_port",
    "r": "request",
    "R": "handler",
    "s": "status",
    "S": "bytes_transferred",
    "U": "uri",
    "T": "request_time",
    "u": "remote_user",
    "v": "server_name",
    "V": "host",
    "X": "connection_status",
    "msT": "duration_ms",
    "usT": "duration_us",
}
_APACHE_TIMES = {"": "[${time_local}]", **dict.fromkeys(("sec", "msec", "usec", "%s"), "${msec}")}
_APACHE_PREFIXES = {
    "i": "http_",
    "o": "sent_http_",
    "C": "cookie_",
    **dict.fromkeys(("e", "n", "x", "c", "^ti", "^to"), ""),
}
_STRFTIME_SHORT = {
    "%T": "%H:%M:%S",
    "%F": "%Y-%m-%d",
    "%R": "%H:%M",
    "%D": "%m/%d/%y",
    "%e": "%d",
    "%h": "%b",
    "%X": "%H:%M:%S",
    "msec_frac": "%f",
    "usec_frac": "%f",
}
_STRFTIME = {
    "Y": r"\d{4}",
    "z": r"[+-]\d{4}",
    "f": r"\d{3,6}+",
    "j": r"\d{3}",
    **dict.fromkeys("mdHIMSy", r"[ \d]?\d"),
    **dict.fromkeys("aAbBpZ", r"[A-Za-z]{2,9}+"),
}

_LIST = r'(?:[^ ,"|;\t]++(?>(?:(?:, | : |,)[^ ,"|;\t]++)*))?'
# Values that may hold the space that would otherwise end them.
_SHAPES = {
    "time_local": r"[^ ]++ [+-]\d{4}",
    "request": r"(?:[A-Z]++ [^ ]++(?: HTTP/[\d.]++)?|[^ ]*+)",
    **dict.fromkeys(("http_x_forwarded_for", "proxy_add_x_forwarded_for", "remote_addr"), _LIST),
}


def is_pasted(text: str) -> bool:
    return "$" in text or "%" in text or is_w3c(text)


@functools.lru_cache(16)
def pasted_format(text: str) -> Callable[[Clock], Parser]:
    """Raises `InputError` for a format that cannot be used."""
    text = text.strip()
    if is_w3c(text):
        return functools.partial(_w3c, text)
    names = re.findall(r"[\w-]+", text) if re.fullmatch(r"(?>(?:\$\{[\w-]++\} *+)+)", text) else []
    if not VPC_ONLY.isdisjoint(names):
        return lambda clock: Vpc(clock, names)
    layout = _without_directive(text)
    if not _VARIABLE.search(layout):
        layout = _APACHE_DIRECTIVE.sub(_as_nginxs, layout.replace("%U%q", "%U"))
    first, *pieces = _VARIABLE.split(_QUERY.sub(r"\1", layout))
    names = [(name if "%" in name else name.lower()).strip("{}") for name in pieces[::2]]
    if not names:
        raise InputError(f"the format {quoted(text)} has no nginx $variable and no Apache %directive")
    slots = zip(names, pieces[1::2], [*names[1:], None], strict=True)
    pattern = "".join(_pattern(name, literal, following) + re.escape(literal) for name, literal, following in slots)
    return functools.partial(_Pasted, re.compile(re.escape(first) + pattern), names, "escape=json" in text)


def _w3c(fields: str, clock: Clock) -> Parser:
    parser = W3C(clock)
    parser.read(fields)
    return parser


def _without_directive(text: str) -> str:
    """The layout itself, from a whole directive, its quoted strings, or the bare layout."""
    directive = re.match(r"log_format\s+\S+\s+(?:escape=\w+\s+)?|LogFormat\s+", text)
    rest = text[directive.end() :] if directive else text
    strings = ["".join(found) for found in _CONFIG_STRING.findall(rest)]
    outside = _CONFIG_STRING.sub("", rest).strip("; \t\r\n\\")
    only_strings = not outside and (rest.startswith("'") or (len(strings) == 1 and " " in rest))
    layout = "".join(strings) if strings and (directive or only_strings) else rest.rstrip(";") if directive else rest
    return re.sub(r"\\(.)", lambda found: _CONFIG_ESCAPES.get(found[1], found[0]), layout).strip()


def _as_nginxs(directive: re.Match[str]) -> str:
    argument, letter = directive.groups("")
    if letter == "%":
        return "%"
    if letter == "t":
        spelling = re.sub(r"^(?:begin|end):?", "", argument)
        strftime = re.sub("|".join(_STRFTIME_SHORT), lambda short: _STRFTIME_SHORT[short[0]], spelling)
        return _APACHE_TIMES.get(spelling, f"${{{strftime}}}")
    if letter in _APACHE_PREFIXES and argument:
        return f"${{{_APACHE_PREFIXES[letter]}{argument.replace('-', '_')}}}"
    if letter not in _APACHE:
        raise InputError(f"the format has %{letter}, which is not one of Apache's LogFormat directives")
    return f"${{{_APACHE.get(argument + letter, _APACHE[letter])}}}"


def _pattern(name: str, literal: str, following: str | None) -> str:
    """For a value, given the text and the value after it. It ends where it first can, and is never tried again."""
    if "%" in name:
        return f"((?>{_time_pattern(name)}))"
    if following is not None and not literal:
        # Only the second can be told from the first, and only when it is a path.
        if following not in ("request_uri", "uri", "_query"):
            raise InputError(f"the format has nothing between {name} and {following} to tell them apart")
        return r"([^/?]*+)"
    if literal.startswith('"'):
        return f"({IN_QUOTES})"
    shape = _SHAPES.get(name, _LIST if name.startswith("upstream_") else None)
    if shape and literal.startswith(" "):
        return f"((?>{shape}))"
    return f"((?>.*?(?={re.escape(literal)})))" if literal else "(.*+)"


def _time_pattern(strftime: str) -> str:
    parts = re.split(r"%(.?)", strftime)
    if unknown := [letter for letter in parts[1::2] if letter not in _STRFTIME]:
        raise InputError(f"the format's time has %{unknown[0]}, which Driftline cannot read")
    return "".join(_STRFTIME[part] if at % 2 else re.escape(part) for at, part in enumerate(parts))


class _Pasted(Parser):
    name = "custom"

    def __init__(self, pattern: re.Pattern[str], names: list[str], json_escapes: bool, clock: Clock) -> None:
        super().__init__()
        self._pattern = pattern
        self._names = names
        self._named = Named(clock, server="custom")
        self._unescaped = _json_unescaped if json_escapes else unescaped
        self._strftime = " ".join(name for name in names if "%" in name)

    def read(self, line: str) -> list[Event]:
        # A last value may be empty, and its separator trimmed with the line's end.
        found = self._pattern.fullmatch(line) or self._pattern.fullmatch(line + " ")
        if found is None:
            raise Unfit("it does not fit the format given")
        filled = list(zip(self._names, found.groups(), strict=True))
        values = {name: self._unescaped(value) for name, value in filled if name[:1].isalpha() and "%" not in name}
        if self._strftime:
            values["time_iso8601"] = self._time(" ".join(value for name, value in filled if "%" in name))
        shape = self._named.shape_of(values)
        assert shape
        return [self._named.event(shape, values)]

    def _time(self, text: str) -> str:
        try:
            return datetime.strptime(text, self._strftime).isoformat()
        except (ValueError, re.error):
            raise Unfit(f"{quoted(text)} is not a time of the form {self._strftime}") from None


def _json_unescaped(value: str | None) -> str | None:
    try:
        return str(orjson.loads(f'"{value}"')) if value and "\\" in value else value
    except orjson.JSONDecodeError:
        return value
