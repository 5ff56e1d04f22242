import numpy as np
import orjson
import pytest

from benchmarks.rig import stepping_events
from pipeline.errors import DriftlineError
from pipeline.kafka import order
from pipeline.worker.repartition.envelope import PER_RECORD, Envelope
from pipeline.worker.repartition.merge import Queue, merge
from producers.read.table import Table


def add(queue, events, stamps=None, sent=None):
    offsets = queue.offset + np.arange(len(events))
    queue.add(
        events if isinstance(events, Table) else list(events), offsets, np.array(stamps or [0] * len(events)), sent
    )
    queue.offset += len(events)


@pytest.mark.parametrize("seed", range(5))
def test_partitions_read_at_any_pace_come_out_in_time_order(seed):
    chance, events = np.random.default_rng(seed), stepping_events(600, 3, seed)
    shards = chance.integers(3, size=60).repeat(10)
    unread = [[event for event, shard in zip(events, shards, strict=True) if shard == at] for at in range(3)]
    queues, merged = [Queue(0) for _ in unread], []
    while any(unread):
        partition, count = chance.integers(3), chance.integers(1, 40)
        if unread[partition]:
            some = unread[partition][:count]
            add(queues[partition], Table.of(some, tuple(some[0])) if chance.random() < 0.8 else some)
            del unread[partition][:count]
        merged += merge(queues, [at for at, rest in enumerate(unread) if rest]).events
    assert merged == events


def test_a_wild_time_does_not_hold_its_partition_back():
    events, queues = stepping_events(6, 1, 0), [Queue(0), Queue(0)]
    events[0]["time"] = "2999-01-01T00:00:00Z"
    add(queues[0], events[:3])
    add(queues[1], events[3:])
    assert merge(queues, []).events == events


def test_events_without_times_follow_their_records_timestamps():
    queues = [Queue(0), Queue(0)]
    add(queues[0], [{"n": 1}, {"n": 3}], [10, 30])
    add(queues[1], [{"n": 0}, {"n": 2}], [5, 20])
    assert [event["n"] for event in merge(queues, []).events] == [0, 1, 2, 3]


def test_the_order_header_overrules_event_time():
    events, numbers, queues = stepping_events(4, 1, 0)[::-1], order.Numbering().take(4), [Queue(0), Queue(0)]
    for at, queue in enumerate(queues):
        add(queue, events[at::2], sent=order.moments([order.headers(numbers[at::2])], 2))
    assert merge(queues, []).events == events
    assert order.moments([order.headers(numbers), []], 4) is None


def test_a_large_parcel_is_split_and_only_its_last_part_claims_the_progress():
    events = [{"text": "x" * 400_000, "n": n} for n in range(7)]
    envelope = Envelope(events, np.zeros(7, np.int64), np.arange(7) * PER_RECORD, [7 * PER_RECORD])
    records = list(envelope.encode())
    parts = list(map(Envelope.decode, records))
    assert max(map(len, records)) < 1_000_000
    assert [event for part in parts for event in part.events] == events
    assert [part.upto for part in parts] == [[]] * (len(parts) - 1) + [envelope.upto]


def table_records(room=900_000):
    events = [{"time": None if n == 7 else f"2026-03-04T09:00:{n % 60:02}.250Z", "n": n, "s": "é"} for n in range(600)]
    table = Table.of(events, ("time", "n", "s")).only(["n", "s"])
    return events, list(Envelope(table, np.zeros(600, np.int64), np.arange(600)).encode(room))


@pytest.mark.parametrize("room", [900_000, 2000])
def test_a_table_travels_by_column_and_its_times_as_numbers(room):
    events, records = table_records(room)
    assert max(map(len, records)) <= room
    assert b"2026-" not in records[0]
    assert [event for record in records for event in Envelope.decode(record).events] == events


@pytest.mark.parametrize("values", [[], [[1]], "x", list(range(599))])
def test_a_damaged_table_is_refused(values):
    saved = orjson.loads(table_records()[1][0])
    saved["events"]["columns"][0][2] = values
    with pytest.raises(ValueError, match="not an envelope"):
        Envelope.decode(orjson.dumps(saved))
    with pytest.raises(DriftlineError, match="upgrade"):
        Envelope.decode(orjson.dumps(saved | {"version": 3}))
