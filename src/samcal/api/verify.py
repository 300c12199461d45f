"""`verify` checks what a result claims once more, with a SAT solver and none of the search."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, TypeVar

from samcal.api.load import Learned, learned
from samcal.engines.sat.cnf import MAX_CLAUSES, dimacs
from samcal.engines.sat.native import Workers, solve
from samcal.engines.sat.verifier import Witness, add_rival, find_gap
from samcal.errors import UsageError
from samcal.search.results import ManyResult, Result, result_workings
from samcal.search.settings import check_positive, check_whole
from samcal.space.explanation import usual_label
from samcal.space.theories import RuleList, height, label_at
from samcal.space.tree import root_of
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
        keys = ("status", "summary", "depth", "point", "coverage")
        members = {key: getattr(self, key) for key in keys}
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
    result = learned(source, output)
    with contextlib.closing(Workers(1)) as workers:
        if isinstance(result, Result):
            return _Verifier(result, depth, timeout, workers).verdict(dimacs)
        if dimacs is not None:
            raise UsageError("a formula is for one output: name it with output")
        return _verify_many(result, depth, timeout, workers)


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


class _Rejected(Exception):
    """A check has failed. The arguments are the reason, and any point that is in doubt."""


class _Unknown(Exception):
    """A check cannot be made. The argument is the reason."""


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
        self._has_too_many_values = sum(self._domain.space.sizes) > _MOST_VALUES

    def verdict(self, formula_path: PathLike | None) -> Verification:
        """Make every check that applies. The first to fail decides."""
        try:
            findings = list(self._findings(formula_path))
        except _Rejected as rejection:
            why, *point = rejection.args
            return Verification("rejected", f"Rejected: {why}.", self._depth, *point)
        except _Unknown as unknown:
            why = str(unknown)
        except TimeoutError:
            why = (
                f"the solver did not finish in {self._timeout:g} s; give it a longer timeout, or a "
                "smaller depth to check"
            )
        except OverflowError:
            why = f"the formula would have more than {MAX_CLAUSES:,} clauses"
        else:
            summary = " ".join(["Verified:", *findings, *self._workings.origin.stale_notes])
            return Verification("verified", summary, self._depth, coverage=self._result.coverage)
        return Verification("unknown", f"Unknown: {why}.", self._depth)

    def _findings(self, formula_path: PathLike | None) -> Iterator[str]:
        """Make the checks, and yield a sentence for what they confirm."""
        if self._workings.origin.settings.flaky:
            raise _Unknown("a result about a flaky failure claims no proof")
        self._check_fit()
        if (strength := self._result.coverage) is not None:
            self._check_coverage(strength)
        answers = counted(len(self._answers), "answer")
        if self._depth is not None:
            self._check_proof(self._depth, formula_path)
            yield (
                f"the tree fits all {answers}, and no other function of depth at most "
                f"{self._depth} does."
            )
        elif strength is None or formula_path is not None:
            status = self._result.status
            raise _Unknown(f"the result is {status}, and claims no proof; give a depth to try one")
        else:
            yield f"the result fits all {answers}."
        if strength is not None and strength < len(self._domain.space):
            values = counted(strength, "value")
            yield f"Every combination of up to {values} outside its rules was run."
        if self._depth is None:
            yield "It claims no proof."

    def _check_fit(self) -> None:
        for row, label in self._answers:
            if (predicted := label_at(self._theory, row)) != label:
                point = self._domain.space.decode(row)
                why = (
                    f"at {show_point(point)} the tree gives {self._labels[predicted]!r}, "
                    f"but the run gave {self._labels[label]!r}"
                )
                if self._workings.origin.settings.noise:
                    why += " (a result under noise is no proof)"
                raise _Rejected(why, point)

    def _check_coverage(self, strength: int) -> None:
        domain, origin = self._domain, self._workings.origin
        if self._has_too_many_values:
            self._check_every_point_was_run(is_enough=strength >= len(domain.space))
            return
        is_success = origin.box.label_meaning.is_success
        successes = (label for _, label in self._answers if is_success(self._labels[label]))
        usual = usual_label(self._theory, domain.baseline(origin.good), next(successes, None))
        usual_runs = [row for row, label in self._answers if label == usual]
        if gap := self._in_time(find_gap, domain, self._theory, usual, usual_runs, strength):
            point = domain.space.decode(gap.row)
            names = [domain.space.names[feature] for feature in gap.features]
            values = show_point({name: point[name] for name in names})
            raise _Rejected(
                f"the result claims a coverage of {strength}, but no rule explains {values}, and "
                f"no run with those values gave {self._labels[usual]!r}",
                point,
            )

    def _check_proof(self, depth: int, formula_path: PathLike | None) -> None:
        """Look for a point at which another fitting tree differs. If all were run, none can."""
        if isinstance(root_of(self._result.tree), RuleList):
            raise _Unknown("the result is too large as a tree to be checked")
        tree = self._workings.nested_tree()
        if height(tree) > depth:
            raise _Rejected(f"the tree has depth {height(tree)}, more than the bound {depth}")
        if self._has_too_many_values:
            self._check_every_point_was_run(is_enough=formula_path is None)
            return
        formula = Witness(self._domain, dict(self._answers))
        some_point_is_left = self._in_time(solve, formula.clauses, _SOLVER) is not None
        if some_point_is_left:
            add_rival(formula, tree, depth, self._answers)
        if formula_path is not None:
            claim = f"c unsatisfiable exactly if no other function of depth at most {depth} fits"
            write_text(formula_path, dimacs(formula.clauses, claim))
        model = self._in_time(solve, formula.clauses, _SOLVER) if some_point_is_left else None
        if model is not None:
            point = self._domain.space.decode(formula.row(model))
            why = f"another tree of depth at most {depth} fits the answers, and differs at"
            raise _Rejected(f"{why} {show_point(point)}", point)

    def _check_every_point_was_run(self, is_enough: bool) -> None:
        """Ask the learner's own solver, for a space that is too large for a formula."""
        rows = [row for row, _ in self._answers]
        if not (is_enough and rows and self._domain.find_new(rows[0], rows) is None):
            raise OverflowError

    def _in_time(self, function: Callable[..., _Outcome], *arguments: object) -> _Outcome:
        """Call a function in a worker, which is killed when the time is up."""
        return self._workers.map(function, [arguments], self._deadline - time.monotonic())[0]
