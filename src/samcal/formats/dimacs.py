"""A feature model in DIMACS CNF. Each variable is an on/off feature, named by a `c N name` line."""

from __future__ import annotations

import re
from collections.abc import Iterator

from samcal.formats.problem import Problem
from samcal.space.constraints.tokens import write_name
from samcal.space.features.space import BOOLEAN, MAX_FEATURES
from samcal.space.wording import counted, shorten
from samcal.textfiles import LineProblem

_HEADER = re.compile(r"p\s+cnf\s+(\d{1,12})\s+(\d{1,12})", re.IGNORECASE)
_NAME = re.compile(r"[cC]\s+(\d{1,12})\$?\s+(.+)")


def is_dimacs(text: str) -> bool:
    return bool(re.search(r"^[^\S\n]*p[^\S\n]+cnf\b", text, re.MULTILINE | re.IGNORECASE))


def read_dimacs(text: str) -> Problem:
    lines = [(number, line.strip()) for number, line in enumerate(text.split("\n"), 1)]
    body = [(number, line) for number, line in lines if line and line[0] not in "cC"]
    at, header = body[0][0], _HEADER.fullmatch(body[0][1])
    if header is None:
        raise LineProblem(at, "expected the header, p cnf VARIABLES CLAUSES")
    variables, promised = int(header[1]), int(header[2])
    if not 1 <= variables <= MAX_FEATURES:
        raise LineProblem(at, f"there must be 1 to {MAX_FEATURES:,} variables, not {variables:,}")
    model = Problem()
    model.features = dict.fromkeys(_names(lines, variables, model.notes), BOOLEAN)
    written = ["", *map(write_name, model.features)]
    for clause in _clauses(body[1:], variables):
        model.require.append(" or ".join("not " * (n < 0) + written[abs(n)] for n in clause))
    found = f"the header says {counted(promised, 'clause')}, but there are {len(model.require):,}"
    if len(model.require) < promised:
        raise LineProblem(at, f"{found}; was the file cut short?")
    if len(model.require) > promised:
        model.notes.append(f"In the model, {found}. All are used.")
    return model


def _names(lines: list[tuple[int, str]], variables: int, notes: list[str]) -> list[str]:
    given: dict[int, str] = {}
    for _, line in lines:
        if (match := _NAME.fullmatch(line)) and 1 <= int(match[1]) <= variables:
            given[int(match[1])] = match[2]
    if 0 < len(given) < variables:
        first = next(n for n in range(1, variables + 1) if n not in given)
        notes.append(
            f"The model has no name for {counted(variables - len(given), 'variable')}: each is "
            f"a feature named by its number, as x{first}."
        )
    names: dict[str, None] = {}
    for number in range(1, variables + 1):
        name = wanted = given.get(number, f"x{number}")
        while name in names:
            name += f"_{number}"
        if name != wanted:
            notes.append(f"The model names two variables {wanted!r}; the second is {name!r} here.")
        names[name] = None
    return list(names)


def _clauses(lines: list[tuple[int, str]], variables: int) -> Iterator[list[int]]:
    clause: list[int] = []
    for number, line in lines:
        if line == "%":  # the end, in SATLIB's files
            break
        for word in line.split():
            if not re.fullmatch(r"[-+]?\d{1,12}", word):
                raise LineProblem(number, f"expected a whole number, found {shorten(word, 30)!r}")
            if abs(literal := int(word)) > variables:
                raise LineProblem(number, f"the header has no variable {abs(literal)}")
            if literal:
                clause.append(literal)
            elif not clause:
                raise LineProblem(number, "no point can meet an empty clause")
            else:
                yield clause
                clause = []
    if clause:
        yield clause
