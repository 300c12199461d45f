"""Bisect a history for the first commit that has the failure.

The *suspects* are the ancestors of the earliest commit that has failed, itself included, less the
ancestors of those that have passed. A commit that does neither, such as one that does not build, is
*skipped*.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from samcal.search.settings import Settings
from samcal.search.why.parts import Commits, Step
from samcal.search.why.prior import entropy, log_evidence
from samcal.search.why.trials import Outcome

# After so many skips among the suspects, those between two skips are taken to be broken too. The
# hunks across them are searched instead.
_MOST_SKIPS = 16
_FLAKY_CHOICES = 32  # commits, spread evenly by chance, among which a flaky run is chosen


class Bisection(NamedTuple):
    """Where the search of a history stands."""

    suspects: Sequence[str]
    wanted: Sequence[str] = ()  # commits to run next
    # Once none is wanted, where the failure comes in. None if the history is of no help.
    step: Step | None = None
    first_bad: str | None = None  # the top of that step, if no other commit may be the first
    confidence: float = 1.0


class Graph:
    """The commits between the ends, with their ancestors among them."""

    def __init__(self, commits: Commits) -> None:
        self.commits = commits
        self._ancestors: dict[str, frozenset[str]] = {}

    def ancestors(self, commit: str) -> frozenset[str]:
        """Return a commit with all its ancestors, as far as they lie between the ends."""
        if commit not in self._ancestors:
            parents = self.commits.parents
            found, waiting = set(), [commit]
            while waiting:
                if (ancestor := waiting.pop()) in parents and ancestor not in found:
                    found.add(ancestor)
                    waiting += parents[ancestor]
            self._ancestors[commit] = frozenset(found)
        return self._ancestors[commit]

    def bisect(self, outcomes: Mapping[str, Sequence[Outcome]], settings: Settings) -> Bisection:
        """Say what follows from the runs of some commits. The bad end has failed."""
        everything = list(self.commits.parents)
        if unrun := [base for base in self.commits.merge_bases if base not in outcomes]:
            return Bisection(everything, unrun)
        if any(Outcome.FAIL in outcomes[base] for base in self.commits.merge_bases):
            return Bisection(())  # The good end has a mend that the bad one lacks.
        passed = [commit for commit in outcomes if Outcome.PASS in outcomes[commit]]
        failed = [commit for commit in outcomes if Outcome.FAIL in outcomes[commit]]
        if any(commit not in self.commits.parents for commit in failed) and not settings.flaky:
            return Bisection(())  # So it is with an ancestor of the good end that fails.
        skipped = outcomes.keys() - {*passed, *failed}
        if settings.flaky:
            top, bisection = self._weigh(outcomes, skipped, settings)
        else:
            top = min(failed, key=lambda commit: len(self.ancestors(commit)))
            earlier = [commit for commit in passed if top not in self.ancestors(commit)]
            among = self.ancestors(top).difference(*map(self.ancestors, earlier))
            suspects = [commit for commit in everything if commit in among]
            bisection = Bisection(suspects, self._midpoints(suspects, skipped, settings.jobs))
        if bisection.wanted:
            return bisection
        parents = self.commits.parents[top]  # None are known where a shallow clone is cut off.
        is_alone = len(bisection.suspects) == 1 and bool(parents)
        bases = [parent for parent in parents if is_alone and parent not in skipped]
        bases += [commit for commit in reversed(everything) if commit in passed and commit != top]
        known = (base for base in bases if base in parents or base in self.ancestors(top))
        step = Step(next(known, self.commits.good), top)
        return bisection._replace(step=step, first_bad=top if is_alone else None)

    def _midpoints(self, suspects: list[str], skipped: set[str], jobs: int) -> list[str]:
        """Choose the commits that divide the suspects most evenly, and are likely to build."""
        skips = np.array([place for place, commit in enumerate(suspects) if commit in skipped])
        chances = _chances_of_building(len(suspects), skips)
        chances[-1] = 0  # which has failed already
        shares = np.array(self._counts_of_ancestors(suspects)) / len(suspects)
        midpoints = []
        for job in range(1, jobs + 1):
            aim = job / (jobs + 1)
            worth = chances * np.minimum(shares / aim, (1 - shares) / (1 - aim))
            if worth.max() > 0:
                midpoints.append(suspects[int(worth.argmax())])
                chances[worth.argmax()] = 0
        return midpoints

    def _counts_of_ancestors(self, suspects: list[str]) -> list[int]:
        """Count, for each suspect, the suspects that would be cleared if it passed."""
        parents = self.commits.parents
        children_left = Counter(parent for commit in suspects for parent in parents[commit])
        masks: dict[str, int] = {}  # of a commit's ancestors, while a child still needs it
        counts = []
        for place, commit in enumerate(suspects):
            mask = 1 << place
            for parent in parents[commit]:
                mask |= masks.get(parent, 0)
                children_left[parent] -= 1
                if not children_left[parent]:
                    masks.pop(parent, None)
            masks[commit] = mask
            counts.append(mask.bit_count())
        return counts

    def _weigh(
        self, outcomes: Mapping[str, Sequence[Outcome]], skipped: set[str], settings: Settings
    ) -> tuple[str, Bisection]:
        """Weigh each commit as the first to fail sometimes, and return the likeliest."""
        commits = list(self.commits.parents)
        totals = Counter(outcome for seen in outcomes.values() for outcome in seen)

        def are_ancestors(of: str) -> np.ndarray:
            return np.array([commit in self.ancestors(of) for commit in commits])

        failures, passes = (
            sum(seen.count(outcome) * are_ancestors(of) for of, seen in outcomes.items())
            for outcome in (Outcome.FAIL, Outcome.PASS)
        )
        assert isinstance(failures, np.ndarray)
        assert isinstance(passes, np.ndarray)
        logs = log_evidence(failures, passes, totals[Outcome.FAIL], totals[Outcome.PASS])
        chances = np.exp(logs - np.logaddexp.reduce(logs))
        # Commits that only skipped ones lie between have the same runs, and stand or fall together.
        best = max(np.flatnonzero(chances == chances.max()).tolist())
        alike = (failures == failures[best]) & (passes == passes[best])
        suspects = [commit for commit, is_alike in zip(commits, alike, strict=True) if is_alike]
        confidence = float(chances[alike].sum())
        # Half of the doubt that is allowed is left for the hunks.
        is_sure = 1 - confidence <= (1 - settings.confidence) / 2
        if is_sure and (skipped.issuperset(suspects[:-1]) or len(skipped) >= 2 * _MOST_SKIPS):
            return suspects[-1], Bisection(suspects, confidence=confidence)

        rate = (failures[best] + 1) / (failures[best] + passes[best] + 2)

        def gain(commit: str) -> float:
            chance = float(chances[are_ancestors(commit)].sum())
            return entropy(chance * rate) - chance * entropy(rate)

        usable = np.array([commit not in skipped for commit in commits])
        quantiles = (np.arange(_FLAKY_CHOICES) + 0.5) / _FLAKY_CHOICES
        places = np.searchsorted(np.cumsum(chances * usable) / (chances @ usable), quantiles)
        near = [commits[place] for place in sorted(set(places.tolist()))]
        near += [parent for commit in near for parent in self.commits.parents[commit]]
        near += [commit for commit in outcomes if commit not in skipped]
        choices = [commit for commit in dict.fromkeys(near) if commit not in skipped]
        choice = max(choices, key=gain)
        likely = [commit for commit, chance in zip(commits, chances, strict=True) if chance > 1e-4]
        return commits[best], Bisection(likely or commits, [choice] * settings.jobs)


def _chances_of_building(count: int, skips: np.ndarray) -> np.ndarray:
    """Guess whether each of some commits can be tested. A build stays broken for a while."""
    if not len(skips):
        return np.ones(count)
    places = np.arange(count)
    distances = np.abs(places[:, None] - skips).min(axis=1)
    # The longer a stretch of skips already is, the further it is likely to go on.
    chances: np.ndarray = distances / (distances + 1 + (skips[-1] - skips[0]) / 2)
    between = (places > skips[0]) & (places < skips[-1])
    chances[between] *= 1 / len(skips) if len(skips) < _MOST_SKIPS else 0
    return chances
