"""PICT and DIMACS models as their authors wrote them, each with a planted three-way failure.

A *judge* says whether a model allows a point. The judges here share no code with samcal's
readers: they go from the file's text straight to a verdict.
"""

import random
import re
from pathlib import Path
from statistics import mean
from typing import NamedTuple

import samcal
from benchmarks.common import in_processes, own_time, table, timed
from samcal.formats.model_file import read_model
from samcal.space.constraints.domain import Domain

BUDGET = 3_000
UNIFORM_POINTS = 2_000
PYTHON_FOR_PICT = {"=": "==", "<>": "!=", "{": "[", "}": "]"}


def dimacs_judge(text: str):
    """Return a judge for a DIMACS file whose comments name its variables."""
    names = dict(re.findall(r"^c (\d+) (.*\S)", text, re.MULTILINE))
    numbers = " ".join(re.findall(r"^[-\d].*", text, re.MULTILINE))
    clauses = [
        [(names[literal.lstrip("-")], not literal.startswith("-")) for literal in clause.split()]
        for clause in re.split(r"(?<!\S)0(?!\S)", numbers)[:-1]
    ]

    def judge(point):
        return all(any(point[name] is value for name, value in clause) for clause in clauses)

    return judge


def pict_judge(text: str):
    """Return a judge for a PICT model. It does not know LIKE, and would raise on it."""
    # PICT ignores case, so everything is compared in capitals.
    text = re.sub(r"^\s*#.*", "", text.upper(), flags=re.MULTILINE)
    parameters, *rest = re.split(r"^(?=\s*(?:IF\b|\[))", text, maxsplit=1, flags=re.MULTILINE)
    numeric_names = set()
    negative_values = set()  # PICT marks them with ~, and allows at most one in a point
    for name, listed in re.findall(r"^([^{:,\n]+)[:,](.*)", parameters, re.MULTILINE):
        aliases_and_weights = r"\|.*|\(\d+\)"
        values = [re.sub(aliases_and_weights, "", value).strip() for value in listed.split(",")]
        negative_values |= {(name.strip(), value[1:]) for value in values if value.startswith("~")}
        if all(re.fullmatch(r"~?-?[\d.]+", value) for value in values):
            numeric_names.add(name.strip())
    # A constraint on a $RESULT describes the expected outcome, and forbids no point.
    constraints = [
        _compile_constraint(constraint)
        for constraint in "".join(rest).split(";")[:-1]
        if "[$" not in constraint
    ]

    def judge(point):
        values = {name.upper(): str(value).upper() for name, value in point.items()}
        if len(negative_values & set(values.items())) > 1:
            return False
        for name in numeric_names & values.keys():
            values[name] = float(values[name])
        return all(eval(constraint, {"point": values}) for constraint in constraints)

    return judge


def _python_word(word: str) -> str:
    if word.startswith("["):
        return f"point[{word[1:-1]!r}]"
    if word.startswith('"'):
        return f"r{word}"
    return PYTHON_FOR_PICT.get(word, word.lower())


def _compile_constraint(constraint: str):
    """Rewrite a PICT constraint, word by word, as a Python expression over `point`."""
    pict_words = re.findall(r'\[.*?\]|".*?"|[<>=]+|[-\w.]+|\S', constraint)
    words = [_python_word(word) for word in pict_words]
    if words[0] == "if":
        if "else" not in words:
            words += ["else", "True"]
        condition = words[1 : words.index("then")]
        consequence = words[words.index("then") + 1 : words.index("else")]
        otherwise = words[words.index("else") :]
        words = ["(", *consequence, ") if (", *condition, ")", *otherwise]
    return compile(" ".join(words), "constraint", "eval")


JUDGES = {"pict": pict_judge, "dimacs": dimacs_judge}


def _planted_cause(points: list[dict], rng: random.Random) -> dict:
    """Return the values of three features that vary, from an allowed point, so it is reachable."""
    varied = [name for name in points[0] if len({point[name] for point in points}) > 1]
    return {name: points[0][name] for name in rng.sample(varied, min(3, len(varied)))}


class _Figures(NamedTuple):
    features: int
    constraints: int
    seconds_to_load: float
    runs: int
    forbidden_runs: int
    judged_otherwise: int
    has_found_it: bool
    wrong_points: int
    own_seconds: float


def _figures_of(path: Path) -> _Figures:
    model, seconds_to_load = timed(read_model, path)
    judge = JUDGES[path.parent.name](path.read_text("utf-8"))
    domain = Domain(model.features, model.require)
    rng = random.Random(path.name)
    uniform = [domain.space.decode(domain.draw(rng)) for _ in range(UNIFORM_POINTS)]
    cause = _planted_cause(uniform, rng)
    asked = []

    def fails(point):
        return cause.items() <= point.items()

    def box(point):
        asked.append(point)
        return int(fails(point))

    result, seconds = own_time(
        samcal.learn, box, model.features, require=model.require, budget=BUDGET
    )
    # Points one change away from an allowed one show whether samcal forbids too much, too.
    changed_names = rng.choices(list(model.features), k=UNIFORM_POINTS)
    neighbours = [
        point | {name: rng.choice(model.features[name])}
        for point, name in zip(uniform, changed_names, strict=True)
    ]
    return _Figures(
        len(model.features),
        len(model.require),
        seconds_to_load,
        result.queries,
        sum(not judge(point) for point in asked),
        sum(judge(point) != domain.allows(domain.space.encode(point)) for point in neighbours),
        any(map(fails, asked)),
        sum(result.tree.predict(point) != fails(point) for point in uniform),
        seconds,
    )


def _summary(kind: str, paths: list[Path]) -> list:
    figures = in_processes(_figures_of, paths)
    each = _Figures(*zip(*figures, strict=True))
    return [
        f"{len(paths)} {kind.upper()}",
        f"{max(each.features):,}, {max(each.constraints):,}",
        f"{max(each.seconds_to_load):.2f}",
        f"{mean(each.runs):.0f}, {max(each.runs)}",
        sum(each.forbidden_runs),
        sum(each.judged_otherwise),
        sum(each.has_found_it),
        each.wrong_points.count(0),
        f"{mean(each.own_seconds):.1f}, {max(each.own_seconds):.1f}",
    ]


def models(folder: Path) -> str:
    """Return a row for the models in each of the folders `pict` and `dimacs` of `folder`."""
    head = [
        "models",
        "most features, constraints",
        "most seconds to load",
        "runs: mean, most",
        "forbidden runs",
        "points judged otherwise",
        "failures found",
        f"right on all of {UNIFORM_POINTS:,} uniform points",
        "own seconds: mean, most",
    ]
    return table(head, [_summary(kind, sorted(Path(folder, kind).glob("*"))) for kind in JUDGES])
