"""What earlier releases stored must open whole, and carry on. Models' samples are tested with the models."""

import json

import numpy as np
import pytest

import detectors
from benchmarks.rig import Rig, stepping_events
from pipeline.config import Monitor
from pipeline.kafka import dead_letters
from producers.read import Reader, ReadOptions, RecordDecoder
from tests.detectors.test_conformance import draw, fit
from tests.pipeline.engine.streams import START, Engine, at
from tests.pipeline.worker.test_shard import Bench
from tests.samples import surface
from tests.samples.old_topics import replay
from tests.samples.write import CROWDED, LOG, SAVED_AFTER, raw, sample, traffic_streams


@pytest.mark.parametrize("saved", sample("detectors-1"), ids=lambda saved: f"{saved['name']}-{saved['kind']}")
def test_a_detector_knows_its_old_baseline(saved):
    detector, kind = detectors.load(raw(saved["state"])), saved["kind"]
    assert (detector.name, detector.count) == (saved["name"], SAVED_AFTER)
    changes = detector.update_many(fit(kind, draw(kind, 3000, np.random.default_rng(1), changed=True)))
    first = next(change for change in changes if change.kind == "change")
    assert abs(first.onset - SAVED_AFTER) < 500


@pytest.mark.parametrize(
    "saved", sample("auto-2") + sample("auto-3"), ids=lambda saved: f"{saved['count']}-{saved['timed']}"
)
def test_auto_knows_its_baseline_and_cycle_of_versions_2_and_3(saved):
    detector, at = detectors.load(raw(saved["state"])), saved["count"] + np.arange(40)
    level = 100 + 20 * saved["timed"] * np.sin(2 * np.pi * at / 288) + 30 * (at >= saved["count"] + 10)
    [change] = detector.update_many(
        np.random.default_rng(1).normal(level), times=300.0 * at if saved["timed"] else None
    )
    assert (change.onset, change.direction) == (saved["count"] + 10, "up")


@pytest.mark.kafka
def test_a_worker_carries_on_from_old_topics(brokers, tmp_path):
    saved = sample("topics-1")
    with Rig(brokers, tmp_path, saved["tables"], prefix=saved["prefix"]) as rig:
        replay(rig, saved)
        assert [letter.raw for _, letter in dead_letters.read(rig.cluster)] == [b"\xffjunk"]
        assert {"lag": 0, "events": SAVED_AFTER}.items() <= rig.status().items()

        later = stepping_events(SAVED_AFTER, 4, 0, first=SAVED_AFTER, every=10**6)
        rig.send([event | {"value": event["value"] + 10} for event in later])
        worker = rig.start()
        assert rig.caught_up()["monitors"]["direct"]["values"] == 2 * SAVED_AFTER
        assert "afresh" not in worker.said
        alerted = {(alert["monitor"], alert["key"].get("key")) for alert in rig.alerts().values()}
        keys = [f"key-{key}" for key in range(4)]
        # The last key's baseline had been reset.
        assert alerted == {
            ("rekeyed", None),
            *(("buckets", key) for key in keys),
            *(("direct", key) for key in keys[:3]),
        }
        assert (
            surface.breaks(sample("worker-surface-1"), surface.of_a_worker(worker.get("/metrics"), rig.status())) == []
        )

        control = f"{rig.prefix}driftline-control"
        old = _report_fields((raw(record["key"]), raw(record["value"])) for record in saved["records"][control])
        new = _report_fields((each.key(), each.value()) for batch in rig.cluster.read(control) for each in batch)
        assert {"home", "lanes", "clock"} <= old <= new


def _report_fields(records):
    """The stored names in the last report of a control topic."""
    report = [json.loads(value) for key, value in records if key.startswith(b"report/") and value][-1]
    return set(report).union(*report["lanes"].values())


@pytest.mark.parametrize("name", ["shard-2", "shard-3"])
def test_a_saved_shard_carries_out_its_plan_and_finishes_its_leap(name):
    bench = Bench(tables=CROWDED)
    bench.topics["state"] = [(raw(key), raw(value)) for key, value in sample(name)]
    bench.recover()
    saved = bench.shard.wanted()["s", 0]
    bench.feed_events([{}] * saved + [at(9000 + second, key="a") for second in range(200)])
    bench.save()
    report = bench.shard.report
    assert (bench.said, report.resets, report.tallies["counts"]["keys"]) == ([], {"r": 0}, 301)
    assert report.routes["aligned()"].watermark == START + 9199
    assert [(trouble.count, trouble.words) for trouble in report.troubles] == [(3, "mostly key=fast: 12 days ahead")]


@pytest.mark.parametrize("name", ["positions-1", "positions-2"])
def test_a_follower_resumes_from_an_old_place(tmp_path, name):
    log, place = tmp_path / "access.log", tmp_path / "positions.json"
    log.write_text(LOG.format("old") * 50 + LOG.format("new"))
    place.write_text(json.dumps(sample(name)).replace("FOLDER", str(tmp_path)))
    batch = next(batch for batch in Reader([str(log)], ReadOptions(), follow=True, positions=place) if batch.events)
    assert [event["path"] for event in batch.events] == ["/new"]


@pytest.mark.parametrize(
    "record", [b'{"driftline":1,"events":[{"v":1},{"v":2}]}', b'{"driftline":1,"columns":{"v":[1,2]}}']
)
def test_an_old_packed_record_is_read(record):
    assert [event["v"] for event in RecordDecoder(ReadOptions()).decode([record]).events] == [1, 2]


@pytest.mark.parametrize(
    ("name", "kind", "ended"),
    [
        ("traffic-1", "web", {"/cart"}),
        ("traffic-1", "flow", {"sweeper"}),
        ("traffic-3", "web", {"/cart"}),
        ("traffic-3", "flow", {"sweeper"}),
        ("traffic-3", "service", {"pod-3"}),
    ],
)
def test_traffic_monitors_end_the_changes_that_were_open(name, kind, ended):
    saved = sample(name)[kind]
    engine = Engine([Monitor(**keys) for keys in saved["monitors"]])
    assert engine.restore({name.encode(): raw(value) for name, value in saved["entries"].items()}) == []
    alerts = engine.process([event for event in traffic_streams()[kind] if event["second"] >= 6000])
    assert {alert["causes"][0]["value"] for alert in alerts if alert["detail"].get("returned")} == ended
