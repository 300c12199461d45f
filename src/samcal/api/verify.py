"""`verify`: a proof made again, by SAT alone."""

from __future__ import annotations

import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from samcal.api.load import Learned, learned
from samcal.engines.protocol import LabelledRow
from samcal.engines.sat.cnf import MAX_CLAUSES, dimacs
from samcal.engines.sat.native import solve
from samcal.engines.sat.verifier import add_rival
from samcal.engines.sat.witness import Witness
from samcal.engines.sat.workers import Workers
from samcal.errors import UsageError
from samcal.search.results import ManyResult, Result, result_workings
from samcal.search.settings import check_positive, check_whole
from samcal.space.trees.nodes import Node, height, predict
from samcal.space.trees.tree import only_rules_of
from samcal.space.values import Point, show_point
from samcal.space.wording import counted
from samcal.textfiles import PathLike, write_text

_SOLVER = "glucose4"
_MOST_VALUES = 200_000
_WORST_FIRST = ("rejected", "unknown", "verified")


@dataclass(frozen=True)
class Verification:
    """True only if `status` is "verified". `point` is where a rejected tree is in doubt."""

    status: Literal["verified", "rejected", "unknown"]
    summary: str
    depth: int | None = None
    point: Point | None = None
    outputs: Mapping[str, Verification] = field(default_factory=dict, repr=False)

    def __bool__(self) -> bool:
        return self.status == "verified"

    def to_dict(self) -> dict[str, Any]:
        own = {key: getattr(self, key) for key in ("status", "summary", "depth", "point")}
        outputs = {name: one.to_dict() for name, one in self.outputs.items()}
        return {**own, "outputs": outputs} if outputs else own


def verify(
    source: Learned | PathLike,
    *,
    depth: int | None = None,
    output: str | None = None,
    timeout: float = 60.0,
    dimacs: PathLike | None = None,
) -> Verification:
    """Prove, without the exact engine, that a result's tree fits its answers and that no other
    function within the depth does.

    `source` is a journal or a result. `depth` is by default the bound that it claims. `timeout`
    is the solver's seconds for each distinct output. `dimacs` is a file for the formula, which is
    unsatisfiable exactly if no other function fits.
    """
    check_positive("timeout", timeout)
    if depth is not None:
        check_whole("depth", depth, 0)
    found, workers = learned(source, output), Workers(1)
    try:
        if isinstance(found, Result):
            return _verify(found, depth, timeout, dimacs, workers)
        if dimacs is not None:
            raise UsageError("a formula is for one output: name it with output")
        return _verify_many(found, depth, timeout, workers)
    finally:
        workers.close()


def _verify_many(
    many: ManyResult, depth: int | None, timeout: float, workers: Workers
) -> Verification:
    outputs: dict[str, Verification] = {}
    done: dict[object, Verification] = {}
    for name, result in many.outputs.items():
        key = result.tree, result.depth, repr(result_workings(result).runs.labels)
        if key not in done:
            done[key] = _verify(result, depth, timeout, None, workers)
        outputs[name] = done[key]
    if not outputs:
        return Verification("rejected", "Rejected: there is no output to verify.")
    worst = min(outputs.values(), key=lambda own: _WORST_FIRST.index(own.status))
    passed = sum(map(bool, outputs.values()))
    summary = (
        f"{worst.status.capitalize()}: {passed:,} of {counted(len(outputs), 'output')} verified."
    )
    return Verification(worst.status, summary, None, worst.point, outputs)


def _verify(
    result: Result, depth: int | None, timeout: float, path: PathLike | None, workers: Workers
) -> Verification:
    if only_rules_of(result.tree):
        return Verification("unknown", "Unknown: the result is too large as a tree to be checked.")
    if result_workings(result).origin.settings.flaky:
        return Verification("unknown", "Unknown: a result about a flaky failure claims no proof.")
    tree = result_workings(result).nested_tree()
    _, answers, labels = result_workings(result).numbered
    space = result_workings(result).domain.space
    depth = next(
        (
            d
            for d in (depth, result.depth, result_workings(result).origin.settings.depth)
            if d is not None
        ),
        None,
    )
    for row, label in answers:
        if predict(tree, row) != label:
            point = space.decode(row)
            noisy = (
                " (a result under noise is no proof)"
                if result_workings(result).origin.settings.noise
                else ""
            )
            said = f"gives {labels[predict(tree, row)]!r}, but the run gave {labels[label]!r}"
            return _rejected(f"at {show_point(point)} the tree {said}{noisy}", depth, point)
    if depth is None:
        why = f"the result is {result.status}, and claims no proof; give a depth to try one"
        return Verification("unknown", f"Unknown: {why}.")
    if height(tree) > depth:
        return _rejected(f"the tree has depth {height(tree)}, more than the bound {depth}", depth)
    try:
        witness = _rival(result, tree, answers, depth, timeout, path, workers)
    except TimeoutError:
        return Verification(
            "unknown", f"Unknown: the solver did not finish in {timeout:g} s.", depth
        )
    except OverflowError:
        why = f"the formula would have more than {MAX_CLAUSES:,} clauses"
        return Verification("unknown", f"Unknown: {why}.", depth)
    if witness is not None:
        why = f"another tree of depth at most {depth} fits the answers, and differs at"
        return _rejected(f"{why} {show_point(witness)}", depth, witness)
    return Verification(
        "verified",
        f"Verified: the tree fits all {counted(len(answers), 'answer')}, and no other function of "
        f"depth at most {depth} does."
        + "".join(f" {note}" for note in result_workings(result).origin.stale_notes),
        depth,
    )


def _rejected(why: str, depth: int | None, point: Point | None = None) -> Verification:
    return Verification("rejected", f"Rejected: {why}.", depth, point)


def _rival(
    result: Result,
    tree: Node,
    answers: list[LabelledRow],
    depth: int,
    timeout: float,
    path: PathLike | None,
    workers: Workers,
) -> Point | None:
    """A point at which another fitting tree differs. If every point was run, none can."""
    domain, deadline = result_workings(result).domain, time.monotonic() + timeout
    if sum(domain.space.sizes) > _MOST_VALUES:
        if answers and path is None and domain.find_new(answers[0][0], dict(answers)) is None:
            return None
        raise OverflowError
    formula = Witness(domain, dict(answers))
    unasked = workers.map(solve, [(formula.clauses, _SOLVER)], timeout)[0]
    if unasked is not None:
        add_rival(formula, tree, depth, answers)
    if path is not None:
        claim = f"c unsatisfiable exactly if no other function of depth at most {depth} fits"
        write_text(path, dimacs(formula.clauses, claim))
    if unasked is None:
        return None
    model = workers.map(solve, [(formula.clauses, _SOLVER)], deadline - time.monotonic())[0]
    return None if model is None else domain.space.decode(formula.row(model))
