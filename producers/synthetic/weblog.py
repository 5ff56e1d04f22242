"""A shop's access log, in the combined format."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.random import Generator

from producers.synthetic.scenario import Array, Columns, Planted
from producers.synthetic.sessions import Visitors
from producers.synthetic.settings import setting
from producers.synthetic.telemetry import Traffic

# Method, route, median bytes, and the percentage of visitors who go on to each page, in this order.
_PAGES = (
    ("GET", "/", 14_000, (5, 30, 35, 20, 0, 4, 0, 6)),
    ("GET", "/search", 9_000, (5, 25, 10, 58, 0, 2, 0, 0)),
    ("GET", "/category/{id}", 18_000, (6, 8, 22, 62, 0, 2, 0, 0)),
    ("GET", "/item/{id}", 24_000, (8, 14, 20, 30, 24, 4, 0, 0)),
    ("POST", "/api/cart", 3_000, (4, 8, 12, 16, 5, 55, 0, 0)),
    ("GET", "/cart", 7_000, (15, 10, 10, 15, 0, 0, 50, 0)),
    ("POST", "/checkout", 5_000, (20, 0, 0, 0, 0, 10, 5, 65)),
    ("GET", "/orders/{id}", 6_000, (65, 10, 5, 10, 0, 0, 0, 10)),
)
_METHODS, _ROUTES, _MEDIANS, _PERCENTAGES = map(np.array, zip(*_PAGES, strict=True))
_REFERRERS = np.array(
    [*(f"https://shop.example{route.format(id=1)}" for route in _ROUTES), "https://search.example/"], object
)
_AGENTS = np.array(
    [
        "Mozilla/5.0 (Windows NT 10.0; Win64; x64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/132.0 Safari/537.36",
        "Mozilla/5.0 (iPhone; CPU iPhone OS 18_2 like Mac OS X) AppleWebKit/605.1.15 (KHTML, like Gecko) Mobile/15E148",
        "Mozilla/5.0 (X11; Linux x86_64; rv:134.0) Gecko/20100101 Firefox/134.0",
    ],
    object,
)
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_ERROR_SHARE = 0.01


class Weblog(Traffic):
    """An access log: response sizes, then the error share, then the request rate change"""

    error_share = setting(0.15, f"the share of 5xx after its change; {_ERROR_SHARE} for no change", most=1)
    visitors = setting(30, "how many sessions are open at once", 1, 100_000)

    def _plant(self, random: Generator) -> list[Planted]:
        return [*super()._plant(random), Planted(self._remixed, "errors", "status", _ERROR_SHARE, self.error_share)]

    def _draw(self, random: Generator, blocks: Iterator[Array]) -> Iterator[Columns]:
        visitors = Visitors(random, self.visitors, 12)
        for positions in blocks:
            sessions, sources, pages = visitors.walk(_PERCENTAGES / 100, len(positions))
            routes, ids = _ROUTES[pages], random.zipf(1.3, len(pages)) % 5000 + 1
            paths = [route.format(id=id) for route, id in zip(routes.tolist(), ids.tolist(), strict=True)]
            yield {
                "client": np.array(list(map(_address, sessions.tolist()))),
                "method": _METHODS[pages],
                "path": np.array(paths),
                "route": routes,
                "status": self._statuses(random, positions),
                # Error pages are as large as any other, so that each planted change moves one field only.
                "bytes": self._sizes(random, positions, _MEDIANS[pages]),
                "referrer": _REFERRERS[sources],
                "agent": _AGENTS[sessions % len(_AGENTS)],
            }

    def _statuses(self, random: Generator, positions: Array) -> Array:
        count = len(positions)
        failed = random.random(count) < np.where(positions < self._remixed, _ERROR_SHARE, self.error_share)
        errors = random.choice([500, 502, 503], count, p=[0.6, 0.15, 0.25])
        return np.where(failed, errors, random.choice([200, 302, 404], count, p=[0.95, 0.03, 0.02]))

    def _describe(self, change: Planted, time: str) -> dict[str, Any]:
        return super()._describe(change, _whole_seconds(time))

    def _event_blocks(self) -> Iterator[list[dict[str, Any]]]:
        for block in super()._event_blocks():
            for event in block:
                event["time"] = _whole_seconds(event["time"])
            yield block

    def _line(self, event: dict[str, Any]) -> bytes:
        return (
            f'{event["client"]} - - [{_log_time(event["time"])}] "{event["method"]} {event["path"]} HTTP/1.1" '
            f'{event["status"]} {event["bytes"]} "{event["referrer"]}" "{event["agent"]}"\n'
        ).encode()


def _address(session: int) -> str:
    """An address of 198.18.0.0/15, the range set aside for benchmarks."""
    number = session * 40_503 % 2**17
    return f"198.{18 + (number >> 16)}.{number >> 8 & 255}.{number & 255}"


def _whole_seconds(time: str) -> str:
    return time[:19] + "Z"


@functools.lru_cache(maxsize=1)
def _log_time(time: str) -> str:
    return f"{time[8:10]}/{_MONTHS[int(time[5:7]) - 1]}/{time[:4]}:{time[11:19]} +0000"
