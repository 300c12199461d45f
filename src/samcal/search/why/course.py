"""The course of `why`, from the two ends to the mend. All of it is worked out from the runs.

1. Choose the tests to keep, and run the two ends.
2. Between two revisions, bisect the commits.
3. Search the changes: those of the first bad commit, or else all.
4. Undo what was found in a commit on the real bad side. To find all causes, go on from 2.

Steps 2 to 4 are a *stage*. Most problems have no commits, and so just step 3.
"""

from __future__ import annotations

import dataclasses
import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from samcal.search.interface import Answer, Request, RunKey
from samcal.search.origin import Ends, Origin
from samcal.search.results import Role
from samcal.search.why.code import WORKING_TREE, Code, Commits, Step
from samcal.search.why.commits import Bisection, Graph
from samcal.search.why.failures import Failure, Judge
from samcal.search.why.frames import Frame, StepFrame, StepKeys
from samcal.search.why.hints import Hints, RecordsOf, WordsOf, record_depths
from samcal.search.why.hunt import Ground
from samcal.search.why.kept_tests import Kept, choose_kept
from samcal.search.why.mixtures import Mixtures, mask_of
from samcal.search.why.parts import PartPath, Parts
from samcal.search.why.state import Review, WhyState
from samcal.search.why.trials import BROKEN, Outcome, is_untestable
from samcal.space.constraints.domain import Domain
from samcal.space.features.space import Row
from samcal.space.values import label_key


class Contents(NamedTuple):
    """What is known of the inside of the changes."""

    opened: Mapping[PartPath, Parts]  # the study adds to it, when the search wants parts
    runs_before_opening: int
    words_of: WordsOf
    records_of: RecordsOf
    code: Code | None  # if the ends are trees of source code


@dataclass
class Stage:
    """The search for the causes in one commit, or else in the whole problem."""

    bisection: Bisection | None = None
    frame: Frame | None = None  # None until the bisection is over
    state: WhyState | None = None
    on_bad_side: tuple[Answer, Outcome] | None = None  # the real bad side with a commit's mend
    # Whether the commit has neither shown the very failure, nor mended it when undone.
    leaves_doubt: bool = False

    @property
    def commit(self) -> str | None:
        first_bad = self.bisection and self.bisection.first_bad
        return None if first_bad == WORKING_TREE else first_bad or None


@dataclass
class Position:
    """Where the whole search stands."""

    kept: Kept
    whole: WhyState  # of the whole problem, which has the two ends
    stages: list[Stage] = field(default_factory=list)
    decoy_commits: list[str] = field(default_factory=list)  # which had seemed to be the first bad
    plan: list[Request] = field(default_factory=list)  # the next round; empty if it is over
    parts_wanted: list[PartPath] = field(default_factory=list)

    @property
    def state(self) -> WhyState | None:
        """Return the search of changes that is under way, unless commits are being bisected."""
        return self.stages[-1].state

    def confidence(self) -> float:
        """Return the chance that every commit and cause is right, which is 1 unless it is flaky."""
        chances = [stage.state.review().confidence() for stage in self.stages if stage.state]
        chances += [stage.bisection.confidence for stage in self.stages if stage.bisection]
        return math.prod(chances)


class Course:
    """Follows the answers that count. `WhySearch` makes a new one if others come to count."""

    def __init__(self, domain: Domain, origin: Origin, contents: Contents, judge: Judge) -> None:
        assert origin.ends
        self.answers: list[Answer] = []
        self.can_open = False  # whether anybody looks up parts, which a journal alone cannot
        self._domain = domain
        self._origin = origin
        self._ends = origin.ends
        self._contents = contents
        self._judge = judge
        self._by_key: defaultdict[RunKey, list[Answer]] = defaultdict(list)
        self._before_opening = 0
        self._states: dict[object, tuple[Frame, WhyState]] = {}
        self._graphs: dict[str, Graph] = {}
        self._answers_seen: dict[object, int] = {}

    def record(self, answer: Answer, is_before_opening: bool) -> None:
        self.answers.append(answer)
        self._by_key[answer.key].append(answer)
        self._before_opening += is_before_opening

    def answers_at(self, key: RunKey) -> list[Answer]:
        return self._by_key.get(key, [])

    def position(self) -> Position:
        kept = self._kept()
        ends = Ends(self._row_with(kept.names), self._ends.bad)
        frame = Frame(self._domain, ends, self._contents.opened)
        frame, whole = self._state_of((kept.names, kept.protected), lambda: frame, kept, None)
        position = Position(kept, whole)
        graph = self._graph(kept)
        opening = whole.opening()
        if graph and opening.hunts and not opening.plan:
            self._go_through_commits(position, graph, opening.hunts[0].failure)
        if not position.stages or position.stages[-1].frame is frame:
            position.stages = position.stages or [Stage(None, frame, whole)]
            self._take_plan(position, frame, whole, whole.review())
        return position

    def _kept(self) -> Kept:
        code, judge = self._contents.code, self._judge
        measure = self._origin.box.label_meaning.measure
        # A threshold midway is set by the two ends as they are, so those come first.
        lacks_threshold = measure and measure.threshold is None and len(self.answers) < 2
        if code is None or lacks_threshold:
            return Kept()
        bad_runs = self.answers_at(RunKey(self._ends.bad))
        meaning = self._origin.box.label_meaning

        def run_with(names: frozenset[str]) -> Answer | None:
            return next(iter(self.answers_at(RunKey(self._row_with(names)))), None)

        def passes(run: Answer) -> bool:
            if meaning.tells_success:
                return meaning.is_success(run.label)
            if is_untestable(run) or (measure and not isinstance(run.label, bool)):
                return False
            return not bad_runs or label_key(run.label) != label_key(bad_runs[0].label)

        values = zip(self._domain.space.names, *self._ends, strict=True)
        changes = [name for name, good, bad in values if good != bad]
        return choose_kept(
            code, changes, run_with, passes, lambda run: judge.agree(run, bad_runs[0])
        )

    def _row_with(self, names: frozenset[str]) -> Row:
        """Return the good end's point with some changes applied."""
        if not names:
            return self._ends.good
        values = zip(self._domain.space.names, *self._ends, strict=True)
        return tuple(bad if name in names else good for name, good, bad in values)

    def _graph(self, kept: Kept) -> Graph | None:
        """Return the history, if there is one that can tell more than the two ends."""
        code = self._contents.code
        if code is None or code.commits is None:
            return None
        commits = code.commits
        if kept.failing_on_good and (
            len(commits.parents) < 2 or kept.protected <= {*code.uncommitted}
        ):
            return None
        if commits.bad == WORKING_TREE and kept.names.issuperset(code.uncommitted):
            parents = dict(commits.parents)
            (head,) = parents.pop(WORKING_TREE)
            commits = Commits(commits.good, head, parents, commits.merge_bases)
        if commits.bad not in commits.parents or dict(commits.parents) == {
            WORKING_TREE: (commits.good,)
        }:
            return None
        return self._graphs.setdefault(commits.bad, Graph(commits))

    def _go_through_commits(self, position: Position, graph: Graph, failure: Failure) -> None:
        assert self._contents.code
        kept, settings = position.kept, self._origin.settings
        # As under `git bisect`, a failing test that no commit has is there whether it runs or not.
        row = self._row_with(
            kept.names | kept.protected.intersection(self._contents.code.untracked)
        )
        keys = _CommitKeys(
            graph, row, self._contents.code, self._ends.bad, self._row_with(kept.names)
        )
        while True:
            stage = self._stage(position, keys, failure)
            position.stages.append(stage)
            bad = self.answers_at(keys.at(graph.commits.bad))[0]
            is_mended = stage.on_bad_side and stage.on_bad_side[1] is Outcome.PASS
            if stage.frame and stage.frame.step and not (is_mended or settings.find_all):
                runs = self.answers_at(keys.at(stage.frame.step.top))
                stage.leaves_doubt = self._judge.has_other_values(failure, bad, runs)
            if stage.on_bad_side is None:
                return
            assert isinstance(stage.frame, StepFrame)
            answer, outcome = stage.on_bad_side
            step = stage.frame.step
            stricter = self._judge.without_decoy(
                failure, bad, cause=self.answers_at(keys.at(step.top))[:1], rest=answer
            )
            if outcome is Outcome.FAIL and stricter not in (None, failure):
                assert stricter
                position.stages.pop()
                position.decoy_commits.append(step.top)
                failure = stricter
            elif settings.find_all and self._has_another_cause(stage):
                keys = keys.with_undone(step, answer.left_out)
                failure = self._judge.failure_of([answer], failure.good_label)
            else:
                return

    def _stage(self, position: Position, keys: _CommitKeys, failure: Failure) -> Stage:
        """Plan one stage, as far as its runs reach."""
        graph, kept = keys.graph, position.kept
        commits = graph.commits
        tried = dict.fromkeys([commits.good, commits.bad, *(a.revision for a in self.answers)])
        outcomes = {
            commit: [self._judge.outcome(failure, answer) for answer in answers]
            for commit in tried
            if commit and (answers := self.answers_at(keys.at(commit)))
        }
        bisection = graph.bisect(outcomes, self._origin.settings)
        stage = Stage(bisection)
        for commit in bisection.wanted:
            role: Role = "repeat" if commit in outcomes else "question"
            position.plan.append(_request(keys.at(commit), role, "to halve the commits"))
        if bisection.wanted:
            return stage

        step = bisection.step
        spans_all = step == (commits.good, commits.bad) and not keys.undone
        if step and not spans_all and (step.name,) not in self._contents.opened:
            position.parts_wanted = [(step.name,)]
            return stage
        files = self._contents.opened[(step.name,)].names if step and not spans_all else ()
        if (
            step is None
            or kept.names.issuperset(files)
            or outcomes.get(step.base, [None])[0] in BROKEN
        ):
            if not position.stages:
                stage.frame, stage.state = self._states[kept.names, kept.protected]
                position.whole.take_as_one_commit(stage.commit is not None)
            return stage

        step_keys = StepKeys(keys.at(step.base), keys.at(step.top), keys.undoing(step.top))
        frame, state = self._state_of(
            (step_keys, kept.names, kept.protected, failure.error),
            lambda: StepFrame(step, step_keys, self._contents.opened, kept.names),
            kept,
            failure,
        )
        assert isinstance(frame, StepFrame)
        stage.frame, stage.state = frame, state
        state.take_as_one_commit(stage.commit is not None)
        review = state.review()
        self._take_plan(position, frame, state, review)
        mended = review.mended()
        if position.plan or position.parts_wanted or mended is None:
            return stage
        # Where later commits have changed a hunk again, its guilty lines may still be as they were.
        for mend in filter(None, (mended.answer.key, review.marked_key)):
            key = frame.outer_key(mend)
            if step.top != commits.bad:
                key = keys.undoing(commits.bad)
                key = key._replace(left_out=key.left_out | frame.undone(mend))
            answers = self.answers_at(key)
            outcome = self._judge.outcome(failure, answers[-1]) if answers else Outcome.PASS
            if outcome is Outcome.PASS and len(answers) < review.passes_to_believe():
                position.plan = [_request(key, "control", "to see whether that mends the bad side")]
                stage.on_bad_side = None
                break
            stage.on_bad_side = answers[-1], outcome
            if outcome is not Outcome.UNTESTABLE:
                break
        return stage

    def _has_another_cause(self, stage: Stage) -> bool:
        """Tell whether the bad side still fails without a mend, and not just for want of that."""
        assert stage.on_bad_side
        assert stage.state
        answer, outcome = stage.on_bad_side
        if outcome is Outcome.OTHER_FAILURE and (mended := stage.state.review().mended()):
            undone = stage.state.mixtures.everything.mask & ~mended.mix.mask
            return not stage.state.is_for_want_of(undone, answer)
        return outcome is Outcome.FAIL

    def _take_plan(self, position: Position, frame: Frame, state: WhyState, review: Review) -> None:
        position.parts_wanted = list(map(frame.outer_path, review.parts_wanted))
        for planned in review.plan:
            key = planned.key or state.mixtures.key(planned.mix)
            position.plan.append(_request(frame.outer_key(key), planned.role, planned.reason))

    def _state_of(
        self, name: object, new_frame: Callable[[], Frame], kept: Kept, failure: Failure | None
    ) -> tuple[Frame, WhyState]:
        """Return a frame and its search, which has been told all the answers so far."""
        if name not in self._states:
            frame = new_frame()
            self._states[name] = frame, self._new_state(frame, kept, failure)
        frame, state = self._states[name]
        for answer in self.answers[self._answers_seen.get(name, 0) :]:
            if inner := frame.inner_answer(answer):
                state.record(inner)
        self._answers_seen[name] = len(self.answers)
        if self.can_open:
            state.expect_parts()
        return frame, state

    def _new_state(self, frame: Frame, kept: Kept, failure: Failure | None) -> WhyState:
        contents, settings = self._contents, self._origin.settings
        if frame.step:  # The commit has had the other half of the doubt that is allowed.
            settings = dataclasses.replace(settings, confidence=(1 + settings.confidence) / 2)
        mixtures = Mixtures(frame.domain, frame.ends, frame.opened)
        earlier = filter(None, map(frame.inner_answer, self.answers[: self._before_opening]))
        pieces = enumerate(mixtures.pieces if kept.protected else ())
        ground = Ground(
            mixtures=mixtures,
            settings=settings,
            judge=self._judge,
            hints=Hints(
                mixtures, self._judge, lambda path: contents.words_of(frame.outer_path(path))
            ),
            record_depths=record_depths(
                mixtures, lambda path: contents.records_of(frame.outer_path(path))
            ),
            runs_before_opening=sum(mixtures.mix(answer.key) is not None for answer in earlier),
            is_code=contents.code is not None,
            protected=mask_of(
                number for number, piece in pieces if piece.path[0] in kept.protected
            ),
        )
        return WhyState(ground, frame.opened, failure and failure.error)


@dataclass(frozen=True)
class _CommitKeys:
    """Says how each commit is run: with the kept files, and without the causes found so far."""

    graph: Graph
    row: Row  # which applies the kept files
    code: Code
    bad_row: Row
    good_row: Row
    undone: Sequence[tuple[Step, frozenset[PartPath]]] = ()

    def at(self, commit: str) -> RunKey:
        key = self.undoing(commit)
        if commit == self.graph.commits.bad and not key.left_out:
            return RunKey(self.bad_row)
        if commit == self.graph.commits.good:
            return RunKey(self.good_row)
        return key

    def undoing(self, commit: str) -> RunKey:
        """Return the key of a commit in the form to which parts that are undone can be added."""
        assert self.code.commits
        earlier = (paths for step, paths in self.undone if step.top in self.graph.ancestors(commit))
        revision = self.code.commits.bad if commit == self.graph.commits.bad else commit
        return RunKey(self.row, frozenset[PartPath]().union(*earlier), revision)

    def with_undone(self, step: Step, paths: frozenset[PartPath]) -> _CommitKeys:
        own = frozenset(path for path in paths if path[0] == step.name)
        return dataclasses.replace(self, undone=[*self.undone, (step, own)])


def _request(key: RunKey, role: Role, reason: str) -> Request:
    return Request(key.row, role, reason, key.left_out, revision=key.revision)
