import base64
import json
import signal
import sys
from collections import defaultdict

import pytest
from aiokafka.partitioner import murmur2

from pipeline import process
from pipeline.broker import Broker
from pipeline.config import load
from pipeline.kafka.cluster import Cluster
from pipeline.kafka.topics import Topic
from pipeline.process import claim_port
from producers.read import ReadOptions, RecordDecoder
from tests.support import driftline, json_lines, wait_for

pytestmark = pytest.mark.kafka
EVENTS = [{"host": f"h{place % 9}", "v": place} for place in range(3000)]
TEXT = "".join(json.dumps(event) + "\n" for event in EVENTS)


def delivered(config):
    """Each event of the source's topic with its partition, and the number of records."""
    loaded = load(config)
    records = [message for batch in Cluster(loaded.kafka).read(loaded.source[0].topic) for message in batch]
    decode = RecordDecoder(ReadOptions()).decode
    return [(each.partition(), event) for each in records for event in decode([each.value()]).events], len(records)


@pytest.mark.parametrize("flags", [[], ["--pack"]])
def test_each_key_keeps_its_order_in_the_partition_that_java_would_choose(configure, flags):
    config = configure(source='partition_by = ["host"]')
    driftline("produce", "-", "--source", "web", "--config", config, *flags, input=TEXT)
    events, records = delivered(config)
    by_host = defaultdict(list)
    for partition, event in events:
        assert partition == (murmur2(event["host"].encode()) & 0x7FFFFFFF) % 4
        by_host[event["host"]].append(event)
    assert by_host == {f"h{host}": EVENTS[host::9] for host in range(9)}
    assert records < 30 if flags else records == 3000


def test_a_newest_first_file_is_sent_oldest_first(configure, tmp_path):
    config, path = configure(), tmp_path / "export.csv"
    path.write_text("time,v\n" + "".join(f"{1772582400 + 60 * v},{v}\n" for v in range(50, 0, -1)))
    assert "sorted by time" in driftline("produce", path, "--config", config).stderr
    assert [event["v"] for _, event in delivered(config)[0]] == list(range(1, 51))


def test_undelivered_events_are_counted_and_fail_the_command(configure, prefix):
    config = configure()
    Cluster(load(config).kafka).ensure([Topic(f"{prefix}web", settings={"max.message.bytes": "20"})])
    result = driftline("produce", "-", "--config", config, input=TEXT[: TEXT.index("\n") + 1] * 5, status=1)
    assert "5 of 5 events were not delivered" in result.stderr


def test_a_refused_line_is_dead_lettered_and_replayed_once_when_it_can_be_read(configure, tmp_path):
    config = configure()
    good, odd = '192.0.2.1 - - [04/Mar/2026:10:00:00 +0100] "GET /a HTTP/1.1" 200 10\n', "503|/b"
    (tmp_path / "access.log").write_text(f"{good * 20}{odd}\n{good}")
    assert "21 used, 1 refused" in driftline("produce", "access.log", cwd=tmp_path).stderr
    (letter,) = json_lines("dead-letters", "--json", cwd=tmp_path)
    assert (letter["source"], letter["origin"], letter["text"].strip()) == ("web", "access.log:21", odd)
    assert letter["reason"]

    assert "0 replayed, 1 still unreadable" in driftline("dead-letters", "--replay", cwd=tmp_path).stdout
    configure(source='format = "$status|$request_uri"')
    assert "1 replayed, 0 still" in driftline("dead-letters", "--replay", cwd=tmp_path).stdout
    assert "0 replayed, 0 still" in driftline("dead-letters", "--replay", cwd=tmp_path).stdout
    assert [event["status"] for _, event in delivered(config)[0]] == [200] * 21 + [503]


def test_a_file_that_was_sent_is_followed_from_its_end_and_a_repeat_is_warned_of(configure, start, tmp_path):
    config, log = configure(), tmp_path / "events.jsonl"
    log.write_text(TEXT)
    driftline("produce", log, cwd=tmp_path)
    log.write_text(TEXT + '{"v": -1}\n')
    start("produce", log, "--follow")
    wait_for(lambda: {"v": -1} in [event for _, event in delivered(config)[0]], "the new line")
    assert delivered(config)[1] == 3001
    assert "will count twice" in driftline("produce", log, cwd=tmp_path).stderr


def test_a_replay_says_what_comes_too_late(configure, start, tmp_path):
    counts = '[[monitor]]\nname = "counts"\nsource = "web"\nevery = "1m"\n'
    configure(counts)
    lines = [json.dumps({"time": 1772582400 + 10 * at}) for at in range(100)]
    (tmp_path / "log").write_text("\n".join([*lines, "2026-03-04T00:00:05+00:00|/a|200"]))
    driftline("produce", "log", cwd=tmp_path)
    start("worker")
    wait_for(lambda: json_lines("status", "--json", cwd=tmp_path, status=None)[0]["events"], "the worker")
    mended = 'format = "$time_iso8601|$uri|$status"'
    configure(counts, source=mended)
    assert "1 were not sent" in driftline("dead-letters", "--replay", cwd=tmp_path).stdout
    configure(counts + '[[monitor]]\nname = "each"\nsource = "web"\nvalue = "status"', source=mended)
    (outcome,) = json_lines("dead-letters", "--replay", "--json", cwd=tmp_path)
    assert (outcome["replayed"], outcome["late_for"]) == (1, {"counts": 1})


@pytest.mark.parametrize("command", [["alerts"], ["produce", "-"]])
def test_an_unreachable_broker_gets_one_line(configure, command):
    away = f"127.0.0.1:{claim_port()}"
    result = driftline(*command, "--config", configure(), "--brokers", away, input=TEXT, status=1)
    (line,) = result.stderr.splitlines()
    assert f"cannot reach Kafka at {away}" in line


def test_a_follower_outlasts_an_outage_longer_than_a_record_s_timeout(tmp_path):
    log, said, config = tmp_path / "events.jsonl", tmp_path / "said", tmp_path / "driftline.toml"
    hasty = (
        "from pipeline.kafka.writing.sender import PRODUCER_SETTINGS\n"
        "PRODUCER_SETTINGS['message.timeout.ms'] = 1000\n"
        "import pipeline.__main__"
    )
    with Broker(tmp_path / "kafka") as broker:
        config.write_text(f'[kafka]\nbrokers = "{broker.address}"\n[[source]]\nname = "s"\ntopic = "s"\n')
        log.write_text(TEXT)
        arguments = ["produce", str(log), "--follow", "--config", str(config), "--dir", str(tmp_path)]
        follower = process.spawn([sys.executable, "-c", hasty, *arguments], said)
        try:
            wait_for(lambda: delivered(config)[1] == 3000, "the first lines")
            broker.child.send_signal(signal.SIGSTOP)
            with log.open("a") as stream:
                stream.write(TEXT)
            wait_for(lambda: "waiting for Kafka" in said.read_text(), "the warning")
            broker.child.send_signal(signal.SIGCONT)
            wait_for(lambda: delivered(config)[1] == 6000, "the rest")
            assert "Kafka is back" in said.read_text()
        finally:
            process.stop(follower)
            broker.kill()
    assert follower.returncode == 0


def test_alerts_prints_each_id_once_and_names_what_is_no_alert(configure, prefix):
    config = configure()
    steps = "v\n" + "".join(f"{place % 2 + 9 * (place > 500)}\n" for place in range(1000))
    (alert,) = json_lines("scan", "-", "--detector", "adwin", "--json", input=steps)
    producer = Cluster(load(config).kafka).producer()
    for value in (json.dumps(alert), b"\xff", json.dumps(alert)):
        producer.produce(f"{prefix}alerts", value)
    assert producer.flush(30) == 0
    result = driftline("alerts", "--json", "--config", config)
    assert list(map(json.loads, result.stdout.splitlines())) == [alert]
    assert f"{prefix}alerts[0]@1 is not an alert" in result.stderr


@pytest.mark.parametrize("flags", [[], ["--pack"]])
def test_a_monitor_across_partitions_sees_the_order_of_the_file(configure, start, tmp_path, flags):
    monitor = '[[monitor]]\nname = "all"\nsource = "web"\nvalue = "v"\ndetector = "adwin"'
    config = configure(monitor, source='partition_by = ["host"]')
    text = "".join(json.dumps(event | {"v": event["v"] % 7 + event["v"] // 1000 * 5}) + "\n" for event in EVENTS)
    driftline("produce", "-", "--config", config, *flags, input=text)
    start("worker")
    expected = json_lines("scan", "-", "--config", config, "--json", input=text)
    wait_for(lambda: json_lines("status", "--json", cwd=tmp_path, status=None)[0]["lag"] == 0, "the worker")
    assert len(expected) == 2
    assert json_lines("alerts", "--json", cwd=tmp_path) == expected


def test_credentials_stay_out_of_the_topic_and_dead_letters_are_shown_masked(configure, tmp_path):
    config = configure()
    good = json.dumps({"remote_addr": "192.0.2.1", "uri": "/", "status": 200, "http_cookie": "id=hunter2hunter"})
    driftline("produce", "-", "--config", config, input=f"{good}\n" * 20 + "GET /?password=hunter2 broke\n")
    loaded = load(config)
    records = [message.value() for batch in Cluster(loaded.kafka).read(loaded.source[0].topic) for message in batch]
    assert len(records) == 20
    assert b"hunter2" not in b"".join(records)
    (letter,) = json_lines("dead-letters", "--json", cwd=tmp_path)
    assert "hunter2" not in letter["text"] + letter["reason"] + base64.b64decode(letter["base64"]).decode()
    assert "password=hunter2" in driftline("dead-letters", "--unmask", cwd=tmp_path).stdout
