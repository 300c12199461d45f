"""Arguments that differ only in their folder, or in their version, are one change."""

import pytest

from samcal.sides.arguments import compare, units_of


def pairs(good, bad):
    _, changes = compare(*units_of(good.split(), bad.split()))
    return [tuple(placed and " ".join(placed[1]) for placed in change) for change in changes]


@pytest.mark.parametrize(
    ("good", "bad"),
    [
        ("old/main.o old/util.o", "new/main.o new/util.o"),
        ("o/net/io.o o/disk/io.o", "build/n/net/io.o build/n/disk/io.o"),
        ("-Iv1/include -Lv1/lib", "-Iv2/include -Lv2/lib"),
        ("--plugin=v1/a.so --plugin=v1/b.so", "--plugin=v2/a.so --plugin=v2/b.so"),
        ("react@17.0.2 @types/node@18", "react@18.2.0 @types/node@20"),
    ],
)
def test_the_same_thing_from_elsewhere_is_a_replacement(good, bad):
    assert pairs(good, bad) == list(zip(good.split(), bad.split(), strict=True))


@pytest.mark.parametrize(
    ("good", "bad"),
    [("a/x.o", "b/y.o"), ("-Ia/x", "-Lb/x"), ("a/x.o", "b/x.o c/x.o"), ("a/x.o", "y.o")],
)
def test_nothing_is_paired_in_doubt(good, bad):
    assert all(None in pair for pair in pairs(good, bad))


def test_a_replacement_stands_where_the_old_argument_stood():
    good, bad = "m.o old/a.a old/b.a -g old/c.a", "m.o new/a.a -s new/b.a new/c.a"
    shared, changes = compare(*units_of(good.split(), bad.split()))
    placed = [change.bad if change.name == "new/a.a" else change.good for change in changes]
    words = [word for _, unit in sorted(filter(None, shared + placed)) for word in unit]
    assert words == ["m.o", "new/a.a", "old/b.a", "-g", "old/c.a"]
