"""The search of `learn`: which point to run next, and what is known, for one output or many."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Hashable, Mapping, Sequence
from concurrent.futures import Executor
from functools import partial

from samcal.engines.exact import limits
from samcal.engines.protocol import Engine
from samcal.engines.single_test import SingleTestEngine
from samcal.errors import FlakyError
from samcal.search.interface import Answer, History, Rechecks, Request, Search
from samcal.search.learn.claims import result_of
from samcal.search.learn.cover_plan import first_uses
from samcal.search.learn.evidence import Evidence, Pending
from samcal.search.learn.guesses import guess_of
from samcal.search.learn.open_depth import OpenStrategy
from samcal.search.learn.outputs import OutputGroup, Outputs
from samcal.search.learn.picker import Picker
from samcal.search.learn.strategy import Assessment, Strategy, requests
from samcal.search.origin import Origin
from samcal.search.results import SINGLE, ManyResult, Reason, Result, combine
from samcal.search.settings import Settings
from samcal.space.constraints.domain import Domain
from samcal.space.features import Row
from samcal.space.stand_ins import real_point
from samcal.space.theories import Theory
from samcal.space.values import Label, show_point
from samcal.space.wording import say_changes, shorten

MAX_DIFFERENT_OUTPUTS = 1_000  # each one has a strategy, which takes memory, and time at each run
_MOST_RUNS_THAT_FAIL_ALIKE = 56  # a broken set-up is then far likelier than a rare success
_RUNS_BEFORE_FIRST_USES = 16  # Checks set many options, and soon find a success that needs many.
_LONGEST_POINT_SHOWN = 400  # characters, in an error message
_SINCE_THE_JOURNAL = "to see that the black box has not changed since the journal was written"
_IF_BY_CHANCE = (
    " If a failure comes only sometimes, go on with flaky; if any run may be wrong, with noise "
    "(for example 0.1)"
)


class LearnSearch(Search[Result | ManyResult]):
    """The search for the whole decision tree of each output of a black box.

    It ties four parts together:

    - The *evidence* records which points were run.
    - The *outputs* each have a *strategy*, which learns from that output's labels.
    - The *picker* chooses the next run from what the strategies want.
    - The *controls* repeat old runs, to see that the black box has not changed.

    Unless the user says that runs may err, two labels for one point end the search.
    """

    def __init__(
        self,
        domain: Domain,
        origin: Origin,
        many: bool,
        counters: Executor | None = None,
        first: Sequence[Row] = (),
    ) -> None:
        """Start with no runs. `counters` runs the model counters of the paper's engines.

        The points in `first` are run before any other, as are the two ends if there are any.
        """
        self.domain = domain
        self.settings = origin.settings
        self.many = many  # whether a run gives a dict from output to label
        self.evidence = Evidence(domain, self.settings.seed, origin.good, shared=many)
        new_strategy, self._notes = choose_strategy(self.evidence, self.settings, counters)
        self.outputs = Outputs(new_strategy, origin, [] if many else [SINGLE])
        self._first = list(filter(domain.allows, [*(origin.ends or ()), *first]))
        self._picker = Picker(self.evidence, self.outputs, self.settings)
        self._runs_may_err = bool(self.settings.noise or self.settings.flaky)
        # If runs may err, a control that differs shows nothing.
        self._makes_controls = self.settings.checks != 0 and not self._runs_may_err
        self._controls = Controls(self.evidence)
        self._position = 0  # counts all runs but controls, which thus change no later choice
        self._found_flaky = False
        self._owes_opening_controls = False  # after a resume, they come before any new run

    def next_request(self, pending: Sequence[Request]) -> Request | None:
        roles = {request.row: request.role for request in pending}
        for row in self._first:
            if self.evidence.is_new(row, roles):
                return Request(row, "question", "to see what a point that was given gives")
        if self._has_too_many_outputs or self._found_flaky:
            return None
        if self._always_fails:
            runs = len(self.evidence.rows) + len(pending)
            if runs >= _MOST_RUNS_THAT_FAIL_ALIKE:
                return None
            for row in first_uses(self.evidence) if runs >= _RUNS_BEFORE_FIRST_USES else ():
                if self.evidence.is_new(row, roles) and self.domain.allows(row):
                    return Request(row, "question", "to look for a simple point that works")
        request = self._picker.choose(self._position, roles)
        if self._makes_controls:
            request = self._with_controls_first(request, roles)
        if request and request.role == "question" and request.row in self.evidence.first:
            return request._replace(role="repeat")
        return request

    def observe(self, answer: Answer) -> None:
        try:
            self.check_unrequested(answer)
        except FlakyError:
            self._found_flaky = True
            raise
        label_text = answer.label if isinstance(answer.label, str) else ""
        self.evidence.add(answer.row, answer.role, answer.error_text, label_text)
        labels = self._labels_by_output(answer)
        self.outputs.observe(labels)
        if answer.role != "known":
            self._controls.observe(hash(frozenset(labels.items())))
        if answer.role != "control":
            self._position += 1

    def check_unrequested(self, answer: Answer) -> None:
        """Raise `FlakyError` if this point gave other labels before, and runs should not err."""
        first_run = self.evidence.first.get(answer.row)
        if self._runs_may_err or first_run is None:
            return
        for output, old, new in self.outputs.conflicts(first_run, self._labels_by_output(answer)):
            point = self.domain.space.decode(answer.row)
            which_output = f" for the output {output!r}" if self.many else ""
            advice, is_lasting = self._controls.say_change_since(first_run)
            error = FlakyError(
                "the black box is flaky, or has changed: at "
                f"{shorten(show_point(point), _LONGEST_POINT_SHOWN)} it gave {old!r} and then "
                f"{new!r}{which_output}. {advice}{'' if is_lasting else _IF_BY_CHANCE}"
            )
            error.point, error.labels = real_point(point), (old, new)
            error._lasting = is_lasting
            raise error

    def resume(self, history: History, unattended: bool) -> Rechecks:
        """Put controls before any new run, and before a finished journal's answer is repeated."""
        if not unattended:
            return Rechecks()
        self._owes_opening_controls = True
        self._controls.resume()
        if history is not History.FINISHED or not self._makes_controls:
            return Rechecks()
        rows = self._controls.of_finished_journal()
        return Rechecks(requests=list(requests(rows, _SINCE_THE_JOURNAL, "control")))

    def opening_notes(self) -> list[str]:
        return self._notes

    def result(self, origin: Origin, queries: int, reason: Reason) -> Result | ManyResult:
        if self._found_flaky:
            reason = "flaky"
        elif self._has_too_many_outputs:
            reason = "size limit"
        elif self._always_fails and (
            len(self.evidence.rows) >= _MOST_RUNS_THAT_FAIL_ALIKE or self._claims_anything()
        ):
            reason = "always fails"
        notes = [*origin.note_texts, *self._notes]
        uncovered = self._picker.has_uncovered_combinations()
        lacks_controls = self._makes_controls and self._controls.outstanding()
        if reason == "budget" and lacks_controls and self._claims_anything():
            notes.append("The budget left no run for the closing controls.")

        results: dict[str, Result] = {}
        for group in self.outputs.groups:
            result = result_of(group, queries, notes, reason, origin, uncovered, self.guess)
            results.update(dict.fromkeys(group.names, result))
        if not self.many:
            return results[SINGLE]
        in_order = {name: results[name] for name in self.outputs.names}
        # The hunt for outputs that have never appeared must be finished too.
        unseen = self.outputs.unseen
        may_lack_outputs = unseen and (
            not self.evidence.rows or unseen.strategy.assess().status == "stopped"
        )
        unfinished = may_lack_outputs or self._has_too_many_outputs
        return combine(in_order, queries, reason if unfinished else None)

    def guess(self, group: OutputGroup, assessment: Assessment) -> Theory:
        """Return the theory to show for outputs about which nothing is established."""
        return guess_of(group.strategy, assessment)

    def bits(self) -> float | None:
        """Return the uncertainty left over all outputs, if each one's strategy measures it."""
        by_group = [group.strategy.bits() for group in self.outputs.groups]
        return sum(filter(None, by_group)) if by_group and None not in by_group else None

    def close(self) -> None:
        for group in self.outputs.active():
            group.strategy.close()

    @property
    def _has_too_many_outputs(self) -> bool:
        return len(self.outputs.groups) > MAX_DIFFERENT_OUTPUTS

    @property
    def _always_fails(self) -> bool:
        """Return whether every run has failed alike, unless the user has said how long to look."""
        if self.many or self.settings.checks is not None:
            return False
        labels, meaning = self.outputs.groups[0].labels, self.outputs.groups[0].meaning
        if len(labels) != 1 or isinstance(labels[0], bool):  # A measurement has not failed.
            return False
        return meaning.tells_success and not meaning.is_success(labels[0])

    def _with_controls_first(self, request: Request | None, pending: Pending) -> Request | None:
        """Return a control if one is due, and otherwise the picker's request."""
        if request is None:
            if not set(pending.values()) <= {"control"} or not self._claims_anything():
                return None
            reason = "to see that the black box has not changed, before a claim"
        elif self._owes_opening_controls and self._controls.outstanding():
            reason = _SINCE_THE_JOURNAL  # Nothing new is run before these are back.
        else:
            self._owes_opening_controls = False
            return self._controls.early(pending) or request
        rows = (row for row in self._controls.outstanding() if row not in pending)
        return next(requests(rows, reason, "control"), None)

    def _claims_anything(self) -> bool:
        """Return whether the result would claim something, if only large causes, for any output."""
        assessments = (group.strategy.assess() for group in self.outputs.groups)
        return any(each.status != "stopped" or each.reason == "irregular" for each in assessments)

    def _labels_by_output(self, answer: Answer) -> Mapping[str, Label]:
        """Return a run's labels. A single output is one among many that has no name."""
        return answer.label if self.many else {SINGLE: answer.label}


# The choice of the strategy that suits the options and the size of the problem.

# Each distinct output has an engine of its own, and how many there are is not known beforehand.
_OUTPUTS_SHARING_MEMORY = 32
_LARGEST_COUNTER_SEED = 2**31 - 1  # the model counters take a positive 32-bit seed


def choose_strategy(
    evidence: Evidence, settings: Settings, counters: Executor | None
) -> tuple[Callable[[], Strategy], list[str]]:
    """Return what makes each output's strategy, and a note if that is not what was asked for."""
    domain, depth, noisy = evidence.domain, settings.depth, settings.noise > 0
    with_no_depth = partial(OpenStrategy, evidence, settings)
    if depth is None and settings.engine == "exact":
        return with_no_depth, []
    # These imports are late, as they load Numba.
    from samcal.engines.exact.engine import ExactEngine
    from samcal.search.learn.given_depth import PosteriorStrategy, ProofStrategy

    if depth is None or settings.engine != "exact":
        engine = _paper_engine(domain, settings, evidence.shared, counters)
        return lambda: ProofStrategy(evidence, settings, engine), []
    if note := _note_if_too_large(domain.space.test_count, depth, noisy, evidence.shared):
        if depth == 1 and not noisy:
            return lambda: ProofStrategy(evidence, settings, SingleTestEngine(domain)), []
        return with_no_depth, [note]
    strategy = PosteriorStrategy if noisy else ProofStrategy
    return lambda: strategy(evidence, settings, ExactEngine(domain, depth, settings.noise)), []


def _paper_engine(
    domain: Domain, settings: Settings, many_outputs: bool, executor: Executor | None
) -> Engine:
    """Return the engine that counts trees with a model counter, if it supports the options."""
    from samcal.engines.sat.counting_engine import PaperEngine, check_supported
    from samcal.engines.sat.native import ModelCounter

    runs_may_err = settings.noise or settings.flaky
    depth = check_supported(settings.engine, domain, settings.depth, runs_may_err, many_outputs)
    seed = settings.seed % _LARGEST_COUNTER_SEED + 1
    counter = ModelCounter(settings.engine, seed, settings.epsilon, settings.delta)
    return PaperEngine(
        domain,
        depth,
        counter,
        jobs=settings.jobs,
        max_rounds=settings.max_rounds,
        executor=executor,
    )


def _note_if_too_large(tests: int, depth: int, noisy: bool, many_outputs: bool) -> str | None:
    """Return a note for the user if the exact engine cannot hold this depth, and else None."""
    memory = limits.memory_allowed() // (_OUTPUTS_SHARING_MEMORY if many_outputs else 1)
    deepest = limits.deepest(tests, memory // limits.CELL_BYTES, noisy)
    if min(depth, tests) <= deepest:
        return None
    if deepest < 0:
        obstacle = f"the exact engine takes at most {limits.MAX_TESTS:,} tests"
    else:
        gigabytes = limits.memory_needed(tests, depth, noisy) / 1e9
        amount = f"about {gigabytes:,.1f}" if gigabytes < 1e6 else "over a million"
        obstacle = (
            f"it needs {amount} GB of memory, of {memory / 1e9:.2g} allowed; "
            f"depth {deepest} would fit"
        )
    return (
        f"A proof at depth {depth} over {tests:,} tests is too large ({obstacle}), "
        "so the search runs as if no depth were given."
    )


# The controls: runs that are repeated to see that the black box still behaves as it did.

# So many runs in a row with one answer suggest a stuck black box. Each length earns one control.
_SUSPICIOUS_STREAKS = (8, 64)
# A black box that is stuck on one answer must contradict one of two runs whose answers differed.
_CLOSING_CONTROLS = 2
_CONTROLS_OF_A_FINISHED_JOURNAL = 4  # more, since no other run will be made
_IF_FILES_ARE_SHARED = (
    "If runs share files, give each a folder of its own ({tmp} in a command) and start a new "
    "journal."
)


class Controls:
    """The choice of which earlier runs to repeat, and when.

    A run may break the black box for good, say by filling a disk, and all later runs then fail
    alike. So a control is made *early* when the answers stop varying, and *closing* controls are
    made before anything is claimed. An *answer* here stands for the labels of all outputs.
    Runs that the user gave as known are never repeated.
    """

    def __init__(self, evidence: Evidence) -> None:
        self._evidence = evidence
        # A run is named by its index in the evidence.
        self._answer_of_run: dict[int, Hashable] = {}
        self._first_run_with: dict[Hashable, int] = {}
        # The streak is the latest runs, other than controls, that all gave one answer.
        self._streak_answer: Hashable = None
        self._streak_length = 0
        self._early_controls = 0
        self._just_controlled: set[Row] = set()  # since the last run that was no control
        self._finished_after = 0  # the runs in the journal, if it was finished when it was resumed

    def observe(self, answer: Hashable) -> None:
        """Take the answer of the run that the evidence has just gained, if it is no known run."""
        index = len(self._evidence.rows) - 1
        self._answer_of_run[index] = answer
        self._first_run_with.setdefault(answer, index)
        if self._evidence.roles[index] == "control":
            self._just_controlled.add(self._evidence.rows[index])
            self._early_controls += self._seems_stuck()
        else:
            self._just_controlled.clear()
            self._streak_length = self._streak_length + 1 if answer == self._streak_answer else 1
            self._streak_answer = answer

    def resume(self) -> None:
        """Forget the latest controls, because time has passed since they were made."""
        self._just_controlled.clear()

    def early(self, pending: Pending) -> Request | None:
        """Repeat a point that once gave another answer, if the answers have stopped varying."""
        if not self._seems_stuck() or "control" in pending.values():
            return None
        unlike = (run for each, run in self._first_run_with.items() if each != self._streak_answer)
        row = self._evidence.rows[next(unlike)]
        reason = "to see that the black box is not stuck on one label"
        return None if row in pending else Request(row, "control", reason)

    def outstanding(self) -> list[Row]:
        """Return the closing controls still to make: the oldest runs with different answers."""
        oldest = itertools.islice(self._first_run_with.values(), _CLOSING_CONTROLS)
        rows = (self._evidence.rows[index] for index in oldest)
        return [row for row in rows if row not in self._just_controlled]

    def of_finished_journal(self) -> list[Row]:
        """Return points with different answers, and if those are few, the last to give each."""
        self._finished_after = len(self._evidence.rows)
        rows = self._evidence.rows
        last_run_with = {
            answer: run
            for run, answer in self._answer_of_run.items()
            if self._evidence.first[rows[run]] == run
        }
        runs = [*self._first_run_with.values(), *last_run_with.values()]
        return list(dict.fromkeys(rows[run] for run in runs))[:_CONTROLS_OF_A_FINISHED_JOURNAL]

    def say_change_since(self, index: int) -> tuple[str, bool]:
        """Say when the black box changed, given a run whose point now has another answer.

        Also return whether it has been stuck ever since, which chance would not explain.
        """
        answers = self._answer_of_run
        if index not in answers:
            return f"The first of these is a known run. {_IF_FILES_ARE_SHARED}", False
        if index < self._finished_after:
            finding = "Things have changed since the journal was finished"
            return f"{finding}, so its rules no longer hold: start a new one.", True
        last_alike = max(run for run in answers if answers[run] == answers[index])
        roles = self._evidence.roles
        later_runs = [run for run in answers if run > last_alike and roles[run] != "control"]
        if len({answers[run] for run in later_runs}) != 1 or self._streak_length < 2:
            finding = f"Something changed after {self._say_run(index)}, or runs differ by chance."
            return f"{finding} {_IF_FILES_ARE_SHARED}", False
        finding = (
            f"Things changed after {self._say_run(last_alike)}, the last to give that answer: "
            f"suspect what it or {self._say_run(later_runs[0])} left behind."
        )
        return f"{finding} {_IF_FILES_ARE_SHARED}", self._streak_length >= _SUSPICIOUS_STREAKS[0]

    def _say_run(self, index: int) -> str:
        """Name a run by its number among the real runs, and by how it differs from the baseline."""
        decode = self._evidence.domain.space.decode
        changes = say_changes(decode(self._evidence.rows[index]), decode(self._evidence.baseline))
        number = sum(run <= index for run in self._answer_of_run)
        return f"run {number} ({changes})"

    def _seems_stuck(self) -> bool:
        """Return whether answers once varied, and the streak is long enough to earn a control."""
        if self._early_controls >= len(_SUSPICIOUS_STREAKS) or len(self._first_run_with) < 2:
            return False
        return self._streak_length >= _SUSPICIOUS_STREAKS[self._early_controls]
