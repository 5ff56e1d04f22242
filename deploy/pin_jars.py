"""Resolve the embedded broker's jars for `KAFKA_VERSION`, and write their checksums to the file that pins them."""

import logging
import sys
import tempfile
from pathlib import Path

from jgo.env import EnvironmentBuilder

from pipeline.broker import jars

# Kafka logs through SLF4J but ships no binding. This one needs nothing that Kafka does not already bring.
LOG_BINDING = ("org.apache.logging.log4j", "log4j-slf4j-impl")


class StopOnMismatch(logging.Handler):
    """jgo compares each download with the checksum published beside it, but only warns."""

    def emit(self, record: logging.LogRecord) -> None:
        if "Checksum mismatch" in record.getMessage():
            sys.exit(record.getMessage())


def main() -> None:
    logging.getLogger("jgo").addHandler(StopOnMismatch())
    with tempfile.TemporaryDirectory() as scratch:
        repository = Path(scratch, "repository")
        maven = jars.maven(repository)
        builder = EnvironmentBuilder(context=maven, cache_dir=Path(scratch, "environment"))
        names = {
            jar.name for jar in builder.from_endpoint(f"org.apache.kafka:kafka_2.13:{jars.KAFKA_VERSION}").all_jars
        }
        # Resolved apart: together, log4j's managed versions would swap in an older kafka-clients.
        log4j = next(repository.rglob("log4j-core-*.jar")).parent.name
        names.add(maven.project(*LOG_BINDING).at_version(log4j).artifact().resolve().name)
        lines = []
        for path in sorted(path for path in repository.rglob("*.jar") if path.name in names):
            *group, artifact, version, _ = path.relative_to(repository).parts
            lines.append(f"{jars.checksum(path)} {'.'.join(group)}:{artifact}:{version}\n")
    jars.PINS.write_text("".join(lines))


if __name__ == "__main__":
    main()
