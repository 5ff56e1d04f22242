import json

import pytest
from click.testing import CliRunner

from pipeline.cli import driftline
from tests.pipeline.models.streams import flipping


@pytest.fixture
def run(tmp_path):
    def run(events, *flags, status=0):
        path = tmp_path / "examples.jsonl"
        path.write_text("".join(json.dumps(event) + "\n" for event in events))
        result = CliRunner().invoke(driftline, ["learn", str(path), *map(str, flags)], catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return run


def test_json_gives_revisions_and_then_the_score(run):
    result = run(flipping(400, 400), "--label", "y", "--learner", "naive_bayes", "--predictions")
    *lines, summary = map(json.loads, result.stdout.splitlines())
    predictions = [line for line in lines if "prediction" in line]
    assert summary["revisions"] == len(lines) - len(predictions) == 1
    assert summary["accuracy"] == pytest.approx(sum(one["prediction"] == one["label"] for one in predictions) / 800)
    assert summary["kappa"] == pytest.approx(2 * summary["accuracy"] - 1, abs=0.01)


def test_a_person_is_told_of_revisions_refusals_and_the_task(run):
    result = run([*flipping(300, 100), {"x": 1, "y": [1]}, {"x": 1}], "--label", "y")
    assert "reset" in result.stdout.splitlines()[0]
    assert "classification of 400 examples" in result.stdout
    assert "refused event 401: y must be" in result.stderr
    assert "refused 1 events, and 1 got no label" in result.stderr


@pytest.mark.parametrize(
    ("labels", "flags", "task"),
    [
        ([at % 40 for at in range(120)], (), "classification"),
        ([at * at for at in range(50)], (), "regression"),
        ([0.5, 1.5] * 10, (), "regression"),
        ([0.5, 1.5] * 10, ("--task", "classification"), "classification"),
    ],
)
def test_the_task_follows_the_labels_or_the_flag(run, labels, flags, task):
    result = run([{"x": 1, "y": label} for label in labels], "--label", "y", "--json", *flags)
    assert json.loads(result.stdout.splitlines()[-1])["task"] == task


def test_a_model_of_a_config_runs_with_its_key(run, tmp_path):
    config = tmp_path / "driftline.toml"
    config.write_text(
        '[[source]]\nname = "s"\ntopic = "s"\n[[model]]\nname = "m"\nsource = "s"\nlabel = "y"\nkey = "shop"\n'
    )
    events = flipping(100, shop=1) + flipping(0, 100, shop=2)
    assert json.loads(run(events, "--config", config, "--json").stdout)["accuracy"] > 0.9


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ((), "give --label"),
        (("--label", "yy"), "unknown field 'yy'"),
        (("--label", "y", "--features", "x,y"), "cannot also be a feature"),
        (("--label", "y", "--strategy", "best"), "strategy: must be 'revise'"),
        (("--label", "y", "--detector", "ddm"), "needs task = 'classification'"),
        (("--label", "y", "--set", "delta=7"), "delta"),
        (("--label", "y", "--estimator", "ewma"), "needs strategy = 'adaptive'"),
        (("--label", "y", "--key", "x"), "no example had both"),
    ],
)
def test_bad_usage_is_explained(run, flags, words):
    assert words in run(flipping(5), *flags, status=2).stderr
