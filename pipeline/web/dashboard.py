"""`driftline dashboard`: the page and its API, fed from the topics."""

import asyncio
import logging
import os
import signal
import threading
from collections.abc import Callable
from typing import Any

from aiohttp import web

from pipeline.config import Config
from pipeline.errors import DriftlineError, UsageError
from pipeline.kafka.cluster import Cluster
from pipeline.web import api
from pipeline.web.board import Board
from pipeline.web.feed import Feed

# aiohttp would log a traceback for each malformed request.
_log = logging.getLogger("driftline.dashboard")
_log.addFilter(lambda record: not (record.exc_info and type(record.exc_info[1]).__module__.startswith("aiohttp")))


def serve(
    config: Config, host: str, port: int, token: str | None, tell: Callable[[str], None], *, read_only: bool
) -> None:
    """Serve until SIGINT or SIGTERM."""
    if not token and not api.is_loopback(host):
        raise UsageError(
            f"--host {host} is open to other machines: set DRIFTLINE_TOKEN to a secret for readers to give"
        )
    asyncio.run(_serve(config, host, port, token, tell, read_only))


async def _serve(
    config: Config, host: str, port: int, token: str | None, tell: Callable[[str], None], read_only: bool
) -> None:
    cluster = Cluster(config.kafka)
    loop, board, stopping = asyncio.get_running_loop(), Board(config, cluster), asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        loop.add_signal_handler(number, stopping.set)

    def hand_over(function: Callable[..., None], *arguments: Any) -> None:
        if not stopping.is_set():
            done = threading.Event()
            loop.call_soon_threadsafe(function, *arguments)
            loop.call_soon_threadsafe(done.set)
            done.wait()

    feed = Feed(config, cluster, board, hand_over, tell)
    app = api.application(config, cluster, board, token, read_only=read_only)
    runner = web.AppRunner(app, access_log=None, logger=_log, shutdown_timeout=1)
    await runner.setup()
    url = await _listen(runner, host, port)
    feed.start()
    try:
        tell(f"dashboard is ready at {url}")
        while not stopping.is_set():
            if not feed.alive:
                raise DriftlineError("the dashboard can no longer read from Kafka")
            await asyncio.sleep(0.2)
    finally:
        stopping.set()
        await runner.cleanup()
        await asyncio.to_thread(feed.stop)


async def _listen(runner: web.AppRunner, host: str, port: int) -> str:
    try:
        await web.TCPSite(runner, host, port).start()
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
        raise UsageError(f"cannot listen on {host}:{port} ({cause}): choose another --host or --port") from None
    address, port = runner.addresses[0][:2]
    return f"http://[{address}]:{port}/" if ":" in address else f"http://{address}:{port}/"
