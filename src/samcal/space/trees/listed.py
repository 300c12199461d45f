"""This module has rule lists in the named form that users see, and stores them as dicts.

A *rule* is some conditions and a label. It holds for a point that meets all of its conditions.
Unlike the numbered form in `rule_lists/`, this one names features, values and labels, so it can be
used without a `Space`.
"""

from __future__ import annotations

import reprlib
from collections.abc import Mapping
from typing import Any, NamedTuple

from samcal.errors import UsageError
from samcal.space.trees.branches import Branch, ComparedValue, checked_test, stored_value
from samcal.space.values import Label, as_label
from samcal.space.wording import say_test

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
    value = stored_value(condition.value)
    return {"feature": condition.feature, "op": condition.signed_op, "value": value}


def _read_condition(data: Any) -> Condition:
    """Check a stored condition, and take any negation out of its operator."""
    _check_keys(data, "a test", "feature", "op", "value")
    negated = isinstance(data["op"], str) and data["op"] in _POSITIVE_OP
    op = _POSITIVE_OP[data["op"]] if negated else data["op"]
    return Condition(*checked_test(data["feature"], op, data["value"]), not negated)


def _checked_list(data: object, key: str) -> list[Any]:
    if not isinstance(data, list | tuple):
        raise UsageError(f"{key} must be a list, not {reprlib.repr(data)}")
    return list(data)


def _check_keys(data: object, what: str, *keys: str) -> None:
    if not isinstance(data, Mapping) or data.keys() != set(keys):
        raise UsageError(f"{what} has the keys {', '.join(keys)}; found {reprlib.repr(data)}")
