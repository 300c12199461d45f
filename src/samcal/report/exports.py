"""This module writes a result for other programs: as JSON, code, a diagram, or a table of runs.

Code and diagrams have a list of rules if their order matters, or if the tree was learned as rules
and is too large to draw. Otherwise they nest as the tree does.
"""

from __future__ import annotations

import bisect
import contextlib
import csv
import io
import itertools
import json
import re
import sys
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from decimal import Decimal
from typing import Literal, NamedTuple, cast

from samcal.errors import UsageError
from samcal.formats.table import guard
from samcal.report.rules import AlikeOutputs, alike_outputs, outputs_of, theory_to_export
from samcal.search.origin import Origin
from samcal.search.results import ManyResult, Result, result_workings
from samcal.search.why.results import Cause, cause_workings
from samcal.space.features import BOOLEAN, Row, Space
from samcal.space.named import Comparison, NamedTheory, say_all
from samcal.space.reals import Real
from samcal.space.stand_ins import StandIn, rebuild
from samcal.space.theories import RuleList, Split, labels_in_order, leaf_count
from samcal.space.tree import MOST_DRAWN, Tree, root_of
from samcal.space.values import IS_MISSING, Label, Value
from samcal.space.wording import counted, printable, say_names, shorten

_SMT_RESERVED = {
    "and",
    "or",
    "not",
    "xor",
    "ite",
    "true",
    "false",
    "distinct",
    "=",
    "<=",
    "-",
    "=>",
}
_FIND_GAPS = [
    "    missing = {",
    "        name for name, value in point.items()",
    "        if not isinstance(value, str) and str(value) in ('None', 'nan', 'NaT', '<NA>')",
    "    }",
]
_LONGEST_TEXT = 1_000  # characters, in a shape of a diagram
# Mermaid refuses a larger diagram, and a diagram cannot raise these limits for itself.
_MERMAID_EDGES = 499
_MERMAID_CHARACTERS = 50_000
_FEWEST_EDGES = 4  # A diagram with fewer would show nothing.
_DOT_STYLES = {"title": ", shape=plaintext", "test": "", "leaf": ', style="rounded,filled"'}
_MERMAID_BRACKETS = {"title": ("[[", "]]"), "test": ("[", "]"), "leaf": ("([", "])")}


def as_json(learned: Result | ManyResult) -> str:
    """Return the tree, or with many outputs an object of trees."""
    trees = {name: result.tree.to_dict() for name, result in outputs_of(learned).items()}
    return json.dumps(trees.get(None, trees), indent=2) + "\n"


# Python.


def as_python(learned: Result | ManyResult) -> str:
    """Define `predict(point)`, which with many outputs returns a dict."""
    if isinstance(learned, Result):
        return "\n".join([*_function("predict", learned), ""])
    lines: list[str] = []
    members = []
    functions: dict[Tree, str] = {}
    for name, result in learned.outputs.items():
        if result.tree not in functions:
            functions[result.tree] = f"_tree{len(functions) + 1}"
            lines += [*_function(functions[result.tree], result), "", ""]
        members.append(f"        {name!a}: {functions[result.tree]}(point),")
    return "\n".join([*lines, "def predict(point):", "    return {", *members, "    }", ""])


def _comments(marker: str, result: Result) -> list[str]:
    """Return the claim as comments, with the notes that qualify it."""
    texts = map(printable, (result.summary, *result.notes))
    return [marker + text.encode("ascii", "backslashreplace").decode() for text in texts]


def _function(name: str, result: Result) -> list[str]:
    # The features whose value may be a gap, under their names and those of their tests for it.
    gaps = {
        feature.name + ending: feature.name
        for feature in result_workings(result).domain.space.features
        if feature.has_gap or (not feature.ordered and None in feature.values)
        if not feature.stand_ins
        for ending in (("", IS_MISSING) if feature.has_gap else ("",))
    }
    body = _statements(theory_to_export(result), gaps, "    ")
    return [
        f"def {name}(point):",
        *_comments("    # ", result),
        *(_FIND_GAPS if gaps else ()),
        *body,
    ]


def _statements(theory: NamedTheory, gaps: Mapping[str, str], indent: str) -> Iterator[str]:
    """Yield a theory as statements. Only a smaller side is indented, as Python limits nesting."""
    if isinstance(theory, RuleList):
        for cube, label in theory.cases:
            expressions = (_expression(test, holds, gaps) for test, holds in cube)
            yield f"{indent}if {' and '.join(expressions) or True}:"
            yield f"{indent}    return {label!a}"
        theory = theory.otherwise
    while isinstance(theory, Split):
        test, then, otherwise = theory
        holds = leaf_count(then) <= leaf_count(otherwise)
        smaller, theory = (then, otherwise) if holds else (otherwise, then)
        yield f"{indent}if {_expression(test, holds, gaps)}:"
        yield from _statements(smaller, gaps, indent + "    ")
    yield f"{indent}return {theory!a}"


def _expression(test: Comparison, holds: bool, gaps: Mapping[str, str]) -> str:
    """Return a condition as a Python expression over `point`, which compares no gap."""
    given = f"point[{test.feature!a}]"
    if any(isinstance(member, StandIn) for member in test.members):
        # `==` would take 0 for False, and would never find NaN.
        spellings = tuple(_literal(test.feature, member) for member in test.members)
        return f"repr({given}) {'in' if holds else 'not in'} {spellings!a}"
    comparison = f"{given} {test.signed(holds).op} {test.value!a}"
    name = gaps.get(test.feature)
    if name is None:
        return comparison
    if name != test.feature or test.value is None:
        wants_gap = holds == (test.value is not False)
        return f"{name!a} {'in' if wants_gap else 'not in'} missing"
    if holds:
        return f"{name!a} not in missing and {comparison}"
    return f"({name!a} in missing or {comparison})"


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


# SMT-LIB. A value has the sort (type) of all values of its feature, or of all labels.


def as_smtlib(learned: Result | ManyResult) -> str:
    """Define `predict`, or `|predict NAME|` for each output, over all the features in order."""
    lines = []
    for name, result in outputs_of(learned).items():
        function = "predict" if name is None else _symbol(f"predict {name}")
        lines += [*_comments("; ", result), _smt_function(function, result)]
    return "\n".join([*lines, ""])


def _smt_function(function: str, result: Result) -> str:
    space = result_workings(result).domain.space
    values_of: dict[str, Sequence[Value]] = {}
    for feature in space.features:
        values_of[feature.name] = feature.present
        if feature.has_gap:  # A number cannot be missing, so a second parameter says that.
            values_of[feature.name + IS_MISSING] = BOOLEAN
    theory = theory_to_export(result)
    # The usual label may be one that no leaf of a guess has.
    labels = labels_in_order(root_of(result.tree)) + labels_in_order(theory)[-1:]

    def condition(test: Comparison, holds: bool) -> str:
        name, values = test.feature, values_of[test.feature]
        relation, operands = "<=" if test.op == "<=" else "=", test.members
        if test.op == "<=" and isinstance(values, Real):
            # A tree stores `x < 0.3` as `x <= 0.29999999999999993`, which differs for exact reals.
            relation, cut = values.cut(bisect.bisect_right(values, cast(float, test.value)) - 1)
            operands = (cut,)
        parts = [f"({relation} {_symbol(name)} {_constant(one, values)})" for one in operands]
        term = parts[0] if len(parts) == 1 else f"(or {' '.join(parts)})"
        if name + IS_MISSING in space.gap_tests:
            term = f"(and (not {_symbol(name + IS_MISSING)}) {term})"
        return term if holds else f"(not {term})"

    def body(node: NamedTheory, indent: str) -> str:
        if isinstance(node, Split):
            then, otherwise = body(node.then, indent + "  "), body(node.otherwise, indent + "  ")
            return f"{indent}(ite {condition(node.test, True)}\n{then}\n{otherwise})"
        if not isinstance(node, RuleList):
            return indent + _constant(node, labels)
        lines = []
        for cube, label in node.cases:
            terms = " ".join(itertools.starmap(condition, cube))
            lines.append(f"{indent}(ite (and true {terms}) {_constant(label, labels)}")
        return "\n".join([*lines, body(node.otherwise, indent)]) + ")" * len(lines)

    parameters = " ".join(
        f"({_symbol(name)} {_sort(values)})" for name, values in values_of.items()
    )
    return f"(define-fun {function} ({parameters}) {_sort(labels)}\n{body(theory, '  ')})"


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
    escaped = re.sub(r'[^ -~]|[\\"]', lambda match: f"\\u{{{ord(match[0]):x}}}", text)
    return f'"{escaped}"'


def _symbol(name: str) -> str:
    """Quote a name. A character that a symbol cannot hold, or may not begin with, is `%{hex}`."""
    taken_start = "." if name in _SMT_RESERVED else "[@.]"
    escaped = re.sub(
        rf"^{taken_start}|[^ -~]|[|\\%]", lambda match: f"%{{{ord(match[0]):x}}}", name
    )
    return f"|{escaped}|"


# Diagrams, for Graphviz and for Mermaid.


class _Shape(NamedTuple):
    """A shape leads to others, each by an edge that bears a word."""

    kind: Literal["title", "test", "leaf"]
    text: str
    below: dict[str, _Shape]


def as_dot(learned: Result | ManyResult) -> str:
    """Return the trees of a result in the language of Graphviz."""
    lines = ["digraph tree {", "  node [shape=box];"]
    trees = [_shape_of(group, most_tests=sys.maxsize) for group in alike_outputs(learned)]
    for number, shape, parent, edge in _numbered(trees):
        text = shorten(shape.text, _LONGEST_TEXT)
        text = text.replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;")
        lines.append(f'  n{number} [label="{text}"{_DOT_STYLES[shape.kind]}];')
        if parent is not None:
            lines.append(f'  n{parent} -> n{number} [label="{edge}"];')
    return "\n".join([*lines, "}", ""])


def as_mermaid(learned: Result | ManyResult) -> str:
    """Return the trees of a result for Mermaid, cut down until it will draw them."""
    groups = alike_outputs(learned)
    most_edges = _MERMAID_EDGES
    while True:
        diagram = _mermaid(groups, most_edges)
        if len(diagram) <= _MERMAID_CHARACTERS or most_edges <= _FEWEST_EDGES:
            return diagram
        most_edges = most_edges * 3 // 4


def _mermaid(groups: list[AlikeOutputs], most_edges: int) -> str:
    """Return a diagram whose trees share `most_edges` equally. A title has one, and a test two."""
    lines = ["flowchart TD"]
    trees = [
        _shape_of(group, most_tests=max(0, most_edges // len(groups) - 1) // 2)
        for group in groups[:most_edges]
    ]
    for number, shape, parent, edge in _numbered(trees):
        opening, closing = _MERMAID_BRACKETS[shape.kind]
        lines.append(f'  n{number}{opening}"{_mermaid_text(shape.text)}"{closing}')
        if parent is not None:
            lines.append(f"  n{parent} -->{f'|{edge}|' if edge else ''} n{number}")
    if len(groups) > most_edges:
        lines.append(f'  more[["{len(groups) - most_edges} more trees, not drawn"]]')
    return "\n".join([*lines, ""])


def _mermaid_text(text: str) -> str:
    """Write as an entity code everything that Mermaid, Markdown or HTML could read."""
    coded = "".join(
        character if character.isalnum() or character in " ,=" else f"#{ord(character)};"
        for character in shorten(text, _LONGEST_TEXT)
    )
    return coded.replace("direction ", "direction#32;")  # a statement, even inside quotes


def _shape_of(group: AlikeOutputs, most_tests: int) -> _Shape:
    """Return a tree under the names of its outputs. The tests nearest to the root come first."""
    say_label = result_workings(group.result).origin.box.label_meaning.say
    title = _Shape("title", say_names(group.names), {})
    pending = deque([(title, "", theory_to_export(group.result, min(MOST_DRAWN, most_tests)))])
    while pending:
        parent, edge, node = pending.popleft()
        if isinstance(node, RuleList) and not node.cases:
            node = node.otherwise
        if not isinstance(node, Split | RuleList):
            parent.below[edge] = _Shape("leaf", say_label(node), {})
        elif most_tests == 0:
            more = counted(len(labels_in_order(node)), "more leaf", "more leaves")
            parent.below[edge] = _Shape("title", f"{more}, not drawn", {})
        else:
            most_tests -= 1
            text, then, otherwise = _first_question(node)
            shape = parent.below[edge] = _Shape("test", text, {})
            pending += [(shape, "yes", then), (shape, "no", otherwise)]
    return title if group.names else title.below[""]


def _first_question(
    node: Split[Comparison, Label] | RuleList[Comparison, Label],
) -> tuple[str, NamedTheory, NamedTheory]:
    """Return a split's test or a list's first rule in words, and what follows on yes and on no."""
    if isinstance(node, Split):
        return str(node.test), node.then, node.otherwise
    cube, label = node.cases[0]
    return say_all(cube), label, node._replace(cases=node.cases[1:])


def _numbered(trees: list[_Shape]) -> Iterator[tuple[int, _Shape, int | None, str]]:
    """Yield each shape with its number, that of its parent, and the word on the edge from there."""
    pending: list[tuple[_Shape, int | None, str]] = [(tree, None, "") for tree in reversed(trees)]
    numbers = itertools.count()
    while pending:
        number, (shape, parent, edge) = next(numbers), pending.pop()
        yield number, shape, parent, edge
        pending += [(child, number, word) for word, child in reversed(shape.below.items())]


# The runs as CSV, in the form that `known` reads.


def as_csv(learned: Result | ManyResult) -> str:
    """Return a column for each feature, and then one for each output."""
    outputs = outputs_of(learned)
    all_workings = list(map(result_workings, outputs.values()))
    if not all_workings:
        return ""
    first = all_workings[0]
    labels = zip(*(workings.runs.labels for workings in all_workings), strict=True)
    titles = ["label" if name is None else name for name in outputs]
    return _csv(first.domain.space, first.origin, titles, zip(first.runs.rows, labels, strict=True))


def cause_csv(cause: Cause) -> str:
    """Return the runs of `why`. One of a commit or of parts is no point, and is left out."""
    workings = cause_workings(cause)
    points = (answer for answer in workings.answers if not (answer.left_out or answer.revision))
    runs = [(answer.row, [answer.label]) for answer in points]
    return _csv(workings.domain.space, workings.origin, ["label"], runs)


def _csv(
    space: Space,
    origin: Origin,
    label_titles: Sequence[str],
    runs: Iterable[tuple[Row, Sequence[Label]]],
) -> str:
    """Write each run's point and labels. A measured label gets a last column, with the amount."""
    measure = origin.box.label_meaning.measure
    titles = [*space.names, *label_titles]
    if measure:
        titles.append(f"measured {measure.quantity.name}")
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(guard, titles))
    for row, labels in runs:
        cells = list(map(_cell, [*space.decode(row).values(), *labels]))
        if measure:
            amount = origin.measured.get(row)
            cells.append("" if amount is None else f"{amount:.15g}{measure.quantity.base_unit}")
        writer.writerow(cells)
    return text.getvalue()


def _cell(value: Value) -> str:
    """Return a value or a label as a cell, which no spreadsheet takes for a formula."""
    if isinstance(value, StandIn):
        return guard(value.name)
    return guard(value) if isinstance(value, str) else str(value)
