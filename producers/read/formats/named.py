"""Rows that are requests or flows by the names of their columns. They gain the standard fields, and keep their own.

That covers exports of logs as tables, and the formats that are just such rows: Argus, goflow2, pmacct, Cloudflare and
Google's load balancers.
"""

import functools
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from producers.read.formats.fields import between, count, flow_event, flow_time, seconds, web_event
from producers.read.results import Event, Unfit
from producers.read.time.names import plain_name
from producers.read.time.spellings import Clock, is_epoch, looks_like_date
from producers.units import quantity

# For each part, what it is called, best first, without letter case and punctuation.
_WEB = {
    "status": "edgeresponsestatus statuscode httpstatus httpstatuscode responsecode responsestatus scstatus "
    "elbstatuscode status response code",
    "target": "clientrequesturi clientrequestpath requesturi requesturl requestpath csuristem csuri urlpath urlfull "
    "urloriginal httptarget path uri url endpoint route",
    "request": "request requestline",
    "method": "clientrequestmethod requestmethod httpmethod csmethod method verb requestverb",
    "client": "clientip clientaddress clientaddr remoteip remoteaddr remoteaddress remotehost cip client sourceip "
    "srcip ipaddress ip",
    "host": "clientrequesthost httphost cshost vhost serveraddress host",
    "size": "edgeresponsebytes bodybytessent bytessent sentbytes responsesize responsebytes scbytes bytes size",
    "referrer": "clientrequestreferer httpreferer csreferer referer referrer",
    "agent": "clientrequestuseragent httpuseragent csuseragent useragentoriginal useragent agent",
    "milliseconds": "edgetimetofirstbytems durationms latencyms responsetimems requesttimems timetakenms elapsedms",
    "microseconds": "durationus latencyus responsetimeus",
    "duration": "duration requesttime responsetime latency elapsed",
    "taken": "timetaken",
    "start": "edgestarttimestamp",
    "end": "edgeendtimestamp",
}
_FLOW = {
    "src": "srcaddr srcip ipsrc sourceip sourceaddress srcaddress sourceipv4address ipv4srcaddr saddr sip src source",
    "dst": "dstaddr dstip ipdst destip destinationip destinationaddress dstaddress destinationipv4address ipv4dstaddr "
    "daddr dip dst dest destination",
    "src_port": "srcport portsrc sport sourceport sourcetransportport l4srcport",
    "dst_port": "dstport portdst dport destport destinationport destinationtransportport l4dstport",
    "protocol": "proto protocol ipproto protocolidentifier networktransport",
    "bytes": "bytes totbytes totalbytes octets octetdeltacount networkbytes",
    "bytes_out": "srcbytes sbytes inbytes bytessent sentbytes bytesout origbytes totallengthoffwdpackets totlenfwdpkts",
    "bytes_in": "dstbytes dbytes outbytes bytesreceived receivedbytes bytesin respbytes totallengthofbwdpackets "
    "totlenbwdpkts",
    "packets": "packets totpkts pkts totalpackets packetdeltacount networkpackets",
    "packets_out": "srcpkts spkts inpkts packetssent origpkts totalfwdpackets totfwdpkts",
    "packets_in": "dstpkts dpkts outpkts packetsreceived resppkts totalbackwardpackets totbwdpkts",
    "milliseconds": "durationms flowdurationmilliseconds",
    "duration": "duration dur",
    "sampling": "samplingrate",
    "end": "timeflowendns timeflowendms timeflowend timestampend lasttime endtime end",
    "written": "timereceivedns timereceived timestamparrival",
}
# A name that only one format has.
_FORMATS = {
    **dict.fromkeys(("totbytes", "totpkts"), "argus"),
    **dict.fromkeys(
        ("timereceivedns", "timeflowstartns", "timereceived", "timeflowstart", "sampleraddress"), "goflow2"
    ),
    **dict.fromkeys(("ipsrc", "timestampstart", "stampinserted"), "pmacct"),
    "edgeresponsestatus": "cloudflare",
    "httprequest": "google-lb",
}
_KNOWN = frozenset(" ".join((*_WEB.values(), *_FLOW.values())).split())
_ADDRESS = re.compile(r"\d++\.\d++\.\d++\.\d++|[\da-fA-F]*+:[\da-fA-F]*+:[\da-fA-F:.]*+")
_STATUS = re.compile(r"(?:[1-5]\d\d|0)(?:\.0++)?")
_HEX = re.compile(r"0x[\da-fA-F]{1,4}")
_COLLECTED = re.compile(r"type=(?:NETFLOW_V[59]|IPFIX|SFLOW_5) ")


@dataclass(frozen=True)
class Shape:
    kind: str
    format: str | None
    columns: dict[str, str]

    def fits(self, row: Event) -> bool:
        """Whether the values bear out the names. A status may well be "shipped", and a source a city."""
        if self.kind == "web":
            status = row.get(self.columns.get("status", ""))
            return bool(_STATUS.fullmatch(str(status))) or (status is None and self.format is not None)
        return self.format is not None or bool(_ADDRESS.fullmatch(str(row[self.columns["src"]])))

    def event(self, row: Event, view: Event, clock: Clock) -> Event:
        """`row` has its time read already, and `view` is it with any nested request brought up. Raises `Unfit`."""
        parts = {part: view[name] for part, name in self.columns.items() if not isinstance(view[name], dict)}
        time = row.get("time") if isinstance(row.get("time"), str) else None
        if self.kind == "web":
            return _request(time, parts, clock) | row
        flow = _flow(time, parts, clock)
        # A sampled flow stands for many, so here the row's own figures are replaced.
        return flow | row | {name: flow[name] for name in ("time", "bytes", "packets") if flow[name] is not None}


def with_request(row: Event) -> Event:
    """Google's log entries have the request in an object of its own."""
    return row | row["httpRequest"] if isinstance(row.get("httpRequest"), dict) else row


@functools.lru_cache(256)
def shape_of(names: frozenset[str], *, in_file: bool = False) -> Shape | None:
    """A JSON object needs a client to be taken for a request, since applications log paths and statuses too."""
    plain = _plain_names(names)
    name = next((_FORMATS[mark] for mark in _FORMATS if mark in plain), None)
    flow, web = _columns(_FLOW, plain), _columns(_WEB, plain)
    sized = not flow.keys().isdisjoint(("bytes", "bytes_out", "packets", "packets_out"))
    asked = "status" in web and not web.keys().isdisjoint(("target", "request"))
    enough = "client" in web or (in_file and not web.keys().isdisjoint(("method", "size", "agent")))
    if name == "cloudflare" or (name == "google-lb" and "requestmethod" in plain):
        return Shape("web", name, web)
    if asked and enough:
        return Shape("web", None, web)
    if flow.keys() >= {"src", "dst"} and (sized or flow.keys() >= {"dst_port", "protocol"}):
        return Shape("flow", None if name == "google-lb" else name, flow)
    return None


def may_have_shape(names: set[str]) -> bool:
    """Whether an object with some of these fields might."""
    return "httpRequest" in names or shape_of(frozenset(filter(_is_known, names))) is not None


@functools.lru_cache(4096)
def _is_known(name: str) -> bool:
    return not _KNOWN.isdisjoint(_plain_names([name]))


def _plain_names(names: Iterable[str]) -> dict[str, str]:
    """A dotted name, such as `http.response.status_code`, also goes by its last part."""
    short = sorted(name for name in names if len(name) < 80)
    return {plain_name(name.rpartition(".")[2]): name for name in short} | {plain_name(name): name for name in short}


def _columns(parts: dict[str, str], plain: dict[str, str]) -> dict[str, str]:
    found = {
        part: next((plain[name] for name in names.split() if name in plain), None) for part, names in parts.items()
    }
    return {part: name for part, name in found.items() if name is not None}


def _request(time: str | None, parts: dict[str, Any], clock: Clock) -> Event:
    duration = _duration(parts)
    if duration is None:
        duration = between(_moment(parts.get("start"), clock), _moment(parts.get("end"), clock))
    given = {part: parts.get(part) for part in ("request", "method", "target", "host", "client", "status", "size")}
    if str(given["request"]).startswith("/"):
        given["target"], given["request"] = given["target"] or given["request"], None
    return web_event(time, duration=duration, referrer=parts.get("referrer"), agent=parts.get("agent"), **given)


def _flow(start: str | None, parts: dict[str, Any], clock: Clock) -> Event:
    get, end, duration = parts.get, _moment(parts.get("end"), clock), _duration(parts)
    event = flow_event(
        flow_time(start, end, _moment(get("written"), clock)),
        (get("src"), _port(get("src_port"))),
        (get("dst"), _port(get("dst_port"))),
        get("protocol"),
        sizes=(get("bytes"),) if "bytes" in parts else (get("bytes_out"), get("bytes_in")),
        packets=(get("packets"),) if "packets" in parts else (get("packets_out"), get("packets_in")),
        duration=between(start, end) if duration is None else duration,
    )
    # Collectors write 0 for an exporter that does not sample.
    rate = count(get("sampling"), "sampling rate") or 1
    for name in ("bytes", "packets"):
        event[name] = event[name] and count(event[name] * rate, "size")
    return event


def _duration(parts: dict[str, Any]) -> float | None:
    # As in a W3C log, a whole time-taken is milliseconds.
    taken = 1e3 if isinstance(parts.get("taken"), int) else 1
    for part, per_second in (("milliseconds", 1e3), ("microseconds", 1e6), ("duration", 1), ("taken", taken)):
        if (value := parts.get(part)) is not None:
            with_unit = quantity(value) if isinstance(value, str) else None
            return seconds(value, per_second) if with_unit is None else with_unit
    return None


def _moment(value: Any, clock: Clock) -> str | None:
    """Collectors write a time that they lack as zero, in any of several spellings."""
    if not (is_epoch(value) or (isinstance(value, str) and looks_like_date(value))):
        return None
    try:
        time = clock.read(value)
    except Unfit:
        return None
    return time if time > "1971" else None


def _port(value: Any) -> Any:
    """Argus writes ICMP's codes in hexadecimal, and may write a service's name."""
    if isinstance(value, str) and not value.isdecimal():
        return int(value, 16) if _HEX.fullmatch(value) else None
    return value


def collected_fields(line: str) -> Event | None:
    """The fields of a line of goflow2's text format."""
    if not _COLLECTED.match(line):
        return None
    pairs = (word.partition("=") for word in line.split())
    return {
        name: int(value) if value.isdecimal() and len(value) < 20 else value or None
        for name, has, value in pairs
        if has
    }


def is_collectors_mark(record: Event) -> bool:
    """What pmacct writes around each batch, and Argus about itself."""
    marker = record.get("event_type") in ("purge_init", "purge_close") and "writer_id" in record
    return marker or (record.get("Proto") == "man" and "SrcAddr" in record)
