"""`check` on real programs: its runs, its false alarms, and the planted changes that it notices.

Each journal is checked once on the program itself. For the planted changes, which are laid over
the program, each of its answers is remembered.
"""

import random
import tempfile
from pathlib import Path

import samcal
from benchmarks.common import in_processes, table
from benchmarks.programs import SUBJECTS, is_installed
from samcal.space.constraints.domain import Domain
from samcal.space.features import Test

SEEDS = range(20)
PLANTED_PER_SEED = 5


class _Remembering(samcal.Command):
    """A command that is run only once at each point, as its answers never vary."""

    def __init__(self, *arguments, **options):
        super().__init__(*arguments, **options)
        self.replies = {}

    def run_on_terms(self, point, terms):
        key = tuple(point.values())
        if key not in self.replies:
            self.replies[key] = super().run_on_terms(point, terms)
        return self.replies[key]


def _with_new_conflict(box, flags, rules, size, rng):
    """Return the box with a conflict of so many flags, which go together in some passing line."""
    no_rule_holds = [f"not ({rule.condition})" for rule in rules]
    domain = Domain(flags, no_rule_holds)
    conflict = rng.sample(flags, size)
    while domain.find([(Test(flags.index(flag), 1), True) for flag in conflict]) is None:
        conflict = rng.sample(flags, size)
    passing = box(dict.fromkeys(flags, False))

    def changed(point):
        label = box(point)
        return "new" if label == passing and all(map(point.get, conflict)) else label

    return changed


def _without_a_rule(box, flags, rules, rng):
    """Return the box that passes wherever one of its rules, and no other, holds."""
    removed = rng.choice(rules)
    others = [f"not ({rule.condition})" for rule in rules if rule is not removed]
    domain = Domain(flags, [removed.condition, *others])
    passing = box(dict.fromkeys(flags, False))
    return lambda point: passing if domain.allows(domain.space.encode(point)) else box(point)


def row_of(title: str) -> list:
    """Learn and check one subject with each seed, and return its row of the table."""
    set_up, label = SUBJECTS[title]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "file").write_text("text\n")
        argv, flags = program = set_up(Path(folder))
        box = _Remembering(argv, label=label)
        if not is_installed(program, box):
            return [title, "not installed", "", "", "", "", "", ""]
        learning_runs, checking_runs, shares = [], [], []
        false_alarms = pairs = removals = triples = 0
        for seed in SEEDS:
            result = samcal.learn(box, flags, seed=seed)
            unchanged = _Remembering(argv, label=label)
            false_alarms += not samcal.check(result, unchanged).same
            learning_runs.append(result.queries)
            checking_runs.append(len(unchanged.replies))
            shares.append(len(unchanged.replies) / result.queries)

            rules = [rule for rule in samcal.rules(result) if rule.label not in (0, "ok")]
            rng = random.Random(seed)
            for _ in range(PLANTED_PER_SEED):
                pairs += _is_noticed(result, _with_new_conflict(box, flags, rules, 2, rng))
                triples += _is_noticed(result, _with_new_conflict(box, flags, rules, 3, rng))
                removals += _is_noticed(result, _without_a_rule(box, flags, rules, rng))
    means = [round(sum(runs) / len(runs)) for runs in (learning_runs, checking_runs)]
    return [title, *means, f"{max(shares):.0%}", false_alarms, pairs, removals, triples]


def _is_noticed(result, changed) -> bool:
    return not samcal.check(result, changed).same


def measure() -> str:
    """Return the table of `check` on real programs."""
    planted = len(SEEDS) * PLANTED_PER_SEED
    head = ["program", "mean runs of `learn`", "of `check`", "most, as a share"]
    head += [f"false alarms, of {len(SEEDS)}", f"new pairs noticed, of {planted}"]
    head += ["removed rules", "new triples"]
    return table(head, in_processes(row_of, list(SUBJECTS)))
