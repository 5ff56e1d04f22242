"""A shop's access log, in the combined format."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.random import Generator

from producers.synthetic.scenario import Array, Columns, Planted
from producers.synthetic.sessions import Visitors
from producers.synthetic.settings import choice, setting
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
# Route, median bytes, the spread of their logarithm, and the share of all assets.
_ASSETS = (
    ("/static/shop.css", 8_000, 0.0, 0.15),
    ("/static/shop.js", 41_000, 0.0, 0.15),
    ("/images/{id}", 16_000, 0.8, 0.7),
)
_PAGE_ROUTES = [page[1] for page in _PAGES]
_METHODS = np.array([page[0] for page in _PAGES] + ["GET"] * len(_ASSETS))
_ROUTES = np.array(_PAGE_ROUTES + [asset[0] for asset in _ASSETS])
_MEDIANS = np.array([page[2] for page in _PAGES] + [asset[1] for asset in _ASSETS])
_SPREADS = np.array([0.25] * len(_PAGES) + [asset[2] for asset in _ASSETS])
_PERCENTAGES, _ASSET_SHARES = np.array([page[3] for page in _PAGES]), [asset[3] for asset in _ASSETS]
_REFERRERS = np.array(
    [*(f"https://shop.example{route.format(id=1)}" for route in _PAGE_ROUTES), None, "https://search.example/"], object
)
_NO_REFERRER = len(_PAGES)
# The crawler goes through searches, categories, items and images, whose median size is that of the visitors' mix.
_CRAWLER, _CRAWLER_AGENT, _CRAWLED = "203.0.113.70", "Mozilla/5.0 (compatible; PriceBot/2.1)", (1, 2, 3, 10)
# The rate at each hour of the day, against the mean of the first six.
_HOURS = np.array(
    [
        [1.3, 1.12, 0.98, 0.9, 0.87, 0.89, 0.96, 1.06, 1.4, 1.9, 2.3, 2.5],
        [2.55, 2.5, 2.45, 2.4, 2.4, 2.45, 2.55, 2.65, 2.6, 2.35, 1.95, 1.55],
    ]
).ravel()
_PAGES_IN_A_VISIT, _ASSET_GAP, _ROLES = 6, 0.05, 3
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

    _time_unit = "s"

    rate = setting(1.0, "requests a second in the first hours, which are the night's", 0.001, 1e9)
    error_share = setting(0.15, f"the share of 5xx after its change; {_ERROR_SHARE} for no change", most=1)
    failing = choice("the route whose share of 5xx changes", "all", *_PAGE_ROUTES)
    surge = choice("who sends the extra requests when the rate rises", "crawler", "visitors")
    visitors = setting(30, "how many sessions are open at once", 1, 100_000)
    assets = setting(1.0, "how many images, scripts and styles follow a page, on average", most=50)
    cycle = setting(1.0, "how strongly traffic follows the time of day; 0 for not at all", most=2)

    def _plant(self, random: Generator) -> list[Planted]:
        return [*super()._plant(random), Planted(self._remixed, "errors", "status", _ERROR_SHARE, self.error_share)]

    def _roles(self, positions: Array) -> tuple[Array, Array]:
        """Which requests are the crawler's, and which are for assets. The clock and the fields both follow this."""
        random = np.random.default_rng([_ROLES, self.seed, positions[0]])
        crawled = random.random(len(positions)) < self._crawler_share * (positions >= self._hastened)
        asset = (random.random(len(positions)) < self.assets / (1 + self.assets)) & ~crawled
        crawled[0] = asset[0] = False
        return crawled, asset

    @property
    def _crawler_share(self) -> float:
        return max(0.0, 1 - 1 / self.rate_factor) if self.surge == "crawler" else 0.0

    def _gaps(self, random: Generator, positions: Array) -> Array:
        """An asset follows its page closely, and other gaps are longer to make up for it."""
        before_asset = np.append(self._roles(positions)[1][1:], False)
        share = self.assets / (1 + self.assets) * (1 - self._crawler_share * (positions >= self._hastened))
        stretch = np.where(before_asset, _ASSET_GAP, (1 - _ASSET_GAP * share) / (1 - share))
        return np.asarray(super()._gaps(random, positions) * stretch)

    def _clock(self) -> Iterator[Array]:
        """Steady time, squeezed in the busy hours."""
        minutes = np.arange(24 * 60 + 1)
        pace = np.interp(minutes[1:] / 60, np.arange(25), [*_HOURS, _HOURS[0]]) ** self.cycle
        elapsed = np.append(0, pace.cumsum() * 60)
        for steady in super()._clock():
            days, rest = np.divmod(steady, elapsed[-1])
            yield days * 86_400 + np.interp(rest, elapsed, minutes * 60)

    def _draws(self, random: Generator) -> Iterator[Columns]:
        visitors = Visitors(random, self.visitors, _PAGES_IN_A_VISIT)
        for positions in self._positions():
            count, (crawled, asset) = len(positions), self._roles(positions)
            viewed = ~(crawled | asset)
            views = viewed.cumsum() - 1
            sessions, sources, pages = (part[views] for part in visitors.walk(_PERCENTAGES / 100, int(viewed.sum())))
            sources = np.where(asset, pages, np.where(crawled, _NO_REFERRER, sources))
            pages = np.where(asset, len(_PAGES) + random.choice(len(_ASSETS), count, p=_ASSET_SHARES), pages)
            pages = np.where(crawled, random.choice(_CRAWLED, count), pages)
            ids = np.where(crawled, positions, random.zipf(1.3, count)) % 5000 + 1
            routes = _ROUTES[pages]
            yield {
                "client": np.where(crawled, _CRAWLER, list(map(_address, sessions.tolist()))),
                "method": _METHODS[pages],
                "path": np.array(
                    [route.format(id=id) for route, id in zip(routes.tolist(), ids.tolist(), strict=True)]
                ),
                "route": routes,
                "status": self._statuses(random, positions, routes),
                # Error pages are as large as any other, so that the errors do not move the sizes.
                "bytes": self._sizes(random, positions, _MEDIANS[pages], _SPREADS[pages]),
                "referrer": _REFERRERS[sources],
                "agent": np.where(crawled, _CRAWLER_AGENT, _AGENTS[sessions % len(_AGENTS)]),
            }

    def _statuses(self, random: Generator, positions: Array, routes: Array) -> Array:
        count = len(positions)
        broken = (positions >= self._remixed) & ((routes == self.failing) | (self.failing == "all"))
        failed = random.random(count) < np.where(broken, self.error_share, _ERROR_SHARE)
        errors = random.choice([500, 502, 503], count, p=[0.6, 0.15, 0.25])
        return np.where(failed, errors, random.choice([200, 302, 404], count, p=[0.95, 0.03, 0.02]))

    def _describe(self, change: Planted, time: str) -> dict[str, Any]:
        cause = None
        if change.what == "rate" and self._crawler_share:
            cause = {"field": "client", "value": _CRAWLER}
        elif change.what == "errors" and self.failing != "all":
            cause = {"field": "route", "value": self.failing}
        return super()._describe(change, time) | {"cause": cause}

    def _line(self, event: dict[str, Any]) -> bytes:
        return (
            f'{event["client"]} - - [{_log_time(event["time"])}] "{event["method"]} {event["path"]} HTTP/1.1" '
            f'{event["status"]} {event["bytes"]} "{event["referrer"] or "-"}" "{event["agent"]}"\n'
        ).encode()


def _address(session: int) -> str:
    """An address of 198.18.0.0/15, the range set aside for benchmarks."""
    number = session * 40_503 % 2**17
    return f"198.{18 + (number >> 16)}.{number >> 8 & 255}.{number & 255}"


@functools.lru_cache(maxsize=1)
def _log_time(time: str) -> str:
    return f"{time[8:10]}/{_MONTHS[int(time[5:7]) - 1]}/{time[:4]}:{time[11:19]} +0000"
