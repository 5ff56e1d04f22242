"""A real log as columns, and incidents to plant in it."""

from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from producers.read import Reader, ReadOptions
from producers.times import epoch_seconds

HOUR, DAY = 3600, 86_400
_FIELDS = {
    "web": ("client", "agent", "method", "route", "status", "bytes"),
    "flow": ("src", "dst", "dst_port", "protocol", "bytes", "packets", "duration"),
}
Log = dict[str, np.ndarray]


class Incident(NamedTuple):
    kind: str
    start: float
    end: float
    culprits: set[str]
    """Any of these is a right first cause. With none, the change is general."""


def read(path: Path) -> tuple[str, Log]:
    reader, columns, known = Reader([str(path)], ReadOptions()), {}, {}
    for batch in reader:
        for field in ("time", *_FIELDS[reader.kind]) if batch.events else ():
            columns.setdefault(field, []).extend(known.setdefault(e[field], e[field]) for e in batch.events)
    times = epoch_seconds(columns.pop("time"))
    return reader.kind, {"time": times} | {field: np.array(values, object) for field, values in columns.items()}


def _rows(log: Log, at: np.ndarray) -> Log:
    return {field: column[at] for field, column in log.items()}


class Planter:
    """Each method changes `log` from `start` on, and says how. It gives None if too few visitors would notice."""

    def __init__(self, log: Log, random: np.random.Generator) -> None:
        self.log, self._random = {field: column.copy() for field, column in log.items()}, random

    def _within(self, start: float, end: float) -> np.ndarray:
        return (start <= self.log["time"]) & (self.log["time"] < end)

    def _until_met(self, start: float, among: np.ndarray, clients: int) -> float | None:
        """When so many different clients have come, but from two hours to a day and a half after the start."""
        at, seen = np.flatnonzero(among & self._within(start, start + 1.5 * DAY)), set()
        for time, client in zip(self.log["time"][at], self.log["client"][at], strict=True):
            seen.add(client)
            if len(seen) == clients:
                return max(time, start + 2 * HOUR)
        return None

    def _spoil_route(self, kind: str, start: float, field: str, spoil: Callable, share: float = 1) -> Incident | None:
        log = self.log
        served = (log["status"] == 200) & np.not_equal(log["bytes"], None) & (log["bytes"] != 0)
        lately = served & self._within(start - 3 * DAY, start)
        visitors = Counter(route for route, _ in set(zip(log["route"][lately], log["client"][lately], strict=True)))
        route = self._random.choice(sorted(filter(None, visitors), key=lambda route: (-visitors[route], route))[:5])
        served &= log["route"] == route
        if not (end := self._until_met(start, served, round(40 / share))):
            return None
        hit = served & self._within(start, end) & (self._random.random(len(served)) < share)
        log[field][hit] = spoil(log[field][hit])
        return Incident(kind, start, end, {route})

    def route_errors(self, start: float) -> Incident | None:
        return self._spoil_route("half of a route's requests fail", start, "status", lambda _: 500, 0.5)

    def route_gone(self, start: float) -> Incident | None:
        return self._spoil_route("a route gives 404", start, "status", lambda _: 404)

    def route_swollen(self, start: float) -> Incident | None:
        return self._spoil_route("a route's size grows sixfold", start, "bytes", lambda sizes: 6 * sizes)

    def site_errors(self, start: float) -> Incident | None:
        if not (end := self._until_met(start, np.True_, 80)):
            return None
        self.log["status"][self._within(start, end) & (self._random.random(len(self.log["time"])) < 0.3)] = 502
        return Incident("three requests in ten fail", start, end, set())

    def visitors_gone(self, start: float) -> Incident | None:
        if not (end := self._until_met(start, np.True_, 120)):
            return None
        window = self._within(start, end)
        gone = {client for client in sorted(set(self.log["client"][window])) if self._random.random() < 0.85}
        self.log = _rows(self.log, ~(window & np.array([client in gone for client in self.log["client"]])))
        return Incident("85% of visitors stay away", start, end, set())

    def _add(self, start: float, length: float, count: int, **fields: object) -> None:
        """Copies of recent events, with these fields."""
        added = _rows(self.log, self._random.choice(np.flatnonzero(self._within(start - 3 * DAY, start)), count))
        added["time"] = np.sort(self._random.uniform(start, start + length, count))
        for field, value in fields.items():
            added[field][:] = value
        at = np.searchsorted(np.maximum.accumulate(self.log["time"]), added["time"])
        self.log = {field: np.insert(column, at, added[field]) for field, column in self.log.items()}

    def _busy(self, length: float) -> int:
        return int(np.quantile(np.unique(self.log["time"] // length, return_counts=True)[1], 0.95))

    def _strangers(self, count: int) -> list[str]:
        return [f"192.0.2.{number}" for number in self._random.integers(250, size=count)]

    def flood(self, start: float) -> Incident:
        self._add(start, 1200, max(3000, 8 * self._busy(1200)), client="203.0.113.9")
        return Incident("one client floods", start, start + HOUR, {"203.0.113.9"})

    def crawler(self, start: float) -> Incident:
        count = max(3000, 15 * self._busy(HOUR))
        self._add(start, 5 * HOUR, count, client=self._strangers(count), agent="Crawler/2")
        return Incident("a crawler on 250 addresses", start, start + 5 * HOUR, {"Crawler/2"})

    def _probes(self, start: float, length: float, count: int, **fields: object) -> None:
        self._add(start, length, count, protocol="tcp", bytes=0, packets=1, duration=None, **fields)

    def host_scan(self, start: float) -> Incident:
        hosts = [f"10.77.{number >> 8}.{number & 255}" for number in range(400)]
        self._probes(start, 900, 400, src="203.0.113.9", dst=hosts, dst_port=22)
        return Incident("400 hosts are probed", start, start + HOUR, {"203.0.113.9"})

    def port_scan(self, start: float) -> Incident:
        self._probes(start, 180, 800, src="203.0.113.10", dst=self.log["dst"][0], dst_port=list(range(800)))
        return Incident("800 ports are probed", start, start + HOUR, {"203.0.113.10"})

    def syn_flood(self, start: float) -> Incident:
        count = max(4000, 15 * self._busy(240))
        self._probes(start, 240, count, src=self._strangers(count), dst="203.0.113.11", dst_port=8080)
        return Incident("250 sources flood a port", start, start + HOUR, {"203.0.113.11", "8080"})

    def upload(self, start: float) -> Incident:
        self._add(start, HOUR, 40, dst="203.0.113.12", bytes=150_000_000, packets=110_000, duration=30.0)
        return Incident("6 GB go to a new host", start, start + HOUR, {"203.0.113.12"})


KINDS = {
    "web": ("route_errors", "route_gone", "route_swollen", "site_errors", "visitors_gone", "flood", "crawler"),
    "flow": ("host_scan", "port_scan", "syn_flood", "upload"),
}
