"""Read a model for Microsoft's PICT, as its doc/pict.md specifies, with the default options.

A model lists its *parameters*, one a line, and then its constraints. A parameter becomes a feature,
unless it is a *result*, whose name starts with `$`. A *negative* value, marked `~`, is an invalid
input, of which a run may have only one.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence

from samcal.formats.pict.constraints import translate
from samcal.formats.pict.parameters import Parameter, Remark, read_parameter
from samcal.formats.problem import Problem
from samcal.space.features.space import MAX_FEATURES
from samcal.textfiles import LineProblem

_START_OF_CONSTRAINT = re.compile(
    r"(?:(?:if|not)\b|[\s(])*(?:\[|is(?:nega|posi)tive\s*\(|$)", re.IGNORECASE
)
_SUB_MODEL = re.compile(r"\{[^{}]+\}\s*(?:@\s*\d+)?")
_LIKE_A_PARAMETER = re.compile(r"^[^#=\[\n]+[:,]", re.MULTILINE)
_LIKE_A_TOML_KEY = re.compile(r"""^[^\S\n]*[\w"'.-]+[^\S\n]*=""", re.MULTILINE)


def is_pict(text: str) -> bool:
    """Return whether some line is like a parameter, and none like a key of TOML."""
    return bool(_LIKE_A_PARAMETER.search(text)) and not _LIKE_A_TOML_KEY.search(text)


def read_pict(text: str) -> Problem:
    """Return the features and constraints of a PICT model, with notes on what is left out."""
    # Comments become blank lines, so that every line keeps its number.
    lines = ["" if line.lstrip().startswith("#") else line.strip() for line in text.split("\n")]
    first_constraint = _index_of_first_constraint(lines)
    remarks: set[Remark] = set()
    parameters = _read_parameters(lines[:first_constraint], remarks)
    inputs = [parameter for parameter in parameters.values() if not parameter.is_result]

    constraint_lines = enumerate(lines[first_constraint:], first_constraint + 1)
    constraints, constraint_notes = translate(constraint_lines, parameters)
    negatives = [parameter.is_negative() for parameter in inputs if parameter.negative_positions]
    if len(negatives) > 1:
        constraints.append(f"at most 1 of ({', '.join(negatives)})")
    return Problem(
        features={parameter.name: parameter.values for parameter in inputs},
        require=constraints,
        notes=_notes_on(parameters.values(), remarks) + constraint_notes,
    )


def _index_of_first_constraint(lines: Sequence[str]) -> int:
    """Return where the constraints start, which is past the last line if there are none."""
    for index, line in enumerate(lines):
        if line and _START_OF_CONSTRAINT.match(line):
            return index
    return len(lines)


def _read_parameters(lines: Sequence[str], remarks: set[Remark]) -> dict[str, Parameter]:
    """Return the parameters by their names in lower case, and add to `remarks`."""
    parameters: dict[str, Parameter] = {}
    for number, line in enumerate(lines, 1):
        if _SUB_MODEL.fullmatch(line):
            remarks.add(Remark.ORDERS)
        elif line.startswith("{"):
            raise LineProblem(number, "a sub-model is written { NAME, NAME } @ ORDER")
        elif line:
            parameter = read_parameter(number, line, parameters, remarks)
            if parameter.name.lower() in parameters:
                raise LineProblem(number, f"the parameter {parameter.name!r} is listed twice")
            if len(parameters) == MAX_FEATURES:
                raise LineProblem(number, f"there are more than {MAX_FEATURES:,} parameters")
            parameters[parameter.name.lower()] = parameter
    return parameters


def _notes_on(parameters: Collection[Parameter], remarks: Collection[Remark]) -> list[str]:
    """Return one note on all that is treated otherwise than PICT would, or none."""
    phrases = [remark.value for remark in Remark if remark in remarks]
    if results := [parameter.name for parameter in parameters if parameter.is_result]:
        phrases.append(
            f"expected results ({', '.join(results)}) are no inputs, and are left out with the "
            "constraints that name them"
        )
    return [f"In this PICT model, {'; '.join(phrases)}."] if phrases else []
