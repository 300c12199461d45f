"""`verify` checks what a result claims once more, with a SAT solver and none of the search."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, TypeVar

from samcal.api.load import Learned, learned
from samcal.engines.sat.cnf import MAX_CLAUSES, dimacs
from samcal.engines.sat.coverage import find_gap
from samcal.engines.sat.native import solve
from samcal.engines.sat.verifier import add_rival
from samcal.engines.sat.witness import Witness
from samcal.engines.sat.workers import Workers
from samcal.errors import UsageError
from samcal.search.results import ManyResult, Result, result_workings
from samcal.search.settings import check_positive, check_whole
from samcal.space.rule_lists.explanation import usual_label
from samcal.space.rule_lists.theories import RuleList, label_at
from samcal.space.trees.nodes import Node, height
from samcal.space.trees.tree import root_of
from samcal.space.values import Point, show_point
from samcal.space.wording import counted
from samcal.textfiles import PathLike, write_text

_Outcome = TypeVar("_Outcome")

_SOLVER = "glucose4"
_MOST_VALUES = 200_000  # in all features; a formula has a few clauses for each
_WORST_FIRST = ("rejected", "unknown", "verified")


@dataclass(frozen=True)
class Verification:
    """True only if `status` is "verified". `point` is where a rejected tree is in doubt."""

    status: Literal["verified", "rejected", "unknown"]
    summary: str
    depth: int | None = None
    point: Point | None = None
    outputs: Mapping[str, Verification] = field(default_factory=dict, repr=False)
    coverage: int | None = None  # the coverage that was confirmed

    def __bool__(self) -> bool:
        return self.status == "verified"

    def to_dict(self) -> dict[str, Any]:
        members = {key: getattr(self, key) for key in ("status", "summary", "depth", "point")}
        members["coverage"] = self.coverage
        outputs = {name: verdict.to_dict() for name, verdict in self.outputs.items()}
        return {**members, "outputs": outputs} if outputs else members


def verify(
    source: Learned | PathLike,
    *,
    depth: int | None = None,
    output: str | None = None,
    timeout: float = 60.0,
    dimacs: PathLike | None = None,
) -> Verification:
    """Check that a result fits its runs, that its coverage is real, and that its proof holds.

    `source` is a journal or a result. `depth` is by default the bound that it claims. `timeout`
    is the solver's seconds for each distinct output. `dimacs` is a file for the formula of the
    proof, which is unsatisfiable exactly if no other function fits.
    """
    check_positive("timeout", timeout)
    if depth is not None:
        check_whole("depth", depth, 0)
    result, workers = learned(source, output), Workers(1)
    try:
        if isinstance(result, Result):
            return _Verifier(result, depth, timeout, workers).verdict(dimacs)
        if dimacs is not None:
            raise UsageError("a formula is for one output: name it with output")
        return _verify_many(result, depth, timeout, workers)
    finally:
        workers.close()


def _verify_many(
    many: ManyResult, depth: int | None, timeout: float, workers: Workers
) -> Verification:
    outputs: dict[str, Verification] = {}
    verdicts: dict[object, Verification] = {}  # outputs that are alike are checked once
    for name, result in many.outputs.items():
        labels = repr(result_workings(result).runs.labels)
        key = result.tree, result.depth, result.coverage, labels
        if key not in verdicts:
            verdicts[key] = _Verifier(result, depth, timeout, workers).verdict(None)
        outputs[name] = verdicts[key]
    if not outputs:
        return Verification("rejected", "Rejected: there is no output to verify.")
    worst = min(outputs.values(), key=lambda verdict: _WORST_FIRST.index(verdict.status))
    passed = sum(map(bool, outputs.values()))
    summary = (
        f"{worst.status.capitalize()}: {passed:,} of {counted(len(outputs), 'output')} verified."
    )
    return Verification(worst.status, summary, None, worst.point, outputs)


class _Verifier:
    """The checks of one output's result, which share one time limit."""

    def __init__(self, result: Result, depth: int | None, timeout: float, workers: Workers) -> None:
        self._result = result
        self._workings = result_workings(result)
        self._domain = self._workings.domain
        self._theory, self._answers, self._labels = self._workings.numbered
        # A result that is only tested does not claim the depth that was asked for.
        asked_for = None if result.status == "tested" else self._workings.origin.settings.depth
        bounds = (depth, result.depth, asked_for)
        self._depth = next((bound for bound in bounds if bound is not None), None)
        self._timeout = timeout
        self._deadline = time.monotonic() + timeout
        self._workers = workers

    def verdict(self, formula_path: PathLike | None) -> Verification:
        """Make every check that applies. The first to fail decides."""
        if self._workings.origin.settings.flaky:
            return self._unknown("a result about a flaky failure claims no proof")
        try:
            rejection = self._reject_misfit()
            if rejection is None:
                rejection = self._reject_coverage()
            if rejection is not None:
                return rejection
            if self._depth is not None:
                return self._check_proof(self._depth, formula_path)
        except TimeoutError:
            return self._unknown(
                f"the solver did not finish in {self._timeout:g} s; give it a longer timeout, or a "
                "smaller depth to check"
            )
        except OverflowError:
            return self._unknown(f"the formula would have more than {MAX_CLAUSES:,} clauses")
        if self._result.coverage is None or formula_path is not None:
            status = self._result.status
            return self._unknown(
                f"the result is {status}, and claims no proof; give a depth to try one"
            )
        return self._verified(
            f"the result fits all {counted(len(self._answers), 'answer')}. "
            f"{self._say_coverage()} It claims no proof."
        )

    def _reject_misfit(self) -> Verification | None:
        for row, label in self._answers:
            predicted = label_at(self._theory, row)
            if predicted == label:
                continue
            point = self._domain.space.decode(row)
            why = (
                f"at {show_point(point)} the tree gives {self._labels[predicted]!r}, "
                f"but the run gave {self._labels[label]!r}"
            )
            if self._workings.origin.settings.noise:
                why += " (a result under noise is no proof)"
            return self._rejected(why, point)
        return None

    def _reject_coverage(self) -> Verification | None:
        strength, domain, origin = self._result.coverage, self._domain, self._workings.origin
        if strength is None:
            return None
        if self._has_too_many_values:
            if strength >= len(domain.space) and self._every_point_was_run():
                return None
            raise OverflowError
        is_success = origin.box.label_meaning.is_success
        successes = (label for _, label in self._answers if is_success(self._labels[label]))
        usual = usual_label(self._theory, domain.baseline(origin.good), next(successes, None))
        usual_runs = [row for row, label in self._answers if label == usual]
        gap = self._in_time(find_gap, domain, self._theory, usual, usual_runs, strength)
        if gap is None:
            return None
        point = domain.space.decode(gap.row)
        names = [domain.space.names[feature] for feature in gap.features]
        values = show_point({name: point[name] for name in names})
        why = (
            f"the result claims a coverage of {strength}, but no rule explains {values}, and no "
            f"run with those values gave {self._labels[usual]!r}"
        )
        return self._rejected(why, point)

    def _check_proof(self, depth: int, formula_path: PathLike | None) -> Verification:
        if isinstance(root_of(self._result.tree), RuleList):
            return self._unknown("the result is too large as a tree to be checked")
        tree = self._workings.nested_tree()
        if height(tree) > depth:
            return self._rejected(f"the tree has depth {height(tree)}, more than the bound {depth}")
        point = self._point_of_rival(tree, depth, formula_path)
        if point is not None:
            why = f"another tree of depth at most {depth} fits the answers, and differs at"
            return self._rejected(f"{why} {show_point(point)}", point)
        finding = (
            f"the tree fits all {counted(len(self._answers), 'answer')}, and no other function of "
            f"depth at most {depth} does."
        )
        return self._verified(f"{finding} {self._say_coverage()}".rstrip())

    def _point_of_rival(
        self, tree: Node, depth: int, formula_path: PathLike | None
    ) -> Point | None:
        """Return a point at which another fitting tree differs. If all were run, none can."""
        if self._has_too_many_values:
            if formula_path is None and self._every_point_was_run():
                return None
            raise OverflowError
        formula = Witness(self._domain, dict(self._answers))
        some_point_is_left = self._in_time(solve, formula.clauses, _SOLVER) is not None
        if some_point_is_left:
            add_rival(formula, tree, depth, self._answers)
        if formula_path is not None:
            claim = f"c unsatisfiable exactly if no other function of depth at most {depth} fits"
            write_text(formula_path, dimacs(formula.clauses, claim))
        if not some_point_is_left:
            return None
        model = self._in_time(solve, formula.clauses, _SOLVER)
        return None if model is None else self._domain.space.decode(formula.row(model))

    @property
    def _has_too_many_values(self) -> bool:
        return sum(self._domain.space.sizes) > _MOST_VALUES

    def _every_point_was_run(self) -> bool:
        """Ask the learner's own solver, for a space that is too large for a formula."""
        rows = [row for row, _ in self._answers]
        return bool(rows) and self._domain.find_new(rows[0], rows) is None

    def _in_time(self, function: Callable[..., _Outcome], *arguments: object) -> _Outcome:
        """Call a function in a worker, which is killed when the time is up."""
        return self._workers.map(function, [arguments], self._deadline - time.monotonic())[0]

    def _say_coverage(self) -> str:
        strength = self._result.coverage
        if strength is None or strength >= len(self._domain.space):
            return ""
        return f"Every combination of up to {counted(strength, 'value')} outside its rules was run."

    def _verified(self, finding: str) -> Verification:
        summary = " ".join([f"Verified: {finding}", *self._workings.origin.stale_notes])
        return Verification("verified", summary, self._depth, coverage=self._result.coverage)

    def _rejected(self, why: str, point: Point | None = None) -> Verification:
        return Verification("rejected", f"Rejected: {why}.", self._depth, point)

    def _unknown(self, why: str) -> Verification:
        return Verification("unknown", f"Unknown: {why}.", self._depth)
