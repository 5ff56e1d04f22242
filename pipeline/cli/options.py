"""Options that several commands share."""

from __future__ import annotations

import contextlib
import functools
import json
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from pipeline.errors import UsageError

if TYPE_CHECKING:
    from pipeline.config import Config

DEFAULT_CONFIG = Path("driftline.toml")

sensitivity_option = click.option(
    "--sensitivity",
    type=click.Choice(["low", "normal", "high"]),
    default="normal",
    show_default=True,
    help="Of the default monitors: low gives fewer alerts, and high more.",
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON Lines.")
incidents_option = click.option(
    "--incidents/--alerts",
    default=None,
    help="Print one line for each event, or every alert.  [default: incidents; with --json, alerts]",
)
config_option = click.option(
    "--config",
    "config_path",
    type=click.Path(dir_okay=False, path_type=Path),
    envvar="DRIFTLINE_CONFIG",
    metavar="FILE",
    help=f"The config. By default DRIFTLINE_CONFIG, or {DEFAULT_CONFIG} in this folder.",
)
brokers_option = click.option(
    "--brokers",
    envvar="DRIFTLINE_BROKERS",
    metavar="HOST:PORT",
    help="Kafka's address. By default DRIFTLINE_BROKERS, the config's, or 127.0.0.1:9092.",
)


def folder_option(default: str, text: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    kind = click.Path(file_okay=False, path_type=Path)
    return click.option("--dir", "folder", type=kind, default=default, show_default=True, help=text)


def setting(text: str) -> tuple[str, Any]:
    """What `--set NAME=VALUE` says. The value is JSON, a list with commas, or else text."""
    name, equals, value = text.partition("=")
    if not equals:
        raise UsageError(f"--set {text!r} must be NAME=VALUE, such as delta=0.01")
    for spelling in (value, f"0{value}", f"[{value}]"):
        with contextlib.suppress(ValueError):
            return name, json.loads(spelling)
    return name, value


def load_config(path: Path | None, *, required: bool) -> Config:
    from pipeline.config import Config, load

    if path or DEFAULT_CONFIG.exists():
        return load(path or DEFAULT_CONFIG)
    if required:
        raise UsageError(f"give --config FILE, or write one here with `driftline init FILE > {DEFAULT_CONFIG}`")
    return Config()


def kafka_options(*, needs_config: bool) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Add `--config` and `--brokers`, and pass the command one `config` in which both are settled."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @config_option
        @brokers_option
        @functools.wraps(command)
        def with_config(config_path: Path | None, brokers: str | None, **arguments: Any) -> None:
            config = load_config(config_path, required=needs_config)
            command(config=config.at(brokers) if brokers else config, **arguments)

        return with_config

    return decorate
