"""A rule list in the user's own names, values and labels, and its form as a dict."""

from __future__ import annotations

import reprlib
from collections.abc import Mapping
from typing import Any, NamedTuple

from samcal.errors import UsageError
from samcal.space.trees.branches import Branch, Operand, checked_test, stored_operand
from samcal.space.values import Label, as_label
from samcal.space.wording import say_test

_NEGATED = {"==": "!=", "<=": ">", "in": "not in"}
_PLAIN = {negated: op for op, negated in _NEGATED.items()}


class Condition(NamedTuple):
    feature: str
    op: str
    value: Operand
    holds: bool

    @property
    def signed_op(self) -> str:
        return self.op if self.holds else _NEGATED[self.op]

    def __str__(self) -> str:
        return say_test(self.feature, self.signed_op, self.value)


class Listed(NamedTuple):
    """The first rule that holds decides."""

    rules: tuple[tuple[tuple[Condition, ...], Label], ...]
    otherwise: Label

    def chain(self) -> Branch | Label:
        """As branches: every test of a rule that fails leads to the one subtree of the next."""
        rest: Branch | Label = self.otherwise
        for conditions, label in reversed(self.rules):
            node: Branch | Label = label
            for feature, op, value, holds in reversed(conditions):
                node = Branch(feature, op, value, *((node, rest) if holds else (rest, node)))
            rest = node
        return rest

    def to_dict(self) -> dict[str, Any]:
        def stored(c: Condition) -> dict[str, Any]:
            return {"feature": c.feature, "op": c.signed_op, "value": stored_operand(c.value)}

        rules = [{"when": list(map(stored, when)), "label": label} for when, label in self.rules]
        return {"rules": rules, "otherwise": self.otherwise}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Listed:
        rules = []
        for rule in _listed(data["rules"], "rules"):
            _check_keys(rule, "a rule", "when", "label")
            rules.append((tuple(map(_condition, _listed(rule["when"], "when"))), rule["label"]))
        return cls(tuple((when, as_label(own)) for when, own in rules), as_label(data["otherwise"]))


def say_all(conditions: tuple[Condition, ...]) -> str:
    return " and ".join(map(str, conditions)) or "True"


def _condition(data: Any) -> Condition:
    _check_keys(data, "a test", "feature", "op", "value")
    negated = isinstance(data["op"], str) and data["op"] in _PLAIN
    op = _PLAIN[data["op"]] if negated else data["op"]
    return Condition(*checked_test(data["feature"], op, data["value"]), not negated)


def _listed(data: object, key: str) -> list[Any]:
    if not isinstance(data, list | tuple):
        raise UsageError(f"{key} must be a list, not {reprlib.repr(data)}")
    return list(data)


def _check_keys(data: object, what: str, *keys: str) -> None:
    if not isinstance(data, Mapping) or data.keys() != set(keys):
        raise UsageError(f"{what} has the keys {', '.join(keys)}; found {reprlib.repr(data)}")
