"""Shell lines, the forms of a flag, and set-ups that are broken or have changed."""

import json
import os
import subprocess
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import records, write_records

import samcal
from samcal.boxes.command.shell import operator_hint
from samcal.cli.problem import black_box, describe
from samcal.space.features import Space

NASTY = [
    "$(touch ran)",
    "`touch ran`",
    "'",
    '"',
    "\\",
    " ",
    "*",
    "{v}",
    "; touch ran",
    "a",
    "2",
    "\nE\n",
]


def prepared(path=None, **options):
    model = describe(path, options)
    box = black_box(model)
    box.prepare(Space(model.features), local=False)
    return model, box


def script(name, body):
    Path(name).write_text(f"#!/bin/sh\n{body}\n")
    Path(name).chmod(0o755)


@pytest.mark.slow
@pytest.mark.parametrize(
    "line",
    [
        "printf '[%s]' {v}",
        'printf %s "[{v}]"',
        "printf %s '[{v}]'",
        'x=; printf %s "[$x{v}]"',
        """printf %s "$(printf %s '[{v}]')" """,
        """printf %s "`printf '[%s]' {v}`" """,
        "printf '[%s]' {v}>{tmp}/o; cat {tmp}/o # it's {v}",
        "cat <<E\n[{v}]\nE\n: '{v}'",
        "f() { printf '[%s]' {v} \"$@\"; }; f",
        "set -- {v} {v}; shift; printf '[%s]' \"$@\"",
        "echo 'set -- x' > lib.sh; . ./lib.sh; printf '[%s]' {v}",
        "arg1=x tmp=y; printf '[%s]' {v}>{tmp}/o; cat {tmp}/o",
        "s=se; ${s}t -- x; printf '[%s]' {v}",
        """printf %s "$(case a in a) printf '[%s]' {v};; esac)" """,
    ],
)
@settings(max_examples=12)
@given(st.lists(st.sampled_from(NASTY), max_size=3).map("".join))
def test_a_value_stays_text_wherever_it_stands(line, value):
    box = samcal.Command(line, shell=True, label="stdout")
    assert box({"v": value}) == f"[{value}]"
    pasted = subprocess.run(["bash", "-c", box.template.line({"v": value})], capture_output=True)
    assert pasted.stdout.decode().strip() == f"[{value}]"
    assert not Path("ran").exists()


def test_flags_and_arithmetic_in_a_shell_line():
    line = 'n=own; X={flags}; printf "[%s]" {flags} "{flags}" $(( (1 + {n}) * 2 )) ${n} "$X"'
    box = samcal.Command(line, shell=True, label="stdout")
    assert box({"-a": True, "b c": True, "n": 2}) == "[-a][b c][-a b c][6][own][-a b c]"
    with pytest.raises(samcal.UsageError, match="no integer"):
        box({"n": "x[$(touch ran)]"})


def test_a_sourced_file_neither_sees_nor_replaces_a_value():
    Path("lib.sh").write_text('printf "%s:" $#\nset -- other\n')
    box = samcal.Command(". ./lib.sh; echo {v} $1", shell=True, label="stdout")
    assert box({"v": "a  $(touch ran)"}) == "0:a  $(touch ran) other"
    assert not Path("ran").exists()


@pytest.mark.parametrize("count", range(4))
def test_the_flags_can_become_the_arguments_of_the_line(count):
    box = samcal.Command("set -- {flags}; echo $#", shell=True, label="stdout")
    flags = ["a b", "-x", "*"]
    assert box({flag: index < count for index, flag in enumerate(flags)}) == str(count)


def test_the_forms_of_a_flag_agree_everywhere(monkeypatch):
    monkeypatch.setenv("D", "inherited")
    line = 'printf "[%s]" {flags} --all={flags:,} "${D-unset}"'
    Path("flags.txt").write_text("# options\r\n-k 2\r\n-fx or -fno-x\r\n")
    Path("m.toml").write_text(
        f"shell = '{line}'\nlabel = 'stdout'\n[features]\n'-k 2' = {{arg = '-k 2'}}\n"
        "-fx = {off = '-fno-x'}\nD = {env = 'D', unset = true}\n"
    )
    passing = {"-k 2": {"arg": "-k 2"}, "-fx": {"off": "-fno-x"}, "D": {"env": "D=1"}}
    common = {"shell": line, "label": "stdout", "env": ["D"]}
    for box in (
        prepared("m.toml")[1],
        prepared(flags=["@flags.txt"], **common)[1],
        prepared(flag=["-k 2", "-f[no-]x"], **common)[1],
        samcal.Command(line, shell=True, label="stdout", passing=passing),
    ):
        for on, wanted in (
            (True, "[-k][2][-fx][--all=-k,2,-fx][1]"),
            (False, "[-fno-x][--all=-fno-x][unset]"),
        ):
            point = dict.fromkeys(passing, on)
            assert box(point) == wanted == subprocess.getoutput(box.template.line(point))


@pytest.mark.parametrize("flags", ["-k 2", "'-k 2'"])
def test_a_flag_with_a_value_is_pointed_out(flags):
    assert "--flag '-k 2'" in prepared(flags=[flags], command=["sort", "{flags}"])[0].notes[0]


@pytest.mark.parametrize(
    ("values", "place", "empty"),
    [(",-O1", "{O}", []), (",-O1", "{flags}", []), (",text", "{O}", [""]), (",-O1", "x{O}", ["x"])],
)
def test_an_empty_option_is_no_argument(values, place, empty):
    template = prepared(features=[f"O={values}"], command=["cc", place])[1].template
    assert template.fill({"O": ""}, "").argv == ["cc", *empty]
    assert template.fill({"O": values[1:]}, "").argv[1].endswith(values[1:])


def test_a_pict_model_needs_no_placeholders():
    Path("m.txt").write_text("File system: FAT, NTFS\nSize: 1, 2\n")
    point = {"File system": "FAT", "Size": 2}
    for line, wanted in (("$File_system $Size", "FAT 2"), ("{Size} {flags}", "2 File system=FAT")):
        assert prepared("m.txt", shell=f"echo {line}", label="stdout")[1](point) == wanted
    Path("m.txt").write_text("PATH: a, b\n")
    with pytest.raises(samcal.UsageError, match="in use"):
        prepared("m.txt", command=["true"])


@pytest.mark.slow
def test_a_dry_run_runs_and_writes_nothing(cli):
    done = cli("why", "--bad", "a b", "--dry-run", "--journal", "j", "--", "touch", "x{flags:,}")
    assert done.stdout == "touch x\ntouch xa,b\n"
    assert not os.listdir()


def test_each_runs_whole_output_is_kept():
    box = samcal.Command("seq 9999; echo {flags} >&2; exit 3", shell=True, keep_output="out")
    result = samcal.learn(box, ["a", "b"], jobs=2)
    folders = list(Path("out").iterdir())
    assert len(folders) == result.queries
    assert {(f / "stderr").read_text() for f in folders} == {"\n", "a\n", "b\n", "a b\n"}
    assert {len((f / "stdout").read_text().split()) for f in folders} == {9999}
    assert {(f / "status").read_text() for f in folders} == {"3\n"}


def test_an_operator_among_the_arguments_gets_a_hint():
    for word in ("|", "&&", ">", "2>&1", ">out.txt", ";"):
        assert "--shell" in operator_hint(["ls", word, "x"])
    assert not operator_hint(["find", "-exec", "ls", ";", ">=1.0", "a|b"])
    assert "| is passed to echo" in samcal.learn(samcal.Command("echo {flags} | wc"), 1).notes[0]


@pytest.mark.parametrize("label", ["status", "stdout"])
def test_a_program_that_cannot_be_run_stops_soon_and_leaves_no_runs(label):
    script("t", "echo >> log; no-such-program")
    box = samcal.Command("./t {flags}", label=label)
    with pytest.raises(samcal.BlackBoxError, match=r"(?s)exit 127.*no-such-program"):
        samcal.learn(box, 20, journal="j")
    assert len(Path("log").read_text()) <= 12
    script("t", 'test "$1" = x1 || exit 127')
    result = samcal.learn(samcal.Command("./t {flags}"), 20, depth=1, checks=3, journal="j")
    assert [result.tree.predict({"x1": on}) for on in (False, True)] == [127, 0]
    assert not any("has changed" in note for note in result.notes)


def test_why_stops_on_a_program_that_cannot_be_run(cli):
    assert "exit 126" in cli("why", "--bad", "-a", "--shell", "/ {flags}", status=1).stderr


def changes(box):
    return [n for n in samcal.learn(box, 1, journal=journal()).notes if "has changed" in n]


def journal():
    return Path(os.environ["XDG_STATE_HOME"]).with_name("j")


@pytest.mark.parametrize(
    "line", ["./t", "sh -e t", "env A=1 timeout 9 sh t", "sh -c 'true | ./t' sh"]
)
def test_a_rebuilt_program_is_pointed_out(line):
    box = samcal.Command(f"{line} out {{flags}}")
    script("t", "date +%N > out")
    for _ in range(3):
        assert not changes(box)
        os.utime("t")
    script("t", "true")
    assert "./t has been rebuilt" in changes(box)[0]


def test_a_program_that_the_runs_build_is_no_change():
    script("p", "true")
    box = samcal.Command("echo : {flags} $$ >> p && ./p", shell=True)
    assert [changes(box) for _ in range(3)] == [[], [], []]


def test_another_folder_is_pointed_out_unless_none_was_recorded(monkeypatch):
    box = samcal.Command("true {flags}")
    assert not changes(box)
    old = records("j")
    os.mkdir("other")
    monkeypatch.chdir("other")
    assert "its folder was" in changes(box)[0]
    del old[1]["start"]["box"]["folder"], old[1]["start"]["box"]["programs"]
    write_records(journal(), old)
    assert not changes(box)


@pytest.mark.slow
def test_a_worker_that_lacks_the_folder_is_pointed_out(tmp_path, monkeypatch):
    from distributed import Client

    from samcal.run.cluster import as_executor

    with Client(n_workers=1, host="127.0.0.1", dashboard_address=None) as client:
        os.mkdir("gone")
        monkeypatch.chdir("gone")
        executor = as_executor(client)
        monkeypatch.chdir(tmp_path)
        os.rmdir("gone")
        result = samcal.learn(samcal.Command("true {flags}"), 1, executor=executor)
    assert f"no folder {tmp_path / 'gone'}" in result.notes[0]


@pytest.mark.slow
def test_a_mixture_has_the_good_files_name(cli):
    Path("pyproject.toml").write_text("a = 1\nb = 1\n")
    Path("new.toml").write_text("a = 2\nb = 2\n")
    line = "test $(basename {file}) = pyproject.toml && grep -q 'b = 1' {file}"
    sides = ["--good-file", "pyproject.toml", "--bad-file", "new.toml"]
    assert json.loads(cli("why", *sides, "--json", "--shell", line).stdout)["changes"] == {"b": 2}


def test_braces_that_the_shell_expanded_are_named():
    with pytest.raises(samcal.UsageError, match="your shell has expanded the braces"):
        samcal.learn(samcal.Command(["echo", "--features=flags:", "--features="]), ["a"])
