"""What servers say about themselves, in the same stream as their requests."""

import re

from producers.read.results import Event

_ISO = r"\d{4}-\d\d-\d\dT[\d:.]{8,18}+(?:Z|[+-]\d\d:?\d\d)"
_TEXT = re.compile(
    "|".join(
        (
            r"\d{4}/\d\d/\d\d \d\d:\d\d:\d\d \[[a-z]++\] \d++#",  # nginx's error log
            r"/docker-entrypoint\.sh: |\d\d-[\w.-]++: info: |nginx: \[[a-z]++\] ",  # and its image's start-up
            r"\[[A-Z][a-z]{2} [A-Z][a-z]{2} [^]]++\] \[[\w:]++\] |AH\d{5}: ",  # Apache's error log
            r"[IWEF]\d{4} \d\d:\d\d:\d\d\.\d++ ",  # ingress-nginx's controller
            r"\[\d{4}-\d\d-\d\d [\d:.]++\]\[\d++\]\[",  # Envoy
            rf"{_ISO}\t(?:trace|debug|info|warn|warning|error|critical|fatal)\t",  # Istio
            r'time="[^"]++" level=',  # Traefik 2
            rf"{_ISO} (?:TRC|DBG|INF|WRN|ERR|FTL|PNC) ",  # Traefik 3
            r"\d{4}/\d\d/\d\d [\d:.]++\t(?:DEBUG|INFO|WARN|ERROR)\t(?!http\.log\.access)",  # Caddy on a terminal
            r"Proxy [^ ]++ (?:started|stopped)|(?:Backup )?Server [^ /]++/[^ ]++ is |\[(?:NOTICE|WARNING|ALERT)\] ",
            r"[^ ]++ \[[^]]++\] [^ /]++/[^ :]++: ",  # a connection that HAProxy lost before any request
        )
    )
)
_CADDY_LOGGER = re.compile(
    r"tls(?:\.|\Z)|pki\.ca|admin\.api\Z|caddy\.|http\.(?:log|handlers|auto_https|acme_client|stdlib|reverse_proxy)\b"
)
# How the messages begin that name no part of the server.
_SAYING = re.compile(
    r"using (?:provided configuration|config from file|adjacent Caddyfile)|adapted config to JSON|Caddyfile input|"
    r"autosaved config|serving initial configuration|admin endpoint started|servers shutting down|enabling HTTP/3|"
    r"server is listening only|server running\Z|got renewal info|maxprocs: |GOMEMLIMIT is|shutting down apps|"
    r"Traefik version |Starting provider |Configuration loaded from |\s*+Stats collection is |Testing certificate renew"
)
_TRAEFIK_MARKS = frozenset(("providerName", "entryPointName", "routerName", "middlewareName"))
_ISTIO_FIELDS = frozenset(("level", "time", "scope", "msg", "caller", "thread"))


def is_server_message(line: str) -> bool:
    return bool(_TEXT.match(line))


def is_json_message(event: Event) -> bool:
    """Among requests, this is enough to show that it is none."""
    return "level" in event and ("msg" in event or "message" in event)


def is_servers_json(record: Event) -> bool:
    """On its own, as on a topic, it must be plainly Caddy's, Traefik's or Istio's: applications log the same way."""
    if not is_json_message(record) or "DownstreamStatus" in record:
        return False
    logger, message = record.get("logger"), record.get("msg", record.get("message"))
    if isinstance(logger, str) and _CADDY_LOGGER.match(logger):
        return "ts" in record and not logger.startswith("http.log.access")
    return (
        not _TRAEFIK_MARKS.isdisjoint(record)
        or ("scope" in record and "time" in record and record.keys() <= _ISTIO_FIELDS)
        or (isinstance(message, str) and bool(_SAYING.match(message)))
    )
