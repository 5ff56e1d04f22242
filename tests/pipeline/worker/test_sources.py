"""Other people's topics. One worker serves them all, and each test looks at its own source."""

import shutil
import subprocess

import orjson
import pytest
from confluent_kafka import TopicPartition
from confluent_kafka.admin import NewPartitions

from benchmarks.rig import Rig, by_id, stepping_events
from benchmarks.waiting import wait_for
from pipeline.kafka import checkpoint_log, dead_letters, offsets, topics
from pipeline.kafka.writing.source_writer import SourceWriter
from tests.pipeline.worker.configs import monitor, source, watched

pytestmark = pytest.mark.kafka
EVENTS = stepping_events(12_000, 6, 3)
NAMES = ["codecs", "transactions", "compacted", "junk", "kcat", "crc32", "one-key", "packed", "grown", "expired"]
TABLES = "".join(
    [
        *map(watched, NAMES),
        watched("undeclared", ()),
        watched("whole", key=[]),
        watched("quiet", value=None, every="1s", detector="auto"),
        watched("crowded", (), max_keys=2, ttl="1h"),
        source("nested", ()) + monitor("nested", key=["Tags.Key"]),
    ]
)


@pytest.fixture(scope="module")
def rig(brokers, tmp_path_factory):
    with Rig(brokers, tmp_path_factory.mktemp("sources"), TABLES) as rig:
        eager = {"segment.ms": "100", "min.compaction.lag.ms": "0", "min.cleanable.dirty.ratio": "0.01"}
        rig.cluster.ensure([topics.Topic(f"{rig.prefix}compacted", 1, checkpoint_log.TOPIC_SETTINGS | eager)])
        rig.create_topics()
        for fill in (fill_compacted, fill_foreign):
            fill(rig)
        rig.start().ready()
        yield rig


def write(rig, name, records, producer=None, **settings):
    """`records` are (key, value, partition)."""
    producer = producer or rig.cluster.producer(**settings)
    for key, value, partition in records:
        producer.produce(rig.prefix + name, orjson.dumps(value) if isinstance(value, dict) else value, key, partition)
    assert producer.flush(60) == 0


def keyed(events):
    return [(event["key"], event, -1) for event in events]


def scattered(events):
    return [(None, event, number // 70 % 4) for number, event in enumerate(events)]


def stored(rig, name):
    return [orjson.loads(message.value()) for batch in rig.cluster.read(rig.prefix + name) for message in batch]


def fill_compacted(rig):
    write(rig, "compacted", [(str(n if n % 3 else 0), event, 0) for n, event in enumerate(EVENTS[:-1])])

    def has_gaps():
        write(rig, "compacted", [("last", EVENTS[-1], 0)])
        return len(stored(rig, "compacted")) < len(EVENTS) * 0.7

    wait_for(has_gaps, "compaction")


def fill_foreign(rig):
    """Backlogs, so that their order does not depend on when the worker looks."""
    write(rig, "undeclared", scattered(EVENTS))
    write(rig, "one-key", scattered(EVENTS[::6]))
    rig.send(EVENTS, "whole")
    if shutil.which("kcat"):
        lines = b"\n".join(map(orjson.dumps, EVENTS))
        command = ["kcat", "-P", "-b", rig.config.kafka.brokers, "-t", f"{rig.prefix}kcat"]
        subprocess.run([*command, "-X", "sticky.partitioning.linger.ms=0"], input=lines, check=True, timeout=60)


def settled(rig, name):
    return rig.caught_up()["sources"][name]


def assert_as_scan(rig, name, events=EVENTS):
    found = settled(rig, name)
    expected = by_id(rig.engine(name).process(events))
    assert expected
    assert {key: alert for key, alert in rig.alerts().items() if alert["monitor"] == name} == expected
    assert found["events"] == len(events)
    return found


def test_each_compression(rig):
    for at, codec in enumerate(["gzip", "snappy", "lz4", "zstd"]):
        write(rig, "codecs", keyed(EVENTS[at * 3000 : (at + 1) * 3000]), compression_type=codec)
    assert not assert_as_scan(rig, "codecs")["rekeyed"]


def test_aborted_transactions_do_not_count_and_markers_leave_no_lag(rig):
    producer = rig.cluster.producer(transactional_id=rig.prefix)
    producer.init_transactions()
    for events, commit in [(EVENTS[:5000], True), (EVENTS[:3000], False), (EVENTS[5000:], True), (EVENTS[:9], False)]:
        producer.begin_transaction()
        write(rig, "transactions", keyed(events), producer)
        producer.commit_transaction() if commit else producer.abort_transaction()
    wait_for(lambda: settled(rig, "transactions")["events"] >= len(EVENTS), "the markers")
    assert_as_scan(rig, "transactions")


def test_compaction_gaps_are_no_loss(rig):
    found = settled(rig, "compacted")
    alerts = {key: alert for key, alert in rig.alerts().items() if alert["monitor"] == "compacted"}
    assert alerts == by_id(rig.engine("compacted").process(stored(rig, "compacted"))) != {}
    assert found["lost"] == 0


def test_what_cannot_be_read_is_dead_lettered_and_the_rest_goes_on(rig):
    junk = [b"\xff\xfe\x00\x81", b'{"key": ', b'{"a":' * 5000 + b"1" + b"}" * 5000]
    odd = [(None, value, 0) for value in [*junk, None]]
    write(rig, "junk", keyed(EVENTS[:6000]) + odd + keyed(EVENTS[6000:]))
    assert not assert_as_scan(rig, "junk")["rekeyed"]
    letters = [letter for _, letter in dead_letters.read(rig.cluster)]
    assert [letter.raw for letter in letters] == junk
    assert all(letter.origin.startswith(f"{rig.prefix}junk[0]@") for letter in letters)
    assert rig.status()["dead_letters"] == rig.workers[0].metric("driftline_dead_letters_total") == len(junk)


@pytest.mark.skipif(not shutil.which("kcat"), reason="kcat is not installed")
def test_kcat_with_no_keys_where_partition_by_is_declared(rig):
    assert "not placed by" in assert_as_scan(rig, "kcat")["misplaced"]


def test_one_key_scattered_over_the_partitions(rig):
    assert assert_as_scan(rig, "one-key", EVENTS[::6])["misplaced"]


def test_a_change_of_partitioner_keeps_the_state_and_is_announced(rig):
    rig.send(EVENTS[:5000], "crc32")
    assert not settled(rig, "crc32")["rekeyed"]
    rig.send(EVENTS[5000:], "crc32", partitioner="consistent_random")
    assert assert_as_scan(rig, "crc32")["rekeyed"]
    assert "source 'crc32': records from" in rig.workers[0].said


def test_unkeyed_records_are_rekeyed(rig):
    assert assert_as_scan(rig, "undeclared")["misplaced"] is None


def test_a_monitor_of_the_whole_of_a_partitioned_source(rig):
    settled(rig, "whole")
    assert rig.state()[b'["whole",[]]'] == dict(processed(rig.engine("whole")).snapshot())[b'["whole",[]]']


def processed(engine):
    engine.process(EVENTS)
    return engine


def test_rekeying_keeps_nested_fields_in_any_letter_case(rig):
    events = [{"time": e["time"], "tags": {"key": e["key"]}, "value": e["value"], "other": 1} for e in EVENTS]
    rig.send(events, "nested")
    assert_as_scan(rig, "nested", events)


def test_packed_records(rig):
    writer = SourceWriter(rig.cluster, rig.config.source_named("packed"), packed=True)
    for events in [EVENTS[:-6], *([event] for event in EVENTS[-6:])]:
        writer.send(events)
    writer.flush()
    assert not assert_as_scan(rig, "packed")["rekeyed"]


def test_added_partitions_split_no_key(rig):
    topic = f"{rig.prefix}grown"
    rig.send(EVENTS[:5000], "grown")
    settled(rig, "grown")
    rig.cluster.admin.create_partitions([NewPartitions(topic, 7)])[topic].result()
    wait_for(lambda: rig.cluster.partitions()[topic] == 7, "the new partitions")
    rig.send(EVENTS[5000:], "grown")
    assert assert_as_scan(rig, "grown")["misplaced"]


def test_records_that_retention_took_are_reported(rig):
    topic, worker = f"{rig.prefix}expired", rig.workers[0]
    rig.send(EVENTS[:1000], "expired")
    settled(rig, "expired")
    worker.stop()
    rig.send(EVENTS[1000:3000], "expired")
    ends = [TopicPartition(topic, at, span.stop) for at, span in enumerate(offsets.spans(rig.cluster, topic, 4))]
    for deletion in rig.cluster.admin.delete_records(ends).values():
        deletion.result()
    rig.send(EVENTS[3000:], "expired")
    rig.workers[0] = worker = rig.start().ready()
    assert assert_as_scan(rig, "expired", EVENTS[:1000] + EVENTS[3000:])["lost"] == 2000
    assert "LOST" in worker.said
    assert worker.metric("driftline_lost_records_total") == 2000


def test_a_key_that_goes_quiet_alone_in_its_partition_is_noticed(rig):
    pair = stepping_events(30_000, 2, 3)
    events = [event for at, event in enumerate(pair) if event["key"] == "key-0" or at < 20_000]
    rig.send(events, "quiet")
    assert sum(map(bool, offsets.spans(rig.cluster, f"{rig.prefix}quiet", 4))) == 2
    assert_as_scan(rig, "quiet", events)


def test_keys_beyond_max_keys_are_counted_and_reported(rig):
    rig.send(EVENTS, "crowded")
    assert_as_scan(rig, "crowded")
    tally = rig.status()["monitors"]["crowded"]
    assert (tally["keys"], tally["overflow"]) == (2, 8000)
    wait_for(lambda: "monitor 'crowded' reached max_keys" in rig.workers[0].said, "the warning")
    assert 'monitor="crowded",reason="overflow",source="crowded"} 8000' in rig.workers[0].get("/metrics")
