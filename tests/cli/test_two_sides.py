"""The options of the two sides are checked, and a journal notices any change to what they name."""

import json
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from samcal.boxes.command.template import Template
from samcal.cli.two_sides import GivenSides, add_sides
from samcal.formats.problem import BoxOptions, Problem

FILES = ["why", "--good-file", "g", "--bad-file", "b", "--journal", "j"]


FAILS_ON_SUM = ["--shell", ". {file}; test $((a * x + b * y)) -eq 0"]


def write_files(shared):
    Path("g").write_text(f"{shared}\na=0\nb=0\n")
    Path("b").write_text(f"{shared}\na=1\nb=1\n")


def test_a_journal_is_refused_once_a_line_that_both_files_share_has_changed(cli):
    write_files("x=1 y=0")
    assert list(json.loads(cli(*FILES, "--json", *FAILS_ON_SUM).stdout)["changes"]) == ["a"]
    write_files("x=0 y=1")
    assert "other values" in cli(*FILES, *FAILS_ON_SUM, status=1).stderr


@pytest.mark.slow
def test_a_journal_with_only_the_digest_of_the_changes_resumes(cli):
    write_files("x=1 y=0")
    cli(*FILES, "--budget", 2, *FAILS_ON_SUM, status=3)
    lines = [json.loads(line) for line in Path("j").read_text().splitlines()]
    (start,) = [line["start"] for line in lines if "start" in line]
    assert start["box"]["sides"] == "135c76eb"  # as journals of version 2 have it
    del start["box"]["whole_sides"]
    Path("j").write_text("".join(f"{json.dumps(line)}\n" for line in lines))
    done = cli(*FILES, *FAILS_ON_SUM)
    assert "resuming after 2 runs" in done.stderr
    assert "Found" in done.stdout


@pytest.mark.slow
def test_a_journal_is_refused_once_a_variable_that_both_sides_share_has_changed(cli):
    line = ["why", "--good-env", "g", "--bad-env", "b", "--journal", "j", "--shell", "exit $a"]
    write_files("x=1")
    cli(*line)
    write_files("x=2")
    assert "other values" in cli(*line, status=1).stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--good-file g --bad-file b --good-file g --bad-file b", "only once"),
        ("--good-env g", "needs --bad-env"),
        ("--bad a --format text", "needs --bad-file"),
        ("--good-env g --bad-env b --env-format yaml", "one of env,"),
        ("--good-file g --bad-file b --format yml2", "no format"),
    ],
)
def test_mistakes_are_named(cli, options, message):
    write_files("x=1")
    assert message in cli("why", *options.split(), "--", "true", "{file}", status=2).stderr


def test_the_format_of_environments_can_be_chosen(cli):
    Path("g").write_text('M="a"\n')
    Path("b").write_text('M="b"\n')
    line = ["try", "--good-env", "g", "--bad-env", "b", "--env-format"]
    assert cli(*line, "env", "--", "printenv", "M").stdout == '"a"\n'
    assert cli(*line, "dotenv", "--", "printenv", "M").stdout == "a\n"


def sides(good, bad):
    model = Problem(box=BoxOptions(command=["x", "{flags}"]))
    (domain, ends, _), _ = add_sides(model, GivenSides([good], [bad]))
    template = Template(["{flags}"], model.passing)
    return list(domain.space.names), [template.fill(domain.space.decode(e), "").argv for e in ends]


@pytest.mark.parametrize(
    ("good", "bad", "names"),
    [
        ("-O1 --std=c99 -g", "-g --std=c11 -O2", ["--std=c11", "-O2"]),
        ("-k 1 -r", "-r -k 2 -t :", ["-k 2", "-t :"]),
        ("-v", "-v a.py b.py", ["a.py", "b.py"]),
        (
            "",
            "-fwrapv main.c -O2 x.o -Xlinker -s",
            ["-fwrapv", "main.c", "-O2", "x.o", "-Xlinker -s"],
        ),
        ("-fno-plt -DN=1 -DM=1", "-fplt -DN=2", ["-fplt", "-DN=2", "-DM=1"]),
        ("", "-n --argjson y 1 --argjson z no", ["-n", "--argjson y 1", "--argjson z no"]),
        ("--arg x 1 -r", "--arg x 2 -r", ["--arg x 2"]),
        ("--mode a one", "--mode b one", ["--mode b"]),
        ("-y git", "-y curl git", ["curl"]),
        ("jq-1.6-h7f9.conda", "jq-1.7-hd59.conda", ["jq-1.7-hd59.conda"]),
        ("a b c", "c a b", ["c (moved)"]),
        ("-v", "-v -v -v", ["-v", "-v (2)"]),
    ],
)
def test_arguments_become_changes(good, bad, names):
    assert sides(good, bad) == (names, [good.split(), bad.split()])


WORDS = st.lists(st.sampled_from(["-a", "-k", "1", "2", "-O1", "-O2", "t.c", "-x=1"]), max_size=7)


@pytest.mark.slow
@given(WORDS, WORDS)
def test_both_ends_are_run_just_as_they_were_given(good, bad):
    if good != bad:
        assert sides(" ".join(good), " ".join(bad))[1] == [good, bad]


def test_a_function_may_get_a_name_from_only_one_side(cli):
    Path("shop.py").write_text("def order(point):\n    return point.get('coupon', 'none')\n")
    done = cli("why", "--function", "shop:order", "--good", "n=1", "--bad", "n=2 coupon=SAVE")
    assert "leave out coupon" in done.stdout


@pytest.mark.parametrize("text", ["-n  # by number\n-r\t# backwards\n-g\n", "-n -r -g\n"])
def test_a_list_file_may_have_remarks_after_options_or_all_on_one_line(cli, text):
    Path("flags").write_text(text)
    done = cli("why", "--bad", "@flags", "--json", "--", "sort", "{flags}", "/dev/null")
    assert json.loads(done.stdout)["point"] == {"-n": True, "-r": False, "-g": True}


def test_a_value_in_a_list_file_may_have_a_number_sign():
    Path("flags").write_text("--title=Issue # 12\n--level=3 # the most\n--to a b  # both\n")
    assert sides("", "@flags")[0] == ["--title=Issue # 12", "--level=3", "--to a b"]


def test_a_declared_flag_does_not_take_the_next_word_for_its_value(cli):
    sides = ["--flags", "-a", "--features", "mode=a,b", "--good", "mode=a", "--bad", "-a mode=b"]
    done = cli("why", *sides, "--json", "--shell", ": {flags}; test {mode} = a")
    assert json.loads(done.stdout)["changes"] == {"mode": "b"}


def test_among_other_lines_a_value_that_looks_like_options_stays_one_argument(cli):
    Path("flags").write_text("-q\n--cflags -O2 -g\n")
    check = "! printf '%s\\n' {flags} | grep -qx -e '-O2 -g'"
    done = cli("why", "--bad", "@flags", "--json", "--shell", check)
    assert json.loads(done.stdout)["changes"] == {"-O2 -g": True}
