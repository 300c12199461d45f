"""Environments are read as real shells write them and as people do, in a format that both share."""

import shutil
import subprocess
from collections import namedtuple
from pathlib import Path

import pytest

from samcal.errors import FileError, UsageError
from samcal.sides.environments.reading import read_environments

Read = namedtuple("Read", "good bad notes")

AWKWARD = {
    "EMPTY": "",
    "QUOTED": "\"a\" 'b' $HOME `c` \\n \\ # d ",
    "SEVERAL": "one\n\n  two\tand é",
    "BYTES": "\udcff\x1b[0m\r",
    "NO_BREAK": "a\u00a0b",
    "BRACKETS": "(a b)",
    "LANG": "C.UTF-8",
    "KEY": "-----BEGIN KEY-----\nQUJD==\n-----END KEY-----",
}
ONLY_FOR_ENV = {"BASH_FUNC_f%%": "() {  echo a;\nX=1\n}", "2X": "1", "WRAPPED": "QUJD\n3Q=="}


def read_both(good, bad, format=None):
    for name, content in (("good.env", good), ("bad.env", bad)):
        Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return Read(*read_environments("good.env", "bad.env", format))


def read(content, format=None):
    return read_both(content, content, format).good


def printed_by(command, variables):
    program = shutil.which(command[0]) or pytest.skip(f"no {command[0]}")
    return subprocess.check_output([program, *command[1:]], env=variables, stdin=subprocess.DEVNULL)


@pytest.mark.parametrize(
    "command",
    [
        ["env"],
        ["env", "-0"],
        ["bash", "-c", "export -p"],
        ["bash", "--posix", "-c", "export -p"],
        ["bash", "-c", 'f() { X=1; cat <<E\nit\'s\nE\n}; declare -A QUJD=([a]="b c"); set'],
        ["bash", "--posix", "-c", "set"],
        ["dash", "-c", "export -p"],
        ["dash", "-c", "set"],
        ["zsh", "-fc", "export -p"],
        ["zsh", "-fc", "export"],
        ["zsh", "-fc", "set"],
    ],
    ids=lambda command: " ".join(command)[:24],
)
def test_what_a_real_program_wrote_is_read_back(command):
    given = AWKWARD | ONLY_FOR_ENV if command[0] == "env" else AWKWARD
    # The other side is in another format, which must not change how this one is read.
    good, bad, _ = read_both(printed_by(command, given), printed_by(["env", "-0"], given))
    assert {name: good.get(name) for name in given} == given == bad
    assert not good.keys() & {"X", "QUJD", "3Q", "IFS", "PPID", "SHELLOPTS", "RANDOM"}


def test_zsh_ties_paths_to_arrays():
    text = "export -T PATH path=( /bin '/my tools' )\nexport -i10 SHLVL=1\nexport A=$'\\C-[x'\n"
    assert read(text) == {"PATH": "/bin:/my tools", "SHLVL": "1", "A": "\x1bx"}


def test_a_few_lines_of_a_shells_set_are_known_by_their_quotes():
    assert read("A='it'\\''s'\nB=$'x\\ny'\n") == {"A": "it's", "B": "x\ny"}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
def test_a_dotenv_file_is_not_interpolated(encoding):
    text = '# c\r\nA = é # d\r\n\r\nexport B="x\r\n${A}"\r\nC=\r\n'
    assert read(text.encode(encoding)) == {"A": "é", "B": "x\n${A}", "C": ""}


@pytest.mark.parametrize("more", ["HOME=/tmp", "SHLVL=1", "# note", "; note", "LATER", "L=a\nb c"])
@pytest.mark.parametrize("swapped", [False, True])
def test_a_line_that_both_files_have_is_no_change(more, swapped):
    texts = ['PATH=/bin\nM="a"\n', f'PATH=/bin\nM="a"\n{more}\n']
    if "\n" in more:
        texts[1] += "HOME=/tmp\n"
    good, bad, _ = read_both(*(reversed(texts) if swapped else texts))
    assert good["M"] == bad["M"]


def test_a_dotenv_file_may_be_compared_with_a_whole_listing():
    good, bad, _ = read_both('# mine\nM="a"\nN=b\n', 'SHLVL=1\nM=a\nN="b"\n')
    assert (good, bad) == ({"M": "a", "N": "b"}, {"SHLVL": "1", "M": "a", "N": '"b"'})


def test_a_space_at_the_end_is_a_change_and_the_assumption_is_told():
    good, bad, (note,) = read_both("M=quick\n", printed_by(["env"], {"M": "quick "}))
    assert (good, bad) == ({"M": "quick"}, {"M": "quick "})
    assert "assumed to be env" in note
    assert "--env-format dotenv, M would" in note


@pytest.mark.parametrize("end", [" \n", "\r\n"])
def test_a_few_plain_lines_are_a_dotenv_file(end):
    good, bad, _ = read_both("M=quick\nN=1\n", f"M=quick{end}N=2\n")
    assert (good, bad) == ({"M": "quick", "N": "1"}, {"M": "quick", "N": "2"})


def test_nothing_is_noted_where_the_format_makes_no_difference():
    assert read_both("A=1\n", "# two\nA=2\n\nB=x y\n").notes == []


@pytest.mark.parametrize(
    ("format", "value"),
    [("env", '"a" #b'), ("docker", '"a" #b'), ("dotenv", "a"), ("set", "a"), ("systemd", "a#b")],
)
def test_the_user_may_choose_the_format(format, value):
    assert read_both('M="a" #b\n', "M=1\0", format) == ({"M": value}, {"M": "1"}, [])


def test_an_unknown_format_is_refused():
    with pytest.raises(UsageError, match="one of env, export, set, dotenv, docker, systemd"):
        read("A=1", "yaml")


def test_a_bare_name_of_dockers_takes_its_value_from_here(monkeypatch):
    monkeypatch.setenv("FROM_HERE", "hunter2")
    monkeypatch.delenv("NOWHERE", raising=False)
    good, bad, notes = read_both("A=1\nFROM_HERE\nNOWHERE\n", "# c\nA=2\n")
    assert (good, bad) == ({"A": "1", "FROM_HERE": "hunter2"}, {"A": "2"})
    assert "FROM_HERE, NOWHERE" in notes[-1]
    assert "hunter2" not in str(notes)


def test_systemd_has_comments_and_continued_lines():
    text = 'A=1  \n; it\'s off\n;B=2\nC="x \\"y\\""\nD=one \\\ntwo # three\nE=\'a\nb\''
    assert read(text) == {"A": "1", "C": 'x "y"', "D": "one two # three", "E": "a\nb"}


@pytest.mark.parametrize(
    "text", ['A=1\n\nB="hunter2\n', "# c\nA=1\nhunter2\n", 'declare -x A="1"\n\nexport B="hunter2']
)
def test_an_error_names_the_line_and_hides_the_value(text):
    with pytest.raises(FileError, match="line 3") as caught:
        read(text)
    assert "hunter2" not in str(caught.value)
