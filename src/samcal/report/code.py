"""This module writes trees as source code, in Python and in SMT-LIB.

The code is a list of rules if their order matters, or if the tree was learned as rules and is too
large to draw. Otherwise it nests as the tree does.
"""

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
from samcal.space.features.space import BOOLEAN
from samcal.space.object_names import rebuild
from samcal.space.stand_ins import StandIn
from samcal.space.trees.branches import Branch, Condition, Listed, leaf_labels
from samcal.space.trees.drawing import MOST_DRAWN
from samcal.space.trees.tree import Tree, root_of
from samcal.space.values import IS_MISSING, Label, Value
from samcal.space.wording import printable

_SMT_WORDS = {"and", "or", "not", "xor", "ite", "true", "false", "distinct"}
_SMT_RESERVED = {*_SMT_WORDS, "=", "<=", "-", "=>"}
_FIND_GAPS = [
    "    missing = {",
    "        name for name, value in point.items()",
    "        if not isinstance(value, str) and str(value) in ('None', 'nan', 'NaT', '<NA>')",
    "    }",
]


def as_python(outputs: Mapping[str, Result], many: bool) -> str:
    """Define `predict(point)`, which with many outputs returns a dict."""
    if not many:
        (result,) = outputs.values()
        return "\n".join([*_function("predict", result), ""])
    lines: list[str] = []
    functions: dict[Tree, str] = {}
    for result in outputs.values():
        if result.tree not in functions:
            functions[result.tree] = f"_tree{len(functions) + 1}"
            lines += [*_function(functions[result.tree], result), "", ""]
    members = [
        f"        {name!a}: {functions[result.tree]}(point)," for name, result in outputs.items()
    ]
    return "\n".join([*lines, "def predict(point):", "    return {", *members, "    }", ""])


def _comments(marker: str, result: Result) -> list[str]:
    """Return the claim as comments, with the notes that qualify it."""
    texts = map(printable, (result.summary, *result.notes))
    return [marker + text.encode("ascii", "backslashreplace").decode() for text in texts]


def _function(name: str, result: Result) -> list[str]:
    listed = rules_to_export(result, MOST_DRAWN)
    # The features whose value may be a gap, under their names and those of their tests for it.
    gaps = {
        feature.name + ending: feature.name
        for feature in result_workings(result).domain.space.features
        if feature.has_gap or (not feature.ordered and None in feature.values)
        if not feature.stand_ins
        for ending in (("", IS_MISSING) if feature.has_gap else ("",))
    }
    if listed:
        body = _rule_statements(listed, gaps)
    else:
        body = _tree_statements(root_of(result.tree), gaps, "    ")
    comments = _comments("    # ", result)
    return [f"def {name}(point):", *comments, *(_FIND_GAPS if gaps else ()), *body]


def _expression(condition: Condition, gaps: Mapping[str, str]) -> str:
    """Return a condition as a Python expression over `point`, which compares no gap."""
    if condition.feature not in gaps:
        return _comparison(condition)
    name = gaps[condition.feature]
    if name != condition.feature or condition.value is None:
        wants_gap = condition.holds == (condition.value is not False)
        return f"{name!a} {'in' if wants_gap else 'not in'} missing"
    if condition.holds:
        return f"{name!a} not in missing and {_comparison(condition)}"
    return f"({name!a} in missing or {_comparison(condition)})"


def _comparison(condition: Condition) -> str:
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


def _rule_statements(listed: Listed, gaps: Mapping[str, str]) -> Iterator[str]:
    for conditions, label in listed.rules:
        expressions = (_expression(condition, gaps) for condition in conditions)
        yield f"    if {' and '.join(expressions) or True}:"
        yield f"        return {label!a}"
    yield f"    return {listed.otherwise!a}"


def _tree_statements(node: Branch | Label, gaps: Mapping[str, str], indent: str) -> Iterator[str]:
    """Yield a tree as statements. Only a smaller side is indented, as Python limits nesting."""
    while isinstance(node, Branch):
        holds = len(leaf_labels(node.then)) <= len(leaf_labels(node.otherwise))
        condition = Condition(node.feature, node.op, node.value, holds)
        yield f"{indent}if {_expression(condition, gaps)}:"
        yield from _tree_statements(node.then if holds else node.otherwise, gaps, indent + "    ")
        node = node.otherwise if holds else node.then
    yield f"{indent}return {node!a}"


def as_smtlib(outputs: Mapping[str, Result], many: bool) -> str:
    """Define `predict`, or `|predict NAME|` for each output, over all the features in order."""
    lines = []
    for name, result in outputs.items():
        function = _symbol(f"predict {name}") if many else "predict"
        lines += [*_comments("; ", result), _SmtFunction(result).definition(function)]
    return "\n".join([*lines, ""])


class _SmtFunction:
    """This writes one result as a function.

    A value is written in the SMT sort (type) that holds all values of its feature, or all labels.
    """

    def __init__(self, result: Result) -> None:
        features = result_workings(result).domain.space.features
        self._values_by_feature: dict[str, Sequence[Value]] = {}
        for feature in features:
            self._values_by_feature[feature.name] = feature.present
            if feature.has_gap:  # A number cannot be missing, so a second parameter says that.
                self._values_by_feature[feature.name + IS_MISSING] = BOOLEAN
        self._with_gaps = {feature.name for feature in features if feature.has_gap}
        self._root = root_of(result.tree)
        self._listed = rules_to_export(result, MOST_DRAWN)
        self._labels = leaf_labels(self._root)
        if self._listed:  # The usual label may be one that no leaf of a guess has.
            self._labels = [*self._labels, self._listed.otherwise]

    def definition(self, function: str) -> str:
        parameters = " ".join(
            f"({_symbol(name)} {_sort(values)})" for name, values in self._values_by_feature.items()
        )
        body = self._rules(self._listed) if self._listed else self._tree(self._root, "  ")
        return f"(define-fun {function} ({parameters}) {_sort(self._labels)}\n{body})"

    def _tree(self, node: Branch | Label, indent: str) -> str:
        if not isinstance(node, Branch):
            return indent + _constant(node, self._labels)
        test = self._test(Condition(node.feature, node.op, node.value, True))
        then = self._tree(node.then, indent + "  ")
        otherwise = self._tree(node.otherwise, indent + "  ")
        return f"{indent}(ite {test}\n{then}\n{otherwise})"

    def _rules(self, listed: Listed) -> str:
        lines = []
        for conditions, label in listed.rules:
            tests = " ".join(map(self._test, conditions))
            lines.append(f"  (ite (and true {tests}) {_constant(label, self._labels)}")
        closing = ")" * len(lines)
        return "\n".join([*lines, f"  {_constant(listed.otherwise, self._labels)}{closing}"])

    def _test(self, condition: Condition) -> str:
        name, op, value, holds = condition
        values = self._values_by_feature[name]
        relation = "<=" if op == "<=" else "="
        if op == "<=" and isinstance(values, Real):
            # A tree stores `x < 0.3` as `x <= 0.29999999999999993`, which differs for exact reals.
            relation, value = values.cut(bisect.bisect_right(values, cast(float, value)) - 1)
        operands = value if isinstance(value, tuple) else (value,)
        comparisons = [
            f"({relation} {_symbol(name)} {_constant(operand, values)})" for operand in operands
        ]
        test = comparisons[0] if len(comparisons) == 1 else f"(or {' '.join(comparisons)})"
        if name in self._with_gaps:
            test = f"(and (not {_symbol(name + IS_MISSING)}) {test})"
        return test if holds else f"(not {test})"


def _sort(values: Sequence[Value]) -> str:
    """Return the sort of SMT-LIB that can hold all of these values."""
    if isinstance(values, Real):
        return "Real"
    if isinstance(values, range):
        return "Int"
    types = set(map(type, values))
    if types == {bool}:
        return "Bool"
    return "Int" if types == {int} else "String"


def _constant(value: Value, among: Sequence[Value]) -> str:
    """Spell one of some values. If their types are mixed, each is a string that holds its JSON."""
    if _sort(among) == "String":
        all_are_text = all(isinstance(other, str) for other in among)
        return _string(str(value) if all_are_text else json.dumps(value))
    text = json.dumps(value)
    if isinstance(among, Real):  # A decimal has a point, and no exponent.
        text = f"{Decimal(text):f}"
        if "." not in text:
            text += ".0"
    return f"(- {text[1:]})" if text.startswith("-") else text


def _string(text: str) -> str:
    def escaped(character: str) -> str:
        if _is_printable_ascii(character) and character not in '\\"':
            return character
        return f"\\u{{{ord(character):x}}}"

    return f'"{"".join(map(escaped, text))}"'


def _symbol(name: str) -> str:
    """Quote a name. A character that a symbol cannot hold, or may not begin with, is `%{hex}`."""
    start_is_taken = name in _SMT_RESERVED or name[0] in "@."
    characters = []
    for index, character in enumerate(name):
        is_allowed = _is_printable_ascii(character) and character not in "|\\%"
        if not is_allowed or (index == 0 and start_is_taken):
            character = f"%{{{ord(character):x}}}"
        characters.append(character)
    return f"|{''.join(characters)}|"


def _is_printable_ascii(character: str) -> bool:
    return " " <= character <= "~"
