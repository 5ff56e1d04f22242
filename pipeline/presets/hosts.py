"""Which of a web log's hosts are sites, and which are only what scanners put in their Host header."""

import re
from collections import Counter, defaultdict
from typing import Any

from pipeline.engine.fields import Columns
from pipeline.presets.suggestion import Suggestion

_NAME = re.compile(r"([\w-]+\.)*[^\W\d_][\w-]*\.?")
_SERVED = frozenset([*range(200, 300), 304])
_FEWEST_VISITORS, _LEAST_SERVED, _BUSY = 3, 0.2, 0.01
_SPARE_KEYS = 20


class Hosts:
    """A census of the requests that it is shown."""

    def __init__(self) -> None:
        self.requests: Counter[str | None] = Counter()
        self._served: Counter[str] = Counter()
        self._visitors: defaultdict[str, set[Any]] = defaultdict(set)

    def add(self, events: Columns) -> None:
        hosts = [host if isinstance(host, str) else None for host in events["host"]]
        self.requests.update(hosts)
        visitors = events.identities(("client", "agent")).entries
        for host, status, visitor in zip(hosts, events["status"], visitors, strict=True):
            if host and isinstance(status, int) and status in _SERVED:
                self._served[host] += 1
                if len(self._visitors[host]) < _FEWEST_VISITORS:
                    self._visitors[host].add(visitor)

    @property
    def sites(self) -> list[str]:
        """Names, not addresses, that answer a fair part of their requests, for several visitors or very often."""
        busy = _BUSY * self.requests.total()
        return sorted(
            host
            for host, served in self._served.items()
            if _NAME.fullmatch(host) and served >= _LEAST_SERVED * self.requests[host]
            if len(self._visitors[host]) >= _FEWEST_VISITORS or served >= busy
        )

    @property
    def stray_requests(self) -> int:
        """How many were not for a site."""
        return self.requests.total() - sum(self.requests[site] for site in self.sites)

    @property
    def are_several(self) -> bool:
        """Whether the sites have most of the requests, and the busiest has not nearly all of theirs."""
        counts, total = [self.requests[site] for site in self.sites], self.requests.total()
        return 2 * sum(counts) > total and sum(counts) - max(counts) >= _BUSY * total

    def keyed(self, monitor: Suggestion) -> Suggestion:
        """The same for each site. A key of these monitors is large, so made-up hosts must not get one each."""
        keys: dict[str, Any] = {"key": ["host"]} | monitor.keys
        keys["explain"] = [field for field in keys.get("explain", ()) if field != "host"]
        if self.stray_requests:
            keys["where"] = keys.get("where", {}) | {"host": self.sites}
        else:
            keys["max_keys"] = 2 * len(self.sites) + _SPARE_KEYS
        return monitor._replace(keys={name: value for name, value in keys.items() if value})
