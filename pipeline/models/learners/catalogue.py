"""River's learners, made safe for events as they come: any scale, text among numbers, fields that come and go."""

from collections.abc import Callable
from typing import Any

from river import linear_model, multiclass, optim, preprocessing, tree

from pipeline.config.model import Model
from pipeline.models.drift import DriftDetector
from pipeline.models.examples import Features, Label
from pipeline.models.learners.bayes import AdaptiveNaiveBayes, NaiveBayes
from pipeline.models.learners.neighbours import Neighbours
from pipeline.models.learners.vote import Committee, Learner
from pipeline.models.tasks import Forecast, Task

_MOST_CATEGORIES = 200
_MOST_NAMES = 5000
_MOST_DEVIATIONS = 6.0
_TREE_LIMITS: dict[str, Any] = {"max_depth": 12, "max_size": 20, "memory_estimate_period": 50_000}


def create(model: Model, task: Task) -> Learner:
    """A learner that has seen nothing."""
    classifies = task.name == "classification"
    if model.strategy == "adaptive":
        return _Bounded(AdaptiveNaiveBayes(model.estimator) if classifies else _LinearRegressor(0.1, _ScaledInputs()))
    learners = (_CLASSIFIERS if classifies else _REGRESSORS)[model.learner](_ScaledInputs())
    return _Bounded(Committee(learners, task) if len(learners) > 1 else learners[0])


class _Bounded:
    """Hides names and categories beyond a limit, so that a field of unique ids cannot fill the memory."""

    def __init__(self, learner: Learner) -> None:
        self._learner = learner
        self._numbers: set[str] = set()
        self._categories: dict[str, set[str]] = {}
        self._room = _MOST_NAMES

    def forecast(self, features: Features) -> Forecast:
        return self._learner.forecast(self._known(features))

    def learn(self, features: Features, label: Label) -> None:
        if (known := self._known(features)) is not features:
            self._admit(features)
            known = self._known(features)
        self._learner.learn(known, label)

    def _admit(self, features: Features) -> None:
        for name in features.numbers:
            if self._room and name not in self._numbers:
                self._numbers.add(name)
                self._room -= 1
        for name, value in features.categories.items():
            values = self._categories.get(name, set())
            if self._room and value not in values and len(values) < _MOST_CATEGORIES:
                self._categories[name] = values | {value}
                self._room -= 1

    def _known(self, features: Features) -> Features:
        numbers, categories = features
        known = {name: value for name, value in categories.items() if value in self._categories.get(name, ())}
        if len(known) == len(categories) and self._numbers.issuperset(numbers):
            return features
        return Features({name: value for name, value in numbers.items() if name in self._numbers}, known)


class _Inputs:
    """Numbers and categories in one dict, as trees take them."""

    def encode(self, features: Features) -> dict[str, Any]:
        return features.numbers | {f"{name}\0": value for name, value in features.categories.items()}

    def learn(self, features: Features) -> None:
        pass


class _ScaledInputs(_Inputs):
    """Standard scores with outliers pulled in, and a 1 for each category. A committee's learners can share one."""

    def __init__(self) -> None:
        self._scaler = preprocessing.StandardScaler()
        self._encoded: Features | None = None
        self._learnt: Features | None = None
        self._inputs: dict[str, Any] = {}

    def encode(self, features: Features) -> dict[str, Any]:
        if features is not self._encoded:
            most, scores = _MOST_DEVIATIONS, self._scaler.transform_one(features.numbers)
            inputs = {name: z if -most < z < most else most if z > 0 else -most for name, z in scores.items()}
            inputs |= {f"{name}\0{value}": 1.0 for name, value in features.categories.items()}
            self._encoded, self._inputs = features, inputs
        return self._inputs

    def learn(self, features: Features) -> None:
        if features is not self._learnt:
            self._learnt = features
            self._scaler.learn_one(features.numbers)


class _Classifier:
    """River sorts its classes, so it is given their numbers: labels may mix text and numbers."""

    def __init__(self, river: Any, inputs: _Inputs) -> None:
        self._river, self._inputs = river, inputs
        self._numbers: dict[Label, int] = {}

    def forecast(self, features: Features) -> Forecast:
        if not self._numbers:
            return None
        shares = self._river.predict_proba_one(self._inputs.encode(features))
        return {label: shares.get(number, 0.0) for label, number in self._numbers.items()}

    def learn(self, features: Features, label: Label) -> None:
        self._inputs.learn(features)
        self._river.learn_one(self._inputs.encode(features), self._numbers.setdefault(label, len(self._numbers)))


class _Numeric(_Classifier):
    """River's compiled trees take only the numbers that their first example had. For more, its slower ones start."""

    def __init__(self, compiled: Any, general: Callable[[], Any]) -> None:
        super().__init__(compiled, _Inputs())
        self._general: Callable[[], Any] | None = general
        self._names: set[str] = set()

    def learn(self, features: Features, label: Label) -> None:
        if not self._numbers:
            self._names = set(features.numbers)
        if self._general and (features.categories or not self._names.issuperset(features.numbers)):
            self._river, self._general = self._general(), None
        super().learn(features, label)


class _Regressor:
    def __init__(self, river: Any, inputs: _Inputs) -> None:
        self._river, self._inputs = river, inputs
        self._taught = False

    def forecast(self, features: Features) -> Forecast:
        return float(self._river.predict_one(self._inputs.encode(features))) if self._taught else None

    def learn(self, features: Features, label: Label) -> None:
        self._inputs.learn(features)
        self._teach(self._inputs.encode(features), float(label))
        self._taught = True

    def _teach(self, inputs: dict[str, Any], label: float) -> None:
        self._river.learn_one(inputs, label)


class _LinearRegressor(_Regressor):
    """Normalised least mean squares: each step removes the share `rate` of the error, so it cannot diverge."""

    def __init__(self, rate: float, inputs: _Inputs) -> None:
        river = linear_model.LinearRegression(optim.SGD(0.5), intercept_lr=0.5, clip_gradient=1e100)
        super().__init__(river, inputs)
        self._rate, self._seen = rate, 0

    def _teach(self, inputs: dict[str, Any], label: float) -> None:
        self._seen += 1
        rate = max(self._rate, min(1.0, 3 * (len(inputs) + 1) / self._seen))
        self._river.learn_one(inputs, label, w=rate / (1 + sum(z * z for z in inputs.values())))


def _linear(rate: float, inputs: _Inputs) -> Learner:
    logistic = linear_model.LogisticRegression(optim.SGD(rate), intercept_lr=rate)
    return _Classifier(multiclass.OneVsRestClassifier(logistic), inputs)


def _tree() -> Learner:
    compiled = tree.HoeffdingTreeClassifier(grace_period=100, delta=1e-3, max_depth=_TREE_LIMITS["max_depth"])
    return _Numeric(compiled, lambda: compiled.clone(_TREE_LIMITS))


def _regression_tree(inputs: _Inputs) -> Learner:
    return _Regressor(tree.HoeffdingTreeRegressor(100, leaf_prediction="mean", **_TREE_LIMITS), inputs)


def _adaptive_tree() -> Learner:
    river = tree.HoeffdingAdaptiveTreeClassifier(drift_detector=DriftDetector("seqdrift2"), seed=0, **_TREE_LIMITS)
    return _Classifier(river, _Inputs())


def _adaptive_regression_tree(inputs: _Inputs) -> Learner:
    river = tree.HoeffdingAdaptiveTreeRegressor(
        leaf_prediction="mean", drift_detector=DriftDetector("adwin"), seed=0, **_TREE_LIMITS
    )
    return _Regressor(river, inputs)


def _forest() -> Learner:
    from river import forest

    compiled = forest.ARFClassifier(seed=0, max_depth=_TREE_LIMITS["max_depth"])
    return _Numeric(compiled, lambda: compiled.clone(_TREE_LIMITS))


def _regression_forest(inputs: _Inputs) -> Learner:
    from river import forest

    return _Regressor(forest.ARFRegressor(leaf_prediction="mean", seed=0, **_TREE_LIMITS), inputs)


_CLASSIFIERS: dict[str, Callable[[_Inputs], list[Learner]]] = {
    "auto": lambda scaled: [
        NaiveBayes(),
        _tree(),
        _linear(0.03, scaled),
        _linear(0.5, scaled),
        _Classifier(Neighbours(), scaled),
    ],
    "naive_bayes": lambda _: [NaiveBayes()],
    "linear": lambda scaled: [_linear(0.05, scaled)],
    "tree": lambda _: [_tree()],
    "adaptive_tree": lambda _: [_adaptive_tree()],
    "knn": lambda scaled: [_Classifier(Neighbours(), scaled)],
    "forest": lambda _: [_forest()],
}
_REGRESSORS: dict[str, Callable[[_Inputs], list[Learner]]] = {
    "auto": lambda scaled: [
        _regression_tree(scaled),
        _LinearRegressor(0.02, scaled),
        _LinearRegressor(0.5, scaled),
        _Regressor(Neighbours(), scaled),
    ],
    "linear": lambda scaled: [_LinearRegressor(0.05, scaled)],
    "tree": lambda scaled: [_regression_tree(scaled)],
    "adaptive_tree": lambda scaled: [_adaptive_regression_tree(scaled)],
    "knn": lambda scaled: [_Regressor(Neighbours(), scaled)],
    "forest": lambda scaled: [_regression_forest(scaled)],
}
