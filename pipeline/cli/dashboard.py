"""`driftline dashboard`"""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING

import click

from pipeline.cli.options import kafka_options
from pipeline.cli.output import say

if TYPE_CHECKING:
    from pipeline.config import Config

_EXAMPLES = """\b
Examples:
  driftline dashboard --brokers 127.0.0.1:9092
  DRIFTLINE_TOKEN=a-long-secret driftline dashboard --host 0.0.0.0
"""


@click.command(epilog=_EXAMPLES)
@click.option("--host", default="127.0.0.1", show_default=True, help="Any but loopback needs DRIFTLINE_TOKEN.")
@click.option("--port", type=click.IntRange(0, 65535), default=8080, show_default=True, help="0 takes any free one.")
@click.option(
    "--token-file",
    type=click.Path(dir_okay=False, path_type=Path),
    help="With no DRIFTLINE_TOKEN, use the token in this file, made if need be, and print an address that has it.",
)
@click.option("--read-only", is_flag=True, help="Let no reader mute or acknowledge.")
@kafka_options(needs_config=False)
def command(config: Config, host: str, port: int, token_file: Path | None, read_only: bool) -> None:
    """Serve live pages and a JSON API of incidents, series, models, lag and dead letters, until Ctrl-C.

    Lag and models' accuracy need the workers' config.
    """
    from pipeline.web.dashboard import serve
    from pipeline.web.token_file import announcing, kept

    token = os.environ.get("DRIFTLINE_TOKEN", "").strip() or None
    tell = announcing(say, token := kept(token_file)) if token_file and not token else say
    serve(config, host, port, token, tell, read_only=read_only)
