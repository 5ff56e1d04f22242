"""Which fields of a record are the parts of a request or a flow. It is worked out once for each set of names."""

import functools
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from producers.read.time.names import plain_name
from producers.units import SECONDS

Mapped = tuple[tuple[str, str], ...]
"""What a user has said: each part, with the field that holds it."""

# For each part, what it is called, best first, without letter case and punctuation.
_WEB = {
    "status": "edgeresponsestatus downstreamstatus status statuscode httpstatus httpstatuscode responsecode "
    "responsestatus respstatus scstatus elbstatuscode httpcode response code",
    "path": "clientrequesturi clientrequestpath requesturi request requestline requesturl requestpath csuristem csuri "
    "urlpath urlfull urloriginal httptarget xenvoyoriginpath path uri documenturi url originalurl pathname target "
    "httpuri httppath resourcepath endpoint route routekey",
    "route": "route",
    "method": "method clientrequestmethod requestmethod httpmethod csmethod verb requestverb",
    "client": "clientip clientaddress clientaddr clienthost remoteip remoteaddr remoteaddress realipremoteaddr "
    "remotehost downstreamremoteaddress cip idorigh sourceip srcip ipaddress ipaddr ip peerip peeraddr remote "
    "calleripaddress client",
    "forwarded": "cfconnectingip httpcfconnectingip trueclientip xforwardedfor httpxforwardedfor requestxforwardedfor "
    "proxyaddxforwardedfor forwardedfor xff xrealip httpxrealip realip proxyprotocoladdr",
    "host": "host clientrequesthost httphost requesthost requestaddr authority cshost servername vhost serveraddress "
    "urldomain domainname",
    "bytes": "bytes edgeresponsebytes downstreamcontentsize bodybytessent bytessent sentbytes responsesize "
    "responsebytes responsebodybytes responsebodysize responsebodylen responselength respbytes bytesout scbytes size",
    "referrer": "referrer clientrequestreferer httpreferer httpreferrer requestreferer csreferer referer",
    "agent": "clientrequestuseragent httpuseragent requestuseragent csuseragent useragentoriginal useragent agent ua",
    "time": "msec timeiso8601 timelocal startutc startlocal requesttimeepoch requesttime",
    "service": "service servicename svc app application",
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
    "failed": "failed connstate action state",
    "flags": "tcpflags tcpcontrolbits flags",
    "sampling": "samplingrate",
    "time": "timestampstart",
    "end": "timeflowendns timeflowendms timeflowend timestampend lasttime endtime end",
    "written": "timereceivedns timereceived timestamparrival",
}
_DURATIONS = {
    "web": "edgetimetofirstbyte requesttime duration requestduration responsetime timetaken elapsed elapsedtime "
    "latency requestlatency responselatency resptime reqtime processingtime totaltime took dur rt "
    "latenciesrequest",
    "flow": "duration flowduration dur",
}
# How many make a second, by how a name ends.
_UNITS = {word + unit: float(round(1 / size)) for unit, size in SECONDS.items() if size <= 1 for word in ("", "in")}
# Where a name does not say but its program's manual does: by the exact name, or by the fields that stand beside it.
_KNOWN_UNITS = {"event.duration": 1e9} | dict.fromkeys(
    ("responseTime", "response-time", "total-time", "responseLatency", "latencies.request", "httpResponse.elapsed"), 1e3
)
_VEGETA = ("latency", "attack", "seq")
_UNITS_BESIDE = {
    ("duration", "controller", "action"): 1e3,  # Rails
    ("elapsed", "requestpath", "statuscode"): 1e3,  # Serilog
    ("elapsed", "label", "responsecode"): 1e3,  # JMeter
    ("latency", "apisixlatency"): 1e3,
    ("latency", "latencyhuman"): 1e9,  # Echo
    _VEGETA: 1e9,
}
NGINX_TIME = "request_time"
_FORMAT_UNITS = {"caddy": 1.0, "envoy-json": 1e3, "traefik-json": 1e9}

UNITLESS = 0.0
"""In the place of a unit: even a small fraction is not to be taken for seconds."""
DURATIONS = {
    "duration": None,
    "duration_s": 1.0,
    "duration_ms": 1e3,
    "duration_us": 1e6,
    "duration_ns": 1e9,
    "duration_unitless": UNITLESS,
}
_MAPPED = {
    "web": ("status", "path", "route", "method", "client", "host", "bytes", "referrer", "agent"),
    "flow": ("src", "src_port", "dst", "dst_port", "protocol", "bytes", "packets", "failed"),
}
MAPPABLE = tuple(dict.fromkeys((*_MAPPED["web"], *_MAPPED["flow"], *DURATIONS)))

# Objects that hold a request's own parts. `db.duration_ms` and `upstream.status` are those of something else.
_HOLDER = re.compile(
    r"http(request|response)?|req(uest)?|res(p|ponse)?|headers|url|flow|netflow|nginx|access|network|event|data|"
    r"(json)?payload|attributes|fields|context|extra|properties|props|meta|json"
)
# A name that only one format has.
_FLOW_MARKS = {
    **dict.fromkeys(("totbytes", "totpkts"), "argus"),
    **dict.fromkeys(
        ("timereceivedns", "timeflowstartns", "timereceived", "timeflowstart", "sampleraddress"), "goflow2"
    ),
    **dict.fromkeys(("ipsrc", "timestampstart", "stampinserted"), "pmacct"),
}
_WEB_MARKS = {
    "caddy": {"request.uri", "status", "size"},
    "traefik-json": {"DownstreamStatus"},
    "envoy-json": {"response_code", "response_flags"},
    "zeek-http": {"id.orig_h", "uri", "host", "trans_depth"},
    "cloudflare": {"EdgeResponseStatus"},
    "google-lb": {"httpRequest.requestMethod"},
}
_NGINX_MARKS = frozenset(
    (
        *("remote_addr", "time_local", "time_iso8601", "request_uri", "request_method", "request_time", "referer"),
        *("body_bytes_sent", "bytes_sent", "http_user_agent", "http_referer", "upstream_response_time"),
    )
)
SERVERS = ("nginx-json", "caddy", "traefik-json", "envoy-json", "zeek-http", "custom")
"""Formats whose own spellings of the standard fields are dropped. Sizes and durations stay."""
_DROPPED = ("status", "path", "method", "client", "host", "referrer", "agent", "time")


@dataclass(frozen=True)
class Shape:
    kind: str
    format: str | None
    sources: Mapping[str, tuple[str, ...]]
    """For each part, the fields that may hold it, best first."""
    per_second: Mapping[str, float | None]
    """For each field that may hold the duration, how many of its unit make a second, if that is known."""
    dropped: frozenset[str] = frozenset()
    mapped: bool = False
    """Whether the user has said that such records are of this kind."""


@functools.lru_cache(512)
def shape_of(names: tuple[str, ...], mapped: Mapped = (), server: str | None = None) -> Shape | None:
    """`names` have dots for nested fields. With `server`, the record is known to be a request in that format."""
    known = _by_plain_name(names)
    given = {part: name for part, name in mapped if name in names}
    # Vegeta is the client, so its response is what came in.
    response = {"bytes": "bytesin"} if known.keys() >= set(_VEGETA) else {}
    web = _sources(_WEB | response, known, given, "web")
    asked = "status" in web and "path" in web
    # Applications have a `request_time` too, in any unit.
    of_nginx = {NGINX_TIME: 1.0} if server or len(_NGINX_MARKS.intersection(names)) > 1 else {}
    server = server or next((name for name, marks in _WEB_MARKS.items() if marks.issubset(names)), None)
    server = server or ("nginx-json" if asked and not _NGINX_MARKS.isdisjoint(names) else None)
    beside = {known[marks[0]]: size for marks, size in _UNITS_BESIDE.items() if known.keys() >= set(marks)}
    units = _durations("web", known, given, _FORMAT_UNITS.get(server or ""), _KNOWN_UNITS | beside | of_nginx)
    said = not given.keys().isdisjoint(("status", "path", "route"))
    named = "status" in web and ("path" in web or "service" in web)
    if server or said or (named and (units or not web.keys().isdisjoint(("client", "method", "bytes", "agent")))):
        # Behind a proxy, the address of the proxy is a field like any other.
        parts = [part for part in _DROPPED if server in SERVERS and (part != "client" or "forwarded" not in web)]
        dropped = {name for part in parts for name in web.get(part, ()) if name not in (*units, "client")}
        return Shape("web", server, web | {"duration": tuple(units)}, units, frozenset(dropped), said)
    flow = _sources(_FLOW, known, given, "flow")
    sized = not flow.keys().isdisjoint(("bytes", "bytes_out", "packets", "packets_out"))
    said = "src" in given
    if flow.keys() >= {"src", "dst"} and (said or sized or flow.keys() >= {"dst_port", "protocol"}):
        collector = next((_FLOW_MARKS[mark] for mark in _FLOW_MARKS if mark in known), None)
        units = _durations("flow", known, given, 1.0, _KNOWN_UNITS)
        return Shape("flow", collector, flow | {"duration": tuple(units)}, units, mapped=said)
    return None


@functools.lru_cache(4096)
def is_holder(name: str) -> bool:
    """Whether an object of this name may have the parts of a request or a flow in it."""
    return bool(_HOLDER.fullmatch(plain_name(name))) or name in ("source", "destination", "client", "service")


def _by_plain_name(names: Iterable[str]) -> dict[str, str]:
    """`http.response.status_code` also goes by `response.status_code` and `status_code`, if no field is so called."""
    spellings = []
    for name in (name for name in names if len(name) < 80):
        steps = name.split(".")
        holders = next(at for at, step in enumerate([*steps[:-1], "?"]) if not _HOLDER.fullmatch(plain_name(step)))
        spellings += [(at, name, plain_name("".join(steps[at:]))) for at in range(holders + 1)]
    return {plain: name for _, name, plain in sorted(spellings, reverse=True)}


def _sources(
    parts: dict[str, str], known: dict[str, str], given: dict[str, str], kind: str
) -> dict[str, tuple[str, ...]]:
    found = {part: [known[name] for name in names.split() if name in known] for part, names in parts.items()}
    found = {part: [name for name in names if name not in given.values()] for part, names in found.items()}
    found |= {part: [name] for part, name in given.items() if part in _MAPPED[kind]}
    if "route" in found and not found["path"]:
        found["path"] = found["route"]
    return {part: tuple(dict.fromkeys(names)) for part, names in found.items() if names}


def _durations(
    kind: str, known: dict[str, str], given: dict[str, str], usual: float | None, sizes: dict[str, float]
) -> dict[str, float | None]:
    """Those whose unit is known come first."""
    units: dict[str, float | None] = {}
    for stem in _DURATIONS[kind].split():
        units |= {known[stem + unit]: size for unit, size in _UNITS.items() if stem + unit in known}
        if stem in known and stem != "flowduration":
            units[known[stem]] = sizes.get(known[stem], usual)
    for part in DURATIONS.keys() & given.keys():
        suffix = re.split(r"[\W_]|(?=[A-Z])", given[part])[-1].lower()
        own = units.get(given[part]) or _UNITS.get(suffix, usual)
        return {given[part]: own if part == "duration" else DURATIONS[part]}
    return dict(sorted(units.items(), key=lambda unit: unit[1] is None))
