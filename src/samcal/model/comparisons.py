"""A comparison of features and constants, as a formula over tests."""

from __future__ import annotations

import bisect
import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

from samcal.errors import UsageError
from samcal.model.features import MAX_CATEGORIES, Feature, Ordered, Test
from samcal.model.formulas import FALSE, TRUE, All, Below, Formula, Not, any_of
from samcal.model.values import Value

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


def compare(left: Operand, op: str, right: Operand) -> Formula:
    if not isinstance(left, Variable):
        if not isinstance(right, Variable):
            raise UsageError(f"{left!r} {op} {right!r} names no feature")
        return compare(right, _MIRRORED[op], left)
    if isinstance(right, Variable):
        return _between(left, op, right)
    return _with_value(left, op, right)


def _with_value(left: Variable, op: str, value: Value) -> Formula:
    values = left.feature.values
    if isinstance(values, Ordered) and (value in values or op not in ("==", "!=")):
        at = left.feature.position(value)
        return _from_order(op, _first(left, at), _first(left, at + 1))
    try:
        if not isinstance(values, range):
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
    if len(theirs) > len(ours):
        return _between(right, _MIRRORED[op], left)
    pairs = len(theirs) * (1 if left.feature.ordered else len(ours))
    if len(theirs) > MAX_CATEGORIES or pairs > _MAX_PAIRS:
        raise UsageError(
            f"{left.feature.name!r} and {right.feature.name!r} have too many values to be "
            "compared, unless both are ranges with the same step"
        )
    return any_of([All((_with_value(right, "==", v), _with_value(left, op, v))) for v in theirs])
