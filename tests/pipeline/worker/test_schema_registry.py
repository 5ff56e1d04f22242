import io
import json

import fastavro

from benchmarks.rig import Rig, by_id, stepping_events
from benchmarks.waiting import wait_for
from pipeline.kafka import dead_letters
from pipeline.models.runtime.inflow import Inflow
from tests.pipeline.worker.configs import monitor, source
from tests.producers.read.registry import Registry

EVENTS = stepping_events(3000, 3, 1)
FIELDS = {"time": "string", "key": "string", "value": "double"}
SCHEMA = {"type": "record", "name": "r", "fields": [{"name": name, "type": kind} for name, kind in FIELDS.items()]}


def framed(number, event):
    fastavro.schemaless_writer(body := io.BytesIO(), SCHEMA, event)
    return b"\0" + number.to_bytes(4) + body.getvalue()


def taken(inflow, items):
    inflow.fetch()
    items += iter(inflow.take, None)
    return items


def test_readers_wait_for_a_registry_that_is_away_and_lose_nothing(brokers, tmp_path):
    with Registry() as registry:
        number, registry.trouble = registry.add("r", {"schema": json.dumps(SCHEMA)}), "silence"
        sources = {"direct": ["key"], "rekeyed": []}
        address = f'schema_registry = "{registry.url}"\n'
        tables = "".join(source(name, fields) + address + monitor(name) for name, fields in sources.items())
        with Rig(brokers, tmp_path, tables) as rig:
            rig.create_topics()
            producer = rig.cluster.producer()
            for name in sources:
                for event in EVENTS:
                    producer.produce(rig.prefix + name, framed(number, event), event["key"])
            assert producer.flush(60) == 0
            worker = rig.start().ready()
            inflow = Inflow(rig.cluster, f"{rig.prefix}model", rig.config.source[:1], {})
            wait_for(lambda: worker.said.count("waiting for the Schema Registry") >= 2, "both sources to wait")
            assert "Schema Registry" in wait_for(inflow.fetch, "a model's reader to wait")
            assert inflow.take() is None

            registry.trouble = None
            found = rig.caught_up()["sources"]
            assert [found[name]["events"] for name in sources] == [len(EVENTS)] * 2
            assert rig.alerts() == by_id(alert for name in sources for alert in rig.engine(name).process(EVENTS)) != {}
            assert (list(dead_letters.read(rig.cluster)), worker.recoveries) == ([], 1)
            examples = []
            wait_for(lambda: len(taken(inflow, examples)) == len(EVENTS), "every example")
            assert [item.event for item in examples] == EVENTS
            inflow.consumer.close()
