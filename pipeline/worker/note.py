"""What a shard's checkpoint holds apart from its engines' entries."""

from typing import Any, Self

from pydantic import BaseModel, ValidationError

from pipeline.errors import DriftlineError
from pipeline.kafka.checkpoint_log import DamagedLog
from pipeline.kafka.control import TroubleReport
from pipeline.worker.processor import Progress

_VERSION = 2


class ResetStep(BaseModel):
    id: str
    monitor: str
    key: tuple[str, ...] | None


class Step(BaseModel):
    """One step of a plan, for the route `lane`. It sets one of the other fields."""

    lane: str
    reset: ResetStep | None = None
    advance: float | None = None
    full: bool | None = None


class Note(BaseModel):
    """`homes` is the number of shards, and `lanes` are the routes."""

    version: int = _VERSION
    homes: int
    lanes: dict[str, Progress]
    inbox: int
    resets: dict[str, int]
    plan: list[Step]
    last_record: float | None
    topic_id: str = ""
    recreated: float | None = None
    troubles: list[TroubleReport] = []

    @classmethod
    def read(cls, saved: dict[str, Any]) -> Self:
        if isinstance(version := saved.get("version"), int) and version > _VERSION:
            raise DriftlineError("the saved state is from a newer release: upgrade Driftline")
        try:
            return cls.model_validate(saved)
        except ValidationError:
            raise DamagedLog("a checkpoint's offsets cannot be read") from None
