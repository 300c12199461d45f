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
from samcal.space.features.reals import Real
from samcal.space.features.space import MAX_CATEGORIES, Feature, Ordered, Test, count_while
from samcal.space.features.spelling import Spelt, natural_key
from samcal.space.stand_ins import StandIn, find_stand_in, real_value
from samcal.space.values import Value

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
    return _compare_features(left, op, right)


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
    if feature.stand_ins or isinstance(value, StandIn):
        return _compare_with_object(variable, op, value)
    if isinstance(values, Ordered):
        if value not in values and op in ("==", "!="):
            return FALSE if op == "==" else TRUE
        if value in values or not _are_ascending_numbers(values, value):
            position = feature.position(value)  # This raises if the value has no place in the list.
            return _from_order(
                op, _among_first(variable, position), _among_first(variable, position + 1)
            )
    try:
        if not feature.ordered:
            return any_of(
                Test(variable.index, position)
                for position, candidate in enumerate(values)
                if OPERATORS[op](candidate, value)
            )
        # From here on, the values are ascending numbers.
        if op in ("==", "!=") and not isinstance(value, int | float):
            return FALSE if op == "==" else TRUE
        number: Any = value
        count_less = count_while(values, lambda each: each < number)
        count_at_most = count_while(values, lambda each: each <= number)
    except TypeError:
        raise UsageError(
            f"the values of {feature.name!r} cannot be compared with {value!r} by {op}"
        ) from None
    return _from_order(
        op, _among_first(variable, count_less), _among_first(variable, count_at_most)
    )


def _is_infinite(value: Value) -> bool:
    number = real_value(value)
    return isinstance(number, float) and math.isinf(number)


def _compare_with_object(variable: FeatureOperand, op: str, value: Value) -> Formula:
    """Return the formula for `variable op value`, where either side has a stand-in."""
    feature = variable.feature
    value = find_stand_in(feature.stand_ins, real_value(value)) or value
    refusal = UsageError(
        f"the values of {feature.name!r} cannot be compared with {value!r} by {op}"
    )
    if not isinstance(feature.values, tuple):
        raise refusal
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
            raise refusal from None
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


def _compare_features(left: FeatureOperand, op: str, right: FeatureOperand) -> Formula:
    """Return the formula for `left op right`, by positions if both features have equal steps."""
    left_values = left.feature.values
    right_values = right.feature.values

    def from_gaps(gap_for_less: int, gap_for_at_most: int) -> Formula:
        less = Below(left.index, right.index, gap_for_less)
        return _from_order(op, less, Below(left.index, right.index, gap_for_at_most))

    if (
        isinstance(left_values, range)
        and isinstance(right_values, range)
        and left_values.step == right_values.step
    ):
        steps, remainder = divmod(left_values.start - right_values.start, left_values.step)
        # With a remainder the values are never equal, so `<=` means the same as `<`.
        return from_gaps(steps + 1, steps + 1 if remainder else steps)
    if (offset := _grid_offset(left_values, right_values)) is not None:
        return from_gaps(offset + 1, offset)
    return _compare_value_by_value(left, op, right)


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


def _grid_offset(left: object, right: object) -> int | None:
    """Return how many steps after `right` the grid of `left` begins.

    Return None unless both are a `Real`, and have the same values where they overlap.
    """
    if not isinstance(left, Real) or not isinstance(right, Real):
        return None
    low = max(left.low, right.low)
    high = min(left.high, right.high)
    if (left.log, left.tolerance) != (right.log, right.tolerance):
        return None
    if not all(end in side for end in (low, high) for side in (left, right)):
        return None
    return right.position(low) - left.position(low)
