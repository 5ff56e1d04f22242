"""`driftline scan`"""

from __future__ import annotations

import contextlib
import ctypes
import gc
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from pipeline.cli.options import incidents_option, json_option, sensitivity_option, setting
from pipeline.cli.output import say, show_json
from pipeline.cli.reading import closing_count, keep_order_option, read_options, report
from pipeline.errors import DriftlineError, UsageError

if TYPE_CHECKING:
    from pipeline.config import Monitor
    from pipeline.scan import Scan
    from pipeline.web.report import Collector

_EXAMPLES = """\b
Examples:
  driftline scan access.log access.log.1.gz --report report.html
  driftline scan access.log --value duration --key route --where 'status < 500'
  driftline scan access.log --value 'status >= 500' --every 1m
  driftline scan metrics.csv --value cpu --detector adwin --set delta=0.01
  driftline scan served.csv --reference train.csv
  driftline scan events.jsonl --config driftline.toml --json
  driftline scan --config edited.toml --since 2d
"""

_MALLOC_THRESHOLDS = {-1: 1 << 30, -3: 1 << 25}  # M_TRIM_THRESHOLD and M_MMAP_THRESHOLD


@click.command(epilog=_EXAMPLES)
@click.argument("files", nargs=-1, metavar="FILE...")
@click.option("--config", "config_path", type=click.Path(path_type=Path), metavar="FILE", help="Run its monitors.")
@click.option("--source", metavar="NAME", help="The config's source that the files belong to, if it has several.")
@click.option("--since", metavar="WHEN", help="Read the source's topic, not files, from 2d ago or from a time.")
@click.option("--until", metavar="WHEN", help="Up to then.  [default: now]")
@click.option("--brokers", envvar="DRIFTLINE_BROKERS", metavar="HOST:PORT", help="With --since: overrides the config.")
@click.option("--value", multiple=True, metavar="FIELD", help="A field, a pattern or a condition. Repeatable.")
@click.option("--reference", metavar="FILE", help="Compare each column with this sample, such as a training set.")
@click.option("--key", multiple=True, metavar="FIELD", help="Run one detector for each value of this. Repeatable.")
@click.option("--where", multiple=True, metavar="TEST", help="Keep events such as 'method = GET,HEAD'. Repeatable.")
@click.option("--transform", metavar="KIND", help="log tames heavy tails; also number, rate (of a counter), category.")
@click.option("--detector", metavar="NAME", help="One of `driftline detectors`.  [default: auto]")
@click.option("--set", "params", multiple=True, metavar="K=V", help="A parameter of the detector. Repeatable.")
@click.option("--every", metavar="DURATION", help="Watch buckets of event time, such as 1m.")
@click.option("--aggregate", metavar="NAME", help="count, sum, mean, p50, p95, p99 or distinct.")
@click.option("--lateness", metavar="DURATION", help="How long a bucket stays open.  [default: one bucket]")
@click.option("--period", metavar="DURATION", help="A known cycle, such as 1d or 1w.")
@click.option("--session", multiple=True, metavar="FIELD", help="Tells visitors apart, for agile.")
@click.option("--visitor", multiple=True, metavar="FIELD", help="Count each value of this once in 30 minutes.")
@click.option("--by", metavar="FIELD", help="Watch its busiest values apart, for faults and fan_out.")
@click.option("--explain", multiple=True, metavar="FIELD", help="Look for causes among its values. Repeatable.")
@sensitivity_option
@click.option("--follow", is_flag=True, help="Keep reading as the files grow, until Ctrl-C.")
@click.option("--report", "page", type=click.Path(dir_okay=False, path_type=Path), help="Also write an HTML page.")
@click.option("--coverage", is_flag=True, help="With --json: end with an object that says what each monitor checked.")
@click.option(
    "--fail-on",
    type=click.Choice(["change", "unchecked", "either"]),
    help="Exit with 1 on a change, or on a monitor that could not check: for CI.",
)
@incidents_option
@keep_order_option
@read_options
@json_option
def command(
    files: tuple[str, ...],
    config_path: Path | None,
    source: str | None,
    since: str | None,
    until: str | None,
    brokers: str | None,
    sensitivity: str,
    follow: bool,
    page: Path | None,
    coverage: bool,
    fail_on: str | None,
    incidents: bool | None,
    keep_order: bool,
    reading: dict[str, Any],
    as_json: bool,
    **flags: Any,
) -> None:
    """Find the changes in files, or in stdin (-), with no broker.

    With no flags it watches what an operator would, for the format that it detects.
    """
    # As in the worker. These imports alone would set off two collections, which find nothing.
    gc.set_threshold(1_000_000, 10, 10)
    _keep_freed_memory()
    from pipeline import references
    from pipeline.cli.telling import Teller, has_pipe
    from pipeline.config import load
    from pipeline.scan import Scan
    from producers.read import Reader, ReadOptions

    if not (files or since):
        raise UsageError("name the FILE to read, or - for stdin. With --config, --since reads the source's topic")
    if (since or until) and (files or follow or not config_path):
        raise UsageError("--since and --until read a source's topic: give --config, and no FILE or --follow")
    keys = _monitor_keys({name: given for name, given in flags.items() if given})
    _check_page(page, (*files, *filter(None, [keys.get("reference")])))
    if config_path:
        if keys:
            raise UsageError("--config already says what to watch: leave out --value, --key and the like")
        config = load(config_path)
        chosen = config.source_named(source)
        monitors, options = config.monitors_of(chosen), chosen.read_options(**reading)
        if not monitors:
            raise UsageError(f"{config_path}: no monitor watches the source {chosen.name!r}")
    elif source:
        raise UsageError("--source needs --config")
    else:
        monitors, options = [], ReadOptions(**reading)
        _from_flags(keys)  # so that a wrong flag is refused before any input is awaited

    if sensitivity != "normal" and (monitors or _from_flags(keys)):
        raise UsageError("--sensitivity is for the default monitors: use --set, or `driftline init --sensitivity`")
    if since:
        from pipeline.stretch import Stretch

        scan = Scan(Stretch(config.at(brokers or config.kafka.brokers).kafka, chosen.topic, options, since, until))
    else:
        scan = Scan(Reader(files, options, follow=follow, sort=not keep_order))
    asked = keys
    keys = references.fitted(keys, scan.sample, say) if "reference" in keys else scan.fitted(keys)
    if "reference" in asked and "value" not in asked:
        scan.uncompared = [name[1:] for name in keys.get("value", ()) if name.startswith("!")]
    monitors = monitors or _from_flags(keys) or _preset(scan, keys, sensitivity)
    references.attach(monitors, say)
    monitors = [monitor.in_zone(options.timezone) for monitor in monitors]
    collected = _collector(scan, monitors) if page else None
    output = Teller(live=follow or has_pipe(files), as_json=as_json, incidents=incidents)
    with contextlib.closing(output), contextlib.suppress(*[KeyboardInterrupt] * follow):
        for alerts in collected.alerts() if collected else scan.alerts(monitors):
            output.add(alerts, scan.reader.tally.read)
    for note in scan.notes():
        say(note)
    if page and collected:
        title = ", ".join(Path(file).name for file in files) or chosen.topic
        collected.write(page, title, [closing_count(scan.reader.tally), *scan.notes()])
        say(f"wrote {page}")
    report(scan.reader.tally)
    scan.require_values()
    _conclude(scan, output.changes, coverage and as_json, fail_on)


def _conclude(scan: Scan, changes: int, as_json: bool, fail_on: str | None) -> None:
    found = scan.coverage()
    if not changes:
        say(scan.verdict())
    if as_json:
        show_json([{"changes": changes, "coverage": [each._asdict() for each in found]}])
    if changes and fail_on in ("change", "either"):
        raise DriftlineError(f"found {changes:,} change{'s' * (changes > 1)}")
    if fail_on in ("unchecked", "either") and (unchecked := [each for each in found if each.verdict != "checked"]):
        raise DriftlineError(f"{', '.join(each.monitor for each in unchecked)} could not be checked")


def _collector(scan: Scan, monitors: list[Monitor]) -> Collector:
    from pipeline.web.report import Collector

    return Collector(scan, monitors)


def _check_page(page: Path | None, files: tuple[str, ...]) -> None:
    if page and not page.parent.is_dir():
        raise UsageError(f"--report: there is no folder {page.parent}")
    if page and any(page.resolve() == Path(file).resolve() for file in files):
        raise UsageError(f"--report would overwrite the input {page}")


def _monitor_keys(flags: dict[str, Any]) -> dict[str, Any]:
    """The flags as the keys of a `[[monitor]]` table."""
    from pipeline.config import condition

    for name in {"key", "session", "value", "visitor", "explain"} & flags.keys():
        flags[name] = [field for given in flags[name] for field in _split(given)]
    if len(flags.get("value", ())) == 1:
        flags["value"] = flags["value"][0]
    if "params" in flags:
        flags["params"] = dict(map(setting, flags["params"]))
    tests = condition.of_flags(flags.get("where", ()))
    return flags | ({"where": tests} if tests else {})


def _split(given: str) -> list[str]:
    """`a,b` is two fields. Text with a space in it is one name or condition."""
    return [given] if " " in given else given.split(",")


def _monitor(name: str, keys: dict[str, Any]) -> Monitor:
    from pipeline.config import Monitor
    from pipeline.config.load import from_flags

    return from_flags(Monitor, name=name, source="files", **keys)


def _from_flags(keys: dict[str, Any]) -> list[Monitor]:
    value = keys.get("value")
    if "reference" in keys:
        return [_monitor("reference", keys)]
    if value is None and not ("every" in keys and keys.get("aggregate", "count") == "count"):
        return []
    return [_monitor(",".join(value) if isinstance(value, list) else value or "events", keys)]


def _preset(scan: Scan, keys: dict[str, Any], sensitivity: str) -> list[Monitor]:
    from pipeline import presets
    from pipeline.engine.fields import names_in

    if not scan.sample:
        return []
    unnamed = "name the field to watch with --value. Fields: "
    if scan.reader.kind != "table" and keys.get("params", {}).keys() - {"min_change"}:
        raise UsageError("the default monitors take --sensitivity and --set min_change only: name a field with --value")
    if scan.reader.kind != "table" and keys.keys() - {"key", "where", "explain", "params"}:
        raise UsageError(unnamed + ", ".join(names_in(scan.sample)))
    together = keys.keys() <= {"key", "where"}
    suggestions = [
        each
        for each in presets.suggest(
            scan.reader.kind, scan.sample, sensitivity, together=together, later=scan.reader.glimpses
        )
        if each.name not in keys.get("key", ())
    ]
    if not suggestions:
        raise UsageError(f"no column holds numbers: {unnamed}{', '.join(names_in(scan.sample))}")
    scan.explain_choice = True
    return [_monitor(each.name, each.with_flags(keys)) for each in suggestions]


def _keep_freed_memory() -> None:
    """glibc would give each batch's arrays back to the system, which then clears the pages again for the next."""
    with contextlib.suppress(AttributeError, TypeError):
        for option, size in _MALLOC_THRESHOLDS.items():
            ctypes.CDLL(None).mallopt(option, size)
