"""State of the detectors of many columns. `python -m tests.samples.test_columns` writes the sample if it is missing."""

import json

import pytest

import detectors
from tests.detectors.rows import START, customers
from tests.samples.write import HERE, raw, text

SAMPLE = HERE / "columns-1.json"


def rows(name):
    """The first `START` rows are the sample's, and then spending triples."""
    found = customers(START + 800, 7, "level")
    return [(row["age"], row["spend"], row["country"]) for row in found] if name == "kdq" else found


@pytest.mark.parametrize("name", ["auto", "kdq", "reference"])
def test_it_knows_its_old_baseline(name):
    detector = detectors.load(raw(json.loads(SAMPLE.read_text())[name]))
    change = detector.update_many(rows(name)[START:])[0]
    assert (change.detail["columns"][0]["column"], change.onset) == ("spend", pytest.approx(START, abs=50))


if __name__ == "__main__" and not SAMPLE.exists():
    made = {"auto": {}, "kdq": {"columns": ["age", "spend", "country"]}, "reference": {}}
    states = {name: detectors.create(name, **params) for name, params in made.items()}
    for name, detector in states.items():
        detector.update_many(rows(name)[:START])
    SAMPLE.write_text(json.dumps({name: text(each.dump()) for name, each in states.items()}, indent=1) + "\n")
