"""Keeping a reviser with a backlog from running past an alert that a worker is about to raise."""

from typing import Any

from detectors import Change
from pipeline.engine.fields import Identity, identify
from pipeline.models.keyed import KeyModel

# A key may go this many losses past a foreseen alert, so that a live stream is not held up.
_LEAD = 32


class Pace:
    """The reviser runs a twin of the worker's detector, so it knows which alerts to wait for, and waits for no other.

    If one does not come in time, no worker is keeping up: it then waits for none until an alert is heard again.
    """

    def __init__(self, patience: float) -> None:
        self._patience = patience
        self._due: dict[Identity, int] = {}
        self._holding: Identity = None
        self._since: float | None = None
        self._worker_away = False

    @property
    def held(self) -> bool:
        return self._since is not None

    def foresee(self, key: KeyModel, change: Change) -> None:
        if change.kind == "change" and change.direction != "down" and self._patience and not self._worker_away:
            self._due.setdefault(identify(list(key.key.values())), change.index)

    def advance(self, key: KeyModel, now: float) -> None:
        """Note that a key has had a loss."""
        if self._due:
            identity = identify(list(key.key.values()))
            if key.losses > self._due.get(identity, key.losses) + _LEAD:
                self._holding, self._since = identity, now

    def hear(self, alert: dict[str, Any]) -> None:
        """Note an alert of the monitor of the losses."""
        self._worker_away = False
        identity = identify(list(alert["key"].values()))
        if alert["kind"] == "change" and alert.get("direction") != "down":
            self._due.pop(identity, None)
            if identity == self._holding:
                self._since = None

    def gives_up(self, now: float) -> bool:
        if self._since is None or now - self._since < self._patience:
            return False
        self._due.clear()
        self._since, self._worker_away = None, True
        return True
