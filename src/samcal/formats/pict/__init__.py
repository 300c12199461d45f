"""A model for Microsoft's PICT, read as its doc/pict.md specifies, with the default options."""

from __future__ import annotations

import re

from samcal.formats.pict.constraints import translate
from samcal.formats.pict.parameters import Parameter, read_parameter
from samcal.formats.problem import Problem
from samcal.space.features.space import MAX_FEATURES
from samcal.textfiles import LineProblem

_CONSTRAINT = re.compile(r"(?:(?:if|not)\b|[\s(])*(?:\[|is(?:nega|posi)tive\s*\(|$)", re.IGNORECASE)
_SUB_MODEL = re.compile(r"\{[^{}]+\}\s*(?:@\s*\d+)?")
_IGNORED = {
    "weights": "weights are ignored",
    "orders": "sub-models and orders (@) are ignored, as any parameters may interact",
    "aliases": "a value with aliases (|) is always given its first name",
    "repeats": "a value that is listed twice counts once",
    "negatives": "a negative value is given without its ~, and no run has two of them",
}


def is_pict(text: str) -> bool:
    """Whether some line is like a parameter, and none like a key of TOML."""
    return bool(re.search(r"^[^#=\[\n]+[:,]", text, re.MULTILINE)) and not re.search(
        r"""^[^\S\n]*[\w"'.-]+[^\S\n]*=""", text, re.MULTILINE
    )


def read_pict(text: str) -> Problem:
    lines = ["" if line.lstrip().startswith("#") else line.strip() for line in text.split("\n")]
    start = next(
        (n for n, line in enumerate(lines) if line and _CONSTRAINT.match(line)), len(lines)
    )
    seen: set[str] = set()
    parameters = _parameters(lines[:start], seen)
    inputs = [parameter for parameter in parameters.values() if not parameter.is_result]
    model = Problem({parameter.name: parameter.values for parameter in inputs})
    model.require, notes = translate("\n" * start + "\n".join(lines[start:]), parameters)
    negative = [p.among(p.negative) for p in inputs if p.negative]
    if len(negative) > 1:
        model.require.append(f"at most 1 of ({', '.join(negative)})")
    said = [words for kind, words in _IGNORED.items() if kind in seen]
    if results := [p.name for p in parameters.values() if p.is_result]:
        said.append(
            f"expected results ({', '.join(results)}) are no inputs, and are left out with the "
            "constraints that name them"
        )
    model.notes = [f"In this PICT model, {'; '.join(said)}."] * bool(said) + notes
    return model


def _parameters(lines: list[str], seen: set[str]) -> dict[str, Parameter]:
    """By name in lower case. `seen` gains the kinds of thing that a note should mention."""
    parameters: dict[str, Parameter] = {}
    for number, line in enumerate(lines, 1):
        if _SUB_MODEL.fullmatch(line):
            seen.add("orders")
        elif line.startswith("{"):
            raise LineProblem(number, "a sub-model is written { NAME, NAME } @ ORDER")
        elif line:
            parameter = read_parameter(number, line, parameters, seen)
            if parameter.name.lower() in parameters:
                raise LineProblem(number, f"the parameter {parameter.name!r} is listed twice")
            if len(parameters) == MAX_FEATURES:
                raise LineProblem(number, f"there are more than {MAX_FEATURES:,} parameters")
            parameters[parameter.name.lower()] = parameter
    return parameters
