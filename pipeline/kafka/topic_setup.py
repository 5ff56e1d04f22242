"""Creating a topic with the settings that its cluster allows, and checking one that is there already."""

import logging
import time
from collections.abc import Mapping, Sequence

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import AdminClient, ConfigResource, ResourceType  # type: ignore[attr-defined]
from confluent_kafka.cimpl import NewTopic

from pipeline.errors import DriftlineError
from pipeline.kafka.topics import CLEANUP, Topic
from pipeline.kafka.writing import limits

_PATIENCE = 30.0
_BAD_SETTING = (KafkaError.POLICY_VIOLATION, KafkaError.INVALID_CONFIG, KafkaError.INVALID_REQUEST)
_NOT_YET = (KafkaError.UNKNOWN_TOPIC_OR_PART, KafkaError._TRANSPORT)

# With no logging set up, as in a command, Python prints a warning on stderr.
_log = logging.getLogger("driftline.topics")


def create(admin: AdminClient, topic: Topic, copies: int) -> None:
    """Only the cleanup policy is a must. For any other setting that the broker refuses, its own will do."""

    def attempt(settings: Mapping[str, str], *, trial: bool = False) -> KafkaError | None:
        new = NewTopic(topic.name, topic.partitions, copies, config=dict(settings))
        try:
            admin.create_topics([new], request_timeout=_PATIENCE, validate_only=trial)[topic.name].result()
        except KafkaException as failure:
            error: KafkaError = failure.args[0]
            return None if error.code() == KafkaError.TOPIC_ALREADY_EXISTS else error
        return None

    refused = []
    if (error := attempt(topic.settings)) and error.code() in _BAD_SETTING:
        # Brokers word their refusals in many ways, so ask about each setting rather than read the message.
        allowed = {name: value for name, value in topic.settings.items() if name == CLEANUP}
        for name, value in topic.settings.items():
            if name not in allowed and attempt(allowed | {name: value}, trial=True):
                refused.append(name)
            else:
                allowed[name] = value
        error = attempt(allowed)
    if error and error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
        raise DriftlineError(f"the topic {topic.name} needs the ACL Describe if it exists, and Create if it does not")
    if error:
        raise DriftlineError(f"cannot create the topic {topic.name}: {error.str()}")
    if refused:
        _log.warning("created %s with the broker's own %s, as it refused ours", topic.name, ", ".join(refused))


def check(admin: AdminClient, topics: Sequence[Topic]) -> dict[str, int]:
    """Raise if a topic's settings would lose records. Give the `max.message.bytes` of those that tell theirs."""
    found = {}
    for topic in topics:
        if settings := _describe(admin, topic):
            _check_cleanup(topic, settings)
            if limit := int(settings.get("max.message.bytes") or 0):
                found[topic.name] = limit
            if topic.settings and 0 < limit < limits.LEAST:
                advice = f"a larger write will fail. Set it to {limits.LEAST} or more"
                _log.warning("warning: %s has max.message.bytes=%d: %s", topic.name, limit, advice)
    return found


def check_shards(state_topic: str, shards: int, source_partitions: int) -> None:
    if shards > source_partitions:
        counts = f"{state_topic} has {shards} partitions but its source has {source_partitions}"
        _log.warning("warning: %s, so the source's events must be re-keyed, which is slower", counts)


def _describe(admin: AdminClient, topic: Topic) -> dict[str, str]:
    resource, deadline = ConfigResource(ResourceType.TOPIC, topic.name), time.monotonic() + _PATIENCE
    while True:
        try:
            entries = admin.describe_configs([resource], request_timeout=_PATIENCE)[resource].result()
            return {name: entry.value for name, entry in entries.items()}
        except KafkaException as failure:
            error = failure.args[0]
        # Another broker may not yet have heard of a new topic.
        if error.code() not in _NOT_YET or time.monotonic() > deadline:
            break
        time.sleep(0.1)
    if CLEANUP in topic.settings:
        forbidden = error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED
        cause = "that needs the ACL DescribeConfigs" if forbidden else error.str()
        wanted = f"{CLEANUP}={topic.settings[CLEANUP]}"
        _log.warning("warning: cannot check that %s has %s: %s", topic.name, wanted, cause)
    return {}


def _check_cleanup(topic: Topic, settings: Mapping[str, str]) -> None:
    wanted, found = topic.settings.get(CLEANUP), settings.get(CLEANUP) or ""
    problem = f"the topic {topic.name} has {CLEANUP}={found}"
    remedy = f"Set {CLEANUP}={wanted or 'delete'} on it"
    if wanted == "compact" and "delete" in found:
        if (settings.get("retention.ms"), settings.get("retention.bytes")) != ("-1", "-1"):
            raise DriftlineError(f"{problem}, so its retention would delete state that is still in use. {remedy}")
        if "compact" not in found:
            _log.warning("warning: %s, so it grows for ever and is ever slower to read. %s", problem, remedy)
    elif wanted == "delete" and "compact" in found:
        raise DriftlineError(f"{problem}, but each of its records is needed, whatever its key. {remedy}")
    elif topic.settings and not wanted and "compact" in found:
        _log.warning("warning: %s, so it keeps only the last record of each key. %s", problem, remedy)
