"""Trees as source code: Python and SMT-LIB."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping, Sequence

from samcal.learning.results import Result
from samcal.model.branches import Branch, leaf_labels
from samcal.model.features import Feature
from samcal.model.tree import Tree
from samcal.model.values import Label, Value
from samcal.model.wording import printable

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


def _function(name: str, result: Result) -> list[str]:
    comment = printable(result.summary).encode("ascii", "backslashreplace").decode()
    return [f"def {name}(point):", f"    # {comment}", *_statements(result.tree._root, "    ")]


def _statements(node: Branch | Label, indent: str) -> Iterator[str]:
    """Only the smaller side of a split is indented, since Python limits nesting."""
    while isinstance(node, Branch):
        holds = len(leaf_labels(node.then)) <= len(leaf_labels(node.otherwise))
        subject = f"point[{node.feature!a}]"
        op = node.op if holds else {"==": "!=", "<=": ">"}[node.op]
        yield f"{indent}if {subject} {op} {node.value!a}:"
        yield from _statements(node.then if holds else node.otherwise, indent + "    ")
        node = node.otherwise if holds else node.then
    yield f"{indent}return {node!a}"


def as_smtlib(outputs: Mapping[str, Result], many: bool) -> str:
    """Defines `predict`, or `|predict NAME|` for each output, over all the features in order."""
    lines = []
    for name, result in outputs.items():
        features = {feature.name: feature for feature in result._domain.space.features}
        labels = leaf_labels(result.tree._root)
        parameters = " ".join(f"({_symbol(n)} {_sort(f.values)})" for n, f in features.items())
        function = _symbol(f"predict {name}") if many else "predict"
        lines += [
            f"; {printable(result.summary)}".encode("ascii", "backslashreplace").decode(),
            f"(define-fun {function} ({parameters}) {_sort(labels)}",
            _term(result.tree._root, features, labels, "  ") + ")",
        ]
    return "\n".join([*lines, ""])


def _term(
    node: Branch | Label, features: Mapping[str, Feature], labels: list[Label], indent: str
) -> str:
    if not isinstance(node, Branch):
        return indent + _constant(node, labels)
    value = _constant(node.value, features[node.feature].values)
    test = f"({'=' if node.op == '==' else '<='} {_symbol(node.feature)} {value})"
    sides = (_term(side, features, labels, indent + "  ") for side in (node.then, node.otherwise))
    return "\n".join([f"{indent}(ite {test}", *sides]) + ")"


def _sort(values: Sequence[Value]) -> str:
    types = {int} if isinstance(values, range) else set(map(type, values))
    return "Bool" if types == {bool} else "Int" if types == {int} else "String"


def _constant(value: Value, among: Sequence[Value]) -> str:
    """Values of mixed types are strings that hold their JSON."""
    if _sort(among) != "String":
        text = json.dumps(value)
        return f"(- {text[1:]})" if text.startswith("-") else text
    text = str(value) if all(isinstance(v, str) for v in among) else json.dumps(value)
    escaped = (c if " " <= c <= "~" and c not in '\\"' else f"\\u{{{ord(c):x}}}" for c in text)
    return f'"{"".join(escaped)}"'


def _symbol(name: str) -> str:
    """What a quoted symbol cannot hold, or would shadow, is written as %{hex}."""
    odd = {0} if name in _SMT_TAKEN or name[0] in "@." else set()
    odd |= {at for at, c in enumerate(name) if c in "|\\%" or not " " <= c <= "~"}
    return "|" + "".join(f"%{{{ord(c):x}}}" if at in odd else c for at, c in enumerate(name)) + "|"
