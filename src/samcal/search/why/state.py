"""One run of `why`: the controls, and between them the search. Its state is the answers alone."""

from __future__ import annotations

import math
from collections import Counter
from typing import NamedTuple

from samcal.search.interface import Answer
from samcal.search.labels import Ending
from samcal.search.results import Role
from samcal.search.settings import Settings
from samcal.search.why import flaky, halving
from samcal.search.why.mixtures import Mix, Mixtures
from samcal.search.why.narrowing import bracket
from samcal.search.why.results import Trouble
from samcal.search.why.trials import Outcome, Trials
from samcal.space.constraints.domain import Domain
from samcal.space.features.space import Row
from samcal.space.values import Label, label_key

_RAREST = 0.05  # a failure that is rarer than this at the bad point may go unseen


class MixtureRun(NamedTuple):
    row: Row
    label: Label
    role: Role
    said: str
    ending: Ending | None
    mix: Mix | None


class WhyState:
    untestable = (Ending.CANNOT_TEST, Ending.TOO_CLOSE)

    def __init__(self, domain: Domain, settings: Settings, good: Row, bad: Row) -> None:
        self.settings, self.mixtures = settings, Mixtures(domain, good, bad)
        self.trials = Trials(self.mixtures)
        self.answers: list[MixtureRun] = []
        self.good: MixtureRun | None = None  # the runs that gave the two labels
        self.bad: MixtureRun | None = None
        self.clash: tuple[MixtureRun, MixtureRun] | None = None  # two runs of a point that disagree
        self._runs: dict[Mix, list[MixtureRun]] = {}
        self._controlled: set[Mix] = set()  # since the last run of any other kind
        self._sorted = 0  # of the answers, into the trials
        self._plan: list[tuple[Mix, Role]] | None = None

    @property
    def trouble(self) -> Trouble | None:
        """Why no search can help."""
        if self.clash:
            return "flaky"
        tries = self.runs_at(self.mixtures.everything)
        if self.good is None or not tries:
            return None
        given_up = self.bad is None and len(tries) >= self._most_tries()
        if self.good.ending in self.untestable or all(a.ending in self.untestable for a in tries):
            return "cannot test"
        return "same label" if given_up else None

    def runs_at(self, mix: Mix) -> list[MixtureRun]:
        return self._runs.get(mix, [])

    def plan(self) -> list[tuple[Mix, Role]]:
        """The next round of runs. It is empty when there is nothing more to do."""
        if self._plan is None:
            self._plan = [] if self.trouble else self._ends() or self._search() or self._controls()
        return self._plan

    def steps_left(self) -> int:
        """A rough count of the runs to come, if no further change turns out to be needed."""
        if not self.plan() or (self.bad and self.plan()[0][1] == "control"):
            return len(self.plan())
        trials = self.trials
        needed = sum(gap.bit_count() == 1 for gap in trials.gaps())
        gaps = [gap.bit_count() for gap in trials.gaps() if gap.bit_count() > 1]
        rest = trials.top.mask.bit_count() - needed
        widths = [min(gaps, default=rest) if not needed else rest + 1]
        if rest <= 1:
            widths += [high - low for low, high in (bracket(trials, c) for c in trials.ordered())]
        halvings = sum((width - 1).bit_length() for width in widths)
        return max(1, halvings + (self.bad is None) + (not needed)) + len(self._controls())

    def record(self, told: Answer) -> None:
        answer = MixtureRun(*told[:5], self.mixtures.mix(told.row))
        self.answers.append(answer)
        self._plan = None
        if answer.mix is not None:
            self._observe(answer, answer.mix)

    def _observe(self, answer: MixtureRun, mix: Mix) -> None:
        earlier = self._runs.setdefault(mix, [])
        steady = not self.settings.flaky or not mix.mask
        if earlier and steady and not _same(earlier[0], answer):
            self.clash = self.clash or (earlier[0], answer)
        self._controlled = (
            self._controlled | {mix} if earlier and answer.role == "control" else set()
        )
        earlier.append(answer)
        self.good = self.good or (None if mix.mask else answer)
        if self.good and not self.bad:
            tries = (a for a in self.runs_at(self.mixtures.everything) if not _same(a, self.good))
            self.bad = next((a for a in tries if a.ending not in self.untestable), None)
        if self.bad:
            for own in self.answers[self._sorted :]:
                if own.mix is not None:
                    self.trials.add(own.mix, self.verdict(own))
            self._sorted = len(self.answers)

    def verdict(self, answer: MixtureRun) -> Outcome:
        return "pass" if _same(answer, self.good) else "fail" if _same(answer, self.bad) else "skip"

    def _most_tries(self) -> int:
        if not self.settings.flaky:
            return 1
        return math.ceil(math.log1p(-self.settings.confidence) / math.log1p(-_RAREST))

    def _ends(self) -> list[tuple[Mix, Role]]:
        everything = self.mixtures.everything
        ends: list[tuple[Mix, Role]] = [
            (mix, "control") for mix in (Mix(0), everything) if not self.runs_at(mix)
        ]
        return ends or ([] if self.bad else [(everything, "repeat")] * self.settings.jobs)

    def _search(self) -> list[tuple[Mix, Role]]:
        settings = self.settings
        if settings.flaky:
            mixes = flaky.next_runs(self.trials, settings.jobs, settings.confidence)
        else:
            mixes = halving.next_runs(self.trials, settings.jobs, settings.seed)
        planned: Counter[Mix] = Counter()
        found: list[tuple[Mix, Role]] = []
        for mix in mixes:
            found.append((mix, "repeat" if planned[mix] or self.runs_at(mix) else "question"))
            planned[mix] += 1
        return found

    def _controls(self) -> list[tuple[Mix, Role]]:
        """One more run of a flaky cause would show nothing if it passed."""
        wanted = [Mix(0)] if self.settings.flaky else [self.trials.top, Mix(0)]
        return [(mix, "control") for mix in wanted if mix not in self._controlled]


def _same(answer: MixtureRun, other: MixtureRun | None) -> bool:
    return other is not None and label_key(answer.label) == label_key(other.label)
