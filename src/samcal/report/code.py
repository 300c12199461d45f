"""Trees as source code: Python and SMT-LIB."""

from __future__ import annotations

import bisect
import contextlib
import json
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from typing import cast

from samcal.errors import UsageError
from samcal.report.rules import rules_to_export
from samcal.search.results import Result, result_workings
from samcal.space.features.reals import Real
from samcal.space.features.space import Feature
from samcal.space.object_names import rebuild
from samcal.space.rule_lists.listed import Condition, Listed
from samcal.space.stand_ins import StandIn
from samcal.space.trees.branches import Branch, leaf_labels
from samcal.space.trees.drawing import MOST_DRAWN
from samcal.space.trees.tree import Tree, root_of
from samcal.space.values import Label, Value
from samcal.space.wording import printable

_SMT_TAKEN = {"and", "or", "not", "ite", "true", "false", "=", "<=", "-", "xor", "=>", "distinct"}


def as_python(outputs: Mapping[str, Result], many: bool) -> str:
    """Defines `predict(point)`; with many outputs, it returns a dict."""
    if not many:
        (result,) = outputs.values()
        return "\n".join([*_function("predict", result), ""])
    lines: list[str] = []
    functions: dict[Tree, str] = {}
    for result in outputs.values():
        if result.tree not in functions:
            functions[result.tree] = f"_tree{len(functions) + 1}"
            lines += [*_function(functions[result.tree], result), "", ""]
    members = [f"        {name!a}: {functions[r.tree]}(point)," for name, r in outputs.items()]
    return "\n".join([*lines, "def predict(point):", "    return {", *members, "    }", ""])


def _comments(start: str, result: Result) -> list[str]:
    """The claim never goes without the notes that qualify it."""
    texts = map(printable, (result.summary, *result.notes))
    return [start + text.encode("ascii", "backslashreplace").decode() for text in texts]


def _function(name: str, result: Result) -> list[str]:
    listed = rules_to_export(result, MOST_DRAWN)
    body = _rule_statements(listed) if listed else _statements(root_of(result.tree), "    ")
    return [f"def {name}(point):", *_comments("    # ", result), *body]


def _expression(condition: Condition) -> str:
    given = f"point[{condition.feature!a}]"
    value = condition.value
    members = value if isinstance(value, tuple) else (value,)
    if not any(isinstance(member, StandIn) for member in members):
        return f"{given} {condition.signed_op} {value!a}"
    # `==` would take 0 for False, and would never find NaN.
    spellings = tuple(_literal(condition.feature, member) for member in members)
    return f"repr({given}) {'in' if condition.holds else 'not in'} {spellings!a}"


def _literal(feature: str, value: Value) -> str:
    """Return the `repr` of a value, or refuse one that it does not spell out in every process."""
    if not isinstance(value, StandIn):
        return repr(value)
    with contextlib.suppress(ValueError):
        rebuilt = rebuild(value.name)
        if repr(value.target) == repr(rebuilt) == value.name and not isinstance(rebuilt, set):
            return value.name
    raise UsageError(
        f"{value.name}, a value of {feature!r}, cannot be written as Python source; use "
        "result.tree.predict, or the format json"
    )


def _rule_statements(listed: Listed) -> Iterator[str]:
    for when, label in listed.rules:
        yield f"    if {' and '.join(map(_expression, when)) or True}:"
        yield f"        return {label!a}"
    yield f"    return {listed.otherwise!a}"


def _statements(node: Branch | Label, indent: str) -> Iterator[str]:
    """Only the smaller side of a split is indented, since Python limits nesting."""
    while isinstance(node, Branch):
        holds = len(leaf_labels(node.then)) <= len(leaf_labels(node.otherwise))
        yield f"{indent}if {_expression(Condition(node.feature, node.op, node.value, holds))}:"
        yield from _statements(node.then if holds else node.otherwise, indent + "    ")
        node = node.otherwise if holds else node.then
    yield f"{indent}return {node!a}"


def as_smtlib(outputs: Mapping[str, Result], many: bool) -> str:
    """Defines `predict`, or `|predict NAME|` for each output, over all the features in order."""
    lines = []
    for name, result in outputs.items():
        features = {
            feature.name: feature for feature in result_workings(result).domain.space.features
        }
        labels, listed = leaf_labels(root_of(result.tree)), rules_to_export(result, MOST_DRAWN)
        parameters = " ".join(f"({_symbol(n)} {_sort(f.values)})" for n, f in features.items())
        function = _symbol(f"predict {name}") if many else "predict"
        lines += [
            *_comments("; ", result),
            f"(define-fun {function} ({parameters}) {_sort(labels)}",
            _rules_term(listed, features, labels) + ")"
            if listed
            else _term(root_of(result.tree), features, labels, "  ") + ")",
        ]
    return "\n".join([*lines, ""])


def _term(
    node: Branch | Label, features: Mapping[str, Feature], labels: list[Label], indent: str
) -> str:
    if not isinstance(node, Branch):
        return indent + _constant(node, labels)
    test = _test(Condition(node.feature, node.op, node.value, True), features)
    sides = (_term(side, features, labels, indent + "  ") for side in (node.then, node.otherwise))
    return "\n".join([f"{indent}(ite {test}", *sides]) + ")"


def _rules_term(listed: Listed, features: Mapping[str, Feature], labels: list[Label]) -> str:
    lines = [
        f"  (ite (and true {' '.join(_test(own, features) for own in when)}) "
        + _constant(label, labels)
        for when, label in listed.rules
    ]
    return "\n".join([*lines, f"  {_constant(listed.otherwise, labels)}"]) + ")" * len(lines)


def _test(condition: Condition, features: Mapping[str, Feature]) -> str:
    name, op, value, holds = condition
    among, relation = features[name].values, "<=" if op == "<=" else "="
    if op == "<=" and isinstance(among, Real):
        relation, value = among.cut(bisect.bisect_right(among, cast(float, value)) - 1)
    values = value if isinstance(value, tuple) else (value,)
    parts = [f"({relation} {_symbol(name)} {_constant(own, among)})" for own in values]
    test = f"(or {' '.join(parts)})" if parts[1:] else parts[0]
    return test if holds else f"(not {test})"


def _sort(values: Sequence[Value]) -> str:
    if isinstance(values, Real):
        return "Real"
    types = {int} if isinstance(values, range) else set(map(type, values))
    return "Bool" if types == {bool} else "Int" if types == {int} else "String"


def _constant(value: Value, among: Sequence[Value]) -> str:
    """Values of mixed types are strings that hold their JSON."""
    if _sort(among) != "String":
        text = json.dumps(value)
        if isinstance(among, Real):  # a decimal has a point, and no exponent
            text = f"{Decimal(text):f}"
            text += "" if "." in text else ".0"
        return f"(- {text[1:]})" if text.startswith("-") else text
    text = str(value) if all(isinstance(v, str) for v in among) else json.dumps(value)
    escaped = (c if " " <= c <= "~" and c not in '\\"' else f"\\u{{{ord(c):x}}}" for c in text)
    return f'"{"".join(escaped)}"'


def _symbol(name: str) -> str:
    """What a quoted symbol cannot hold, or would shadow, is written as %{hex}."""
    odd = {0} if name in _SMT_TAKEN or name[0] in "@." else set()
    odd |= {at for at, c in enumerate(name) if c in "|\\%" or not " " <= c <= "~"}
    return "|" + "".join(f"%{{{ord(c):x}}}" if at in odd else c for at, c in enumerate(name)) + "|"
