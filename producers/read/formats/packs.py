"""Many events in one record: as a list, or by column where they all have the same plain fields."""

from operator import itemgetter
from typing import Any

import orjson

from producers.read.formats import json
from producers.read.results import MAX_BYTES, Event, Unfit
from producers.read.table import PLAIN

Table = dict[str, list[Any]]

START = b'{"driftline":'
_VERSION = 1
_TABLE_START = START + b'%d,"columns":' % _VERSION


def pack(events: list[Event]) -> bytes:
    """Many events as the value of one record, which must stay under 1 MiB."""
    if events and events[0] and len(set(map(tuple, events))) == 1:
        columns = {name: list(map(itemgetter(name), events)) for name in events[0]}
        if _is_table(columns):
            return orjson.dumps({"driftline": _VERSION, "columns": columns})
    return orjson.dumps({"driftline": _VERSION, "events": events})


def is_pack(record: Event) -> bool:
    version = record.get("driftline")
    return type(version) is int and ("events" in record or "columns" in record or version > _VERSION)


def unpacked(record: Event, brackets: int) -> list[Event]:
    if record["driftline"] > _VERSION:
        raise Unfit(
            f"a packed record of version {record['driftline']}, from a newer Driftline: "
            f"this one reads version {_VERSION}, so upgrade it"
        )
    if "columns" in record:
        if not _is_table(record["columns"]):
            raise Unfit('the "columns" of a packed record must be lists of one length, of text, numbers and null')
        return rows(record["columns"])
    events = record["events"]
    if not isinstance(events, list) or not set(map(type, events)) <= {dict}:
        raise Unfit('the "events" of a packed record must be a list of objects')
    json.check_depth(events, brackets)
    return events


def read_table(values: list[bytes | None]) -> Table | None:
    """The events of these records by column, if all are packed that way with the same fields. No event is built."""
    table: Table = {}
    for value in values:
        if not (value and value.startswith(_TABLE_START) and len(value) <= MAX_BYTES):
            return None
        try:
            record = orjson.loads(value)
        except orjson.JSONDecodeError:
            return None
        columns = record["columns"]
        if record["driftline"] != _VERSION or not _is_table(columns) or (table and table.keys() != columns.keys()):
            return None
        for name, column in columns.items():
            table.setdefault(name, []).extend(column)
    return table or None


def rows(table: Table) -> list[Event]:
    return [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]


def _is_table(columns: Any) -> bool:
    return (
        isinstance(columns, dict)
        and all(isinstance(column, list) and set(map(type, column)) <= PLAIN for column in columns.values())
        and len(set(map(len, columns.values()))) == 1
    )
