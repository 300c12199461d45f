"""This module has theories in the user's own names, values and labels.

A *theory* is a tree or a rule list. A *named* one is made of the same `Split`s or `RuleList` as the
numbered one that a search holds. But its tests are `Comparison`s and its labels are no numbers, so
it can be used and stored without a `Space`.
"""

from __future__ import annotations

import functools
import itertools
import math
import reprlib
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

from samcal.errors import UsageError
from samcal.space.features import Cube, Ordered, Space, Test, count_while
from samcal.space.reals import Real
from samcal.space.regions import Positions, Region
from samcal.space.stand_ins import StandIn, are_equal, value_from_json, value_to_json
from samcal.space.theories import MAX_DEPTH, Node, RuleList, Split, Theory, split_on
from samcal.space.values import IS_MISSING, Label, Numbering, Value, as_label, is_missing
from samcal.space.wording import say_test

_NEGATED_OP = {"==": "!=", "<=": ">", "in": "not in"}


class Comparison(NamedTuple):
    """This test is `feature op value`. `op` is `==`, `<=`, or `in` with a tuple of values."""

    feature: str
    op: str
    value: Value | tuple[Value, ...]

    @property
    def members(self) -> tuple[Value, ...]:
        """Return the values that it compares with."""
        return self.value if isinstance(self.value, tuple) else (self.value,)

    def holds(self, point: Mapping[str, Any]) -> bool:
        """Check the comparison at a point that the user gave."""
        if self.feature in point:
            return self.holds_for(point[self.feature])
        if (name := column_for(self.feature, point)) not in point:
            raise UsageError(f"the point has no value for {self.feature!r}")
        return self.holds_for(is_missing(point[name]))

    def holds_for(self, value: Any) -> bool:
        """Check the comparison for one value, which may be any object.

        A gap, such as NaN, lies under no threshold and equals None. Only `in` tells the two apart.
        """
        if self.op == "<=":
            return not is_missing(value) and bool(value <= self.value)
        if self.value is None:
            return is_missing(value)
        if isinstance(self.value, tuple):
            return any(_is_member(value, member) for member in self.value)
        return _is_member(value, self.value)

    def signed(self, holds: bool) -> Comparison:
        """Return it for writing down, with any negation in its operator, as `>` for not `<=`."""
        return self if holds else self._replace(op=_NEGATED_OP[self.op])

    def __str__(self) -> str:
        return say_test(*self)


NamedCondition: TypeAlias = tuple[Comparison, bool]
NamedNode: TypeAlias = Node[Comparison, Label]
NamedTheory: TypeAlias = Theory[Comparison, Label]


def column_for(feature: str, names: Container[str]) -> str:
    """Return the name that a feature is read from. For "age is missing", it is usually "age"."""
    return feature if feature in names else feature.removesuffix(IS_MISSING)


def say_all(conditions: Iterable[NamedCondition]) -> str:
    """Return conditions in words, joined by "and"."""
    return " and ".join(str(test.signed(holds)) for test, holds in conditions) or "True"


def _is_member(value: object, member: Value) -> bool:
    if isinstance(member, str) and type(value).__module__.startswith("pandas"):
        value = str(value)  # The dates and intervals of a data frame count as text.
    if not isinstance(member, StandIn):
        return are_equal(value, member)
    member.check_is_no_namesake(value)
    return member.matches(value)


# From numbers to names, and back.


def named(theory: Theory, space: Space, labels: Sequence[Label]) -> NamedTheory:
    """Return a numbered theory in the user's words, with `labels[n]` for the label n."""

    @functools.cache
    def cubes_of(test: Test, holds: bool) -> list[tuple[NamedCondition]]:
        feature = space.features[test.feature]
        if test == space.gap_tests.get(feature.name + IS_MISSING):  # It holds where there is none.
            is_gap = Comparison(feature.name + IS_MISSING, "==", True)
            if isinstance(theory, RuleList):
                return [((is_gap._replace(value=not holds), True),)]
            return [((is_gap, not holds),)]
        if not holds and not test.ordered and feature.size == 2:
            # "Not this value" is plainer as "the other value".
            return cubes_of(test._replace(position=1 - test.position), True)
        return [((_comparison(space, test), holds),)]

    return _rewritten(theory, cubes_of, labels.__getitem__)


def numbered(theory: NamedTheory, space: Space, numbering: Numbering) -> Theory:
    """Return a named theory as searches hold it. `space` need not be the one it was learned in."""
    cubes_of = functools.cache(functools.partial(_numbered_cubes, space))
    return _rewritten(theory, cubes_of, numbering)


def _rewritten(
    theory: Theory[Any, Any],
    cubes_of: Callable[[Any, bool], Sequence[Sequence[tuple[Any, bool]]]],
    relabel: Callable[[Any], Any],
) -> Theory[Any, Any]:
    """Return a theory with other labels, and cubes that together stand for each condition."""
    if isinstance(theory, RuleList):
        cases = []
        for cube, label in theory.cases:  # Each choice among the cubes becomes a rule.
            for chosen in itertools.product(*itertools.starmap(cubes_of, cube)):
                cases.append((tuple(itertools.chain(*chosen)), relabel(label)))
        return RuleList(tuple(cases), relabel(theory.otherwise))
    if not isinstance(theory, Split):
        return relabel(theory)
    then = _rewritten(theory.then, cubes_of, relabel)
    node = _rewritten(theory.otherwise, cubes_of, relabel)
    for part in reversed(cubes_of(theory.test, True)):
        node = split_on(part, then, node)
    return node


def _comparison(space: Space, test: Test) -> Comparison:
    """Return a test of a value that is present, in the user's words."""
    feature = space.features[test.feature]
    name, values = feature.name, feature.present
    if isinstance(values, Ordered):
        return Comparison(name, "in", values[: test.position + 1])
    if isinstance(values, Real):
        op, cut = values.cut(test.position)
        # A comparison has no `<`, so it takes the float just before.
        return Comparison(name, "<=", math.nextafter(cut, -math.inf) if op == "<" else cut)
    if values[test.position] is None and any(is_missing(one.target) for one in feature.stand_ins):
        return Comparison(name, "in", (None,))  # `== None` would hold for NaN too.
    return Comparison(name, "<=" if test.ordered else "==", values[test.position])


def _numbered_cubes(space: Space, test: Comparison, holds: bool) -> list[Cube]:
    """Return cubes that together hold exactly where a named condition does.

    There is usually one. There is none if the condition never holds, and there can be several if
    `space` orders the feature's values differently from the space in which the tree was learned.
    """
    if is_present := space.gap_tests.get(test.feature):
        return [((is_present, bool(test.value) != holds),)]
    index = space.index(test.feature)
    feature = space.features[index]
    values_are_listed = isinstance(feature.present, tuple)
    if values_are_listed == (test.op == "<="):
        raise UsageError(f"the tree tests {test.feature!r} with {test.op}, which misfits its kind")
    groups: list[Positions]
    if test.op == "<=":
        cut = count_while(feature.present, test.holds_for)
        groups = [range(cut) if holds else range(cut, feature.size)]
    else:
        members = set(test.members)
        is_kept = [(value in members) == holds for value in feature.values]
        stretches = itertools.groupby(range(feature.size), is_kept.__getitem__)
        groups = [tuple(stretch) for kept, stretch in stretches if kept]
        if not feature.ordered:
            groups = [tuple(itertools.chain(*groups))]
    return [Region(space).with_positions(index, group).cube() for group in groups if group]


# As JSON, in the forms that docs/formats.md gives.


def to_json(theory: NamedTheory) -> dict[str, Any]:
    """Return a theory as dicts and lists that are ready for JSON."""
    if isinstance(theory, RuleList):
        rules = [
            {"when": [_test_to_json(*test.signed(holds)) for test, holds in cube], "label": label}
            for cube, label in theory.cases
        ]
        return {"rules": rules, "otherwise": theory.otherwise}
    if not isinstance(theory, Split):
        return {"label": theory}
    stored = _test_to_json(*theory.test)
    stored["then"], stored["else"] = to_json(theory.then), to_json(theory.otherwise)
    return stored


def _test_to_json(feature: str, op: str, value: Value | tuple[Value, ...]) -> dict[str, Any]:
    stored = list(map(value_to_json, value)) if isinstance(value, tuple) else value_to_json(value)
    return {"feature": feature, "op": op, "value": stored}


def from_json(data: Any) -> NamedTheory:
    """Check what `to_json` returned, and build the theory from it."""
    if not _has_keys(data, "rules", "otherwise"):
        return _read_node(data, depth=0)
    cases = []
    for rule in _read_list(data, "rules"):
        _check_keys(rule, "a rule", "when", "label")
        cube = tuple(map(_read_condition, _read_list(rule, "when")))
        cases.append((cube, as_label(rule["label"])))
    return RuleList(tuple(cases), as_label(data["otherwise"]))


def _read_node(data: Any, depth: int) -> NamedNode:
    if depth > MAX_DEPTH:
        raise UsageError(f"the tree is deeper than the limit of {MAX_DEPTH} tests")
    if _has_keys(data, "label"):
        return as_label(data["label"])
    if not _has_keys(data, "feature", "op", "value", "then", "else"):
        raise UsageError(
            "a tree has either the key label, or the keys feature, op, value, then and else, or "
            f"rules and otherwise; found {reprlib.repr(data)}"
        )
    test = _read_test(data["feature"], data["op"], data["value"])
    return Split(test, _read_node(data["then"], depth + 1), _read_node(data["else"], depth + 1))


def _read_condition(data: Any) -> NamedCondition:
    """Read a condition of a rule, and take any negation out of its operator."""
    _check_keys(data, "a test", "feature", "op", "value")
    op = next((op for op, negated in _NEGATED_OP.items() if negated == data["op"]), data["op"])
    return _read_test(data["feature"], op, data["value"]), op == data["op"]


def _read_test(feature: object, op: Any, value: object) -> Comparison:
    if isinstance(feature, str) and op == "in" and isinstance(value, list | tuple) and value:
        return Comparison(feature, op, tuple(map(value_from_json, value)))
    value = value_from_json(value)
    is_valid_op = op == "==" or (op == "<=" and isinstance(value, int | float))
    if not isinstance(feature, str) or not is_valid_op:
        raise UsageError(
            f"{feature!r} {op} {value!r} is no test: use NAME == VALUE, NAME <= N or NAME in LIST"
        )
    return Comparison(feature, op, value)


def _read_list(data: Mapping[str, Any], key: str) -> Any:
    if not isinstance(data[key], list | tuple):
        raise UsageError(f"{key} must be a list, not {reprlib.repr(data[key])}")
    return data[key]


def _has_keys(data: object, *keys: str) -> bool:
    return isinstance(data, Mapping) and data.keys() == set(keys)


def _check_keys(data: object, what: str, *keys: str) -> None:
    if not _has_keys(data, *keys):
        raise UsageError(f"{what} has the keys {', '.join(keys)}; found {reprlib.repr(data)}")
