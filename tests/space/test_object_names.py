"""The names by which objects are shown and stored."""

import dataclasses
import datetime
import enum
import functools
import math

import numpy as np
import pandas as pd
import pytest

from samcal.space.stand_ins import name_of, rebuild


class Session:
    def close(self): ...


class Unprintable:
    def __repr__(self):
        raise RuntimeError


@dataclasses.dataclass
class Options:
    tags: frozenset
    token: str = dataclasses.field(default="secret", repr=False)


Colour = enum.Enum("Colour", "RED")
SMALLER, LARGER = (lambda x: x - 1), (lambda x: x + 1)


@pytest.mark.parametrize(
    ("thing", "name"),
    [
        ((0,), "(0,)"),
        ({"a": [np.int8(1), None, str]}, "{'a': [1, None, str]}"),
        ({"pear", "fig", "apple"}, "{'apple', 'fig', 'pear'}"),
        (-np.inf, "-inf"),
        (np.float32, "numpy.float32"),
        (np.dtype("int8"), "dtype('int8')"),
        (np.mean, "numpy.mean"),
        (math.sqrt, "math.sqrt"),
        (np.eye(2), "array([[1., 0.], [0., 1.]])"),
        (datetime.date(2020, 1, 2), "datetime.date(2020, 1, 2)"),
        (Colour.RED, "<Colour.RED: 1>"),
        (Options(frozenset("ba")), "Options(tags=frozenset({'a', 'b'}))"),
        (Session(), "<Session object>"),
        (Unprintable(), "<Unprintable object>"),
        (SMALLER, "lambda x: x - 1"),
        (LARGER, "lambda x: x + 1"),
        (eval("lambda: 0"), "<lambda>"),
    ],
    ids=lambda case: case if isinstance(case, str) else "",
)
def test_an_object_is_named_as_people_write_it(thing, name):
    assert name_of(thing) == name


def test_a_name_is_one_short_line_with_no_address():
    circle = []
    circle += [circle] * 9
    things = [
        Session().close,
        functools.partial(SMALLER, Session()),
        np.random.RandomState(0),
        np.array([Session()]),
        pd.DataFrame({"a": [Session()] * 99}),
        list(range(999)),
        circle,
    ]
    for name in map(name_of, things):
        assert "0x" not in name
        assert name.isprintable()
        assert len(name) <= 60


@pytest.mark.parametrize("make", [list, np.array, pd.Series, pd.DataFrame])
def test_large_objects_are_told_apart_by_all_that_they_hold(make):
    numbers = list(range(5000))
    changed = [*numbers[:2500], -1, *numbers[2501:]]
    assert name_of(make(numbers)) == name_of(make(numbers)) != name_of(make(changed))


def test_only_a_literal_is_rebuilt():
    assert rebuild("{'a': (1, None)}") == {"a": (1, None)}
    assert rebuild("-inf") == -math.inf
    for name in ("numpy.mean", "[0] #2", "print('ran')", "{[]}", name_of(list(range(99)))):
        with pytest.raises(ValueError, match=r"literal|malformed"):
            rebuild(name)
