"""`driftline revise`."""

from __future__ import annotations

import signal
import threading
from typing import TYPE_CHECKING, Any

import click

from pipeline.cli.options import json_option, kafka_options
from pipeline.cli.output import say, show, show_json

if TYPE_CHECKING:
    from pipeline.config import Config

_EXAMPLES = """\b
Examples:
  driftline revise --config driftline.toml
  driftline revise --brokers kafka:9092 --json
"""


@click.command(epilog=_EXAMPLES)
@kafka_options(needs_config=True)
@json_option
def command(config: Config, as_json: bool) -> None:
    """Run the config's models: predict, learn, and revise them on alerts. Each revision is printed.

    A worker must run too, to watch their losses. Further revisers share the models and take over from one that stops.
    """
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: _ask_to_stop(stop))
    if not config.model:
        say("the reviser is ready, but the config has no [[model]]: it has nothing to do")
        stop.wait()
        return

    from pipeline.models.runtime.reviser import Reviser
    from pipeline.models.words import revision_line

    def report(revision: dict[str, Any]) -> None:
        show_json([revision]) if as_json else show(revision_line(revision))

    Reviser(config, say, report).run(stop)


def _ask_to_stop(stop: threading.Event) -> None:
    """From another thread, since the one that a signal interrupts may hold the event's lock."""
    threading.Thread(target=stop.set).start()
    signal.signal(signal.SIGINT, signal.SIG_DFL)
