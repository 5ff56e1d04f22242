"""Writes the samples that are missing: `python -m tests.samples.write`. One that exists is never rewritten."""

import base64
import json
import tempfile
import zlib
from pathlib import Path

import numpy as np

import detectors
from benchmarks.rig import Rig, stepping_events
from pipeline.broker import Broker
from producers.read import Reader, ReadOptions
from tests.detectors.test_conformance import draw, fit
from tests.pipeline.engine.streams import Engine, at
from tests.pipeline.engine.traffic import during, flow, logged, monitors, network, site
from tests.pipeline.worker.configs import monitor, source
from tests.pipeline.worker.test_shard import Bench
from tests.samples.surface import surface
from tests.support import driftline

HERE = Path(__file__).parent
SAVED_AFTER = 6000
LOG = '192.0.2.1 - - [04/Mar/2026:10:00:00 +0100] "GET /{} HTTP/1.1" 200 10\n'
TABLES = source("s") + "".join(
    [
        monitor("direct", "s", detector="auto", ttl="1h"),
        monitor("buckets", "s", every="1s", aggregate="p95"),
        monitor("rekeyed", "s", key=[]),
    ]
)


def sample(name):
    return json.loads((HERE / f"{name}.json").read_text())


def text(data):
    return None if data is None else base64.b64encode(zlib.compress(data)).decode()


def raw(saved):
    return None if saved is None else zlib.decompress(base64.b64decode(saved))


def detector_states(_):
    cases = [(name, kind, {}) for name in detectors.names() for kind in sorted(detectors.lookup(name).takes)]
    states = []
    for name, kind, params in [*cases, ("auto", "number", {"period": 24})]:
        detector = detectors.create(name, **params)
        detector.update_many(fit(kind, draw(kind, SAVED_AFTER, np.random.default_rng(0))))
        states.append({"name": name, "kind": kind, "state": text(detector.dump())})
    return states


def auto_states(_):
    """A few values, no times, and a daily cycle."""
    states = []
    for count, timed in ((5, True), (SAVED_AFTER, False), (SAVED_AFTER, True)):
        detector, times = detectors.create("auto"), 300.0 * np.arange(count)
        values = np.random.default_rng(0).normal(100 + 20 * timed * np.sin(2 * np.pi * np.arange(count) / 288))
        detector.update_many(values, times=times if timed else None)
        states.append({"count": count, "timed": timed, "state": text(detector.dump())})
    return states


def topics(folder):
    """All that a worker leaves in Kafka, and how many records each partition of its source had."""
    with Broker(folder / "kafka") as broker, Rig(broker.address, folder, TABLES) as rig:
        rig.send(stepping_events(SAVED_AFTER, 4, 0, every=10**6))
        producer = rig.cluster.producer()
        producer.produce(f"{rig.prefix}s", b"\xffjunk", partition=0)
        producer.flush(30)
        worker = rig.start()
        rig.caught_up()
        driftline("reset", "direct", "key-3", "--config", rig.path)
        worker.stop()
        counts = {name: count for name, count in rig.cluster.partitions().items() if name.startswith(rig.prefix)}
        records = {name: [_record(each) for batch in rig.cluster.read(name) for each in batch] for name in counts}
        events = [record["partition"] for record in records.pop(f"{rig.prefix}s")]
        offsets = [events.count(partition) for partition in range(counts[f"{rig.prefix}s"])]
        return {"prefix": rig.prefix, "tables": TABLES, "partitions": counts, "offsets": offsets, "records": records}


def _record(message):
    headers = {name: text(value) for name, value in message.headers() or ()}
    return {
        "partition": message.partition(),
        "key": text(message.key()),
        "value": text(message.value()),
        "headers": headers,
    }


def positions(folder):
    log, place = folder / "access.log", folder / "positions.json"
    log.write_text(LOG.format("old") * 50)
    reader = Reader([str(log)], ReadOptions(), follow=True, positions=place)
    next(batch for batch in reader if batch.events)
    reader.commit()
    return json.loads(place.read_text().replace(str(folder), "FOLDER"))


def traffic_streams():
    """Requests and flows with a change that is open after 100 minutes, and over by 180."""
    requests = during(site(), 90, 130, lambda event: {"status": 500} if event["route"] == "/cart" else {})
    scan = [flow(5400 + n, "sweeper", f"h{n}", packets=1, bytes=10**6) for n in range(200)]
    pods = [
        {"second": second / 2, "client": f"c{second % 500}", "status": 200, "pod": f"pod-{second % 7}"}
        for second in range(21_600)
    ]
    failing = during(pods, 90, 130, lambda event: {"status": 503} if event["pod"] == "pod-3" else {})
    return {"web": logged(requests), "flow": logged(network(180) + scan), "service": logged(failing)}


def traffic_states(_):
    saved = {}
    for kind, events in traffic_streams().items():
        watched = monitors(events)
        engine = Engine(watched)
        engine.process([event for event in events if event["second"] < 6000])
        entries = {name.decode(): text(value) for name, value in engine.snapshot()}
        saved[kind] = {"monitors": [each.model_dump(exclude_defaults=True) for each in watched], "entries": entries}
    return saved


CROWDED = '[[source]]\nname = "s"\ntopic = "s"\n' + monitor("counts", "s", value=None, every="1m", ttl="1d")


def shard_state(_):
    """A state topic with a crowd of passers-by, a blamed key, a leap that is under way, and a plan."""
    bench = Bench(tables=CROWDED)
    crowd = [at(second // 10, key=f"once-{second}") for second in range(300)]
    wild = [at(10**6, key="fast")] * 3
    bench.feed_events(
        [*crowd, *wild, *(at(second, key="a") for second in range(30, 1800, 10)), *[at(9000, key="a")] * 60]
    )
    bench.ask_reset(0)
    bench.control_table.resets["r"].monitor = "counts"
    bench.shard.tend({}, [])
    bench.save()
    return [[text(key), text(value)] for key, value in bench.topics["state"]]


def main():
    makers = {
        "detectors-1": detector_states,
        "topics-1": topics,
        "positions-2": positions,
        "auto-3": auto_states,
        "traffic-3": traffic_states,
        "shard-3": shard_state,
        "surface-3": lambda _: surface(),
    }
    for name, make in makers.items():
        if not (path := HERE / f"{name}.json").exists():
            with tempfile.TemporaryDirectory() as folder:
                path.write_text(json.dumps(make(Path(folder)), indent=1) + "\n")


if __name__ == "__main__":
    main()
