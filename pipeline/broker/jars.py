"""Apache Kafka's jars, fetched once from Maven Central into the user's cache, and used only if they are as pinned."""

import hashlib
import logging
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from pipeline.errors import DriftlineError

if TYPE_CHECKING:
    from jgo.maven import MavenContext

KAFKA_VERSION = "4.1.2"
PINS = Path(__file__).with_name("jars.txt")
"""A line for each jar: its SHA-256 and its Maven coordinates. `make pins` writes it."""


class Jar(NamedTuple):
    sha256: str
    group: str
    artifact: str
    version: str

    @property
    def name(self) -> str:
        return f"{self.artifact}-{self.version}.jar"


def paths(tell: Callable[[str], None]) -> list[Path]:
    """The jars, each checked at this moment."""
    folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "driftline" / f"kafka-{KAFKA_VERSION}"
    jars = [Jar(digest, *place.split(":")) for digest, place in map(str.split, PINS.read_text().splitlines())]
    if wanted := [jar for jar in jars if checksum(folder / jar.name) != jar.sha256]:
        for path in filter(Path.exists, (folder / jar.name for jar in wanted)):
            tell(f"warning: {path} fails its checksum, and will not be used")
        tell(f"Fetching Apache Kafka {KAFKA_VERSION} from Maven Central into {folder} (45 MB, once)")
        try:
            _install(wanted, folder)
        except Exception as error:  # jgo lets the errors of its HTTP client through
            raise DriftlineError(
                f"cannot get Apache Kafka's jars from Maven Central ({str(error)[:200]}). "
                "Use a Kafka of your own with --brokers, or `driftline scan`, which needs none"
            ) from error
    return [folder / jar.name for jar in jars]


def checksum(path: Path) -> str | None:
    return hashlib.sha256(path.read_bytes()).hexdigest() if path.is_file() else None


def maven(scratch: Path) -> "MavenContext":
    from jgo.constants import MAVEN_CENTRAL_URL
    from jgo.maven import MavenContext

    return MavenContext(repo_cache=scratch, local_repos=[], remote_repos={"central": MAVEN_CENTRAL_URL}, timeout=60)


def _install(jars: list[Jar], folder: Path) -> None:
    folder.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
        for jar in jars:
            fetched = _fetch(jar, Path(scratch))
            if checksum(fetched) != jar.sha256:
                raise ValueError(f"{jar.name} fails its checksum, and is refused")
            folder.mkdir(exist_ok=True)
            fetched.replace(folder / jar.name)


def _fetch(jar: Jar, scratch: Path) -> Path:
    logging.getLogger("jgo").setLevel(logging.ERROR)
    return maven(scratch).project(jar.group, jar.artifact).at_version(jar.version).artifact().resolve()
