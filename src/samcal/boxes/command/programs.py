"""The files that a command runs, so that a rebuilt program is noticed."""

from __future__ import annotations

import contextlib
import hashlib
import os
import re
import shlex
import shutil
from collections.abc import Iterator, Sequence

_SHELL = re.compile(r"(ba|da|k|z)?sh")
_INTERPRETER = re.compile(
    rf"({_SHELL.pattern}|python|pypy|perl|ruby|node|deno|bun|php|lua|julia|java|Rscript|tclsh"
    r"|[gm]?awk|sed|source|\.)[\d.]*"
)
_WRAPPER = re.compile(
    r"env|timeout|time|nice|nohup|exec|stdbuf|taskset|setsid|valgrind|xvfb-run|uv|poetry"
    r"|if|then|else|do|while|!|\{"
)


def programs(argv: Sequence[str]) -> dict[str, str]:
    """A digest of each program and script that is there now, by the word that names it."""
    found = {}
    for word in _run_by(argv):
        with contextlib.suppress(OSError), open(path_of(word), "rb") as file:
            found[word] = hashlib.file_digest(file, "sha256").hexdigest()[:16]
    return found


def path_of(word: str) -> str:
    return shutil.which(word) or word


def has_shell_line(argv: Sequence[str]) -> bool:
    """Such a line may build the very program that it then runs."""
    return any(re.fullmatch(r"-[a-z]*c", word) for word in argv) and any(
        _SHELL.fullmatch(os.path.basename(word)) for word in argv
    )


def _run_by(argv: Sequence[str]) -> Iterator[str]:
    if not argv:
        return
    name, rest = os.path.basename(argv[0]), list(argv[1:])
    if shutil.which(argv[0]):
        yield argv[0]
    if _WRAPPER.fullmatch(name) or re.match(r"\w+=", argv[0]):
        yield from _run_by(next((rest[at:] for at, w in enumerate(rest) if shutil.which(w)), []))
    elif _INTERPRETER.fullmatch(name):
        yield from _scripts(name, rest)


def _scripts(interpreter: str, words: list[str]) -> Iterator[str]:
    shell = _SHELL.fullmatch(interpreter)
    if re.fullmatch(r"[gm]?awk|sed", interpreter):  # whose other files are data
        words = words[words.index("-f") + 1 :] if "-f" in words else []
    for word, after in zip(words, [*words[1:], ""], strict=False):
        if shell and re.fullmatch(r"-[a-z]*c", word):
            yield from (own for command in _commands(after) for own in _run_by(command))
            return
        if word == "-m" and not shell:
            module = after.replace(".", os.sep)
            yield from filter(os.path.isfile, (f"{module}.py", f"{module}/__main__.py"))
            return
        if word in ("-c", "-e") and not shell:
            return
        if os.path.isfile(word):
            yield word if os.sep in word else os.path.join(os.curdir, word)
            return


def _commands(line: str) -> list[list[str]]:
    lexer = shlex.shlex(line, posix=True, punctuation_chars="();|&\n")
    lexer.whitespace, lexer.whitespace_split, lexer.commenters = " \t", True, ""
    commands: list[list[str]] = [[]]
    with contextlib.suppress(ValueError):
        for word in lexer:
            if word.strip("();|&\n"):
                commands[-1].append(word)
            else:
                commands.append([])
    return commands
