"""Read a feature model in DIMACS CNF.

Each *variable* is a number from 1, and becomes an on/off feature, named by a comment `c N name`.
A *literal* is a variable, or its negative for "off". A *clause* is literals up to a 0, of which
one must hold, and becomes a constraint.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

from samcal.formats.problem import Problem
from samcal.space.constraints.parser import write_name
from samcal.space.features import BOOLEAN, MAX_FEATURES
from samcal.space.wording import counted, shorten
from samcal.textfiles import LineProblem

_HEADER = re.compile(r"p\s+cnf\s+(?P<variables>\d{1,12})\s+(?P<clauses>\d{1,12})", re.IGNORECASE)
_NAMING_COMMENT = re.compile(r"[cC]\s+(?P<variable>\d{1,12})\$?\s+(?P<name>.+)")
# kmax writes the type of a Kconfig option after its name, and for some types a default after that.
_NAME_WITH_TYPE = re.compile(
    r"\w+\s+(?:(?:choice_|hidden_)?bool|tristate|(?:nonbool|string|int|hex|number)(?:\s.*)?)"
)
_LITERAL = re.compile(r"[-+]?\d{1,12}")
_END_OF_CLAUSES = "%"  # in SATLIB's files


def is_dimacs(text: str) -> bool:
    """Return whether some line starts like the header of a DIMACS file."""
    return bool(re.search(r"^[^\S\n]*p[^\S\n]+cnf\b", text, re.MULTILINE | re.IGNORECASE))


def read_dimacs(text: str) -> Problem:
    """Return the features and constraints of a text of which `is_dimacs` holds."""
    lines = [line.strip() for line in text.split("\n")]
    (header_line, header_text), *clause_lines = [
        (number, line) for number, line in enumerate(lines, 1) if line and line[0] not in "cC"
    ]
    header = _HEADER.fullmatch(header_text)
    if header is None:
        raise LineProblem(header_line, "expected the header, p cnf VARIABLES CLAUSES")
    variable_count, promised_clauses = map(int, header.groups())
    if not 1 <= variable_count <= MAX_FEATURES:
        raise LineProblem(
            header_line, f"there must be 1 to {MAX_FEATURES:,} variables, not {variable_count:,}"
        )

    problem = Problem(foreign=True)
    names = _feature_names(lines, variable_count, problem.notes)
    problem.features = dict.fromkeys(names, BOOLEAN)
    conditions = {}
    for variable, name in enumerate(map(write_name, names), 1):
        conditions[variable] = name
        conditions[-variable] = f"not {name}"
    for clause in _clauses(clause_lines, variable_count):
        problem.require.append(" or ".join(conditions[literal] for literal in clause))

    clause_count = len(problem.require)
    mismatch = (
        f"the header says {counted(promised_clauses, 'clause')}, but there are {clause_count:,}"
    )
    if clause_count < promised_clauses:
        raise LineProblem(header_line, f"{mismatch}; was the file cut short?")
    if clause_count > promised_clauses:
        problem.notes.append(f"In the model, {mismatch}. All are used.")
    return problem


def _feature_names(lines: Sequence[str], variable_count: int, notes: list[str]) -> list[str]:
    """Return a different name for each variable, and add a note where one had to be made up."""
    variables = range(1, variable_count + 1)
    comments = filter(None, map(_NAMING_COMMENT.fullmatch, lines))
    commented = {int(comment["variable"]): comment["name"] for comment in comments}
    given_names = _without_types({key: commented[key] for key in variables if key in commented})
    unnamed = [variable for variable in variables if variable not in given_names]
    if given_names and unnamed:
        notes.append(
            f"The model has no name for {counted(len(unnamed), 'variable')}: each is "
            f"a feature named by its number, as x{unnamed[0]}."
        )
    names: dict[str, None] = {}  # an ordered set
    for variable in variables:
        name = wanted = given_names.get(variable, f"x{variable}")
        while name in names:
            name += f"_{variable}"
        if name != wanted:
            notes.append(f"The model names two variables {wanted!r}; the second is {name!r} here.")
        names[name] = None
    return list(names)


def _without_types(names: dict[int, str]) -> dict[int, str]:
    """Drop the type after each name, unless some name shows that names may have several words."""
    longer_names = [name for name in names.values() if len(name.split()) > 1]
    # "Search string" may well be a feature's name, so one of the types must be a Boolean's.
    has_boolean = any(name.endswith(("bool", "tristate")) for name in longer_names)
    if has_boolean and all(_NAME_WITH_TYPE.fullmatch(name) for name in longer_names):
        return {variable: name.split()[0] for variable, name in names.items()}
    return names


def _clauses(lines: Sequence[tuple[int, str]], variable_count: int) -> Iterator[list[int]]:
    """Yield the literals of each clause. One may span lines, and the last may lack its 0."""
    clause: list[int] = []
    for number, text in lines:
        if text == _END_OF_CLAUSES:
            break
        for word in text.split():
            if not _LITERAL.fullmatch(word):
                raise LineProblem(number, f"expected a whole number, found {shorten(word, 30)!r}")
            literal = int(word)
            if abs(literal) > variable_count:
                raise LineProblem(number, f"the header has no variable {abs(literal)}")
            if literal != 0:
                clause.append(literal)
            elif clause:
                yield clause
                clause = []
            else:
                raise LineProblem(number, "no point can meet an empty clause")
    if clause:
        yield clause
