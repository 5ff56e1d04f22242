"""`driftline explain`"""

from __future__ import annotations

from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from pipeline.cli.options import json_option
from pipeline.cli.output import say, show, show_json
from pipeline.cli.reading import read_options, report
from pipeline.errors import UsageError

if TYPE_CHECKING:
    from pipeline.explain.ranking import Answer

_EXAMPLES = """\b
Examples:
  driftline explain requests.jsonl --during 2026-03-02T14:02..2026-03-02T14:20
  driftline explain requests.jsonl --during 'duration > 2'
  driftline explain --config driftline.toml --before 90m..30m --during 20m..0s
"""


@click.command(epilog=_EXAMPLES)
@click.argument("files", nargs=-1, metavar="[FILE]...")
@click.option(
    "--during", required=True, metavar="START..END|TEST", help="The events to explain: times, or a condition."
)
@click.option(
    "--before", metavar="START..END|TEST", help="Those to compare with.  [default: the hour before, or the rest]"
)
@click.option("--where", multiple=True, metavar="TEST", help="Keep only events such as 'method = GET'. Repeatable.")
@click.option("--explain", "searched", multiple=True, metavar="FIELD", help="Search these fields.  [default: detected]")
@click.option(
    "--config", "config_path", type=click.Path(path_type=Path), metavar="FILE", help="With no FILE: read its topic."
)
@click.option("--source", metavar="NAME", help="The config's source, if it has several.")
@click.option("--brokers", envvar="DRIFTLINE_BROKERS", metavar="HOST:PORT", help="Overrides the config.")
@read_options
@json_option
def command(
    files: tuple[str, ...],
    during: str,
    before: str | None,
    where: tuple[str, ...],
    searched: tuple[str, ...],
    config_path: Path | None,
    source: str | None,
    brokers: str | None,
    reading: dict[str, Any],
    as_json: bool,
) -> None:
    """Rank the slices of a log that differ between two stretches of time, or in the events that meet a condition."""
    from pipeline.config import condition, load
    from pipeline.explain import ranking, stretches
    from pipeline.stretch import Stretch
    from producers.read import Reader, ReadOptions
    from producers.times import iso

    now = stretches.choice("--during", during)
    then = stretches.choice("--before", before) if before else stretches.usual_before(now)
    options = ReadOptions(**reading)
    if config_path:
        config = load(config_path)
        chosen = config.source_named(source)
        options = chosen.read_options(**reading)
    spans = [each for each in (then, now) if isinstance(each, stretches.Between)]
    if files:
        reader = Reader(files, options)
    elif config_path and len(spans) == 2:
        kafka = config.at(brokers or config.kafka.brokers).kafka
        reader = Stretch(kafka, chosen.topic, options, iso(min(each.start for each in spans)), None)
    else:
        raise UsageError("name the FILE to read, or give --config and stretches of time to read its source's topic")
    try:
        compared = stretches.gather((batch.block for batch in reader), then, now, condition.of_flags(where))
    finally:
        # A note may say why a stretch has no event.
        report(reader.tally)
    listed = [field for given in searched for field in given.split(",")]
    if unknown := [field for field in listed if not compared.columns.has_value(field)]:
        raise UsageError(f"no event has the field {unknown[0]!r}")
    answer = ranking.explain(compared, reader.kind, listed, by_time=isinstance(now, stretches.Between))
    say(f"{compared.during.sum():,} events against {compared.before.sum():,}, by {', '.join(answer.fields) or '-'}")
    if as_json:
        causes = [cause.to_json() for cause in answer.causes]
        show_json([{"causes": causes, "general": answer.general, "weak": answer.is_weak}])
    else:
        _show(answer)


def _show(answer: Answer) -> None:
    from pipeline.engine.wording.phrase import slice_name
    from pipeline.explain.wording import cause_figures

    if answer.is_weak:
        show("Chance could account for these differences, so take them as leads.")
    for name, causes in groupby(answer.causes, slice_name):
        show(name)
        for cause in causes:
            show(f"  {cause_figures(cause)}")
    for unit in answer.general:
        show(f"The {unit} rose everywhere.")
    if not (answer.causes or answer.general):
        show("No slice differs by more than chance.")
