"""`driftline reset`"""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import TYPE_CHECKING

import click
import orjson

from pipeline.cli.options import kafka_options
from pipeline.cli.output import say
from pipeline.errors import UsageError

if TYPE_CHECKING:
    from pipeline.config import Config, Monitor

_EXAMPLES = """\b
Examples:
  driftline reset latency                          every key
  driftline reset latency shop /cart               one value for each field of the key
  driftline reset latency host=shop route=/cart
  driftline reset latency '{"host": "shop", "route": "/cart"}'
"""


@click.command(epilog=_EXAMPLES)
@click.argument("monitor_name", metavar="MONITOR")
@click.argument("key", nargs=-1)
@kafka_options(needs_config=True)
def command(config: Config, monitor_name: str, key: tuple[str, ...]) -> None:
    """Forget the baseline of a monitor's KEY, or of all its keys, from the events that arrive next."""
    from detectors.core.params import unknown
    from pipeline.kafka import resets
    from pipeline.kafka.cluster import Cluster

    monitors = {monitor.name: monitor for monitor in config.monitors}
    if monitor_name not in monitors:
        raise UsageError(unknown("monitor", monitor_name, monitors))
    monitor = monitors[monitor_name]
    parts = _key_parts(monitor, key) if key else None
    cluster = Cluster(config.kafka)
    forgotten = resets.outcome(cluster, resets.request(cluster, config, monitor, parts))
    if forgotten is None:
        say(f"the reset of {monitor.name!r} is queued: a worker applies it after the events that came before it")
    elif forgotten:
        say(f"{monitor.name!r} forgot the baseline of {forgotten:,} {'key' if forgotten == 1 else 'keys'}")
    else:
        say(f"warning: nothing to forget: {monitor.name!r} has {'no such key' if key else 'no keys yet'}")


def _key_parts(monitor: Monitor, words: tuple[str, ...]) -> tuple[str, ...]:
    if not monitor.key:
        raise UsageError(f"monitor {monitor.name!r} has no key: leave KEY out")
    if len(words) == 1 and (parts := _from_json(monitor, words[0])):
        return parts
    if len(words) == 1 and len(monitor.key) > 1:
        words = tuple(words[0].split(",", len(monitor.key) - 1))
    if len(words) != len(monitor.key):
        raise UsageError(f"the key of {monitor.name!r} is {', '.join(monitor.key)}: give one value for each")
    named = dict(word.split("=", 1) for word in words if "=" in word)
    if named.keys() == set(monitor.key):
        return tuple(named[field] for field in monitor.key)
    if meant := [name for name in named if re.fullmatch(r"[\w.-]+", name)]:
        _require_fields(monitor, meant)
        raise UsageError(f"name each field of the key once ({', '.join(monitor.key)}), or none of them")
    return words


def _require_fields(monitor: Monitor, names: Iterable[str]) -> None:
    from detectors.core.params import unknown

    for name in names:
        if name not in monitor.key:
            raise UsageError(f"monitor {monitor.name!r}: {unknown('key field', name, monitor.key)}")


def _from_json(monitor: Monitor, word: str) -> tuple[str, ...] | None:
    """The key as an alert gives it."""
    from pipeline.engine.fields import text

    try:
        named = orjson.loads(word)
    except orjson.JSONDecodeError:
        return None
    if not isinstance(named, dict):
        return None
    _require_fields(monitor, named)
    if named.keys() != set(monitor.key):
        return None
    return tuple("null" if (part := text(named[field])) is None else part for field in monitor.key)
