"""Options are read from help in the styles that common programs and libraries use."""

import argparse

import click
import pytest

from samcal.formats.help_text import looks_like_help, read_help

GNU = """\
Usage: pack [OPTION]... FILE
Sort entries unless one of -cft is given.
  -a, --all                  include hidden files; see
                             --exclude, and the manual
      --level=N              how hard to try
      --colour[=WHEN]        colour the names
  -C DIR, --directory=DIR
                             change to DIR
  -h, --human-readable       print sizes in units
  -NUM                       same as --level=NUM
  -l                         list
      --list-formats         list the formats and exit
      --help     display this help and exit
"""
LONG_FIRST = """\
Options
--archive, -a            keep everything
--window=NUM, -@         how near times must be
--help, -h (*)           show this help
"""
GIT = """\
usage: vcs save [-a | --patch] [--[no-]status] [-u<mode>] [--secret]

    -q, --[no-]quiet      say less
    -m, --message <text>
                          the message
    --fixup [(amend|reword):]commit
                          use a formatted message
    -a, --all             save all files
"""
ONE_SPACE = """\
 -a, --append        Append to the file
     --check-certificate Verify the status of the server
     --data-binary <data> HTTP POST binary data
"""
GO = "Usage of tool:\n  -count int\n    \thow many\n  -race\n    \tdetect races\n  -v\tverbose\n"
COLON = "-b     : warn about bytes\n-c cmd : run a string\n-V     : print the version number\n"
SYNOPSIS = "usage: login [-46AaC] [-verbose] [-D [address:]port]\n             [-l name] host\n"
NPM = """\
Options:
[-S|--save|--save-dev] [--omit <dev|peer> [--omit <dev|peer> ...]]

  -S|--save
    Save the package.

  --omit
    What to leave out.
"""
FRAMED = """\
╭─ Options ────────────────────────────────────────╮
│ *  --name       -n      TEXT  Who to greet.      │
│    --shout  --no-shout        Use capitals.      │
│    --quiet      -q            Say less.          │
╰──────────────────────────────────────────────────╯
"""
ROWS = "Tests:\n      -depth -maxdepth LEVELS -empty\n      -amin N -false -name PATTERN\n"
BOLD = "  \x1b[1m--fast\x1b[0m   go fast\r\n  -\b-s\bs   go slowly\r\n"


def flags_and_values(text):
    options = [option for option in read_help(text) if not option.only_informs]
    return (
        " ".join(option.flag for option in options if not option.value),
        [option.name + option.value for option in options if option.value],
    )


@pytest.mark.parametrize(
    ("text", "flags", "with_values"),
    [
        (
            GNU,
            "--all --human-readable -l",
            ["--level=N", "--colour[=WHEN]", "--directory=DIR", "-NUM"],
        ),
        (LONG_FIRST, "--archive", ["--window=NUM"]),
        (
            GIT,
            "--quiet --all --patch --status --secret",
            ["--message <text>", "--fixup [(amend|reword):]commit", "-u<mode>"],
        ),
        (ONE_SPACE, "--append --check-certificate", ["--data-binary <data>"]),
        (GO, "-race -v", ["-count int"]),
        (COLON, "-b", ["-c cmd"]),
        (SYNOPSIS, "-4 -6 -A -a -C -verbose", ["-D [address:]port", "-l name"]),
        (NPM, "--save --save-dev", ["--omit <dev|peer>"]),
        (FRAMED, "--[no-]shout --quiet", ["--name TEXT"]),
        (ROWS, "-depth -empty -false", ["-maxdepth LEVELS", "-amin N", "-name PATTERN"]),
        ("Usage: serve [-?tq]\n  -M, Z  show labels\n", "-M -t -q", []),
        ("  -0 ... -9   the level\nIt defaults to:\n--format=gnu -f- -b20\n", "-0", []),
        (BOLD, "--fast -s", []),
        ("- a list\n-- and a rule --\n-------\n", "", []),
    ],
    ids=lambda case: "",
)
def test_flags_are_told_from_options_with_values(text, flags, with_values):
    assert flags_and_values(text) == (flags, with_values)


def test_the_help_of_argparse_is_read():
    parser = argparse.ArgumentParser("tool")
    parser.add_argument("-v", "--verbose", action="count", help="say more, unlike\n--quiet")
    parser.add_argument("--cache", action=argparse.BooleanOptionalAction)
    parser.add_argument("-o", "--output")
    parser.add_argument("--mode", choices=["a", "b"])
    parser.add_argument("--sizes", nargs="*", metavar="n")
    parser.add_argument("--version", action="version", version="1")
    group = parser.add_mutually_exclusive_group()
    group.add_argument("-x", action="store_true")
    group.add_argument("-y", action="store_true")
    parser.add_argument("file")
    assert flags_and_values(parser.format_help()) == (
        "--verbose --[no-]cache -x -y",
        ["--output OUTPUT", "--mode {a,b}", "--sizes [n ...]"],
    )


def test_the_help_of_click_is_read():
    options = [
        click.Option(["-f", "--force"], is_flag=True, help="Do not ask."),
        click.Option(["--shout/--no-shout"]),
        click.Option(["--mode"], type=click.Choice(["a", "b"])),
        click.Option(["-n"], type=click.IntRange(0, 9)),
    ]
    command = click.Command("tool", params=options)
    assert flags_and_values(command.get_help(click.Context(command))) == (
        "--force --[no-]shout",
        ["--mode [a|b]", "-n INTEGER RANGE"],
    )


def test_saved_help_is_told_from_a_list_of_flags():
    for text in (GNU, LONG_FIRST, GIT, ONE_SPACE, GO, NPM):
        assert looks_like_help([line.strip() for line in text.splitlines()])
    assert not looks_like_help(["-a", "-k  2", "-fx or -fno-x", "-m a few words", "-D\tX", "+x"])


def test_the_forms_of_a_range_are_no_options():
    text = "  -s, --skip    skip\nA range is:\n  N     one\n  N-M   from N to M\n  -M    up to M\n"
    assert [option.name for option in read_help(text)] == ["--skip"]
