"""A value that is a list is cut into entries, and each that differs is a part."""

import random
from collections import Counter

import pytest

from samcal.sides.changes import Mixture
from samcal.sides.environments import EnvironmentSide


class Variable:
    def __init__(self, name, good, bad):
        self._name = name
        self._side = EnvironmentSide({} if good is None else {name: good}, {name: bad})
        self.parts = self._side.changes[0].parts

    def without(self, *names):
        left_out = frozenset((self._name, name) for name in names)
        return self._side.holding(Mixture(frozenset([self._name]), left_out)).variables[self._name]


def test_a_path_has_added_removed_and_moved_entries():
    path = Variable("PATH", "/a:/b:/c:/old:/z", "/z:/new:/a:/b:/c")
    assert list(path.parts) == ["move /z", "add /new", "remove /old"]
    assert path.without("move /z") == "/new:/a:/b:/c:/z"
    assert path.without("add /new", "remove /old") == "/z:/a:/b:/c:/old"


def test_an_option_is_kept_and_the_value_is_absent_when_all_is_undone():
    flags = Variable("FLAGS", None, "--enable=A,B,C")
    assert flags.without("add A") == "--enable=B,C"
    assert flags.without(*flags.parts) is None


@pytest.mark.parametrize(
    ("name", "good", "bad", "expected"),
    [
        ("Path", r"C:\a", r"C:\a;C:\Program Files (x86)", [r"add C:\Program Files (x86)"]),
        ("PYTHONPATH", "src", "src:", ["add an empty entry"]),
        ("NO_PROXY", "a:80, b", "a:80", ["remove b"]),
        ("PATH", "/py-3.9/bin:/bin", "/x:/py-3.12/bin:/bin", ["add /x", "change /py-3.12/bin"]),
        ("CFLAGS", "-O1 -I a", "-O2 -I a -D x", ["change -O2", "add -D x"]),
        ("MODE", "fast", "slow", []),
        ("PHRASE", "my own words", "my other words too", []),
        ("HOST", "db:5432", "db:5433", []),
        ("URL", "http://a/b", "http://a/c", []),
        ("JSON", '{"a": 1, "b": 2}', '{"a": 1}', []),
    ],
)
def test_what_is_a_list(name, good, bad, expected):
    assert list(Variable(name, good, bad).parts) == expected


def test_undoing_a_part_touches_only_its_entry():
    rng = random.Random(0)
    for _ in range(300):
        good, bad = (rng.choices("abcde", k=rng.randint(3, 7)) for _ in range(2))
        if good == bad:
            continue
        variable = Variable("L", ",".join(good), ",".join(bad))
        assert variable.without(*variable.parts) == ",".join(good)
        undone = rng.sample(list(variable.parts.values()), rng.randint(0, len(variable.parts)))
        expected = Counter(bad)
        expected.subtract(part.bad for part in undone if part.bad)
        expected.update(part.good for part in undone if part.good)
        value = variable.without(*(part.name for part in undone))
        assert Counter(filter(None, value.split(","))) == +expected
