"""The bisection of random histories, against brute force."""

import math
import random

from hypothesis import given
from hypothesis import strategies as st

from samcal.search.settings import Settings
from samcal.search.why.commits import Graph
from samcal.search.why.parts import Commits
from samcal.search.why.trials import Outcome


def history(rng, count, merges):
    parents = {"c0": ("good",)}
    for number in range(1, count):
        earlier = [f"c{number - 1}"]
        if rng.random() < merges:
            earlier.insert(0, f"c{rng.randrange(number)}")
        parents[f"c{number}"] = tuple(dict.fromkeys(earlier))
    return Graph(Commits("good", f"c{count - 1}", parents))


def bisected(graph, guilty, broken=(), jobs=1):
    outcomes = {"good": [Outcome.PASS], graph.commits.bad: [Outcome.FAIL]}
    while (bisection := graph.bisect(outcomes, Settings(jobs=jobs))).wanted:
        for commit in bisection.wanted:
            assert commit not in outcomes
            has_it = guilty in graph.ancestors(commit)
            outcome = Outcome.FAIL if has_it else Outcome.PASS
            outcomes[commit] = [Outcome.OTHER_FAILURE if commit in broken else outcome]
    return bisection, len(outcomes) - 2


@given(st.integers(0, 10**6), st.integers(1, 200))
def test_a_line_of_commits_takes_the_fewest_runs(seed, count):
    rng = random.Random(seed)
    guilty = f"c{rng.randrange(count)}"
    bisection, runs = bisected(history(rng, count, merges=0), guilty)
    assert bisection.first_bad == guilty
    assert runs <= math.ceil(math.log2(count))


@given(st.integers(0, 10**6), st.integers(2, 60), st.integers(1, 3))
def test_the_guilty_commit_is_named_whenever_runs_can_tell_it(seed, count, jobs):
    rng = random.Random(seed)
    graph = history(rng, count, merges=0.3)
    commits = list(graph.commits.parents)
    broken = {commit for commit in commits[:-1] if rng.random() < 0.2}
    guilty = rng.choice(commits)
    bisection, _ = bisected(graph, guilty, broken, jobs)

    def failing(cause):
        return {commit for commit in set(commits) - broken if cause in graph.ancestors(commit)}

    alike = [commit for commit in commits if failing(commit) == failing(guilty)]
    assert guilty in bisection.suspects
    assert bisection.first_bad == (guilty if alike == [guilty] else None)
    assert bisection.step.top in failing(guilty)
    assert bisection.step.base not in failing(guilty) | broken
