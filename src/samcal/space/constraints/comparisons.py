"""This module turns a comparison in a constraint, such as `level >= 2`, into a formula.

A constraint speaks of values, but a formula tests *positions*, which are the indices of values
among those of their feature. Each side of a comparison is an *operand*: a feature or a value.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import islice, pairwise, product
from typing import Any, TypeAlias

from samcal.errors import UsageError
from samcal.space.constraints.formulas import FALSE, TRUE, All, Below, Formula, Not, any_of
from samcal.space.features import MAX_CATEGORIES, Feature, Ordered, Test, count_while
from samcal.space.reals import Real
from samcal.space.stand_ins import StandIn, find_stand_in, real_value
from samcal.space.values import Value
from samcal.space.versions import Spelt, natural_key

OPERATORS: dict[str, Callable[[Any, Any], bool]] = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
# These are the operators that say the same when the two sides are swapped.
_MIRRORED = {"==": "==", "!=": "!=", "<": ">", "<=": ">=", ">": "<", ">=": "<="}
_MAX_PAIRS = 10_000  # This bounds the work where two lists of values are compared pair by pair.


@dataclass(frozen=True)
class FeatureOperand:
    """An operand that names a feature. `index` is its place in the space."""

    index: int
    feature: Feature


Operand: TypeAlias = FeatureOperand | Value


def as_meant(operand: Operand, other: Operand) -> Operand:
    """Return an operand as it was meant, given the one that it is compared with.

    A number means text if only that text is in the other's ordered list, as 3.10 means "3.10".
    """
    if isinstance(operand, Spelt):
        text = operand.text
    elif type(operand) is int:
        text = str(operand)
    else:
        return operand
    values = other.feature.present if isinstance(other, FeatureOperand) else ()
    if isinstance(values, Ordered) and operand not in values and text in values:
        return text
    return float(operand) if isinstance(operand, Spelt) else operand


def text_order_notes(left: Operand, op: str, right: Operand) -> list[str]:
    """Return a warning, in a list, if text is compared whose numbers would give another order."""
    if op in ("==", "!="):
        return []
    features = [side.feature for side in (left, right) if isinstance(side, FeatureOperand)]
    if not features or any(feature.ordered for feature in features):
        return []
    for left_text, right_text in islice(product(_texts(left), _texts(right)), _MAX_PAIRS):
        holds = OPERATORS[op](left_text, right_text)
        if holds != OPERATORS[op](natural_key(left_text), natural_key(right_text)):
            return [
                f"A constraint compares {features[0].name} as text, letter by letter, so "
                f"{left_text!r} {op} {right_text!r} is {str(holds).lower()}. "
                "For the order listed, make it ordered: samcal.Ordered([...]), "
                "ordered = true in a model file, or :ordered after the values in --features."
            ]
    return []


def _texts(operand: Operand) -> list[str]:
    """Return the strings among the values that an operand can have."""
    values = operand.feature.values if isinstance(operand, FeatureOperand) else [operand]
    return [value for value in values if type(value) is str]


def compare(left: Operand, op: str, right: Operand) -> Formula:
    """Return the formula for `left op right`, of which at least one must be a feature."""
    if not isinstance(left, FeatureOperand):
        if not isinstance(right, FeatureOperand):
            raise UsageError(f"{left!r} {op} {right!r} names no feature")
        return compare(right, _MIRRORED[op], left)
    if left.feature.has_gap:
        return _compare_with_gap(left, op, right)
    if not isinstance(right, FeatureOperand):
        return _compare_with_value(left, op, right)
    if right.feature.has_gap:
        return _compare_with_gap(right, _MIRRORED[op], left)
    gaps = _gaps(left.feature.values, right.feature.values)
    if gaps is None:
        return _compare_value_by_value(left, op, right)
    return _from_order(op, *(Below(left.index, right.index, gap) for gap in gaps))


def _compare_with_gap(variable: FeatureOperand, op: str, other: Operand) -> Formula:
    """Return the formula for a feature with a gap, which equals None and is in no order."""
    if op == "!=":
        return Not(_compare_with_gap(variable, "==", other))
    is_present = _among_first(variable, variable.feature.size - 1)
    if other is None and op == "==":
        return Not(is_present)
    present = FeatureOperand(variable.index, variable.feature.without_gap())
    return All((is_present, compare(present, op, other)))


def _compare_with_value(variable: FeatureOperand, op: str, value: Value) -> Formula:
    """Return the formula for `variable op value`."""
    feature = variable.feature
    values: Sequence[Any] = feature.values
    if not isinstance(values, tuple) and _is_infinite(value):
        value = real_value(value)  # Among ascending numbers, it has a place like any other.
    if not feature.ordered or feature.stand_ins or isinstance(value, StandIn):
        return _compare_with_each_value(variable, op, value)
    is_listed = isinstance(values, Ordered)
    may_be_a_value = value in values if is_listed else isinstance(value, int | float)
    if op in ("==", "!=") and not may_be_a_value:
        return FALSE if op == "==" else TRUE
    if is_listed and (may_be_a_value or not _are_ascending_numbers(values, value)):
        less = feature.position(value)  # This raises if the value has no place in the list.
        at_most = less + 1
    elif isinstance(value, int | float):
        less = count_while(values, lambda each: each < value)
        at_most = count_while(values, lambda each: each <= value)
    else:
        raise _incomparable(feature, op, value)
    return _from_order(op, _among_first(variable, less), _among_first(variable, at_most))


def _incomparable(feature: Feature, op: str, value: Value) -> UsageError:
    return UsageError(f"the values of {feature.name!r} cannot be compared with {value!r} by {op}")


def _is_infinite(value: Value) -> bool:
    number = real_value(value)
    return isinstance(number, float) and math.isinf(number)


def _compare_with_each_value(variable: FeatureOperand, op: str, value: Value) -> Formula:
    """Return the formula for `variable op value`, where there is no order or there are objects."""
    feature = variable.feature
    value = find_stand_in(feature.stand_ins, real_value(value)) or value
    if not isinstance(feature.values, tuple):
        raise _incomparable(feature, op, value)
    positions = range(feature.size)
    if op in ("==", "!="):
        # The objects themselves may be equal, as 0 and False are, and their stand-ins are not.
        holds = [OPERATORS[op](candidate, value) for candidate in feature.values]
    elif feature.ordered and value in feature.values:
        holds = [OPERATORS[op](position, feature.position(value)) for position in positions]
    else:
        candidates = map(real_value, feature.values)
        try:
            holds = [bool(OPERATORS[op](candidate, real_value(value))) for candidate in candidates]
        except (TypeError, ValueError):
            raise _incomparable(feature, op, value) from None
    return any_of(_at(variable, position) for position in positions if holds[position])


def _at(variable: FeatureOperand, position: int) -> Formula:
    """Return the formula for "this feature takes the value at `position`"."""
    if not variable.feature.ordered:
        return Test(variable.index, position)
    return _from_order("==", _among_first(variable, position), _among_first(variable, position + 1))


def _are_ascending_numbers(values: Sequence[Any], other: Value) -> bool:
    """Check whether `other` has a place among the values, although it is not listed."""
    numbers = all(isinstance(value, int | float) for value in (other, *values))
    return numbers and all(a < b for a, b in pairwise(values))


def _among_first(variable: FeatureOperand, count: int) -> Formula:
    """Return the formula for "this ordered feature takes one of its first `count` values"."""
    if 0 < count < variable.feature.size:
        return Test(variable.index, count - 1, True)
    return TRUE if count else FALSE


def _from_order(op: str, less: Formula, at_most: Formula) -> Formula:
    """Return the formula for any operator, given those for `<` and `<=`."""
    equal = All((at_most, Not(less)))
    formulas = {
        "<": less,
        "<=": at_most,
        ">": Not(at_most),
        ">=": Not(less),
        "==": equal,
        "!=": Not(equal),
    }
    return formulas[op]


def _compare_value_by_value(left: FeatureOperand, op: str, right: FeatureOperand) -> Formula:
    """Return the formula for `left op right`, going through the values of the smaller feature."""
    if right.feature.size > left.feature.size:
        return _compare_value_by_value(right, _MIRRORED[op], left)
    pairs = right.feature.size
    if not left.feature.ordered:
        pairs *= left.feature.size
    if right.feature.size > MAX_CATEGORIES or pairs > _MAX_PAIRS:
        raise UsageError(
            f"{left.feature.name!r} and {right.feature.name!r} have too many values to be "
            "compared, unless both are ranges with the same step, or real numbers with the same "
            "tolerance and with ends that are multiples of it"
        )
    # Each value gets one "if right has it, then ...", since that form is quick to check and count.
    implications = tuple(
        any_of([_compare_with_value(right, "!=", value), _compare_with_value(left, op, value)])
        for value in right.feature.values
    )
    return All(implications)


def _gaps(left: object, right: object) -> tuple[int, int] | None:
    """Return the gaps in position that mean `<` and `<=`, for two features with equal steps.

    Those are two ranges, or two grids of a `Real` that have the same values where they overlap.
    """
    if isinstance(left, range) and isinstance(right, range) and left.step == right.step:
        steps, remainder = divmod(left.start - right.start, left.step)
        # With a remainder the values are never equal, so `<=` means the same as `<`.
        return steps + 1, steps + 1 if remainder else steps
    if not isinstance(left, Real) or not isinstance(right, Real):
        return None
    low, high = max(left.low, right.low), min(left.high, right.high)
    same_steps = (left.log, left.tolerance) == (right.log, right.tolerance)
    if not (same_steps and all(end in side for end in (low, high) for side in (left, right))):
        return None
    steps = right.position(low) - left.position(low)
    return steps + 1, steps
