"""What is done to a key's model when its stream changes.

A model is known by the examples that it learnt from, so that it can always be made again from the store.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import fmean, pstdev
from typing import Any

from pipeline.config.model import Model
from pipeline.models.examples import Features, Label
from pipeline.models.learners import catalogue
from pipeline.models.learners.vote import Voter, vote
from pipeline.models.store import Example, Span, Store
from pipeline.models.tasks import Task

# Members vote side by side for this many examples after a revision. Then those that are clearly worse retire.
_TRIAL = 500
_CLEARLY_WORSE = 1.1
_LEAST_CONCEPT = 100
_AUDITION = 200


@dataclass(eq=False)
class Member:
    earlier: list[Span]
    """What it learnt from before it was last put aside."""
    since: int | None
    """It learns every example from this position on. None while it is put aside."""
    usual: float = 0.0
    """Its mean penalty on its own concept, once it is put aside."""
    voter: Voter | None = field(default=None, repr=False)


class Strategy:
    """Learns and predicts. On its own it never revises, which suits a learner that adapts by itself."""

    def __init__(self, model: Model, task: Task, store: Store, saved: Sequence[Any] = ()) -> None:
        self._model, self._task, self._store = model, task, store
        members = [Member([(first, stop) for first, stop in spans], *rest) for spans, *rest in saved]
        self._active = [member for member in members if member.since is not None] or [Member([], 0)]
        self._aside = [member for member in members if member.since is None and model.strategy == "ensemble"]

    def predict(self, features: Features) -> Label | None:
        return self._task.decide(vote([self._voter(member) for member in self._active], self._task, features))

    def learn(self, features: Features, label: Label) -> None:
        """Call this before the example is stored."""
        for member in self._active:
            self._voter(member).learn(features, label)
        if len(self._active) > 1 and self._store.end % _TRIAL == 0:
            self._retire()

    def revise(self, onset: int, gradual: bool) -> str:
        """Act on a change that began at this position of the store, and name the action."""
        raise NotImplementedError

    def needs(self) -> list[Span]:
        """The examples that the store must keep besides the latest."""
        return [span for member in self._active + self._aside for span in member.earlier]

    def save(self) -> list[Any]:
        return [[member.earlier, member.since, member.usual] for member in self._active + self._aside]

    def _spans(self, member: Member, end: int) -> list[Span]:
        """The latest `memory` examples before `end` that it learnt from."""
        spans = member.earlier
        if member.since is not None:
            spans = [*spans, (max(member.since, self._store.start), end)]
        latest, room = [], self._model.memory
        for first, stop in reversed(spans):
            if room and first < stop:
                latest.append((max(first, stop - room), stop))
                room -= stop - latest[-1][0]
        return latest[::-1]

    def _voter(self, member: Member) -> Voter:
        if member.voter is None:
            member.voter = Voter(catalogue.create(self._model, self._task), self._task)
            self._teach(member.voter, *self._spans(member, self._store.end))
        return member.voter

    def _teach(self, voter: Voter, *spans: Span) -> None:
        for example in self._store.read(*spans):
            voter.learn(example.features, example.label)

    def _fresh(self, onset: int) -> Member:
        member = Member([], onset, voter=Voter(catalogue.create(self._model, self._task), self._task))
        self._teach(self._voter(member), (onset, self._store.end))
        return member

    def _best(self) -> Member:
        return min(self._active, key=lambda member: self._voter(member).penalty)

    def _retire(self) -> None:
        """The newest member is spared: it has the most still to gain, and is what a lasting change calls for."""
        bar = self._voter(self._best()).penalty * _CLEARLY_WORSE
        *older, newest = self._active
        if self._store.end - (newest.since or 0) >= _TRIAL:
            self._active = [*(member for member in older if self._voter(member).penalty < bar), newest]


class Revise(Strategy):
    """Detect and revise: one model, replaced after an abrupt change and handed over after a gradual one."""

    def revise(self, onset: int, gradual: bool) -> str:
        self._active = [self._best(), self._fresh(onset)] if gradual else [self._fresh(onset)]
        return "recalibrate" if gradual else "reset"


class Ensemble(Strategy):
    """Each change adds a member, and puts the old concept aside in case it returns."""

    def revise(self, onset: int, gradual: bool) -> str:
        leader, fresh = self._best(), self._fresh(onset)
        recent = list(self._store.read((max(onset, self._store.end - _AUDITION), self._store.end)))
        returned = self._bring_back(recent, onset)
        self._put_aside(leader, onset)
        self._active = [leader, *([returned] if returned else []), fresh]
        del self._aside[: max(len(self._aside) + len(self._active) - self._model.members, 0)]
        return "revive" if returned else "add"

    def _put_aside(self, leader: Member, onset: int) -> None:
        """Keep it as it was before the onset. That replaces the copy from which it was once brought back."""
        concept = Member(self._spans(leader, onset), None)
        if sum(stop - first for first, stop in concept.earlier) >= _LEAST_CONCEPT:
            concept.usual = self._voter(concept).penalty
            self._aside = [*(member for member in self._aside if member.earlier != leader.earlier), concept]

    def _bring_back(self, recent: list[Example], onset: int) -> Member | None:
        """A learning copy of the member that does best on the recent examples, if it does as well as it used to."""
        fits = []
        for member in self._aside if recent else ():
            voter = self._voter(member)
            penalties = [self._task.penalty(voter.forecast(example.features), example.label) for example in recent]
            if fmean(penalties) <= 1.25 * member.usual + 2 * pstdev(penalties) / len(recent) ** 0.5:
                fits.append((fmean(penalties), member))
        if not fits:
            return None
        member = min(fits, key=lambda fit: fit[0])[1]
        returned, member.voter = Member(member.earlier, onset, voter=member.voter), None
        self._teach(self._voter(returned), (onset, self._store.end))
        return returned


STRATEGIES = {"revise": Revise, "ensemble": Ensemble, "adaptive": Strategy}
