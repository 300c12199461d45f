"""Failures with many separate causes: planted ones, `git log`, and published subjects."""

import csv
import gzip
import json
import random
import subprocess
import tempfile
from pathlib import Path
from statistics import mean

import samcal
from benchmarks.common import beside_targets, in_processes, table

SEEDS = range(10)
GIT_FLAGS = (
    "--oneline --graph --reverse --no-walk --walk-reflogs --first-parent --merges --no-merges "
    "--stat --name-only --name-status --check -s -p --follow --children --parents --boundary --all "
    "--topo-order --date-order --simplify-by-decoration --cherry-pick --cherry-mark --left-right"
)


def _union(causes) -> samcal.Tree:
    def rule(cause):
        when = [{"feature": name, "op": "==", "value": value} for name, value in cause.items()]
        return {"when": when, "label": True}

    return samcal.Tree.from_dict({"rules": list(map(rule, causes)), "otherwise": False})


def planted(task):
    """Disjoint causes of these sizes; the first `cured` are each switched off by one more flag."""
    flags, sizes, cured, seed = task
    rng = random.Random(f"{task}")
    names = iter(rng.sample([f"x{n + 1}" for n in range(flags)], flags))
    causes = [{next(names): True for _ in range(rng.choice(own))} for own in sizes]
    for cause in causes[:cured]:
        cause[next(names)] = False
    result = samcal.learn(_union(causes), flags, seed=seed)
    return samcal.diff(result, _union(causes)).same, result.queries


def published(task):
    name, seed = task
    subject = json.loads(beside_targets("causes/interactions.json").read_text())[name]
    features = {f"o{at}": list(range(size)) for at, size in enumerate(subject["sizes"])}
    truth = _union([{f"o{at}": v for at, v in cause.items()} for cause in subject["causes"]])
    result = samcal.learn(truth, features, seed=seed)
    return samcal.diff(result, truth).same, result.queries


def git_log(seed):
    flags, rng = GIT_FLAGS.split(), random.Random(seed)
    with tempfile.TemporaryDirectory() as folder:
        git = ["git", "-C", folder, "-c", "user.name=test", "-c", "user.email=test@example.com"]
        Path(folder, "file").write_text("text\n")
        for step in (["init", "-q"], ["add", "file"], ["commit", "-qm", "one"]):
            subprocess.run([*git, *step], check=True)
        box = samcal.Command([*git, "log", "{flags}"])
        result = samcal.learn(box, flags, seed=seed)
        lines = (rng.sample(flags, rng.randint(1, 12)) for _ in range(3000))
        points = ({flag: flag in line for flag in flags} for line in lines)
        wrong = sum(result.tree.predict(point) != box(point) for point in points)
    return wrong, result.queries, sum(rule.label != 0 for rule in samcal.rules(result))


def jhipster(task):
    budget, seed = task
    with gzip.open(beside_targets("causes/jhipster.csv.gz"), "rt") as file:
        names, *rows = csv.reader(file)
    builds = {tuple(row[:-1]): row[-1] for row in rows}
    columns = zip(names, zip(*builds, strict=True), strict=False)
    features = {name: list(dict.fromkeys(column)) for name, column in columns}
    require = beside_targets("causes/jhipster-constraints.txt").read_text().splitlines()
    result = samcal.learn(
        lambda p: builds[tuple(p.values())], features, require=require, budget=budget, seed=seed
    )
    predict = result.tree.predict
    right = mean(predict(dict(zip(features, row, strict=True))) == y for row, y in builds.items())
    first = [rule.condition for rule in samcal.rules(result)[:3]]
    largest = [
        'prodDatabaseType == "mariadb" and buildTool == "gradle"' in first,
        any(c.count(" and ") == 1 and 'authenticationType == "uaa"' in c for c in first),
    ]
    return right, all(largest), result.queries


def measure() -> str:
    pairs, mixed = [(2,)], [(2, 3)]
    problems = [
        ("4 separate pairs among 40 flags", planted, (40, pairs * 4, 0)),
        ("12 separate pairs among 40", planted, (40, pairs * 12, 0)),
        ("20 separate pairs among 100", planted, (100, pairs * 20, 0)),
        ("10 causes of 2 or 3 flags among 50, three with a cure", planted, (50, mixed * 10, 3)),
        ("Tomcat", published, ("tomcat",)),
        ("GCC", published, ("gcc",)),
    ]
    rows = []
    for title, run, task in problems:
        right, runs = zip(*in_processes(run, [(*task, seed) for seed in SEEDS]), strict=True)
        rows.append([title, f"{sum(right)} of {len(right)}", round(mean(runs)), max(runs)])
    wrong, runs, rules = zip(*in_processes(git_log, range(5)), strict=True)
    early, found, _ = zip(*in_processes(jhipster, [(300, s) for s in SEEDS]), strict=True)
    late, _, ended = zip(*in_processes(jhipster, [(None, s) for s in range(5)]), strict=True)
    return table(["black box", "exact", "mean runs", "most runs"], rows) + (
        f"\n\n`git log` with 25 flags, over 5 seeds: {min(rules)} to {max(rules)} rules in "
        f"{mean(runs):.0f} runs (at most {max(runs)}), wrong on at most {max(wrong)} of 3,000 "
        f"random lines of 1 to 12 flags.\n\nJHipster after 300 runs, over 10 seeds: right on "
        f"{mean(early):.1%} of all configurations (at least {min(early):.1%}); in {sum(found)} the "
        f"two largest causes are among the first three rules, with no needless condition. With no "
        f"budget it stops as irregular after {min(ended):,} to {max(ended):,} runs, with large "
        f"causes that are right on {mean(late):.1%}."
    )
