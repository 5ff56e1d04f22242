"""`driftline incidents`"""

from __future__ import annotations

from typing import TYPE_CHECKING

import click

from pipeline.cli.options import json_option, kafka_options
from pipeline.cli.output import say

if TYPE_CHECKING:
    from pipeline.config import Config


@click.command(epilog="\b\nExamples:\n  driftline incidents\n  driftline incidents --follow --json")
@click.option("--follow", is_flag=True, help="Keep printing new ones, and news of the others, until Ctrl-C.")
@kafka_options(needs_config=False)
@json_option
def command(config: Config, follow: bool, as_json: bool) -> None:
    """Print the incidents so far: one for each event, however many alerts it raised."""
    from pipeline.cli.incident_lines import IncidentPrinter
    from pipeline.kafka import alerts
    from pipeline.kafka.cluster import Cluster

    printer = IncidentPrinter(as_json)
    for batch in alerts.read(Cluster(config.kafka), say, follow=follow):
        printer.add(batch)
        if follow:
            printer.flush()
    printer.flush()
    if not printer.printed:
        say("no incidents so far")
