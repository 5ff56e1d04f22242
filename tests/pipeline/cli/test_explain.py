import json

import pytest

from tests.pipeline.engine.test_slices import FAULTS, service
from tests.pipeline.engine.traffic import during, logged
from tests.pipeline.explain.shop import Shop
from tests.support import driftline, json_lines


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    path = tmp_path_factory.mktemp("explain") / "requests.jsonl"
    events = logged(during(service()[:36_000], 40, 50, FAULTS["pair"][0]))
    path.write_text("".join(json.dumps(event | {"second": None, "path": event["route"]}) + "\n" for event in events))
    return path


@pytest.mark.parametrize("chosen", ["2026-03-01T00:40..2026-03-01T00:50", "status >= 500"])
def test_the_slice_that_differs_comes_first(log, chosen):
    [answer] = json_lines("explain", log, "--during", chosen, "--json")
    cause = answer["causes"][0]
    assert {cause["field"]: cause["value"], **cause["within"]} == FAULTS["pair"][1]


def test_two_calm_stretches_do_not_differ(log):
    said = driftline("explain", log, "--during", "2026-03-01T00:25..2026-03-01T00:35").stdout
    assert said == "No slice differs by more than chance.\n"


@pytest.mark.parametrize(
    ("flags", "cause"),
    [(["--during", "status = 418"], "no event"), (["--during", "status >= 500", "--explain", "colour"], "'colour'")],
)
def test_a_question_that_cannot_be_answered_is_refused(log, flags, cause):
    assert cause in driftline("explain", log, *flags, status=2).stderr


def test_each_slice_is_followed_by_its_figures(tmp_path):
    path = tmp_path / "spans.jsonl"
    path.write_text("".join(json.dumps(event) + "\n" for event in logged(Shop("pay", "skip").events)))
    assert driftline("explain", path, "--during", "2026-03-01T00:02..2026-03-01T00:04").stdout.splitlines() == [
        "service pay and route /pay",
        '  0% -> 100% (120 events): share of those that log "request <*> taken" that do not then log "saved"',
    ]


def test_a_condition_on_a_duration_of_no_known_unit_names_that_cause():
    request = '{"time": 1772614800, "path": "/", "status": 200, "duration": 4500}\n'
    assert "names no unit" in driftline("explain", "-", "--during", "duration > 2", input=request, status=2).stderr
