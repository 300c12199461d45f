"""The judges, which decide what label a point has, given its runs.

A label is *settled* once the judge trusts it. There is a judge for each way in which a black box
may err: `Judge` for never, `Votes` for noise, and `Sometimes` for failures that come and go.
Any strategy can use any of them.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict

from samcal.search.settings import Settings
from samcal.space.features import Row

_IMPLAUSIBLE = 1e-6  # noise is no explanation for errors that it makes with less than this chance
_DOUBT_UNDER_NOISE = 1e-5  # the odds against a settled label; a search rests on hundreds of them

_REPEATS_TO_MEASURE = 8  # repeats at failing points, before their rate of failure is trusted
_PASSES_TRUSTED = 50  # passing points that one search may rest on, to share the risk among
_MOST_PASSES = 400  # caps the runs at one point, however seldom a failure comes
_PRIOR_REPEATS = 5  # imagined failures, and as many passes, so that few repeats sway little
_LEAST_CHECK_WORTH = 0.1  # caps the checks at ten times the usual number
# When a point is run again to see whether it has changed:
_RISK_OF_A_FALSE_ALARM = 1e-7  # this costs runs only at the points that have changed
_RISK_OF_A_MISS = 0.1  # of a new flaky failure at one point; most show at several points

TO_SETTLE_A_LABEL = "to repeat a point until its label is clear"
TO_MEASURE_FLAKINESS = "to measure how often a failure comes"


class Judge:
    """The judge for a black box that always gives a point the same label."""

    trusts_one_run = True

    def __init__(self) -> None:
        self.settled: dict[Row, int] = {}  # replaced by a new dict if labels are withdrawn

    def add(self, row: Row, label: int, success: int | None = None) -> None:
        """Take a run. `success` is the label that means "it worked", if that is known."""
        self.settled.setdefault(row, label)

    def supports(self, row: Row, label: int) -> bool:
        """Return whether the runs so far at an unsettled point speak for this label."""
        return True

    def favours(self, row: Row, label: int) -> bool:
        """Return whether a point that was run has this label, as far as its runs tell."""
        return self.settled[row] == label if row in self.settled else self.supports(row, label)

    def has_changed(self, label: int, agreeing: int, differing: int) -> bool | None:
        """Judge a point that had this label by its new runs. Return None if it needs more."""
        return differing > 0

    @property
    def runs_to_confirm(self) -> int:
        """Return about how many new runs `has_changed` needs of a point that is as it was."""
        return 1

    def points_to_repeat(self) -> list[Row]:
        """Return points to repeat, so as to learn how far runs can be trusted."""
        return []

    @property
    def check_worth(self) -> float:
        """Return what one passed check is worth, in checks of a black box that never errs."""
        return 1.0


class Votes(Judge):
    """The judge for runs that are each wrong with a chance of at most `noise`.

    Each run is a vote, and a label is settled once it has a clear lead.
    """

    trusts_one_run = False

    def __init__(self, noise: float, doubt: float) -> None:
        """Make a judge that settles a label once the odds against it are down to `doubt`."""
        super().__init__()
        self._votes: defaultdict[Row, Counter[int]] = defaultdict(Counter)
        # Each vote of lead multiplies the odds against a label by noise / (1 - noise).
        log_odds = math.log(noise / (1 - noise))
        self._decisive_lead = math.ceil(math.log(doubt) / log_odds)
        self._alarming_lead = math.ceil(math.log(_RISK_OF_A_FALSE_ALARM) / log_odds)
        self.minority = 0  # runs that are wrong even if each point's commonest label is right

    def add(self, row: Row, label: int, success: int | None = None) -> None:
        votes = self._votes[row]
        if votes[label] < max(votes.values(), default=0):
            self.minority += 1
        votes[label] += 1
        if self.lead(row, label) >= self._decisive_lead:
            self.settled.setdefault(row, label)

    def supports(self, row: Row, label: int) -> bool:
        return self.lead(row, label) > 0

    def has_changed(self, label: int, agreeing: int, differing: int) -> bool | None:
        if agreeing > differing:
            return False
        return True if differing - agreeing >= self._alarming_lead else None

    def lead(self, row: Row, label: int) -> int:
        """Return the votes for `label` at a point, less those for the best other label."""
        votes = self._votes.get(row, Counter())
        best_other = max((count for other, count in votes.items() if other != label), default=0)
        return votes[label] - best_other


class Sometimes(Judge):
    """The judge for failures that come only sometimes, and never at a sound point.

    One failure settles a point. A pass is weak evidence, and the rate at which failing points
    pass says how many passes in a row are enough.
    """

    trusts_one_run = False

    def __init__(self, baseline: Row, confidence: float) -> None:
        super().__init__()
        self._baseline = baseline
        self._doubt = (1 - confidence) / _PASSES_TRUSTED
        self._labels_at: defaultdict[Row, list[int]] = defaultdict(list)
        self._label_counts: Counter[int] = Counter()
        self._failing_points: dict[Row, None] = {}  # an ordered set
        self._passing_label: int | None = None

    def add(self, row: Row, label: int, success: int | None = None) -> None:
        self._labels_at[row].append(label)
        self._label_counts[label] += 1
        passing_label = self._guess_passing_label() if success is None else success
        trusted_point_failed = self.settled.get(row) == passing_label and label != passing_label
        if passing_label != self._passing_label or trusted_point_failed:
            self.settled = {}
            self._failing_points = {}
        self._passing_label = passing_label

        for point in [row] if self.settled else self._labels_at:
            self._judge_point(point)

    def supports(self, row: Row, label: int) -> bool:
        return label == self._passing_label

    def has_changed(self, label: int, agreeing: int, differing: int) -> bool | None:
        if label == self._passing_label:
            if differing:
                return True
            return False if agreeing >= self.runs_to_confirm else None
        if agreeing:
            return False
        return True if differing >= self._passes_needed(_RISK_OF_A_FALSE_ALARM) else None

    @property
    def runs_to_confirm(self) -> int:
        return math.ceil(math.log(_RISK_OF_A_MISS) / math.log(1 - self.check_worth))

    def points_to_repeat(self) -> list[Row]:
        is_measured = sum(self.repeats()) >= _REPEATS_TO_MEASURE
        return [] if is_measured else list(self._failing_points)[:1]

    @property
    def check_worth(self) -> float:
        failed, passed = self.repeats()
        failure_rate = (failed + 1) / (failed + passed + 2)  # Laplace's rule of succession
        return max(_LEAST_CHECK_WORTH, failure_rate)

    def repeats(self) -> tuple[int, int]:
        """Count the failures and the passes among the repeats at failing points.

        A point's first run is left out, since a point that passes at first is seldom run again.
        """
        labels = [label for row in self._failing_points for label in self._labels_at[row][1:]]
        passed = 0 if self._passing_label is None else labels.count(self._passing_label)
        return len(labels) - passed, passed

    def _guess_passing_label(self) -> int:
        """Return the baseline's label, or the commonest if the baseline gave several or none."""
        baseline_labels = set(self._labels_at.get(self._baseline, ()))
        if len(baseline_labels) == 1:
            return baseline_labels.pop()
        return self._label_counts.most_common(1)[0][0]

    def _judge_point(self, row: Row) -> None:
        """Settle a point if it has failed once, or passed often enough."""
        labels = self._labels_at[row]
        failure = next((label for label in labels if label != self._passing_label), None)
        if failure is not None:
            self._failing_points[row] = None
            self.settled.setdefault(row, failure)
        elif len(labels) > 1 and len(labels) >= self._passes_needed(self._doubt):
            self.settled.setdefault(row, labels[0])

    def _passes_needed(self, doubt: float) -> int:
        """Return a number of passes in a row that a failing point is too unlikely to give.

        The chance is averaged over the rates of failure that the repeats so far leave likely.
        """
        failed, passed = (count + _PRIOR_REPEATS for count in self.repeats())
        chance = 1.0
        passes = 0
        while chance > doubt and passes < _MOST_PASSES:
            chance *= (passed + passes) / (failed + passed + passes)
            passes += 1
        return passes


def judge_for(settings: Settings, baseline: Row) -> Judge:
    """Return a new judge for the way in which the user says that runs may err."""
    if settings.flaky:
        return Sometimes(baseline, settings.confidence)
    if settings.noise:
        return Votes(settings.noise, _DOUBT_UNDER_NOISE)
    return Judge()


def noise_explains(wrong: int, total: int, noise: float) -> bool:
    """Return whether noise could make so many runs wrong, by the Chernoff bound on the tail."""
    if wrong <= total * noise:
        return True
    rate = wrong / total
    divergence = rate * math.log(rate / noise)
    if rate < 1:
        divergence += (1 - rate) * math.log((1 - rate) / (1 - noise))
    return total * divergence < -math.log(_IMPLAUSIBLE)
