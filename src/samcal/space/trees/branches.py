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
from typing import Any, TypeAlias

from samcal.errors import UsageError
from samcal.space.stand_ins import StandIn, are_equal, value_from_json, value_to_json
from samcal.space.values import Label, Value, as_label, is_missing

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


def checked_test(feature: object, op: object, value: object) -> tuple[str, str, ComparedValue]:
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


def stored_value(value: ComparedValue) -> Any:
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
    test = checked_test(data["feature"], data["op"], data["value"])
    return Branch(*test, from_dict(data["then"], depth + 1), from_dict(data["else"], depth + 1))


def to_dict(node: Branch | Label) -> dict[str, Any]:
    """Return a tree as nested dicts that are ready for JSON."""
    if not isinstance(node, Branch):
        return {"label": node}
    test = {"feature": node.feature, "op": node.op, "value": stored_value(node.value)}
    return {**test, "then": to_dict(node.then), "else": to_dict(node.otherwise)}
