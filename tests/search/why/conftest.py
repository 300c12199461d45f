"""A black box that prints, without the cost of a process."""

import pytest

import samcal
from samcal.boxes.base import Box, Reply
from samcal.boxes.description import BoxDescription
from samcal.search.labels import Ending
from samcal.search.messages import excerpt
from samcal.search.why.parts import Code, Parts


class Program(Box):
    """Calls a function with the list of what is made: changes, or their parts as "change/part".

    The function returns what it prints if it fails, None if it passes, or a status and an output.
    """

    def __init__(self, function, parts, is_code=False):
        self._is_code = is_code
        self._function = function
        self._parts = parts
        self.calls = []

    def run_on_terms(self, point, terms):
        made = [leaf for name in point if point[name] for leaf in self._leaves((name,), terms)]
        self.calls.append(made)
        result = self._function(made)
        status, output = result if isinstance(result, tuple) else (int(bool(result)), result or "")
        if status == 125:
            return Reply(Ending.CANNOT_TEST.value, ending=Ending.CANNOT_TEST, output=output)
        return Reply(status, excerpt(output) if status else "", output=output)

    def parts(self, path):
        parts = self._parts.get("/".join(path), ())
        are_hunks = self._is_code and len(path) == 1
        return parts if isinstance(parts, Parts) else Parts(tuple(parts), are_hunks=are_hunks)

    def code(self):
        return Code() if self._is_code else None

    def describe(self):
        return BoxDescription()

    def _leaves(self, path, terms):
        if path in terms.left_out:
            return []
        names = self.parts(path).names
        if not names:
            return ["/".join(path)]
        return [leaf for name in names for leaf in self._leaves((*path, name), terms)]


@pytest.fixture(scope="session")
def why():
    """Return a function that asks why a `Program` fails with all of some changes."""

    def ask(function, names, parts=None, is_code=False, **options):
        ends = dict.fromkeys(names, False), dict.fromkeys(names, True)
        parts = {"": names, **(parts or {})}
        return samcal.why(Program(function, parts, is_code), *ends, **options)

    return ask
