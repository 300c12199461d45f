"""A command gets the mixture that a point and its left-out parts stand for, of every kind."""

import pickle
from pathlib import Path

import pytest

from samcal.boxes.base import RunTerms
from samcal.cli.problem import black_box, describe
from samcal.cli.two_sides import GivenSides, add_sides
from samcal.errors import UsageError
from samcal.report.words import Words


class Between:
    """A command between two sides, as the command line would set it up."""

    def __init__(self, shell, given, features=()):
        problem = describe(None, {"shell": shell, "label": "stdout", "features": features})
        (domain, ends, _), self.sides = add_sides(problem, given)
        self.box = black_box(problem, self.sides)
        self.box.prepare(domain.space, local=True)
        self.good, self.bad = map(domain.space.decode, ends)

    def printed(self, *left_out):
        on_a_worker = pickle.loads(pickle.dumps(self.box))
        return on_a_worker.run_on_terms(self.bad, RunTerms(frozenset(left_out))).label

    def line(self, *left_out):
        return Words(self.box.describe(), self.sides).command(self.bad, left_out)


def saved(kind, good, bad, ending="txt", **more):
    Path(f"good.{ending}").write_text(good)
    Path(f"bad.{ending}").write_text(bad)
    options = [f"--good-{kind}", f"good.{ending}", f"--bad-{kind}", f"bad.{ending}"]
    return GivenSides(options=options, **more)


def test_the_parts_of_a_variable_are_its_entries():
    between = Between("echo $LIBPATH", saved("env", "LIBPATH=/a:/b\n", "LIBPATH=/x:/a:/y\n"))
    assert between.box.parts(("LIBPATH",)).names == ("add /x", "remove /b", "add /y")
    assert between.sides.masker.shown(between.printed(("LIBPATH", "add /x"))) == "/a:/y"
    assert between.box.words("LIBPATH") == {"a", "b", "x", "y"}


@pytest.mark.parametrize("option", ["--features=", "--features "])
def test_the_parts_of_an_argument_are_its_entries(option):
    between = Between("echo {flags}", GivenSides([f"-v {option}A"], [f"-v {option}A,B,C"]))
    feature = f"{option}A,B,C"
    assert between.box.parts((feature,)).names == ("add B", "add C")
    assert between.printed((feature, "add B")) == f"-v {option}A,C"
    assert between.line((feature, "add B")) == f"sh -c 'echo -v {option}A,C'"


def test_a_move_passes_one_argument_at_each_step():
    between = Between("echo {flags}", GivenSides(["a b c d"], ["d a b c"]))
    steps = between.box.parts(("d (moved)",))
    assert (steps.names, steps.ordered) == (("d before c", "d before b", "d before a"), True)
    paths = [("d (moved)", name) for name in steps.names]
    orders = [between.printed(*paths[made:]) for made in range(4)]
    assert orders == ["a b c d", "a b d c", "a d b c", "d a b c"]


def test_versions_are_listed_once_and_only_when_asked_for():
    lister = "echo {name} >> asked; seq -f 1.%g 0 9"
    given = saved("file", "a==1.0\nb==1.2\n", "a==1.1\nb==1.5\n", version_command=lister)
    between = Between("cat {file}", given)
    assert between.printed() == "a==1.1\nb==1.5"
    assert between.box.parts(("b",)).names == ("1.3", "1.4", "1.5")
    assert between.printed(("b", "1.5")) == "a==1.1\nb==1.4"
    assert between.printed(("b", "1.3"), ("b", "1.4"), ("b", "1.5")) == "a==1.1\nb==1.2"
    assert not between.box.parts(("b", "1.4")).names
    assert Path("asked").read_text() == "b\n"
    assert "--key=b '--part=b > 1.4' --shell 'cat {file}'" in between.line(("b", "1.5"))


def test_a_checksum_keeps_a_version_from_being_written():
    good, bad = "a==1.0 --hash=sha256:00\n", "a==1.5 --hash=sha256:11\n"
    between = Between("cat {file}", saved("file", good, bad, version_command="echo 1.2"))
    parts = between.box.parts(("a",))
    assert not parts.names
    assert "checksum" in parts.note


@pytest.mark.parametrize(
    ("shell", "given", "feature", "printed"),
    [
        ("cat {file}", lambda: saved("file", "lib==1.9\n", "lib==2.0\n"), "lib", "lib==1.10"),
        ("echo $lib", lambda: saved("env", "lib=1.9\n", "lib=2.0\n"), "lib", "1.10"),
        ("echo {flags}", lambda: GivenSides(["lib==1.9"], ["lib==2.0"]), "lib==2.0", "lib==1.10"),
    ],
)
def test_a_declared_feature_gives_the_versions_of_its_change(shell, given, feature, printed):
    between = Between(shell, given(), features=["lib=1.8,1.9,1.10,2.0:ordered"])
    assert list(between.bad) == [feature]
    assert between.box.parts((feature,)).names == ("1.10", "2.0")
    assert between.printed((feature, "2.0")) == printed


def test_a_declared_feature_must_have_the_ends():
    with pytest.raises(UsageError, match="must include"):
        Between("echo $os", saved("env", "os=sid\n", "os=jessie\n"), ["os=a,b,c:ordered"])


def test_try_takes_parts_and_versions(cli):
    saved("env", "L=a\n", "L=a,b,c\n", ending="env")
    saved("file", "a==1.0\n", "a==2.0\n")
    line = ["try", "--good-env", "good.env", "--bad-env", "bad.env", "--variable", "L"]
    line += ["--good-file", "good.txt", "--bad-file", "bad.txt", "--key", "a"]
    command = ["--", "sh", "-c", "echo $L; cat $0", "{file}"]
    done = cli(*line, "--part", "L > add c", "--part", "a > 1.4", *command)
    assert done.stdout == "a,c\na==1.4\n"
    assert "no part 'add d'" in cli(*line, "--part", "L > add d", *command, status=2).stderr
