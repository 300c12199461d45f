"""Choose the files that stay as on the bad side in every run, since they ask the question.

Those are the changed tests, the untracked files and the command's scripts, as far as the good side
passes with them. If it does not, fewer are kept: the tests alone, then the failing ones, then none.
"""

from __future__ import annotations

import posixpath
import re
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

from samcal.search.interface import Answer
from samcal.search.messages import names_in
from samcal.search.why.parts import Code

_TEST_FILE = re.compile(
    r"""
    (^|/) (tests?|testdata|specs?|__tests__|t) /
  | (^|/) (test_[^/]*|conftest|tests?|[^/]*([._-](test|spec)s?|Tests?)) \.\w+$
    """,
    re.VERBOSE,
)
_PATH = re.compile(r"[\w./-]+\.\w+")


class Kept(NamedTuple):
    names: frozenset[str] = frozenset()  # the changes that the good side is given
    # The failing tests, if the good side cannot be given them. No mend undoes these.
    protected: frozenset[str] = frozenset()
    failing_on_good: Answer | None = None  # a run of the good side with them, with the very failure


def is_a_test(path: str) -> bool:
    return bool(_TEST_FILE.search(path))


def choose_kept(
    code: Code,
    changes: Sequence[str],
    run_with: Callable[[frozenset[str]], Answer | None],
    passes: Callable[[Answer], bool],
    is_the_failure: Callable[[Answer], bool],
) -> Kept:
    """Return the most with which the good side has passed, or has not been run yet."""
    everything = frozenset(changes)

    def may_pass(names: frozenset[str]) -> bool:
        run = run_with(names)
        return bool(names) and names != everything and (run is None or passes(run))

    if code.commits is None:
        return Kept()
    tests = frozenset(filter(is_a_test, changes))
    for names in (tests | everything.intersection([*code.untracked, *code.scripts]), tests):
        if may_pass(names):
            return Kept(names)
    bad_run = run_with(everything)
    if not tests or bad_run is None:
        return Kept()
    failing = _failing_tests(tests, code.scripts, bad_run)
    if may_pass(failing):
        return Kept(failing)
    run = run_with(failing) if failing else None
    return Kept(protected=failing, failing_on_good=run if run and is_the_failure(run) else None)


def _failing_tests(tests: frozenset[str], scripts: Collection[str], run: Answer) -> frozenset[str]:
    """Return the changed tests that a failure or its command names; all, if it names no test."""
    printed = "\n".join(run.lines)
    named = {test for test in tests if names_in(printed, [posixpath.basename(test)])}
    if named or any(map(is_a_test, _PATH.findall(printed))):
        return frozenset(named)
    return tests.intersection(scripts) or tests
