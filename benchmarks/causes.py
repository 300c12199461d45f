"""Failures with many separate causes: planted ones, `git log`, and published subjects."""

import csv
import functools
import gzip
import json
import random
import subprocess
import tempfile
from pathlib import Path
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
GIT_FLAGS = (
    "--oneline --graph --reverse --no-walk --walk-reflogs --first-parent --merges --no-merges "
    "--stat --name-only --name-status --check -s -p --follow --children --parents --boundary --all "
    "--topo-order --date-order --simplify-by-decoration --cherry-pick --cherry-mark --left-right"
)
# A result for `git log` is judged on so many random lines, each of at most so many flags.
GIT_LINES = 3_000
GIT_LINE_FLAGS = 12
JHIPSTER_BUDGET = 300


class GitOutcome(NamedTuple):
    """How one search on `git log` went."""

    runs: int
    failure_rules: int
    wrong_lines: int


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


def _git_log(seed: int) -> GitOutcome:
    flags = GIT_FLAGS.split()
    rng = random.Random(seed)
    with tempfile.TemporaryDirectory() as folder:
        git = ["git", "-C", folder, "-c", "user.name=test", "-c", "user.email=test@example.com"]
        Path(folder, "file").write_text("text\n")
        for step in (["init", "-q"], ["add", "file"], ["commit", "-qm", "one"]):
            subprocess.run([*git, *step], check=True)
        box = samcal.Command([*git, "log", "{flags}"])
        result = samcal.learn(box, flags, seed=seed)
        wrong_lines = 0
        for _ in range(GIT_LINES):
            line = rng.sample(flags, rng.randint(1, GIT_LINE_FLAGS))
            point = {flag: flag in line for flag in flags}
            if result.tree.predict(point) != box(point):
                wrong_lines += 1
    failure_rules = sum(rule.label != 0 for rule in samcal.rules(result))
    return GitOutcome(result.queries, failure_rules, wrong_lines)


def _git_log_sentence(outcomes: list[GitOutcome]) -> str:
    rules = span([outcome.failure_rules for outcome in outcomes])
    most_runs = max(outcome.runs for outcome in outcomes)
    most_wrong = max(outcome.wrong_lines for outcome in outcomes)
    return (
        f"`git log` with {len(GIT_FLAGS.split())} flags, over {len(outcomes)} seeds: {rules} rules "
        f"in {mean_runs(outcomes):.0f} runs (at most {most_runs}). The worst seed is right on "
        f"{share(GIT_LINES - most_wrong, GIT_LINES)} random lines of 1 to {GIT_LINE_FLAGS} flags."
    )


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
    """Return the table of planted and published causes, and the findings on two real systems."""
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
    git_outcomes = in_processes(_git_log, SEEDS_OF_LONG_SEARCHES)
    limited = in_processes(functools.partial(_jhipster, budget=JHIPSTER_BUDGET), SEEDS)
    unlimited = in_processes(_jhipster, SEEDS_OF_LONG_SEARCHES)
    return paragraphs(
        table(["black box", "exact", "mean runs", "most runs"], rows),
        _git_log_sentence(git_outcomes),
        _jhipster_sentences(limited, unlimited),
    )
