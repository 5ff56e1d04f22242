"""`driftline init`"""

from __future__ import annotations

import json
import sys
from typing import TYPE_CHECKING, Any

import click

from pipeline.cli.options import sensitivity_option
from pipeline.cli.output import say
from pipeline.cli.reading import read_options
from pipeline.errors import UsageError

if TYPE_CHECKING:
    from pipeline.presets.hosts import Hosts
    from pipeline.scan import Scan

_SILENCES = ("15m", "1h", "6h", "1d", "3d", "1w")
_CENSUS = 200_000
_ONE_STREAM = """\
# To spread the work over workers, give the monitors a key and name its first fields here.
# partition_by = ["host"]"""
_BY_HOST = """\
# Each host is watched apart, so workers can share the hosts. `init --pool-hosts` watches them as one stream.
partition_by = ["host"]"""
_LISTED = """
# The log also has hosts that look like no site of yours, so each monitor's `where` lists those that do.
# On any other host, the monitors named other-hosts-... watch for faults."""
_HEAD = """\
# Check this file with `driftline check`, and try it with `driftline scan FILE --config THIS_FILE`.

# [kafka]
# brokers = "127.0.0.1:9092"

[[source]]
{source}
# Raise an alert when no record has come for this long.
silence = "{silence}"
{partitioning}

# Any monitor can also take:
#   key = ["host"]                 one detector for each value of these fields
#   where = {{ method = "GET" }}     only these events
#   explain = ["host"]             name the values of these fields that account for a change
#   severity = "high"              of its alerts and incidents
# For fewer or more alerts from all of them, write this file again with --sensitivity low or high.
"""


@click.command(epilog="\b\nExample:\n  driftline init access.log > driftline.toml")
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@sensitivity_option
@click.option("--pool-hosts", is_flag=True, help="Watch a web log's hosts as one stream, as `scan` does.")
@read_options
def command(files: tuple[str, ...], sensitivity: str, pool_hosts: bool, reading: dict[str, Any]) -> None:
    """Print, as a commented config, the monitors that `scan` would run on these files.

    For a web log of several sites, they are keyed by host.
    """
    from pipeline import presets
    from pipeline.scan import Scan
    from producers.read import Reader, ReadOptions

    scan = Scan(Reader(files, ReadOptions(**reading), sort=True))
    suggestions = presets.suggest(scan.reader.kind, scan.sample, sensitivity, later=scan.reader.glimpses)
    if not suggestions:
        raise UsageError(f"{files[0]} has no events with a number to watch")
    name = {"web": "web", "flow": "flows"}.get(scan.reader.kind, "events")
    if scan.reader.format in ("caddy", "traefik-json", "envoy-json"):
        # On a topic, only the format's name shows that every other JSON line is the server's own message.
        reading = {"format": scan.reader.format} | reading
    reading |= scan.reader.tally.guessed
    source, partitioning = _assignments({"name": name, "topic": name} | reading), _ONE_STREAM
    if scan.reader.kind == "web" and not pool_hosts and (hosts := _census(scan, files)).are_several:
        others = hosts.for_the_rest(presets.suggest_by_visit(scan.sample, sensitivity))
        suggestions = [*map(hosts.keyed, suggestions), *others]
        partitioning = _BY_HOST + _LISTED * bool(hosts.stray_requests)
        say(_account(hosts))
    tables = [_HEAD.format(source=source, silence=_silence(scan.sample), partitioning=partitioning)]
    for each in suggestions:
        tables.append(
            f"# {each.purpose}\n[[monitor]]\n{_assignments({'name': each.name, 'source': name} | each.keys)}\n"
        )
    sys.stdout.buffer.write("\n".join(tables).encode())
    say(
        f"{len(suggestions)} monitors for the source {name!r}, from {len(scan.sample):,} events of {scan.reader.format}"
    )


def _census(scan: Scan, files: tuple[str, ...]) -> Hosts:
    """A small site may not be in the sample, so a file that shows several is read further."""
    from pipeline.cli.telling import has_pipe
    from pipeline.engine.fields import Columns
    from pipeline.presets.hosts import Hosts

    hosts = Hosts()
    hosts.add(Columns(scan.sample))
    if len(hosts.requests) > 1 and not has_pipe(files):
        hosts = Hosts()
        for _ in scan.alerts([], witness=hosts.add):
            if hosts.requests.total() >= _CENSUS:
                break
    return hosts


def _account(hosts: Hosts) -> str:
    said = f"keyed by host, for the {len(hosts.sites):,} sites in {hosts.requests.total():,} requests"
    if not hosts.stray_requests:
        return said
    sites = set(hosts.sites)
    others = [(host or "none")[:60] for host, _ in hosts.requests.most_common() if host not in sites]
    return f"{said}. Watched only for faults: {hosts.stray_requests:,} for other hosts, such as {', '.join(others[:3])}"


def _silence(sample: list[dict[str, Any]]) -> str:
    """Well beyond the longest pause in the sample, which may have missed the night."""
    import numpy as np

    from detectors.core.duration import seconds
    from pipeline.engine.fields import Columns

    times = Columns(sample).times
    pauses = np.diff(np.sort(times[~np.isnan(times)]))
    longest = float(np.quantile(pauses, 0.999)) if len(pauses) else 600
    return next((length for length in _SILENCES if seconds(length) >= 5 * longest), f"{5 * longest / 86400:.0f}d")


def _assignments(keys: dict[str, Any]) -> str:
    return "\n".join(f"{key} = {_toml(value)}" for key, value in keys.items())


def _toml(value: Any) -> str:
    """JSON's strings, numbers and lists are TOML's too, once what cannot be printed is escaped."""
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{key} = {_toml(each)}' for key, each in value.items())} }}"
    spelled = json.dumps(value, ensure_ascii=False)
    return "".join(letter if letter.isprintable() else f"\\U{ord(letter):08x}" for letter in spelled)
