"""PICT and DIMACS models as their authors wrote them, each with a planted three-way failure.

The judges here share no code with samcal's readers:
they go from the file's text straight to a verdict on a point.
"""

import random
import re
from pathlib import Path

import samcal
from benchmarks.common import in_processes, own_time, table, timed
from samcal.formats.model_file import read_model
from samcal.space.constraints.domain import Domain

BUDGET = 3_000
UNIFORM = 2_000
PYTHON = {"=": "==", "<>": "!=", "{": "[", "}": "]"}


def dimacs_judge(text):
    names = dict(re.findall(r"^c (\d+) (.*\S)", text, re.MULTILINE))
    numbers = " ".join(re.findall(r"^[-\d].*", text, re.MULTILINE))
    clauses = [
        [(names[word.lstrip("-")], word[0] != "-") for word in clause.split()]
        for clause in re.split(r"(?<!\S)0(?!\S)", numbers)[:-1]
    ]
    return lambda point: all(any(point[name] is on for name, on in own) for own in clauses)


def pict_judge(text):
    """Each constraint is rewritten word by word as Python. LIKE is not known, and would raise."""
    text = re.sub(r"^\s*#.*", "", text.upper(), flags=re.MULTILINE)
    head, *rules = re.split(r"^(?=\s*(?:IF\b|\[))", text, maxsplit=1, flags=re.MULTILINE)
    numeric, negative = set(), set()
    for name, listed in re.findall(r"^([^{:,\n]+)[:,](.*)", head, re.MULTILINE):
        values = [re.sub(r"\|.*|\(\d+\)", "", value).strip() for value in listed.split(",")]
        negative |= {(name.strip(), value[1:]) for value in values if value.startswith("~")}
        if all(re.fullmatch(r"~?-?[\d.]+", value) for value in values):
            numeric.add(name.strip())
    rules = [_python(rule) for rule in "".join(rules).split(";")[:-1] if "[$" not in rule]

    def judge(point):
        texts = {name.upper(): str(value).upper() for name, value in point.items()}
        p = {name: float(value) if name in numeric else value for name, value in texts.items()}
        return len(negative & set(texts.items())) <= 1 and all(eval(r, {"p": p}) for r in rules)

    return judge


def _python(rule):
    words = [
        f"p[{w[1:-1]!r}]" if w[0] == "[" else f"r{w}" if w[0] == '"' else PYTHON.get(w, w.lower())
        for w in re.findall(r'\[.*?\]|".*?"|[<>=]+|[-\w.]+|\S', rule)
    ]
    if words[0] == "if":
        then, words = words.index("then"), words if "else" in words else [*words, "else", "True"]
        other = words.index("else")
        words = ["(", *words[then + 1 : other], ") if (", *words[1:then], ")", *words[other:]]
    return compile(" ".join(words), "constraint", "eval")


def _planted(points, rng):
    """Values of three features that vary, from an allowed point, so that it can be reached."""
    varied = [name for name in points[0] if len({point[name] for point in points}) > 1]
    return {name: points[0][name] for name in rng.sample(varied, min(3, len(varied)))}


def _learn(path):
    model, loading = timed(read_model, path)
    judge = (dimacs_judge if path.parent.name == "dimacs" else pict_judge)(path.read_text("utf-8"))
    domain, rng = Domain(model.features, model.require), random.Random(path.name)
    uniform = [domain.space.decode(domain.draw(rng)) for _ in range(UNIFORM)]
    planted, run = _planted(uniform, rng), []

    def fails(point):
        return planted.items() <= point.items()

    def box(point):
        run.append(point)
        return int(fails(point))

    result, seconds = own_time(
        samcal.learn, box, model.features, require=model.require, budget=BUDGET
    )
    # The other way round too: is a point ruled out that the model allows?
    names = rng.choices(list(model.features), k=UNIFORM)
    near = [p | {n: rng.choice(model.features[n])} for p, n in zip(uniform, names, strict=True)]
    return [
        path.name,
        len(model.features),
        len(model.require),
        f"{loading:.2f}",
        result.queries,
        sum(not judge(point) for point in run),
        sum(judge(point) != domain.allows(domain.space.encode(point)) for point in near),
        "yes" if any(map(fails, run)) else "no",
        sum(result.tree.predict(point) != fails(point) for point in uniform),
        f"{seconds:.1f}",
    ]


def models(folder) -> str:
    paths = [path for kind in ("pict", "dimacs") for path in sorted(Path(folder, kind).glob("*"))]
    head = ["model", "features", "constraints", "seconds to load", "runs", "forbidden runs"]
    head += [f"judged otherwise, of {UNIFORM:,}", "failure found"]
    head += [f"wrong, of {UNIFORM:,} uniform points", "own seconds"]
    return table(head, in_processes(_learn, paths))
