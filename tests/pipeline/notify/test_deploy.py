"""The Prometheus rules and the shippers' snippets."""

import os
import re
import subprocess
from pathlib import Path

import pytest
import yaml

from pipeline.kafka.topics import Topic
from pipeline.worker.health import _COUNTERS, _GAUGES
from producers.read import ReadOptions, RecordDecoder
from tests.support import program

ROOT = Path(__file__).parents[3]
PROMETHEUS, SHIPPERS = ROOT / "deploy" / "prometheus", ROOT / "deploy" / "shippers"


@pytest.mark.parametrize("arguments", ["check config prometheus.yml", "test rules rules.test.yml"])
def test_promtool_accepts(arguments):
    result = subprocess.run([program("promtool"), *arguments.split()], cwd=PROMETHEUS, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


@pytest.mark.kafka
def test_kcat_ships_lines_in_order(topics, brokers, prefix):
    program("kcat")
    line = '192.0.2.1 - - [01/Mar/2026:12:00:00 +0000] "GET /cart HTTP/1.1" 200 {} "-" "curl/8"\n'
    topics.cluster.ensure([Topic(f"{prefix}web", partitions=4)])
    subprocess.run(
        ["sh", SHIPPERS / "kcat.sh", f"{prefix}web"],
        input="".join(map(line.format, range(1, 501))).encode(),
        env=os.environ | {"DRIFTLINE_BROKERS": brokers},
        check=True,
        timeout=120,
    )
    records = [message for batch in topics.cluster.read(f"{prefix}web") for message in batch]
    assert len({record.partition() for record in records}) == 1
    events = RecordDecoder(ReadOptions()).decode([record.value() for record in records]).events
    assert [event["bytes"] for event in events] == list(range(1, 501))


def test_the_other_shippers_are_yaml_and_key_their_records():
    vector, filebeat = (yaml.safe_load((SHIPPERS / name).read_text()) for name in ("vector.yaml", "filebeat.yml"))
    sink = vector["sinks"]["driftline"]
    assert sink["inputs"] == list(vector["sources"])
    assert sink["key_field"]
    assert filebeat["output.kafka"]["key"]


def test_the_rules_use_metrics_that_workers_export():
    exported = {f"driftline_{name}_total" for name in _COUNTERS} | {f"driftline_{name}" for name in _GAUGES}
    used = set(re.findall(r"driftline_\w+", (PROMETHEUS / "rules.yml").read_text()))
    assert used
    assert used <= exported
