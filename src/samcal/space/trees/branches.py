"""This module has decision trees in the named form that users see, and stores them as dicts.

A node is a `Branch` or a leaf, and a leaf is just its label. Unlike the numbered form in
`nodes.py`, this one names features and values, so it can be used without a `Space`.
"""

from __future__ import annotations

import functools
import operator
import reprlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

from samcal.errors import UsageError
from samcal.space.stand_ins import StandIn, are_equal, value_from_json, value_to_json
from samcal.space.values import Label, Value, as_label, is_missing
from samcal.space.wording import say_test

MAX_DEPTH = 200  # keeps every recursive walk, and JSON, within Python's stack


ComparedValue: TypeAlias = Value | tuple[Value, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Branch:
    """A branch leads to `then` if `feature op value` holds, and else to `otherwise`.

    `op` is `==`, `<=`, or `in` with the first values of an ordered list. Branches compare by
    identity, since one subtree may be shared by very many paths.
    """

    feature: str
    op: str
    value: ComparedValue
    then: Branch | Label
    otherwise: Branch | Label

    @property
    def members(self) -> tuple[Value, ...]:
        """Return the values that the branch compares with."""
        return self.value if isinstance(self.value, tuple) else (self.value,)

    def holds(self, value: Any) -> bool:
        """Check the comparison for one value, which may be any object.

        A gap, such as NaN, lies under no threshold and equals None. Only `in` tells the two apart.
        """
        if self.op == "<=":
            return not is_missing(value) and bool(value <= self.value)
        if self.value is None:
            return is_missing(value)
        return any(_is_member(value, member) for member in self.members)

    def holds_for_each(self, value: Any) -> Any:
        """Check a comparison that has no stand-in for each of an array of values."""
        if isinstance(self.value, tuple):
            return functools.reduce(operator.or_, (value == member for member in self.value))
        return value == self.value if self.op == "==" else value <= self.value


def _is_member(value: object, member: Value) -> bool:
    if isinstance(member, str) and type(value).__module__.startswith("pandas"):
        value = str(value)  # The dates and intervals of a data frame count as text.
    if not isinstance(member, StandIn):
        return are_equal(value, member)
    member.check_is_no_namesake(value)
    return member.matches(value)


def walk(root: Branch | Label) -> Iterator[tuple[Branch | Label, int]]:
    """Yield every node with its depth, in preorder. A branch that is shared comes once."""
    pending = [(root, 0)]
    seen = set()
    while pending:
        node, depth = pending.pop()
        if not isinstance(node, Branch):
            yield node, depth
        elif node not in seen:
            seen.add(node)
            yield node, depth
            pending += [(node.otherwise, depth + 1), (node.then, depth + 1)]


def branches(root: Branch | Label) -> list[Branch]:
    """Return the nodes that are not leaves, in preorder."""
    return [node for node, _ in walk(root) if isinstance(node, Branch)]


def leaf_labels(root: Branch | Label) -> list[Label]:
    """Return the label of each leaf, in preorder and with repeats."""
    return [node for node, _ in walk(root) if not isinstance(node, Branch)]


def _checked_test(feature: object, op: object, value: object) -> tuple[str, str, ComparedValue]:
    """Check the feature, operator and value of a stored test, and return them typed."""
    if isinstance(feature, str) and op == "in" and isinstance(value, list | tuple) and value:
        return feature, "in", tuple(map(value_from_json, value))
    value = value_from_json(value)
    numeric = isinstance(value, int | float)
    valid_op = op == "==" or (op == "<=" and numeric)
    if not isinstance(feature, str) or not valid_op:
        raise UsageError(
            f"{feature!r} {op} {value!r} is no test: use NAME == VALUE, NAME <= N or NAME in LIST"
        )
    return feature, str(op), value


def _stored_value(value: ComparedValue) -> Any:
    """Return the value of a test in the form that JSON gives back."""
    if isinstance(value, tuple):
        return list(map(value_to_json, value))
    return value_to_json(value)


def from_dict(data: object, depth: int = 0) -> Branch | Label:
    """Check a stored tree and build its nodes. `depth` counts the tests above `data`."""
    if depth > MAX_DEPTH:
        raise UsageError(f"the tree is deeper than the limit of {MAX_DEPTH} tests")
    if isinstance(data, Mapping) and data.keys() == {"label"}:
        return as_label(data["label"])
    if not isinstance(data, Mapping) or data.keys() != {"feature", "op", "value", "then", "else"}:
        raise UsageError(
            "a tree has either the key label, or the keys feature, op, value, then and else, or "
            f"rules and otherwise; found {reprlib.repr(data)}"
        )
    test = _checked_test(data["feature"], data["op"], data["value"])
    return Branch(*test, from_dict(data["then"], depth + 1), from_dict(data["else"], depth + 1))


def to_dict(node: Branch | Label) -> dict[str, Any]:
    """Return a tree as nested dicts that are ready for JSON."""
    if not isinstance(node, Branch):
        return {"label": node}
    test = {"feature": node.feature, "op": node.op, "value": _stored_value(node.value)}
    return {**test, "then": to_dict(node.then), "else": to_dict(node.otherwise)}


# Rule lists in the same named form.
#
# A *rule* is some conditions and a label. It holds for a point that meets all of its conditions.

_NEGATED_OP = {"==": "!=", "<=": ">", "in": "not in"}
_POSITIVE_OP = {negated: op for op, negated in _NEGATED_OP.items()}


class Condition(NamedTuple):
    """This condition says that `feature op value` is true if `holds`, and else false."""

    feature: str
    op: str
    value: ComparedValue
    holds: bool

    @property
    def signed_op(self) -> str:
        """Return the operator with the negation folded in, such as `>` for not `<=`."""
        return self.op if self.holds else _NEGATED_OP[self.op]

    def __str__(self) -> str:
        return say_test(self.feature, self.signed_op, self.value)


class Listed(NamedTuple):
    """The first of `rules` that holds gives its label. If none holds, it is `otherwise`."""

    rules: tuple[tuple[tuple[Condition, ...], Label], ...]
    otherwise: Label

    def chain(self) -> Branch | Label:
        """Return the same function as branches, and no more of them than there are conditions.

        Every condition that fails leads to the one shared subtree of the later rules.
        """
        later_rules: Branch | Label = self.otherwise
        for conditions, label in reversed(self.rules):
            node: Branch | Label = label
            for feature, op, value, holds in reversed(conditions):
                if holds:
                    node = Branch(feature, op, value, then=node, otherwise=later_rules)
                else:
                    node = Branch(feature, op, value, then=later_rules, otherwise=node)
            later_rules = node
        return later_rules

    def to_dict(self) -> dict[str, Any]:
        """Return the rules as a dict that is ready for JSON."""
        rules = [
            {"when": [_stored_condition(condition) for condition in conditions], "label": label}
            for conditions, label in self.rules
        ]
        return {"rules": rules, "otherwise": self.otherwise}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Listed:
        """Check what `to_dict` returned, and build the rules from it."""
        rules = []
        for rule in _checked_list(data["rules"], "rules"):
            _check_keys(rule, "a rule", "when", "label")
            conditions = tuple(map(_read_condition, _checked_list(rule["when"], "when")))
            rules.append((conditions, rule["label"]))
        checked_rules = tuple((conditions, as_label(label)) for conditions, label in rules)
        return cls(checked_rules, as_label(data["otherwise"]))


def say_all(conditions: tuple[Condition, ...]) -> str:
    """Return conditions in words, joined by "and"."""
    return " and ".join(map(str, conditions)) or "True"


def _stored_condition(condition: Condition) -> dict[str, Any]:
    value = _stored_value(condition.value)
    return {"feature": condition.feature, "op": condition.signed_op, "value": value}


def _read_condition(data: Any) -> Condition:
    """Check a stored condition, and take any negation out of its operator."""
    _check_keys(data, "a test", "feature", "op", "value")
    negated = isinstance(data["op"], str) and data["op"] in _POSITIVE_OP
    op = _POSITIVE_OP[data["op"]] if negated else data["op"]
    return Condition(*_checked_test(data["feature"], op, data["value"]), not negated)


def _checked_list(data: object, key: str) -> list[Any]:
    if not isinstance(data, list | tuple):
        raise UsageError(f"{key} must be a list, not {reprlib.repr(data)}")
    return list(data)


def _check_keys(data: object, what: str, *keys: str) -> None:
    if not isinstance(data, Mapping) or data.keys() != set(keys):
        raise UsageError(f"{what} has the keys {', '.join(keys)}; found {reprlib.repr(data)}")
