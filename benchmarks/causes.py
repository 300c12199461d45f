"""Failures with many separate causes: planted ones, and published subjects."""

import csv
import functools
import gzip
import json
import random
from statistics import mean
from typing import NamedTuple

import samcal
from benchmarks.common import (
    Score,
    beside_targets,
    boolean_names,
    exact_count,
    in_processes,
    mean_runs,
    paragraphs,
    same,
    share,
    span,
    table,
)

SEEDS = range(10)
SEEDS_OF_LONG_SEARCHES = range(5)
JHIPSTER_BUDGET = 300


class JhipsterOutcome(NamedTuple):
    """How one search on JHipster went. `agreement` is the share of builds predicted rightly."""

    runs: int
    agreement: float
    has_largest_causes: bool


def _union(causes) -> samcal.Tree:
    """Return the tree that is True wherever a cause, a dict from name to value, holds."""

    def rule(cause):
        when = [{"feature": name, "op": "==", "value": value} for name, value in cause.items()]
        return {"when": when, "label": True}

    return samcal.Tree.from_dict({"rules": list(map(rule, causes)), "otherwise": False})


def _score(causes, features, seed: int) -> Score:
    truth = _union(causes)
    result = samcal.learn(truth, features, seed=seed)
    return Score(same(result, truth), result.queries)


def _planted(seed: int, *, flags: int, count: int, sizes=(2,), cured: int = 0) -> Score:
    """Learn `count` disjoint causes, of which `cured` are each switched off by one more flag."""
    size_choices = [sizes] * count
    rng = random.Random(str((flags, size_choices, cured, seed)))
    unused = iter(rng.sample(boolean_names(flags), flags))
    causes = [{next(unused): True for _ in range(rng.choice(choices))} for choices in size_choices]
    for cause in causes[:cured]:
        cause[next(unused)] = False
    return _score(causes, flags, seed)


def _published(seed: int, *, name: str) -> Score:
    """Learn the causes of a published subject, whose options are known by their numbers."""
    subject = json.loads(beside_targets("causes/interactions.json").read_text())[name]
    features = {f"o{option}": list(range(size)) for option, size in enumerate(subject["sizes"])}
    causes = [
        {f"o{option}": value for option, value in cause.items()} for cause in subject["causes"]
    ]
    return _score(causes, features, seed)


def _has_largest_causes(result) -> bool:
    """Return whether JHipster's two largest causes are, exactly, among the first three rules."""
    conditions = [rule.condition for rule in samcal.rules(result)[:3]]
    has_gradle = 'prodDatabaseType == "mariadb" and buildTool == "gradle"' in conditions
    has_uaa = any(
        'authenticationType == "uaa"' in condition and condition.count(" and ") == 1
        for condition in conditions
    )
    return has_gradle and has_uaa


def _jhipster(seed: int, budget: int | None = None) -> JhipsterOutcome:
    with gzip.open(beside_targets("causes/jhipster.csv.gz"), "rt") as file:
        header, *rows = csv.reader(file)
    names = header[:-1]
    labels = {tuple(row[:-1]): row[-1] for row in rows}
    columns = zip(*labels, strict=True)
    features = {
        name: list(dict.fromkeys(column)) for name, column in zip(names, columns, strict=True)
    }
    require = beside_targets("causes/jhipster-constraints.txt").read_text().splitlines()

    def build(point):
        return labels[tuple(point.values())]

    result = samcal.learn(build, features, require=require, budget=budget, seed=seed)
    points = (dict(zip(names, values, strict=True)) for values in labels)
    agreement = mean(result.tree.predict(point) == build(point) for point in points)
    return JhipsterOutcome(result.queries, agreement, _has_largest_causes(result))


def _jhipster_sentences(limited: list[JhipsterOutcome], unlimited: list[JhipsterOutcome]) -> str:
    agreements = [outcome.agreement for outcome in limited]
    with_largest = sum(outcome.has_largest_causes for outcome in limited)
    final_runs = span([outcome.runs for outcome in unlimited])
    final_agreement = mean(outcome.agreement for outcome in unlimited)
    return (
        f"JHipster after {JHIPSTER_BUDGET} runs: right on {mean(agreements):.1%} of all "
        f"configurations (at least {min(agreements):.1%}). With "
        f"{share(with_largest, len(limited))} seeds, the two largest causes are among the first "
        "three rules, with no needless condition. With no budget it stops as irregular after "
        f"{final_runs} runs, with large causes that are right on {final_agreement:.1%}."
    )


def measure() -> str:
    """Return the table of planted and published causes, and the findings on JHipster."""
    searches = {
        "4 separate pairs among 40 flags": functools.partial(_planted, flags=40, count=4),
        "12 separate pairs among 40": functools.partial(_planted, flags=40, count=12),
        "20 separate pairs among 100": functools.partial(_planted, flags=100, count=20),
        "10 causes of 2 or 3 flags among 50, three with a cure": functools.partial(
            _planted, flags=50, count=10, sizes=(2, 3), cured=3
        ),
        "Tomcat": functools.partial(_published, name="tomcat"),
        "GCC": functools.partial(_published, name="gcc"),
    }
    rows = []
    for title, search in searches.items():
        scores = in_processes(search, SEEDS)
        most_runs = max(score.runs for score in scores)
        rows.append([title, exact_count(scores), round(mean_runs(scores)), most_runs])
    limited = in_processes(functools.partial(_jhipster, budget=JHIPSTER_BUDGET), SEEDS)
    unlimited = in_processes(_jhipster, SEEDS_OF_LONG_SEARCHES)
    return paragraphs(
        table(["black box", "exact", "mean runs", "most runs"], rows),
        _jhipster_sentences(limited, unlimited),
    )
