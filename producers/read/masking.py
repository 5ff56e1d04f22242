"""Masks the credentials in events, so that none reaches a topic, an alert or a report."""

import functools
import re
from collections.abc import Collection, Sequence
from typing import Any

import orjson

from producers.credentials import BEFORE_TOKEN, MASK, SIGNS, mask, masked_text, secrecy_of
from producers.read.column import Column, Texts
from producers.read.results import Event
from producers.read.table import Table

# As JSON spells them.
_SIGNS = tuple(sign.replace('"', "\\").encode() for sign in SIGNS)
_BEFORE_TOKEN = re.compile(BEFORE_TOKEN.encode())
_LONGEST_REMEMBERED = 300
_EVENTS_AT_ONCE = 512
_remembered = functools.lru_cache(8192)(masked_text)


def masked(events: Sequence[Event], spared: Collection[str]) -> Sequence[Event]:
    """But for the `spared` fields, which "*" makes all. A list's events are changed in place."""
    if "*" in spared:
        return events
    if isinstance(events, Table):
        return Table({name: functools.partial(_column, events, name, spared) for name in events.held}, events.times)
    for start in range(0, len(events), _EVENTS_AT_ONCE):
        some = events[start : start + _EVENTS_AT_ONCE]
        if may_hold_credentials(some, orjson.dumps(some)):
            for event in some:
                _mask_event(event, spared)
    return events


def may_hold_credentials(events: Sequence[Event], text: bytes) -> bool:
    """`text` is their JSON. This costs far less than a look at each value."""
    return _has_sign(text) or text.count(b"{") > len(events) or any(map(secrecy_of, set().union(*events)))


def _has_sign(text: bytes) -> bool:
    """Looking for one character is far quicker than for several."""
    return any(sign[-1] in text and sign in text for sign in _SIGNS) or bool(
        b"/" in text and _BEFORE_TOKEN.search(text)
    )


def _mask_event(event: Event, spared: Collection[str]) -> None:
    for name, value in event.items():
        if value and type(value) is not float and name != "time":
            event[name] = _value(name, value, spared)


def _column(table: Table, name: str, spared: Collection[str]) -> Column:
    column = table.coded(name)
    if not (secrecy_of(name) or _has_sign(_spelt(column))):
        return column
    return column.each(lambda value: _value(name, value, spared))


def _spelt(column: Column) -> bytes:
    """Its values, with quotes between them and a backslash for each within them, much as JSON has it."""
    if isinstance(column, Texts):
        return column.lines.encode().replace(b'"', b"\\").replace(b"\n", b'"')
    return orjson.dumps(column.values)


def _value(name: str, value: Any, spared: Collection[str]) -> Any:
    if name in spared:
        return value
    if isinstance(value, str):
        if secrecy := secrecy_of(name):
            return mask(value, secrecy)
        return _remembered(value) if len(value) <= _LONGEST_REMEMBERED else masked_text(value)
    if isinstance(value, dict):
        # AWS's firewall and HAR files list headers as {"name": "Cookie", "value": ...}.
        label = {"value": value.get("name") or value.get("key") or "value"}
        return {inner: _value(f"{name}.{label.get(inner, inner)}", item, spared) for inner, item in value.items()}
    if isinstance(value, list):
        return [_value(name, item, spared) for item in value]
    return MASK if type(value) is int and name.rpartition(".")[2].lower() == "password" else value
