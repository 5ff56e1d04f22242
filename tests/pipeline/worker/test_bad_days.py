"""An operator's first month, on one installation. The tests run in their order and leave their workers to the next."""

import os

import pytest

from benchmarks.rig import Rig, by_id, stepping_events
from benchmarks.waiting import wait_for
from pipeline.errors import DriftlineError
from pipeline.kafka import dead_letters
from tests.pipeline.engine.streams import Engine
from tests.pipeline.engine.test_watermark import HOUR, fleet
from tests.pipeline.worker.configs import monitor, source, watched
from tests.support import driftline, json_lines

pytestmark = pytest.mark.kafka
EVENTS = stepping_events(12_000, 6, 7)
SOURCES = source("s") + source("r", ()) + source("clocks", ["host"]) + watched("junk")
MISTAKES = monitor("typo", "s", value="valeu") + monitor("keyed", "r", key=["kye"], where="regoin = eu")
MISTAKES += monitor("waits", "s", value="duration")
COUNTS = monitor("counts", "clocks", key=["host"], value=None, every="1m", detector="auto")
FIRST = SOURCES + MISTAKES + COUNTS + monitor("s") + monitor("r")
SECOND = SOURCES + monitor("typo", "s") + COUNTS + monitor("s", min_change=0.5) + monitor("r", min_change=0.5)


@pytest.fixture(scope="module")
def rig(brokers, tmp_path_factory):
    with Rig(brokers, tmp_path_factory.mktemp("bad-days"), FIRST) as rig:
        send(rig, [event | {"region": "eu"} for event in EVENTS[:4000]])
        rig.send(fleet(0, 3 * HOUR, lambda second: second + 6 * HOUR, hosts="abcde"), "clocks")
        producer = rig.cluster.producer()
        for _ in range(100):
            producer.produce(f"{rig.prefix}junk", b"\xff\xfe\x00\x81")
        producer.flush(30)
        rig.start().ready()
        rig.caught_up()
        yield rig


def send(rig, events):
    for name in "sr":
        rig.send(events, name)


def warned(rig, kind, count=1):
    def found():
        warnings = [warning for warning in rig.status()["warnings"] if warning["kind"] == kind]
        return len(warnings) == count and warnings

    return wait_for(found, f"{count} warnings of {kind}")


def assert_as_scan(rig, events):
    rig.caught_up()
    expected = Engine([each for each in rig.config.monitors if each.name in "sr"]).process(events)
    assert {name: alert for name, alert in rig.alerts().items() if alert["monitor"] in "sr"} == by_id(expected) != {}


def test_a_misspelt_field_is_named_with_the_nearest_everywhere(rig):
    worker = rig.workers[0]
    warnings = [warning for warning in warned(rig, "missing_field", 4) if warning["monitor"] != "waits"]
    shown = driftline("status", "--config", rig.path, status=1).stdout
    for warning, (name, wrong, right) in zip(
        warnings, [("typo", "valeu", "value"), ("keyed", "kye", "key"), ("keyed", "regoin", "region")], strict=True
    ):
        assert warning["monitor"] == name
        assert repr(wrong) in warning["message"]
        assert warning["message"].endswith(f"The nearest is {right!r}")
        assert warning["message"] in shown
        wait_for(lambda warning=warning: worker.said.count(warning["message"]) == 1, "the log")
    assert 'driftline_warnings{kind="missing_field",monitor="keyed",source="r"} 2' in worker.get("/metrics")


def test_a_monitor_of_durations_that_gets_none_names_the_setting_of_their_unit(rig):
    (warning,) = [warning for warning in warned(rig, "missing_field", 4) if warning["monitor"] == "waits"]
    assert "fields = { duration_ms =" in warning["message"]
    wait_for(lambda: warning["message"] in rig.workers[0].said, "the log")
    assert 'driftline_warnings{kind="missing_field",monitor="waits",source="s"} 1' in rig.workers[0].get("/metrics")


def test_a_topic_that_cannot_be_read_is_said_once_and_kept_whole(rig):
    (warning,) = warned(rig, "unreadable")
    assert warning["source"] == "junk"
    assert rig.workers[0].said.count("nothing in source 'junk' can be read") == 1
    assert len(list(dead_letters.read(rig.cluster))) == 100


def test_a_wrong_clock_raises_no_outage_in_any_shard(rig):
    assert [alert for alert in rig.alerts().values() if alert["monitor"] == "counts"] == []
    assert rig.status()["monitors"]["counts"]["values"] <= 5 * 180


def test_check_says_what_an_edit_would_reset(rig):
    assert "every saved baseline would be kept" in driftline("check", rig.path).stdout
    rig.path = rig.path.with_name("edited.toml")
    rig.configure(SECOND)
    assert sorted(json_lines("check", rig.path, "--json")[0]["resets"], key=str) == [
        {"monitor": "keyed", "keys": 0, "reason": "it is not in the config"},
        {"monitor": "typo", "keys": 0, "reason": "value changed"},
        {"monitor": "waits", "keys": 0, "reason": "it is not in the config"},
    ]


def test_in_a_rolling_deploy_the_newest_config_works_and_the_baselines_carry_on(rig):
    old, new = rig.workers[0], rig.start()
    send(rig, EVENTS[4000:6000])
    new.ready()
    wait_for(lambda: "stands by for as long" in old.said, "the old worker to stand by")
    assert "1 on " in warned(rig, "configs")[0]["message"]
    assert old.get("/healthz") == "ok\n"
    send(rig, EVENTS[6000:7000])
    assert_as_scan(rig, EVENTS[:7000])
    assert (old.recoveries, old.stop()) == (1, 0)
    assert {warning["kind"] for warning in rig.status()["warnings"]} <= {"unreadable", "early", "late"}


def test_a_recreated_topic_is_read_from_its_start_and_a_full_worker_keeps_its_keys(rig):
    rig.workers[-1].stop()
    for deletion in rig.cluster.admin.delete_topics([rig.prefix + name for name in "sr"]).values():
        deletion.result()

    def made_anew():
        try:
            return rig.prefix + "r" not in rig.cluster.partitions() and rig.create_topics()
        except DriftlineError:
            return False

    wait_for(made_anew, "the topics to go")
    strangers = [event | {"key": f"once-{at}"} for at, event in enumerate(EVENTS[-4000:])]
    send(rig, EVENTS[7000:] + strangers)
    assert rig.status()["lag"] == 2 * 9000
    worker = rig.start(env=os.environ | {"DRIFTLINE_MEMORY": "1MB"})
    assert_as_scan(rig, EVENTS)
    assert {warning["source"] for warning in warned(rig, "recreated", 2)} == {"s", "r"}
    assert warned(rig, "memory", 4)
    assert "turned away 4,000 values of new keys" in warned(rig, "no_memory", 3)[0]["message"]
    assert rig.status()["monitors"]["s"]["keys"] == 6
    assert worker.get("/readyz") == "ready\n"
