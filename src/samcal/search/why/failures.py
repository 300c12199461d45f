"""Tell whether a run has the failure that is being explained, without knowing what printed it.

A run's *own lines* are those that no passing run has printed, apart from what varies. The first
guess is one of the bad side's: its error, which `errors` chooses. The general rule corrects that.
A cause is a *lookalike* if its own lines differ from the bad side's, while undoing it leaves the
bad side's in place. What the lookalike lacked is then required, and the runs are judged again.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from samcal.search.interface import Answer
from samcal.search.measures import Measure
from samcal.search.messages import LineKind, kind_of
from samcal.search.settings import Settings
from samcal.search.why.errors import Error, ErrorReader, Likeness, digest_of, line_with
from samcal.search.why.trials import Outcome
from samcal.space.values import label_key

_FEWEST_FLAKY_ERRORS = 4  # failures of a flaky mixture, before its errors are called unsteady


class Failure(NamedTuple):
    """How a run is known to have one failure. Lines are given by their digests."""

    good_label: object  # as `label_key` gives it, like the next
    bad_label: object
    error: Error | None  # it gives hints even if it does not decide
    least_likeness: Likeness  # DIFFERENT means that no error decides
    required: tuple[frozenset[str], ...] = ()  # a run must print one line of each
    forbidden: tuple[frozenset[str], ...] = ()  # and must not print all the lines of any

    @property
    def has_the_good_label(self) -> bool:
        """Tell whether only the error that the user named tells this failure from a pass."""
        return self.good_label == self.bad_label

    @property
    def kept_error(self) -> Error | None:
        """Return the error that a run must print to have this failure, if there is one."""
        return None if self.least_likeness is Likeness.DIFFERENT else self.error


class Matcher:
    """Reads what runs printed, in the light of what the passing ones did."""

    def __init__(self, reader: ErrorReader, settings: Settings, measure: Measure | None) -> None:
        self.reader = reader
        self.measure = measure
        self.harmless: set[str] = set()  # digests of the lines that passing runs printed
        self._settings = settings

    def error_of(self, answer: Answer) -> Error | None:
        if line := self.sought_line(answer):
            return Error(line.strip(), sought_text=self._settings.error)
        if self.measure:
            return None  # a run that is merely slow has no error
        return self.reader.choose(answer.lines, self.harmless)

    def sought_line(self, answer: Answer) -> str | None:
        sought = self._settings.error
        return line_with(sought, answer.lines) if sought else None

    def failure_of(
        self, answers: Sequence[Answer], good_label: object, error: Error | None = None
    ) -> Failure:
        """Describe the failure of the first of some runs of one mixture, by any `error` given."""
        error = error or self.error_of(answers[0])
        least_likeness = Likeness.DIFFERENT
        if error and error.sought_text:
            least_likeness = Likeness.SAME
        elif error and not self._settings.label_decides:
            outputs = [answer.lines for answer in answers]
            for lines in outputs:
                error = self.reader.steadied(error, lines)
            agreeing = sum(self.reader.likeness(error, lines) is Likeness.SAME for lines in outputs)
            is_steady = 2 * agreeing > len(answers)
            if self._settings.flaky:  # where each of several causes has its error now and then
                is_steady = agreeing > 1 or len(answers) < _FEWEST_FLAKY_ERRORS
            if is_steady:
                least_likeness = Likeness.SAME
        return Failure(good_label, label_key(answers[0].label), error, least_likeness)

    def outcome(self, failure: Failure, answer: Answer) -> Outcome:
        if answer.is_untestable:
            return Outcome.UNTESTABLE
        label = label_key(answer.label)
        has_bad_label = label == failure.bad_label
        if has_bad_label and self._prints_it(failure, answer):
            return Outcome.FAIL
        if label == failure.good_label:
            return Outcome.PASS
        # A third label with no message may be the user's own way of saying "skip".
        is_a_failure = has_bad_label or bool(answer.lines) or self._settings.find_all
        return Outcome.OTHER_FAILURE if is_a_failure else Outcome.UNTESTABLE

    def agree(self, one: Answer, other: Answer) -> bool:
        """Tell whether a run has ended as another did: with its label, and any error of its."""
        return self.outcome(self.failure_of([other], object()), one) is Outcome.FAIL

    def likeness(self, failure: Failure, answer: Answer) -> Likeness:
        """Tell how near a run's output comes to a failure's error."""
        if failure.error is None or label_key(answer.label) != failure.bad_label:
            return Likeness.DIFFERENT
        return self.reader.likeness(failure.error, answer.lines)

    def own_lines(self, answer: Answer) -> frozenset[str]:
        digests = frozenset([*answer.output.digests, *map(digest_of, answer.lines)])
        return digests - self.harmless

    def particulars(self, failure: Failure, answer: Answer) -> set[str]:
        """Return the words and numbers of a failure's error, as a run printed it."""
        error = failure.kept_error
        if error is None or error.sought_text:
            return set()
        return self.reader.particulars(error, answer.lines)

    def has_other_values(self, failure: Failure, bad: Answer, runs: Iterable[Answer]) -> bool:
        """Tell whether some runs only fail the check that the bad side fails, with other values."""
        error = failure.kept_error
        if error is None or not error.is_vague:
            return False
        seen = (self.particulars(failure, run) for run in runs)
        return bool(self.particulars(failure, bad).difference(*seen))

    def without_lookalike(
        self, failure: Failure, bad: Answer, cause: Sequence[Answer], rest: Answer
    ) -> Failure | None:
        """Return a failure that a lookalike does not have, or None if the cause is none.

        `cause` are its runs, and `rest` is the bad side without it, which seems to fail still. A
        line that only the bad side has printed may just vary, and is ignored. If the cause differs
        only in its numbers, the failure stays as it is, since those may move with any mixture.
        """
        if self._settings.label_decides or self._settings.error or not cause:
            return None
        of_bad, of_rest = self.own_lines(bad), self.own_lines(rest)
        of_cause = list(map(self.own_lines, cause))
        ever, always = frozenset.union(*of_cause), frozenset.intersection(*of_cause)
        if of_bad & always <= of_rest:
            if lacking := of_bad & of_rest - ever:
                telling = lacking.intersection(map(digest_of, bad.lines))
                return failure._replace(required=(*failure.required, telling or lacking))
            # What a cause prints beside the bad side's error is no reason to doubt it.
            extra = always - of_bad - of_rest
            if extra and (failure.kept_error is None or extra & self._errors_in(cause[0])):
                return failure._replace(forbidden=(*failure.forbidden, extra))
        numbers = self.particulars(failure, bad) & self.particulars(failure, rest)
        return (
            failure if numbers.difference(*(self.particulars(failure, a) for a in cause)) else None
        )

    def _prints_it(self, failure: Failure, answer: Answer) -> bool:
        error = failure.kept_error
        if error and self.likeness(failure, answer) < failure.least_likeness:
            return False
        if self._settings.label_decides or self._settings.error or self.measure:
            return True
        if error and kind_of(error.line) is LineKind.EXCEPTION:  # A run may have handled it.
            last = self.error_of(answer)
            alone = error._replace(companion=None)
            if last and self.reader.likeness(alone, [last.line]) < failure.least_likeness:
                return False
        # The bad side's error is its line of the highest kind, so a higher one is another error.
        least_kind = LineKind.ERROR if failure.error else LineKind.COMPLAINT
        is_unmarked = failure.error is None or kind_of(failure.error.line) < least_kind
        if is_unmarked and self._errors_in(answer, least_kind):
            return False
        if not failure.required and not failure.forbidden:
            return True
        own = self.own_lines(answer)
        return all(own & lines for lines in failure.required) and not any(
            lines <= own for lines in failure.forbidden
        )

    def _errors_in(self, answer: Answer, least_kind: LineKind = LineKind.ERROR) -> set[str]:
        marked = (line for line in answer.lines if kind_of(line) >= least_kind)
        return set(map(digest_of, marked)) - self.harmless
