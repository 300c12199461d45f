"""A comparison of features and constants, as a formula over tests."""

from __future__ import annotations

import bisect
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import islice, pairwise, product
from typing import Any, TypeAlias

from samcal.errors import UsageError
from samcal.space.constraints.formulas import FALSE, TRUE, All, Below, Formula, Not, any_of
from samcal.space.features.reals import Real
from samcal.space.features.space import MAX_CATEGORIES, Feature, Ordered, Test
from samcal.space.features.spelling import Spelt, natural_key
from samcal.space.values import Value

OPERATORS: dict[str, Callable[[Any, Any], bool]] = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_MIRRORED = {"==": "==", "!=": "!=", "<": ">", "<=": ">=", ">": "<", ">=": "<="}
_MAX_PAIRS = 10_000


@dataclass(frozen=True)
class Variable:
    index: int
    feature: Feature


Operand: TypeAlias = Variable | Value


def as_meant(operand: Operand, other: Operand) -> Operand:
    """A number is taken for the listed text that is spelt like it: 3.10 for "3.10"."""
    values = other.feature.values if isinstance(other, Variable) else ()
    if not isinstance(operand, Spelt) and type(operand) is not int:
        return operand
    text = operand.text if isinstance(operand, Spelt) else str(operand)
    if isinstance(values, Ordered) and operand not in values and text in values:
        return text
    return float(operand) if isinstance(operand, Spelt) else operand


def doubt(left: Operand, op: str, right: Operand) -> list[str]:
    """A note, if text with digits is compared letter by letter where numbers give another order."""
    if op in ("==", "!="):
        return []
    lists = [side for side in (left, right) if isinstance(side, Variable)]
    if not lists or any(side.feature.ordered for side in lists):
        return []
    ours, theirs = (
        [v for v in (s.feature.values if isinstance(s, Variable) else [s]) if isinstance(v, str)]
        for s in (left, right)
    )
    for one, other in islice(product(ours, theirs), _MAX_PAIRS):
        holds = OPERATORS[op](one, other)
        if holds != OPERATORS[op](natural_key(one), natural_key(other)):
            return [
                f"A constraint compares {lists[0].feature.name} as text, letter by letter, so "
                f"{one!r} {op} {other!r} is {str(holds).lower()}. For the order listed, make it "
                "ordered: samcal.Ordered([...]), ordered = true in a model file, or :ordered "
                "after the values in --features."
            ]
    return []


def compare(left: Operand, op: str, right: Operand) -> Formula:
    if not isinstance(left, Variable):
        if not isinstance(right, Variable):
            raise UsageError(f"{left!r} {op} {right!r} names no feature")
        return compare(right, _MIRRORED[op], left)
    if isinstance(right, Variable):
        return _between(left, op, right)
    return _with_value(left, op, right)


def _with_value(left: Variable, op: str, value: Value) -> Formula:
    values: Sequence[Any] = left.feature.values
    if isinstance(values, Ordered):
        if value not in values and op in ("==", "!="):
            return FALSE if op == "==" else TRUE
        if value in values or not _are_ascending_numbers(values, value):
            at = left.feature.position(value)
            return _from_order(op, _first(left, at), _first(left, at + 1))
    try:
        if not left.feature.ordered:
            hits = (at for at, own in enumerate(values) if OPERATORS[op](own, value))
            return any_of([Test(left.index, at) for at in hits])
        if op in ("==", "!=") and not isinstance(value, int | float):
            return FALSE if op == "==" else TRUE
        number: Any = value
        under, up_to = bisect.bisect_left(values, number), bisect.bisect_right(values, number)
    except TypeError:
        raise UsageError(
            f"the values of {left.feature.name!r} cannot be compared with {value!r} by {op}"
        ) from None
    return _from_order(op, _first(left, under), _first(left, up_to))


def _are_ascending_numbers(values: Sequence[Any], other: Value) -> bool:
    """Then `other` has its place among them, although it is not listed."""
    numbers = all(isinstance(value, int | float) for value in (other, *values))
    return numbers and all(a < b for a, b in pairwise(values))


def _first(variable: Variable, count: int) -> Formula:
    """An ordered feature takes one of its first `count` values."""
    if 0 < count < variable.feature.size:
        return Test(variable.index, count - 1, True)
    return TRUE if count else FALSE


def _from_order(op: str, less: Formula, at_most: Formula) -> Formula:
    equal = All((at_most, Not(less)))
    formulas = {"<": less, "<=": at_most, ">": Not(at_most), ">=": Not(less), "==": equal}
    return formulas.get(op, Not(equal))


def _between(left: Variable, op: str, right: Variable) -> Formula:
    ours, theirs = left.feature.values, right.feature.values
    if isinstance(ours, range) and isinstance(theirs, range) and ours.step == theirs.step:
        ahead = ours.start - theirs.start
        less = Below(left.index, right.index, ahead // ours.step + 1)
        return _from_order(op, less, Below(left.index, right.index, -(-ahead // ours.step)))
    if (offset := _offset(ours, theirs)) is not None:
        less = Below(left.index, right.index, offset + 1)
        return _from_order(op, less, Below(left.index, right.index, offset))
    if len(theirs) > len(ours):
        return _between(right, _MIRRORED[op], left)
    pairs = len(theirs) * (1 if left.feature.ordered else len(ours))
    if len(theirs) > MAX_CATEGORIES or pairs > _MAX_PAIRS:
        raise UsageError(
            f"{left.feature.name!r} and {right.feature.name!r} have too many values to be "
            "compared, unless both are ranges with the same step, or real numbers with the same "
            "tolerance and with ends that are multiples of it"
        )
    # One clause for each value, since clauses are what is checked and counted quickly.
    return All(
        tuple(any_of([_with_value(right, "!=", v), _with_value(left, op, v)]) for v in theirs)
    )


def _offset(ours: object, theirs: object) -> int | None:
    """How many steps later `ours` begins, for two reals with the same values where they meet."""
    if not isinstance(ours, Real) or not isinstance(theirs, Real):
        return None
    low, high = max(ours.low, theirs.low), min(ours.high, theirs.high)
    if (ours.log, ours.tolerance) != (theirs.log, theirs.tolerance):
        return None
    if not all(end in side for end in (low, high) for side in (ours, theirs)):
        return None
    return theirs.position(low) - ours.position(low)
