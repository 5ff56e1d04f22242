"""Learners that vote, each weighted by its recent performance."""

from collections.abc import Sequence
from typing import Protocol

from pipeline.models.examples import Features, Label
from pipeline.models.tasks import Forecast, Task

_HORIZON = 100
# A voter whose penalty is a tenth above the best has about half its weight.
_SHARPNESS = 8


class Learner(Protocol):
    def forecast(self, features: Features) -> Forecast: ...

    def learn(self, features: Features, label: Label) -> None: ...


class Voter:
    """A learner, and its mean penalty over about the last `_HORIZON` examples."""

    def __init__(self, learner: Learner, task: Task) -> None:
        self._learner, self._task = learner, task
        self._asked: Features | None = None
        self._answer: Forecast = None
        self.penalty = 0.0
        self.judged = 0

    def forecast(self, features: Features) -> Forecast:
        if features is not self._asked:
            self._asked, self._answer = features, self._learner.forecast(features)
        return self._answer

    def learn(self, features: Features, label: Label) -> None:
        if (forecast := self.forecast(features)) is not None:
            self.judged += 1
            self.penalty += (self._task.penalty(forecast, label) - self.penalty) / min(self.judged, _HORIZON)
        self._learner.learn(features, label)
        self._asked = None


def vote(voters: Sequence[Voter], task: Task, features: Features) -> Forecast:
    able = [voter for voter in voters if voter.forecast(features) is not None]
    if len(able) <= 1:
        return able[0].forecast(features) if able else None
    penalties = [max(voter.penalty, 1e-100) for voter in able]
    best = min(penalties)
    weights = [(best / penalty) ** _SHARPNESS for penalty in penalties]
    total = sum(weights)
    return task.combine([voter.forecast(features) for voter in able], [weight / total for weight in weights])


class Committee:
    """Several learners as one."""

    def __init__(self, learners: Sequence[Learner], task: Task) -> None:
        self._voters, self._task = [Voter(learner, task) for learner in learners], task

    def forecast(self, features: Features) -> Forecast:
        return vote(self._voters, self._task, features)

    def learn(self, features: Features, label: Label) -> None:
        for voter in self._voters:
            voter.learn(features, label)
