"""The sample is what this file's `sample_loop` saved in release 0.1.0. Never write it again: add another."""

import base64
import json
from pathlib import Path

import pytest

from pipeline.errors import DriftlineError
from pipeline.models.loop import Loop
from pipeline.models.state import State
from tests.pipeline.models.streams import START, accuracy, alert, flipping, model

SAMPLES = Path(__file__).parents[2] / "samples"
KEYS = {"learner": "naive_bayes", "strategy": "ensemble", "id": "id", "key": "shop", "memory": 200}
EVENTS = [event | {"x": round(event["x"], 2)} for event in flipping(200, 200, 200, shop="a")]


def feed(loop, start, stop):
    for at in range(start, stop):
        loop.event(EVENTS[at], START + at)
    return [record for _, record in loop.output.predictions]


def sample_loop():
    loop = Loop(model(**KEYS))
    feed(loop, 0, 230)
    loop.alert(alert(200, 220, key={"shop": "a"}))
    feed(loop, 230, 350)
    loop.event({"id": "waits", "x": 1, "shop": "a"}, START + 350)
    return loop


def saved_now():
    return {name: value for name, value in State(sample_loop()).changes({"examples/0": [9, 1]}).items() if value}


def saved_by_the_first_release():
    entries = json.loads((SAMPLES / "model-state-1.json").read_text())
    return {name.encode(): base64.b64decode(value) for name, value in entries.items()}


@pytest.mark.parametrize("saved", [saved_now, saved_by_the_first_release])
def test_a_restored_loop_carries_on(saved):
    loop = Loop(model(**KEYS))
    assert State(loop).restore(saved()) == ({"examples/0": [9, 1]}, False)
    loop.alert(alert(200, 220, key={"shop": "a"}))
    loop.event({"id": "waits", "y": 0}, START + 351)
    assert [record["loss"] for _, record in loop.output.losses] == [0]
    predictions = feed(loop, 351, 430)
    assert (predictions[0]["index"], predictions[0]["version"], accuracy(predictions[:49])) == (351, 2, 1)
    loop.alert(alert(400, 420, id="a2", key={"shop": "a"}))
    assert [(one["action"], one["version"]) for _, one in loop.output.revisions] == [("revive", 3)]


def test_records_keep_the_fields_of_the_first_release():
    output = sample_loop().output
    for kind, old in json.loads((SAMPLES / "model-records-1.json").read_text()).items():
        new = getattr(output, kind)[0][1]
        assert {name: type(value) for name, value in old.items()}.items() <= {
            name: type(value) for name, value in new.items()
        }.items()


def test_another_learner_is_built_from_the_examples_but_another_label_starts_afresh():
    loop = Loop(model(**KEYS | {"learner": "knn", "strategy": "revise", "detector": "page_hinkley"}))
    State(loop).restore(saved_now())
    assert accuracy(feed(loop, 351, 400)) == 1

    state = State(loop := Loop(model(**KEYS | {"label": "z"})))
    assert state.restore(saved_now()) == ({"examples/0": [9, 1]}, True)
    assert not loop.keys
    assert [name for name, value in (saved_now() | state.changes({})).items() if value] == [b'["model"]']


@pytest.mark.parametrize(
    ("entries", "words"),
    [({b'["model"]': b'{"version":2}'}, "newer release"), ({b'["block","a",3]': b"junk"}, "damaged")],
)
def test_unusable_state_is_a_clear_error(entries, words):
    with pytest.raises(DriftlineError, match=words):
        State(Loop(model(**KEYS))).restore(saved_now() | entries)
