"""Guess from a command's words which files it runs.

Every mixture must have those, and a journal keeps a digest of each, so that a rebuilt program is
noticed. The guess looks through a *wrapper*, such as `env` or `nice`, to the program after it, and
through an *interpreter* to its script or its shell line.
"""

from __future__ import annotations

import contextlib
import hashlib
import itertools
import os
import re
import shlex
import shutil
from collections.abc import Iterator, Sequence

_SHELL = re.compile(r"(ba|da|k|z)?sh")
_LINE_OPTION = re.compile(r"-[a-z]*c")  # a shell's -c, alone or as in -ec
_TEXT_FILTER = re.compile(r"[gm]?awk|sed")
_INTERPRETER = re.compile(
    rf"({_SHELL.pattern}|python|pypy|perl|ruby|node|deno|bun|php|lua|julia|java|Rscript|tclsh"
    rf"|{_TEXT_FILTER.pattern}|source|\.)[\d.]*"
)
_WRAPPER = re.compile(
    r"env|timeout|time|nice|nohup|exec|stdbuf|taskset|setsid|valgrind|xvfb-run|uv|poetry"
    r"|if|then|else|do|while|!|\{"
)
_TEST_FILE = re.compile(r"(test_.+|.+[._](test|spec))\.(py|[cm]?[jt]sx?|rb|go|exs?|php|sh)")
_ASSIGNMENT = re.compile(r"\w+=")
_COMMAND_SEPARATORS = "();|&\n"
_DIGEST_LENGTH = 16  # hexadecimal digits, which is plenty against an accident


def programs(argv: Sequence[str]) -> dict[str, str]:
    """Return a digest of each program and script that is there now, by the word that names it."""
    digests = {}
    for word in _files_run_by(argv):
        with contextlib.suppress(OSError), open(path_of(word), "rb") as file:
            digests[word] = hashlib.file_digest(file, "sha256").hexdigest()[:_DIGEST_LENGTH]
    return digests


def scripts_and_tests(argv: Sequence[str]) -> list[str]:
    """Return the files that a command runs, or hands to a test runner, by their paths."""
    words = list(argv)
    if has_shell_line(argv):
        words = [word for line in argv for command in _commands_in(line) for word in command]
    paths = (word.partition("::")[0] for word in words)
    tests = [path for path in paths if _TEST_FILE.fullmatch(os.path.basename(path))]
    return [*map(path_of, _files_run_by(argv)), *tests]


def path_of(word: str) -> str:
    """Return the file that a word names: a program on the PATH, or else the word itself."""
    return shutil.which(word) or word


def has_shell_line(argv: Sequence[str]) -> bool:
    """Tell whether a command has a line for a shell, which may build what it then runs."""
    has_shell = any(_SHELL.fullmatch(os.path.basename(word)) for word in argv)
    return has_shell and any(_LINE_OPTION.fullmatch(word) for word in argv)


def _files_run_by(argv: Sequence[str]) -> Iterator[str]:
    """Yield the words that name the programs and scripts of one command."""
    if not argv:
        return
    program, *arguments = argv
    name = os.path.basename(program)
    if shutil.which(program):
        yield program
    if _WRAPPER.fullmatch(name) or _ASSIGNMENT.match(program):
        # The wrapper's own options come before the first word that names a program.
        wrapped = itertools.dropwhile(lambda word: not shutil.which(word), arguments)
        yield from _files_run_by(list(wrapped))
    elif _INTERPRETER.fullmatch(name):
        yield from _scripts(name, arguments)


def _scripts(interpreter: str, arguments: list[str]) -> Iterator[str]:
    """Yield what an interpreter runs, by the first argument that says so."""
    is_shell = _SHELL.fullmatch(interpreter)
    if _TEXT_FILTER.fullmatch(interpreter):  # only -f names a script; its other files are data
        arguments = arguments[arguments.index("-f") + 1 :] if "-f" in arguments else []
    for word, next_word in zip(arguments, [*arguments[1:], ""], strict=False):
        if is_shell and _LINE_OPTION.fullmatch(word):
            for command in _commands_in(next_word):
                yield from _files_run_by(command)
            return
        if not is_shell and word == "-m":
            module = next_word.replace(".", os.sep)
            yield from filter(os.path.isfile, (f"{module}.py", f"{module}/__main__.py"))
            return
        if not is_shell and word in ("-c", "-e"):  # the script is in the command itself
            return
        if os.path.isfile(word):
            # With a folder in front, `path_of` cannot take it for a program on the PATH.
            yield word if os.sep in word else os.path.join(os.curdir, word)
            return


def _commands_in(line: str) -> list[list[str]]:
    """Split a shell line roughly into commands, as far as its quotes are balanced."""
    lexer = shlex.shlex(line, posix=True, punctuation_chars=_COMMAND_SEPARATORS)
    lexer.whitespace = " \t"
    lexer.whitespace_split = True
    lexer.commenters = ""
    commands: list[list[str]] = [[]]
    with contextlib.suppress(ValueError):
        for word in lexer:
            if word.strip(_COMMAND_SEPARATORS):
                commands[-1].append(word)
            else:
                commands.append([])
    return commands
