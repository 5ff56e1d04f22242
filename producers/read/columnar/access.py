"""The lines that make up nearly all of an access log. They must give what `read_access` gives."""

import functools
import re
from collections import Counter
from collections.abc import Callable
from datetime import datetime
from typing import Any

import numpy as np

from producers.read.column import Column, constant
from producers.read.columnar.layout import Layout, Memo
from producers.read.columnar.tokens import ODD, Cutter, Step, Tokens, floats
from producers.read.formats.fields import UPGRADED, is_private, routes_of, web_event
from producers.read.formats.web.access import forwarded_in, host_and_client, plain_tail
from producers.read.formats.wrappers import split_prefix
from producers.read.options import ReadOptions, format_name
from producers.read.results import Unfit
from producers.read.table import LazyColumn, Table
from producers.read.time.spellings import Clock

FORMATS = ("combined", "common", "vhost", "ingress-nginx", "traefik")

# Printable, but for the quote and the backslash.
_WORD = r"!#-\[\]-~"
_START = (
    Step("", "address", "0-9.", 15),
    Step("", "head", r"-\w.:,@ ", 500),
    Step("[", "day", "0-9A-Za-z/"),
    Step(":", "hour", "0-9"),
    Step(":", "minute", "0-9"),
    Step(":", "second", "0-9"),
    Step(" ", "zone", "-+0-9"),
    Step('] "', "method", "A-Z", 24),
    Step(" /", "path", r"!#->@-\[\]-~"),
    Step("", "query", _WORD),
    Step(" HTTP/", "version", "0-9."),
    Step('" ', "status", "0-9"),
    Step(" ", "size", "-0-9", 15),
)
_COMBINED = (Step(' "', "referrer", f" {_WORD}"), Step('" "', "agent", f" {_WORD}"), Step('"', "tail", r" -\[\]-~"))
_COMMON = (Step("", "referrer", ""), Step("", "agent", ""), Step("", "tail", f" {_WORD}"))

_DAY = re.compile(r"\d\d/[A-Za-z]{3}/(?:19[7-9]|2\d\d)\d")
_ZONE = re.compile(r"[+-]\d{4}")
_HOST_AND_ADDRESS = re.compile(r"([a-z][-a-z0-9.]*+)(?::[0-9]++)? ([0-9.]++) - - ")
_STATUSES = {str(status): status for status in range(100, 600) if status != UPGRADED}
_SIXTY = {f"{number:02}": number for number in range(60)}
_HOURS = {text: hour for text, hour in _SIXTY.items() if hour < 24}
_DASHES = " - - "
_SOME_DAY = 946_684_800


class AccessLines(Layout):
    _cutter = Cutter(_START + _COMBINED, _START + _COMMON)

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._heads, self._tails = Memo(_host_and_client), Memo(_tail)
        self._days, self._zones = Memo(self._midnight), Memo(self._zone_shift)

    def _table(self, tokens: Tokens) -> Table:
        times = floats(tokens.read("day", self._days.__getitem__)) + floats(
            tokens.read("zone", self._zones.__getitem__)
        )
        for name, known, seconds in (("hour", _HOURS, 3600), ("minute", _SIXTY, 60), ("second", _SIXTY, 1)):
            times += seconds * floats(tokens.read(name, _among(known)))
        hosts, clients = self._who(tokens)
        tails = self._alike_tails(tokens)
        paths = functools.cache(lambda: tokens.texts("path").each("/".__add__))
        columns: dict[str, LazyColumn] = {
            "host": hosts,
            "client": lambda: _behind_proxy(clients, tokens.texts("tail")),
            "method": tokens.read("method", lambda method: method if len(method) > 1 else ODD),
            "path": paths,
            "route": lambda: paths().recoded(routes_of(paths().values)),
            "status": tokens.read("status", _among(_STATUSES)),
            "bytes": tokens.parsed("size", "[0-9]++", int, {"-": None}),
            "duration": lambda: _field(tails, "duration"),
            "referrer": lambda: _without_dash(tokens.texts("referrer")),
            "agent": lambda: _without_dash(tokens.texts("agent")),
        }
        return Table(columns | {name: functools.partial(_field, tails, name) for name in tails.values[0]}, times)

    def _who(self, tokens: Tokens) -> tuple[Column, Column]:
        """Hosts and clients. Most lines begin with an address and two dashes, which need no more reading."""
        addresses = tokens.texts("address")
        heads = tokens.texts("head")
        if heads.values == [_DASHES] and not addresses.has_empty:
            return constant(None, len(heads)), addresses
        both = addresses.paired(heads)
        who = tokens.checked(both.each(self._read_head), (None, None))
        return who.recoded([host for host, _ in who.values]), who.recoded([client for _, client in who.values])

    def _read_head(self, parts: tuple[str, str]) -> Any:
        address, rest = parts
        return (None, address) if address and rest == _DASHES else self._heads[address + rest]

    def _alike_tails(self, tokens: Tokens) -> Column:
        """What follows the agent may add fields. A table's events all have the same, so the commonest are taken."""
        tails = tokens.read("tail", self._tails.__getitem__, {})
        shapes = Counter[int]()
        for tail, lines in zip(tails.values, np.bincount(tails.codes).tolist(), strict=True):
            shapes[len(tail)] += lines
        usual = next(tail for tail in tails.values if len(tail) == max(shapes, key=shapes.__getitem__))
        return tokens.checked(tails.each(lambda tail: tail if len(tail) == len(usual) else ODD), usual)

    def _midnight(self, day: str) -> Any:
        return self._seconds(f"{day}:00:00:00 +0000") if _DAY.fullmatch(day) and day[-4:] < "2999" else ODD

    def _zone_shift(self, zone: str) -> Any:
        seconds = self._seconds(f"01/Jan/2000:00:00:00 {zone}") if _ZONE.fullmatch(zone) else ODD
        return seconds if seconds is ODD else seconds - _SOME_DAY

    def _seconds(self, time: str) -> Any:
        try:
            return datetime.fromisoformat(self._clock.read(time)).timestamp()
        except Unfit:
            return ODD


def layout_for(options: ReadOptions, clock: Clock) -> AccessLines | None:
    return AccessLines(clock) if format_name(options) in ("auto", *FORMATS) and not options.time else None


def _among(known: dict[str, int]) -> Callable[[str], Any]:
    return lambda text: known.get(text, ODD)


def _host_and_client(head: str) -> Any:
    if (plain := _HOST_AND_ADDRESS.fullmatch(head)) is not None:
        return plain[1], plain[2]
    if not head.endswith(" ") or split_prefix(head.lstrip()) or (who := host_and_client(head)) is None:
        return ODD
    event = web_event(None, host=who[0], client=who[1])
    return event["host"], event["client"]


def _behind_proxy(peers: Column, tails: Column) -> Column:
    forwarded = tails.each(forwarded_in)
    if not any(forwarded.values):
        return peers
    return peers.combined(forwarded, lambda peer, address: address if address and is_private(peer) else peer)


def _tail(tail: str) -> Any:
    try:
        return plain_tail(tail) or ODD
    except Unfit:
        return ODD


def _field(column: Column, name: str) -> Column:
    return column.each(lambda fields: fields.get(name))


def _without_dash(column: Column) -> Column:
    return column.each(lambda text: None if text in ("", "-") else text)
