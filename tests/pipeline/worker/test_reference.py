import json

from benchmarks.rig import Rig, by_id
from tests.detectors.rows import customers
from tests.pipeline.engine.streams import at
from tests.pipeline.worker.configs import monitor, source


def test_a_worker_needs_the_file_only_at_its_first_start(brokers, tmp_path):
    tables = source("s") + monitor("keyed", "s", value="*", reference="train.jsonl", detector=None)
    tables += monitor("rekeyed", "s", key=[], value="sp*", reference="train.jsonl", detector=None)
    with Rig(brokers, tmp_path, tables) as rig:
        lost = rig.start()
        assert (lost.child.wait(120), "no reference is stored" in lost.said) == (2, True)

        path = rig.folder / "train.jsonl"
        path.write_text("".join(json.dumps(row | {"key": key}) + "\n" for row in customers(500) for key in "ab"))
        engine = rig.engine()
        assert rig.start().ready().stop() == 0
        path.unlink()

        events = [at(second, **row, key="a") for second, row in enumerate(customers(1500, 1, "level"))]
        rig.send(events)
        worker = rig.start()
        rig.caught_up()
        expected = by_id(engine.process(events))
        assert (rig.alerts(), len(expected), "afresh" in worker.said) == (expected, 2, False)
