import json

import pytest

from benchmarks.rig import Rig, by_id
from tests.pipeline.engine.stages.traffic import during, logged, request, site
from tests.support import driftline, json_lines


@pytest.mark.kafka
def test_a_worker_killed_during_an_incident_gives_the_alerts_of_scan(brokers, tmp_path):
    events = during(site(), 90, 130, lambda event: {"status": 500} if event["route"] == "/cart" else {})
    events = logged(events + [request(5700 + n / 2, "scanner", f"/{n}z") for n in range(2000)])
    lines = [json.dumps(event | {"host": None, "path": event["route"], "referrer": None}) + "\n" for event in events]
    (log := tmp_path / "access.jsonl").write_text("".join(lines))
    tables = driftline("init", log).stdout.replace('topic = "web"', 'topic = "{prefix}web"')
    half = sum(event["second"] < 6300 for event in events)
    with Rig(brokers, tmp_path, tables) as rig:
        for part in (lines[:half], lines[half:]):
            driftline("produce", "-", "--config", rig.path, input="".join(part))
            worker = rig.start()
            rig.caught_up()
            worker.kill()
        expected = by_id(json_lines("scan", log, "--json"))
        assert rig.alerts() == expected
    assert {alert["causes"][0]["value"] for alert in expected.values()} == {"/cart", "scanner"}
