"""Which of a web log's hosts are sites, and which are only what scanners put in their Host header."""

import re
from collections import Counter, defaultdict
from typing import Any

from pipeline.engine.fields import Columns
from pipeline.presets.suggestion import Suggestion

_NAME = re.compile(r"([\w-]+\.)*[^\W\d_][\w-]*\.?")
_SERVED = frozenset([*range(200, 300), 304])
# A server also gives these to a host that it has never heard of, so it takes more visitors to show a site.
_TURNED_AWAY = frozenset([*range(300, 400), 401, 403])
_FEWEST_VISITORS = 3
_FEWEST_TURNED_AWAY = 10
_LEAST_SERVED = 0.2
_BUSY = 0.01
_SPARE_KEYS = 20
_FOR_OTHER_HOSTS = {"error-share": "Server errors", "no-answer": "No answers", "latency": "Slow answers"}
_MOST_OTHER_HOSTS = 200  # each takes about 0.6 MB, and anyone can make one up


class Hosts:
    """A census of the requests that it is shown."""

    def __init__(self) -> None:
        self.requests: Counter[str | None] = Counter()
        self._served: Counter[str] = Counter()
        self._visitors: defaultdict[str, set[Any]] = defaultdict(set)
        self._answered: defaultdict[str, set[Any]] = defaultdict(set)

    def add(self, events: Columns) -> None:
        hosts = [host if isinstance(host, str) else None for host in events["host"]]
        self.requests.update(hosts)
        visitors = events.identities(("client", "agent")).entries
        for host, status, visitor in zip(hosts, events["status"], visitors, strict=True):
            if not (host and isinstance(status, int) and (status in _SERVED or status in _TURNED_AWAY)):
                continue
            if len(self._answered[host]) < _FEWEST_TURNED_AWAY:
                self._answered[host].add(visitor)
            if status in _SERVED:
                self._served[host] += 1
                if len(self._visitors[host]) < _FEWEST_VISITORS:
                    self._visitors[host].add(visitor)

    @property
    def sites(self) -> list[str]:
        """Names, not addresses, that answer many visitors in any way, or serve several, or serve very often."""
        total = self.requests.total()
        return sorted(host for host in self._answered if _NAME.fullmatch(host) and self._is_site(host, total))

    def _is_site(self, host: str, total: int) -> bool:
        served = self._served[host]
        wanted = len(self._visitors[host]) >= _FEWEST_VISITORS or served >= _BUSY * total
        serves = wanted and served >= _LEAST_SERVED * self.requests[host]
        return serves or len(self._answered[host]) >= _FEWEST_TURNED_AWAY

    @property
    def stray_requests(self) -> int:
        """How many were not for a site."""
        return self.requests.total() - sum(self.requests[site] for site in self.sites)

    @property
    def are_several(self) -> bool:
        """Whether the sites have most of the requests, and the busiest has not nearly all of theirs.

        A name that only redirects, as `www` may, is watched among several sites but does not make one site two.
        """
        counts = [self.requests[site] for site in self.sites if self._served[site]]
        total = self.requests.total()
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

    def for_the_rest(self, monitors: list[Suggestion]) -> list[Suggestion]:
        """The faults of the hosts that are not listed. Most are made up, so their keys are few, and expire."""
        bounded = {"key": ["host"], "where": {"host": {"not": self.sites}}, "max_keys": _MOST_OTHER_HOSTS, "ttl": "6h"}
        return [
            Suggestion(
                f"other-hosts-{name}",
                f"{_FOR_OTHER_HOSTS[name]}, on a host that is not listed.",
                {key: value for key, value in keys.items() if key not in ("by", "explain")} | bounded,
            )
            for name, _, keys in monitors
            if name in _FOR_OTHER_HOSTS and self.stray_requests
        ]
