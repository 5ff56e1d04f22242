"""The `driftline` command. Each subcommand is the `command` of a module here, imported only when it is run."""

import atexit
import contextlib
import gc
import importlib
import logging
import os
import sys

import click

from pipeline.cli.output import COMPILING, say
from pipeline.errors import DriftlineError
from producers.errors import InputError

_COMMANDS = {
    "Without Kafka": {
        "scan": "Find the changes in files",
        "explain": "Rank what differs between two stretches of a log",
        "parse": "Print the events of a file as they are read",
        "init": "Write a config that suits a file",
        "check": "Validate a config",
        "detectors": "List the detectors and their parameters",
        "generate": "Print a synthetic stream with planted changes",
        "learn": "Run a self-revising model over a file",
    },
    "The whole stack": {
        "demo": "Run everything on planted changes, then stop",
        "up": "Run everything for your own data",
    },
    "Its parts": {
        "broker": "Run the embedded Apache Kafka",
        "produce": "Send files into a source's topic",
        "worker": "Run a worker; start more to scale",
        "revise": "Run the models and revise them on alerts",
        "notify": "Send alerts to webhooks, Slack or Alertmanager",
        "dashboard": "Serve the live pages",
    },
    "Look and steer": {
        "incidents": "Print the incidents so far",
        "alerts": "Print the alerts so far",
        "status": "Show lag, keys and dead letters",
        "mute": "Send no notifications for a time, as for a deploy",
        "unmute": "End a mute early",
        "ack": "Acknowledge an incident, or mark it not useful",
        "reset": "Forget a baseline",
        "dead-letters": "List or replay records that could not be read",
    },
}

_EXAMPLES = """\b
Examples:
  driftline demo
  driftline scan access.log --report report.html
  driftline scan metrics.csv --value latency --key host
  driftline init access.log > driftline.toml && driftline up
"""


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return [name for section in _COMMANDS.values() for name in section]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        command: click.Command = importlib.import_module(f"pipeline.cli.{cmd_name.replace('-', '_')}").command
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, section in _COMMANDS.items():
            with formatter.section(title):
                formatter.write_dl([(name.ljust(12), text) for name, text in section.items()])

    def invoke(self, ctx: click.Context) -> None:
        try:
            super().invoke(ctx)
            sys.stdout.flush()
        except BrokenPipeError:
            # The reader has all it wants. Point stdout away so that the flush at exit stays quiet too.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except KeyboardInterrupt:
            ctx.exit(130)
        except DriftlineError as error:
            _fail(ctx, str(error), error.exit_status)
        except InputError as error:
            _fail(ctx, str(error), 2)
        except OSError as error:
            _fail(ctx, f"{error.filename}: {error.strerror}" if error.filename else str(error), 1)


def _fail(ctx: click.Context, message: str, status: int) -> None:
    say(f"error: {message}")
    ctx.exit(status)


@click.group(cls=_Commands, epilog=_EXAMPLES, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="driftline", prog_name="driftline", message="%(prog)s %(version)s")
def driftline() -> None:
    """Tells you, per key and as it happens, that a stream's distribution has changed."""


class _CompilingNotice(logging.Handler):
    """Says once why the command is slow to start."""

    def emit(self, record: logging.LogRecord) -> None:
        say(COMPILING)
        self.setLevel(logging.CRITICAL)


def main() -> None:
    # What is written comes from logs, which only some may read. Child processes inherit this.
    os.umask(0o077)
    # Imports and batches make many objects and few cycles. Collecting them would cost a short run half a second.
    gc.set_threshold(100_000, 10, 10)
    last_of_all = contextlib.ExitStack()
    atexit.register(last_of_all.close)
    atexit.register(gc.freeze)
    # No work here gains from BLAS's threads, which spin as they start, nor from pydantic's search for plugins.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")
    kernels = logging.getLogger("detectors.core.kernel")
    kernels.setLevel(logging.INFO)
    kernels.addHandler(_CompilingNotice())
    # CPython keeps frames in blocks of 16 KB, and maps and unmaps one at every call that crosses an edge: thousands of
    # times, in deep imports alone. A large frame gets a large block, in which all the later ones fit.
    _run.__code__ = _run.__code__.replace(co_stacksize=1 << 16)
    try:
        _run()
    except SystemExit as end:
        if end.code and isinstance(end.code, int) and "confluent_kafka" in sys.modules:
            # librdkafka's threads may be retrying a handshake, and can crash if OpenSSL is torn down under them.
            _exit_at_once(end.code)
        if not end.code and sys.argv[1:2] == ["scan"]:
            # It has closed its files, and taking numba's modules apart would cost it 30 ms.
            last_of_all.callback(_exit_at_once, 0)
        raise


def _run() -> None:
    driftline(prog_name="driftline")


def _exit_at_once(status: int) -> None:
    """Without the interpreter's teardown."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        with contextlib.suppress(OSError):
            stream.flush()
    os._exit(status)
