import math
import random

import pytest
from river import drift, naive_bayes, tree

from benchmarks.models import contenders, streams
from pipeline.models.drift import DriftDetector
from tests.pipeline.models.streams import flipping, learn

LEARNERS = ["auto", "naive_bayes", "linear", "tree", "adaptive_tree", "knn", "forest"]
CHOICES = [(name, task) for name in LEARNERS for task in ("classification", "regression")]
CHOICES.remove(("naive_bayes", "regression"))


def sloping(*slopes, each=400):
    draw = random.Random(0)
    points = [(slope, draw.uniform(-1, 1)) for slope in slopes for _ in range(each)]
    return [{"x": 1e6 + 1e3 * x, "y": 5000 + 100 * slope * x + draw.gauss(0, 1)} for slope, x in points]


@pytest.mark.parametrize(("learner", "task"), CHOICES)
def test_each_learner_learns_and_survives_odd_events(learner, task):
    clean = flipping(300) if task == "classification" else sloping(1, each=600)
    summary, _ = learn(clean, learner=learner, task=task)
    assert summary["accuracy"] > 0.9 if task == "classification" else summary["mae"] < 0.6 * summary["last_label"]

    draw = random.Random(1)
    values = [0, 0, 1, -1e39, 1e-300, True, "a", "", None, [1, "b"], {"deep": 2}]
    labels = [0, 1, 1e39, -2.5] if task == "regression" else [0, "a", True, 2.5]
    gaps = [{name: draw.random() for name in draw.sample("xz", 1)} | {"y": draw.choice(labels)} for _ in range(110)]
    odd = [{name: draw.choice(values) for name in "xzw"} | {"y": draw.choice(labels)} for _ in range(220)]
    summary, _ = learn([{"x": 0, "z": 0, "y": 0}, *gaps, *odd], learner=learner, task=task)
    assert summary["examples"] > 320
    assert math.isfinite(summary["accuracy" if task == "classification" else "mae"])


@pytest.mark.parametrize("estimator", ["adwin", "ewma", "kalman"])
@pytest.mark.parametrize("as_text", [False, True])
def test_adaptive_estimators_follow_a_change_with_no_alert(estimator, as_text):
    events = [event | {"x": str(event["x"] > 0)} if as_text else event for event in flipping(1000, 1000)]
    summary, revisions = learn(events, strategy="adaptive", estimator=estimator)
    assert summary["accuracy"] > 0.88
    assert not revisions


@pytest.mark.parametrize("strategy", ["revise", "ensemble", "adaptive"])
def test_regression_recovers(strategy):
    summary, revisions = learn(sloping(1, -1), strategy=strategy, learner="auto" if strategy == "adaptive" else "knn")
    assert summary["task"] == "regression"
    assert summary["mae"] < 12
    assert strategy == "adaptive" or any(abs(one["rebuilt_from"]["index"] - 400) < 20 for one in revisions)


def test_an_ensemble_brings_back_the_member_whose_concept_returns():
    events = streams.generated("recurring", 3600, seed=3, changes=5)
    summary, revisions = learn(events, strategy="ensemble", learner="naive_bayes")
    assert [revision["action"] for revision in revisions] == ["add", "add", "revive", "revive", "revive"]
    assert summary["accuracy"] > 0.88


@pytest.mark.parametrize(
    "name",
    ["STAGGER as text", "Mixed, 4 concepts", "Moving RBF, 8 classes", "Phishing"],
)
def test_the_default_does_not_lose_to_rivers_naive_bayes_with_ddm(name):
    events = streams.rivers(1200, seed=7)[name]()
    assert contenders.driftline()(events) >= contenders.river_with_ddm(events)


@pytest.mark.parametrize(("name", "target"), [("elec", 0.86), ("weather", 0.74)])
def test_the_default_reaches_its_targets_on_the_start_of_public_data(data, name, target):
    assert contenders.driftline()(streams.public(name)[:4000]) >= target


def test_rivers_own_wrappers_run_on_our_detectors():
    def accuracy(model):
        right = 0
        for event in flipping(1500, 1500):
            right += model.predict_one({"x": event["x"]}) == event["y"]
            model.learn_one({"x": event["x"]}, event["y"])
        return right / 3000

    assert accuracy(naive_bayes.GaussianNB()) < 0.6
    assert accuracy(drift.DriftRetrainingClassifier(naive_bayes.GaussianNB(), DriftDetector("ddm"))) > 0.9
    assert accuracy(tree.HoeffdingAdaptiveTreeClassifier(drift_detector=DriftDetector("seqdrift2"), seed=0)) > 0.75


def test_a_clone_of_the_adapter_keeps_its_parameters_but_not_its_past():
    detector = DriftDetector("adwin", {"clock": 1})
    for _ in range(200):
        detector.update(0)
    clone, raised = detector.clone(), []
    for _ in range(20):
        for one in (detector, clone):
            one.update(1)
            raised += [one] * one.drift_detected
    assert raised == [detector]
    assert clone.params == {"clock": 1}
    with pytest.raises(ValueError, match="does not take numbers"):
        DriftDetector("sprt")
