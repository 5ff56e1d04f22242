"""`driftline revise`."""

from __future__ import annotations

import contextlib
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
@click.option("--host", default="127.0.0.1", show_default=True, help="Where /healthz and /readyz listen.")
@click.option("--port", type=click.IntRange(0, 65535), help="Their port. 0 takes any free one.  [default: none]")
@json_option
def command(config: Config, host: str, port: int | None, as_json: bool) -> None:
    """Run the config's models: predict, learn, and revise them on alerts. Each revision is printed.

    A worker must run too, to watch their losses. Further revisers share the models and take over from one that stops.
    """
    from pipeline import health
    from pipeline.process import stop_requests

    def report(revision: dict[str, Any]) -> None:
        from pipeline.models.words import revision_line

        show_json([revision]) if as_json else show(revision_line(revision))

    with stop_requests() as stop, contextlib.ExitStack() as stack:
        reviser = None
        if config.model:
            from pipeline.models.runtime.reviser import Reviser

            reviser = Reviser(config, say, report)
        if port is not None:
            url = stack.enter_context(health.serving(host, port, reviser.hindrance if reviser else lambda: None))
            say(f"reviser's /healthz and /readyz are on {url}")
        if reviser:
            reviser.run(stop)
        else:
            say("the reviser is ready, but the config has no [[model]]: it has nothing to do")
            stop.wait()
