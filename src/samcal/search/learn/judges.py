"""What label a point has, given its runs. Any search can use any of these judges."""

from __future__ import annotations

import math
from collections import Counter, defaultdict

from samcal.search.settings import Settings
from samcal.space.features.space import Row

_IMPLAUSIBLE = 1e-6
_MEASURED = 8  # repeats at failing points, before their rate is trusted
_PASSES_TRUSTED = 50  # passing points that one search may rest on, to share the risk among
_MOST_PASSES = 400


class Judge:
    """For a black box that always gives a point the same label."""

    certain = True

    def __init__(self) -> None:
        self.settled: dict[Row, int] = {}
        self.overturned = 0  # counts the times that a settled label was withdrawn

    def add(self, row: Row, label: int, success: int | None = None) -> None:
        """`success` is the label that means "it worked", if the kind of black box says so."""
        self.settled.setdefault(row, label)

    def supports(self, row: Row, label: int) -> bool:
        """Whether the runs so far at an unsettled point speak for this label."""
        return True

    def wanted(self) -> Row | None:
        """A point to repeat, so as to learn how far runs can be trusted."""
        return None

    @property
    def worth(self) -> float:
        """What one check that agrees is worth, in checks of a black box that never errs."""
        return 1.0


class Votes(Judge):
    """Each run is wrong with a chance of at most `noise`, so the label with a clear lead wins."""

    certain = False

    def __init__(self, noise: float, doubt: float) -> None:
        """`doubt` is the odds against a label at which it counts as settled."""
        super().__init__()
        self._by_row: defaultdict[Row, Counter[int]] = defaultdict(Counter)
        self._decisive = math.ceil(math.log(doubt) / math.log(noise / (1 - noise)))
        self.minority = 0  # answers that are wrong even if each point's commonest label is right

    def add(self, row: Row, label: int, success: int | None = None) -> None:
        votes = self._by_row[row]
        self.minority += votes[label] < max(votes.values(), default=0)
        votes[label] += 1
        if self.lead(row, label) >= self._decisive:
            self.settled.setdefault(row, label)

    def supports(self, row: Row, label: int) -> bool:
        return self.lead(row, label) > 0

    def lead(self, row: Row, label: int) -> int:
        """The votes for `label` less those for the best other one."""
        votes = self._by_row.get(row, Counter())
        return votes[label] - max((n for other, n in votes.items() if other != label), default=0)


class Sometimes(Judge):
    """A failure is certain, and a pass is weak evidence: the rate says how many are enough."""

    certain = False

    def __init__(self, baseline: Row, confidence: float) -> None:
        super().__init__()
        self._baseline, self._doubt = baseline, (1 - confidence) / _PASSES_TRUSTED
        self._runs: defaultdict[Row, list[int]] = defaultdict(list)
        self._tally: Counter[int] = Counter()
        self._failing: dict[Row, None] = {}
        self.passing: int | None = None

    def add(self, row: Row, label: int, success: int | None = None) -> None:
        self._runs[row].append(label)
        self._tally[label] += 1
        passing = self._passing_label() if success is None else success
        changed, self.passing = passing != self.passing, passing
        if changed or (self.settled.get(row) == passing != label):
            self.overturned += bool(self.settled)
            self.settled, self._failing = {}, {}
        for other in [row] if self.settled or self._failing else self._runs:
            self._judge(other)

    def supports(self, row: Row, label: int) -> bool:
        return label == self.passing

    def wanted(self) -> Row | None:
        return next(iter(self._failing), None) if sum(self.repeats()) < _MEASURED else None

    @property
    def worth(self) -> float:
        failed, passed = self.repeats()
        return max(0.1, (failed + 1) / (failed + passed + 2))

    def repeats(self) -> tuple[int, int]:
        """The failures and the passes at failing points. A point's first run is left out, since
        a point that passes at first is seldom run again."""
        later = [label for row in self._failing for label in self._runs[row][1:]]
        passed = later.count(self.passing) if self.passing is not None else 0
        return len(later) - passed, passed

    def _passing_label(self) -> int:
        """The baseline's; if that gave several, or was not run, the commonest."""
        own = set(self._runs.get(self._baseline, ()))
        return own.pop() if len(own) == 1 else self._tally.most_common(1)[0][0]

    def _judge(self, row: Row) -> None:
        runs = self._runs[row]
        failure = next((label for label in runs if label != self.passing), None)
        if failure is not None:
            self._failing[row] = None
            self.settled.setdefault(row, failure)
        elif len(runs) > 1 and len(runs) >= self._enough():
            self.settled.setdefault(row, runs[0])

    def _enough(self) -> int:
        """The passes in a row that a failing point gives too seldom, over the likely rates."""
        failed, passed = (count + 5 for count in self.repeats())
        chance, count = 1.0, 0
        while chance > self._doubt and count < _MOST_PASSES:
            chance *= (passed + count) / (failed + passed + count)
            count += 1
        return count


def judge_for(settings: Settings, baseline: Row) -> Judge:
    if settings.flaky:
        return Sometimes(baseline, settings.confidence)
    return Votes(settings.noise, doubt=1e-5) if settings.noise else Judge()


def plausible(wrong: int, total: int, noise: float) -> bool:
    """Whether noise explains so many wrong answers, by the Chernoff bound on the binomial tail."""
    if wrong <= total * noise:
        return True
    rate = wrong / total
    divergence = rate * math.log(rate / noise)
    if rate < 1:
        divergence += (1 - rate) * math.log((1 - rate) / (1 - noise))
    return total * divergence < -math.log(_IMPLAUSIBLE)
