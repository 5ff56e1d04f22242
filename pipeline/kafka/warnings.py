"""What an operator should know, in sentences. `status`, the dashboard, the log and the metrics all show these."""

from collections.abc import Iterator
from typing import Any, NamedTuple


class Concern(NamedTuple):
    """One warning. One about the whole installation has no source, and one about a whole source has no monitor."""

    kind: str
    source: str | None
    monitor: str | None
    message: str


def of_status(status: dict[str, Any]) -> Iterator[Concern]:
    if not status["workers"]:
        yield Concern("no_worker", None, None, "no worker is running: start one with `driftline worker`")
    for name, source in status["sources"].items():
        if source["lost"]:
            message = f"source {name!r} lost {source['lost']:,} records to retention before they were read"
            yield Concern("lost", name, None, message)
        if source["misplaced"]:
            message = f"source {name!r} is re-keyed, which is slower, because {source['misplaced']}"
            yield Concern("rekeyed", name, None, message)
    for name, tally in status["monitors"].items():
        if tally.get("overflow"):
            message = f"monitor {name!r} reached max_keys, and {tally['overflow']:,} values were not watched"
            yield Concern("overflow", tally["source"], name, message)
