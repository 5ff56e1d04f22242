"""Flow records: Zeek's conn log, AWS VPC flow logs and Suricata's EVE flows."""

import re
from collections.abc import Mapping
from typing import Any

from producers.read.columnar.zeek import BOUNDS, ConnRows
from producers.read.formats.fields import between, count, directions, flow_event, flow_time, seconds, text, with_others
from producers.read.formats.flows.outcome import failed
from producers.read.formats.named import Named
from producers.read.formats.parser import Parsed, Parser
from producers.read.io.text import Lines
from producers.read.results import Event, Unfit
from producers.read.table import joined
from producers.read.time.spellings import Clock

ZEEK_KEYS = frozenset(("ts", "id.orig_h", "id.resp_h"))
_ZEEK_USED = ZEEK_KEYS | {"id.orig_p", "id.resp_p", "proto"}
# Zeek's other logs share the addresses, but none of these.
_CONN_ONLY = frozenset(("conn_state", "orig_bytes", "resp_bytes", "orig_pkts", "duration"))
_ZEEK_DEFAULT = (
    "ts uid id.orig_h id.orig_p id.resp_h id.resp_p proto service duration orig_bytes resp_bytes conn_state local_orig "
    "local_resp missed_bytes history orig_pkts orig_ip_bytes resp_pkts resp_ip_bytes tunnel_parents ip_proto"
)
# A spreadsheet saves the log with its own separator, whatever #separator says.
_ZEEK_FIELDS = re.compile(r"#fields *+([\t,;])")
_ZEEK_LINE = re.compile(r"\d++\.\d++\tC\w++(?:\t[^\t]++\t\d++){2}\t\w++(?:\t[^\t]*+){4}\t[A-Z][A-Z0-3]{1,5}\t")

_VPC_DEFAULT = (
    "version account-id interface-id srcaddr dstaddr srcport dstport protocol packets bytes start end action log-status"
)
_VPC_USED = frozenset(("srcaddr", "dstaddr", "srcport", "dstport", "start", "version"))
_VPC_LINE = re.compile(r"\d \w++ (?:eni-\w++|-)(?: [^ ]++){10} (?:OK|NODATA|SKIPDATA)")
_VPC_FIELD = re.compile(rf"{_VPC_DEFAULT.replace(' ', '|')}|type|region|[a-z]++(?>(?:-[a-z]++)+)")
VPC_ONLY = {"srcaddr", "dstaddr", "pkt-srcaddr", "pkt-dstaddr", "interface-id", "log-status", "srcport", "dstport"}


def is_zeek_conn(fields: Mapping[str, Any]) -> bool:
    return fields.keys() >= ZEEK_KEYS and "proto" in fields and not _CONN_ONLY.isdisjoint(fields)


def zeek_flow(row: Mapping[str, Any], clock: Clock) -> Event:
    row = dict(row)
    get = row.get
    # The payload is worked out from TCP's sequence numbers, which a stray reset can put gigabytes apart.
    for payload, wire in BOUNDS.items():
        if (most := count(get(wire), "size")) is not None and (count(get(payload), "size") or 0) > most:
            row[payload] = most
    event = flow_event(
        clock.logged(row["ts"]),
        (row["id.orig_h"], get("id.orig_p")),
        (row["id.resp_h"], get("id.resp_p")),
        row["proto"],
        sizes=(get("orig_bytes"), get("resp_bytes")),
        packets=(get("orig_pkts"), get("resp_pkts")),
        duration=seconds(get("duration")),
    )
    if "conn_state" in row:
        event["failed"] = failed(row["conn_state"])
    return with_others(event, row, _ZEEK_USED)


def read_zeek(line: str, clock: Clock) -> tuple[str, Event] | None:
    """A conn line without its header, as on a topic. The columns must be the default ones."""
    if not _ZEEK_LINE.match(line):
        return None
    cells = ["-" if cell == "(empty)" else cell for cell in line.split("\t")]
    names = _ZEEK_DEFAULT.split()
    if len(cells) == 20:  # before Zeek 2.4
        names.remove("local_resp")
    return "zeek", zeek_flow(dict(zip(names[: 22 if len(cells) == 22 else 21], cells, strict=False)), clock)


def is_zeek(line: str) -> bool:
    return line.startswith("#separator ") or bool(_ZEEK_FIELDS.match(line))


class Zeek(Parser):
    """Any of Zeek's tab-separated logs: conn gives flows, http requests, and the others tables."""

    name = "zeek"
    columnar = True

    def __init__(self, clock: Clock) -> None:
        super().__init__()
        self._clock = clock
        self._named = Named(clock)
        self._separator = "\t"
        self._names: list[str] = []
        self._nothing = {"#empty_field": "(empty)", "#unset_field": "-"}
        self._rows: ConnRows | None = None

    def parse(self, lines: list[str], first: int) -> Parsed:
        """A directive may change the columns, so the rows between directives are read by themselves."""
        parts, start = [], 0
        for end in [*(at for at, line in enumerate(lines) if line[:1] == "#"), len(lines)]:
            rows = lines[start:end]
            parts.append(
                (self._rows and self._rows.parse(self, rows, first + start)) or super().parse(rows, first + start)
            )
            parts.append(super().parse(lines[end : end + 1], first + end))
            start = end + 1
        refused = [line for part in parts for line in part.refused]
        return Parsed(joined(part.block for part in parts), refused, sum(part.skipped for part in parts))

    def parse_whole(self, lines: Lines, first: int) -> Parsed | None:
        return self._rows.parse(self, lines, first) if self._rows and b"#" not in lines.data else None

    def read(self, line: str) -> list[Event]:
        if line.startswith("#"):
            self._direct(line)
            return []
        if not self._names:
            if found := read_zeek(line, self._clock):
                return [found[1]]
            raise Unfit("it comes before any #fields line")
        cells = line.split(self._separator)
        if len(cells) < len(self._names) or "".join(cells[len(self._names) :]).strip():
            raise Unfit(f"it has {len(cells)} fields where #fields names {len(self._names)}")
        cells[len(self._names) - 1] = cells[len(self._names) - 1].rstrip()
        nothing = set(self._nothing.values())
        row = {name: None if cell in nothing else cell for name, cell in zip(self._names, cells, strict=False)}
        if is_zeek_conn(row):
            return [zeek_flow(row, self._clock)]
        dated = {"time": self._clock.logged(row.pop("ts", None))}
        if (shape := self._named.shape_of(row)) and shape.format == "zeek-http":
            return [self._named.event(shape, dated | row)]
        return [with_others(dated, row, set())]

    def pass_over(self, lines: list[str], first: int) -> None:
        self.parse([line for line in lines if line.startswith("#")], first)

    def _direct(self, line: str) -> None:
        if found := re.fullmatch(r"#separator (?:\\x([0-7][0-9a-fA-F])|(.))", line.rstrip(" ")):
            self._separator = found[2] or chr(int(found[1], 16))
        if found := _ZEEK_FIELDS.match(line):
            self._separator = found[1]
        directive, *values = (cell.strip() for cell in line.rstrip(self._separator + " ").split(self._separator))
        if directive == "#fields":
            # A field's name has no space in it, so what follows one is a remark.
            self._names = [value.partition(" ")[0] for value in values]
        elif directive in self._nothing and values:
            self._nothing[directive] = values[0]
        names = dict.fromkeys(self._names)
        usual = (
            self._separator == "\t" and len(names) == len(self._names) and is_zeek_conn(names) and "duration" in names
        )
        self._rows = ConnRows(self._names, _ZEEK_USED, self._nothing.values()) if usual else None


def vpc_names(line: str) -> list[str] | None:
    """The fields, if this is a flow log's header."""
    names = line.lower().replace("_", "-").split() if "," not in line and "\t" not in line else []
    return names if len(VPC_ONLY.intersection(names)) >= 2 or {"packets", "bytes", "start"} <= set(names) else None


def is_empty_vpc(line: str) -> bool:
    """A header, or a default record of an interval without traffic."""
    return bool(vpc_names(line) or (_VPC_LINE.fullmatch(line) and line.endswith("DATA")))


def read_vpc(line: str, clock: Clock) -> tuple[str, Event] | None:
    if _VPC_LINE.fullmatch(line) and line.endswith("OK"):
        return "vpc", _vpc_flow(dict(zip(_VPC_DEFAULT.split(), line.split(" "), strict=True)), clock)
    return None


def _vpc_flow(row: dict[str, str], clock: Clock) -> Event:
    get = row.get
    start, end = clock.logged(get("start")), clock.logged(get("end"))
    event = flow_event(
        start or end,
        (get("srcaddr") or get("pkt-srcaddr"), get("srcport")),
        (get("dstaddr") or get("pkt-dstaddr"), get("dstport")),
        get("protocol"),
        sizes=(get("bytes"),),
        packets=(get("packets"),),
        duration=between(start, end),
    )
    if "action" in row:
        event["failed"] = failed(row["action"])
    if "account-id" in row:
        event["account-id"] = text(row["account-id"])
    return with_others(event, row, _VPC_USED)


class Vpc(Parser):
    name = "vpc"

    def __init__(self, clock: Clock, names: list[str] | None = None) -> None:
        super().__init__()
        self._clock = clock
        self._names = names or _VPC_DEFAULT.split()

    def read(self, line: str) -> list[Event]:
        if names := vpc_names(line):
            self._names = names
            return []
        cells = line.split()
        # Words that follow the header's last field may be a remark.
        if len(cells) > len(self._names) or any(map(_VPC_FIELD.fullmatch, self._names[len(cells) :])):
            raise Unfit(f"it has {len(cells)} fields where the flow log's format has {len(self._names)}")
        row = dict(zip(self._names, cells, strict=False))
        empty = row.get("log-status") in ("NODATA", "SKIPDATA") or row.get("bytes") == row.get("srcaddr") == "-"
        return [] if empty else [_vpc_flow(row, self._clock)]


def suricata_flow(record: Mapping[str, Any], clock: Clock) -> Event:
    get, flow = record.get, record["flow"]
    start, end = clock.logged(flow.get("start")), clock.logged(flow.get("end"))
    duration = between(start, end)
    event = flow_event(
        # The record's own timestamp is when the flow timed out.
        flow_time(start, end, clock.logged(get("timestamp"))),
        (get("src_ip"), get("src_port")),
        (get("dest_ip"), get("dest_port")),
        get("proto"),
        sizes=(flow.get("bytes_toserver"), flow.get("bytes_toclient")),
        packets=(flow.get("pkts_toserver"), flow.get("pkts_toclient")),
        duration=seconds(flow.get("age")) if duration is None else duration,
    )
    event |= directions(flow.get("bytes_toserver"), flow.get("bytes_toclient"))
    flags = record["tcp"].get("tcp_flags_ts") if isinstance(get("tcp"), dict) else None
    event["failed"] = failed(flags=f"0x{flags}")
    return event | {"app_proto": text(get("app_proto")), "state": text(flow.get("state")), "start": start}
