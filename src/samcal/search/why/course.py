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
from samcal.search.why.commits import Bisection, Graph
from samcal.search.why.failures import Failure, Matcher
from samcal.search.why.frames import Frame, StepFrame, StepKeys
from samcal.search.why.hints import Hints, RecordsOf, WordsOf
from samcal.search.why.hunt import Context
from samcal.search.why.kept_tests import Kept, choose_kept
from samcal.search.why.mixtures import Mixtures, mask_of
from samcal.search.why.parts import WORKING_TREE, Code, Commits, PartPath, Parts, Step
from samcal.search.why.state import Review, WhyState
from samcal.search.why.trials import BROKEN, Outcome
from samcal.space.constraints.domain import Domain
from samcal.space.features import Row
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
    state: WhyState | None = None  # None until the bisection is over
    review: Review = field(default_factory=Review)  # of that state
    on_bad_side: tuple[Answer, Outcome] | None = None  # the real bad side with a commit's mend
    # Whether the commit only fails the bad side's check with other values, and is no mend.
    has_other_values: bool = False

    @property
    def step(self) -> Step | None:
        return self.state.frame.step if self.state else None

    @property
    def commit(self) -> str | None:
        first_bad = self.bisection and self.bisection.first_bad
        return None if first_bad == WORKING_TREE else first_bad or None


@dataclass
class Standing:
    """Where the whole search stands."""

    kept: Kept
    whole: WhyState  # of the whole problem
    ends: Review  # of just its two ends
    stages: list[Stage] = field(default_factory=list)
    lookalike_commits: list[str] = field(default_factory=list)  # had seemed to be the first bad
    plan: list[Request] = field(default_factory=list)  # the next round; empty if it is over
    parts_wanted: list[PartPath] = field(default_factory=list)

    @property
    def review(self) -> Review:
        """Return the review of the last search of changes. It is empty while commits come first."""
        return self.stages[-1].review

    def confidence(self) -> float:
        """Return the chance that every commit and cause is right, which is 1 unless it is flaky."""
        chances = [hunt.confidence() for stage in self.stages for hunt in stage.review.hunts]
        chances += [stage.bisection.confidence for stage in self.stages if stage.bisection]
        return math.prod(chances)


class Course:
    """Follows the answers that count. `WhySearch` makes a new one if others come to count."""

    def __init__(
        self, domain: Domain, origin: Origin, contents: Contents, matcher: Matcher
    ) -> None:
        assert origin.ends
        self.answers: list[Answer] = []
        self.can_open = False  # whether anybody looks up parts, which a journal alone cannot
        self._domain = domain
        self._origin = origin
        self._ends = origin.ends
        self._contents = contents
        self._matcher = matcher
        self._by_key: defaultdict[RunKey, list[Answer]] = defaultdict(list)
        self._before_opening = 0
        self._states: dict[object, WhyState] = {}
        self._graphs: dict[str, Graph] = {}

    def record(self, answer: Answer, is_before_opening: bool) -> None:
        self.answers.append(answer)
        self._by_key[answer.key].append(answer)
        self._before_opening += is_before_opening

    def answers_at(self, key: RunKey) -> list[Answer]:
        return self._by_key.get(key, [])

    def standing(self) -> Standing:
        kept = self._kept()
        frame = Frame(self._domain, Ends(self._row_with(kept.names), self._ends.bad))
        whole = self._state_of(None, lambda: frame, kept, None)
        standing = Standing(kept, whole, whole.ends)
        if standing.ends.hunts and (graph := self._graph(kept)):
            self._go_through_commits(standing, graph, standing.ends.hunts[0].failure)
        else:
            standing.stages.append(self._search_changes(standing, whole, None))
        return standing

    def _kept(self) -> Kept:
        code, matcher = self._contents.code, self._matcher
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
            if run.is_untestable or (measure and not isinstance(run.label, bool)):
                return False
            return not bad_runs or label_key(run.label) != label_key(bad_runs[0].label)

        values = zip(self._domain.space.names, *self._ends, strict=True)
        changes = [name for name, good, bad in values if good != bad]
        return choose_kept(
            code, changes, run_with, passes, lambda run: matcher.agree(run, bad_runs[0])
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

    def _go_through_commits(self, standing: Standing, graph: Graph, failure: Failure) -> None:
        assert self._contents.code
        kept, settings = standing.kept, self._origin.settings
        # As under `git bisect`, a failing test that no commit has is there whether it runs or not.
        row = self._row_with(
            kept.names | kept.protected.intersection(self._contents.code.untracked)
        )
        keys = _CommitKeys(
            graph, row, self._contents.code, self._ends.bad, self._row_with(kept.names)
        )
        while True:
            stage = self._stage(standing, keys, failure)
            standing.stages.append(stage)
            bad = self.answers_at(keys.at(graph.commits.bad))[0]
            if stage.step is None:
                return
            step, at_commit = stage.step, self.answers_at(keys.at(stage.step.top))
            answer, outcome = stage.on_bad_side or (None, None)
            if outcome is not Outcome.PASS and not settings.find_all:
                stage.has_other_values = self._matcher.has_other_values(failure, bad, at_commit)
            if answer is None:
                return
            stricter = self._matcher.without_lookalike(failure, bad, at_commit[:1], rest=answer)
            if outcome is Outcome.FAIL and stricter and stricter != failure:
                standing.stages.pop()
                standing.lookalike_commits.append(step.top)
                failure = stricter
            elif settings.find_all and _has_another_cause(stage.review, answer, outcome):
                keys = keys.with_undone(step, answer.left_out)
                failure = self._matcher.failure_of([answer], failure.good_label)
            else:
                return

    def _stage(self, standing: Standing, keys: _CommitKeys, failure: Failure) -> Stage:
        """Plan one stage, as far as its runs reach."""
        graph, kept = keys.graph, standing.kept
        commits = graph.commits
        tried = dict.fromkeys([commits.good, commits.bad, *(a.revision for a in self.answers)])
        outcomes = {
            commit: [self._matcher.outcome(failure, answer) for answer in answers]
            for commit in tried
            if commit and (answers := self.answers_at(keys.at(commit)))
        }
        bisection = graph.bisect(outcomes, self._origin.settings)
        for commit in bisection.wanted:
            role: Role = "repeat" if commit in outcomes else "question"
            standing.plan.append(keys.at(commit).request(role, "to halve the commits"))
        if bisection.wanted:
            return Stage(bisection)

        step, files = bisection.step, Parts()
        if step and (keys.undone or step != (commits.good, commits.bad)):
            if (step.name,) not in self._contents.opened:
                standing.parts_wanted = [(step.name,)]
                return Stage(bisection)
            files = self._contents.opened[(step.name,)]
        if (
            step is None
            or kept.names.issuperset(files.names)
            or outcomes.get(step.base, [None])[0] in BROKEN
        ):  # The history is of no more help.
            if standing.stages:
                return Stage(bisection)
            return self._search_changes(standing, standing.whole, bisection)

        step_keys = StepKeys(keys.at(step.base), keys.at(step.top), keys.undoing(step.top))
        state = self._state_of(
            (step_keys, failure.error),
            lambda: StepFrame(step, step_keys, files, kept.names),
            kept,
            failure,
        )
        stage = self._search_changes(standing, state, bisection)
        if not standing.plan and not standing.parts_wanted:
            self._mend_the_bad_side(standing, stage, keys, failure)
        return stage

    def _search_changes(
        self, standing: Standing, state: WhyState, bisection: Bisection | None
    ) -> Stage:
        """Review a search of changes, and make its plan that of the whole."""
        stage = Stage(bisection, state)
        stage.review = state.review(self.can_open, is_one_commit=stage.commit is not None)
        standing.parts_wanted = list(map(state.frame.outer_path, stage.review.parts_wanted))
        for mix, role, reason, finer_key in stage.review.plan:
            key = state.frame.outer_key(finer_key or state.mixtures.key(mix))
            standing.plan.append(key.request(role, reason))
        return stage

    def _mend_the_bad_side(
        self, standing: Standing, stage: Stage, keys: _CommitKeys, failure: Failure
    ) -> None:
        """Undo on the real bad side what has mended a commit, if anything has."""
        review, bad_commit = stage.review, keys.graph.commits.bad
        if stage.state is None or (mended := review.mended()) is None:
            return
        frame = stage.state.frame
        assert isinstance(frame, StepFrame)
        # Where later commits have changed a hunk again, its guilty lines may still be as they were.
        for mend in filter(None, (mended.answer.key, review.marked_key)):
            key = frame.outer_key(mend)
            if frame.step.top != bad_commit:
                key = keys.undoing(bad_commit)
                key = key._replace(left_out=key.left_out | frame.undone(mend))
            answers = self.answers_at(key)
            outcome = self._matcher.outcome(failure, answers[-1]) if answers else Outcome.PASS
            if outcome is Outcome.PASS and len(answers) < review.hunts[0].passes_to_believe():
                standing.plan = [key.request("control", "to see whether that mends the bad side")]
                stage.on_bad_side = None
                break
            stage.on_bad_side = answers[-1], outcome
            if outcome is not Outcome.UNTESTABLE:
                break

    def _state_of(
        self, name: object, new_frame: Callable[[], Frame], kept: Kept, failure: Failure | None
    ) -> WhyState:
        """Return the search of a frame, which has been told all the answers so far."""
        key = name, kept.names, kept.protected
        if key not in self._states:
            self._states[key] = self._new_state(new_frame(), kept, failure)
        self._states[key].catch_up(self.answers)
        return self._states[key]

    def _new_state(self, frame: Frame, kept: Kept, failure: Failure | None) -> WhyState:
        contents, settings, outer = self._contents, self._origin.settings, frame.outer_path
        if frame.step:  # The commit has had the other half of the doubt that is allowed.
            settings = dataclasses.replace(settings, confidence=(1 + settings.confidence) / 2)
        mixtures = Mixtures(frame.domain, frame.ends, lambda path: contents.opened.get(outer(path)))
        earlier = filter(None, map(frame.inner_answer, self.answers[: self._before_opening]))
        pieces = enumerate(mixtures.pieces if kept.protected else ())
        context = Context(
            mixtures=mixtures,
            settings=settings,
            matcher=self._matcher,
            hints=Hints(
                mixtures,
                self._matcher,
                words_of=lambda path: contents.words_of(outer(path)),
                records_of=lambda path: contents.records_of(outer(path)),
            ),
            runs_before_opening=sum(mixtures.mix(answer.key) is not None for answer in earlier),
            is_code=contents.code is not None,
            protected=mask_of(
                number for number, piece in pieces if piece.path[0] in kept.protected
            ),
        )
        return WhyState(frame, context, failure and failure.error)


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


def _has_another_cause(review: Review, answer: Answer, outcome: Outcome | None) -> bool:
    """Tell whether the bad side still fails without a mend, and not just for want of that."""
    if outcome is Outcome.OTHER_FAILURE and (mended := review.mended()):
        hunt = review.hunts[0]
        return not hunt.is_for_want_of(hunt.bad_end.mask & ~mended.mix.mask, answer)
    return outcome is Outcome.FAIL
