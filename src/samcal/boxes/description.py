"""Descriptions of black boxes, as journals keep them.

A description is enough to notice that a black box has changed, and to show a result without the
black box. It never holds a secret, nor the text of a user's files: for that, `reopen_sides` opens
the sides that a description names again.

A command's description has a digest of each file that it runs, so that a rebuilt program is
noticed. The end of this file guesses those from the command's words. It looks through a *wrapper*,
such as `env` or `nice`, to the program after it, and through an *interpreter* to its script or its
shell line.
"""

from __future__ import annotations

import contextlib
import dataclasses
import hashlib
import itertools
import os
import re
import shlex
import shutil
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, Self

from samcal.boxes.command.template import Passing, Template
from samcal.errors import FileError
from samcal.search.labels import LabelKind, LabelMeaning
from samcal.search.measures import parse_measure
from samcal.sides.arguments import KEY as ARGUMENTS
from samcal.sides.arguments import ArgumentChange, ArgumentSide
from samcal.sides.interface import Side
from samcal.sides.mixing import SPLIT_OTHERWISE, SideDigests, Sides, use_of
from samcal.sides.points import LostObjects, Objects, objects_from_json
from samcal.sides.registry import open_sides, options_from_words
from samcal.space.features.space import Space
from samcal.space.values import Point

# The members of a description that hold its `SideDigests`, in the order of those.
SIDE_DIGESTS = ("sides", "whole_sides")
_MAY_BE_LEFT_OUT = ("source", "folder", "timeout", "programs", "secrets_digest")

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


@dataclass(frozen=True, kw_only=True)
class BoxDescription:
    """What all descriptions share. By itself it describes a black box that samcal does not know."""

    FIELD_BY_MEMBER: ClassVar[dict[str, str]] = {}  # how a journal's JSON names the fields
    KIND_BY_LABEL: ClassVar[dict[str | None, LabelKind]] = {}  # for labels that are not plain

    label: str | None = None  # the option, if this kind of black box has it
    timeout: float | None = None  # after which a run is killed and labelled as timed out
    objects: Objects | LostObjects | None = None  # given to `why`, and not values of a feature

    @property
    def label_meaning(self) -> LabelMeaning:
        return LabelMeaning(self.KIND_BY_LABEL.get(self.label, LabelKind.PLAIN))

    @property
    def label_rule(self) -> str | None:
        return self.label

    @property
    def time_limit(self) -> float | None:
        return self.timeout

    @property
    def title(self) -> str | None:
        """Return the command, function, URL or model, or None if samcal did not run it."""
        return None

    def command_line(self, point: Point) -> str | None:
        """Return a shell line that repeats the run of a point, if the black box is a program."""
        return None

    def for_space(self, space: Space) -> Self:
        """Return this description with whatever follows from the features of a problem."""
        return self

    def to_json(self) -> dict[str, Any] | None:
        stored = {member: getattr(self, name) for member, name in self.FIELD_BY_MEMBER.items()}
        if isinstance(self, CommandDescription):
            stored["command"] = list(self.argv)
        if isinstance(self, PassingDescription):
            stored["passing"] = self.passing.to_json()
            stored.update(zip(SIDE_DIGESTS, self.side_digests, strict=True))
        if self.objects:
            stored["objects"] = self.objects.to_json()
        # Of the members that are None, only a command's timeout is written.
        written = [member for member in stored if stored[member] is not None or member == "timeout"]
        return {member: stored[member] for member in written} or None


@dataclass(frozen=True, kw_only=True)
class PassingDescription(BoxDescription):
    """Describes a black box that can be given mixtures of two sides: a program or a person."""

    FIELD_BY_MEMBER: ClassVar = {"passing": "passing", "folder": "folder"}

    passing: Passing
    folder: str | None = None  # the current folder, if it is known and matters
    side_digests: SideDigests = field(default_factory=SideDigests)


class ByHandDescription(PassingDescription):
    """Describes a person, who is told in the terms of two sides how to set up each run."""

    @classmethod
    def of(cls, passing: Passing, sides: Sides) -> Self:
        folder = os.getcwd() if passing.side_options else None
        return cls(passing=passing, folder=folder, side_digests=sides.digests)


@dataclass(frozen=True, kw_only=True)
class FunctionDescription(BoxDescription):
    FIELD_BY_MEMBER: ClassVar = {"function": "name", "source": "source_digest"}

    name: str  # as module:name
    source_digest: str | None = None

    @property
    def title(self) -> str:
        return self.name


@dataclass(frozen=True, kw_only=True)
class CallDescription(FunctionDescription):
    """Describes a function whose label is what it raises."""

    FIELD_BY_MEMBER: ClassVar = {
        "function": "name",
        "label": "label",
        "arguments": "arguments_digest",
    }
    KIND_BY_LABEL: ClassVar = {"type": LabelKind.RAISED, "message": LabelKind.RAISED}

    label: str
    arguments_digest: str


@dataclass(frozen=True, kw_only=True)
class ModelDescription(BoxDescription):
    FIELD_BY_MEMBER: ClassVar = {"model": "class_name"}

    class_name: str

    @property
    def title(self) -> str:
        return self.class_name


@dataclass(frozen=True, kw_only=True)
class HttpDescription(BoxDescription):
    FIELD_BY_MEMBER: ClassVar = {
        "url": "url",
        "query": "query_digest",
        **{name: name for name in ("method", "send", "label")},
    }
    KIND_BY_LABEL: ClassVar = {"status": LabelKind.HTTP_STATUS, "error": LabelKind.RAISED}

    url: str  # without its password and its query
    query_digest: str
    method: str
    send: str
    label: str

    @property
    def title(self) -> str:
        return self.url


@dataclass(frozen=True, kw_only=True)
class CommandDescription(PassingDescription):
    FIELD_BY_MEMBER: ClassVar = {
        "command": "argv",
        **PassingDescription.FIELD_BY_MEMBER,
        **{name: name for name in ("label", "timeout", "programs", "secrets_digest")},
    }
    KIND_BY_LABEL: ClassVar = {"status": LabelKind.EXIT_STATUS, "error": LabelKind.RAISED}

    argv: tuple[str, ...]
    label: str
    # A digest of each program that is run, or None for one that the runs themselves rebuild.
    programs: Mapping[str, str | None] | None = None
    secrets_digest: str | None = None  # of the values that the marks in its arguments stand for

    @cached_property
    def template(self) -> Template:
        return Template(self.argv, self.passing)

    @cached_property
    def label_meaning(self) -> LabelMeaning:
        if measure := parse_measure(self.label):
            return LabelMeaning(LabelKind.MEASURED, measure)
        return LabelMeaning(self.KIND_BY_LABEL.get(self.label.strip().lower(), LabelKind.PLAIN))

    @property
    def title(self) -> str:
        return shlex.join(self.argv)

    def command_line(self, point: Point) -> str:
        return self.template.line(point)

    def for_space(self, space: Space) -> Self:
        return dataclasses.replace(self, passing=self.template.passing_for(space))

    def excusing(self, program: str) -> Self:
        """Return this description with a program marked as one that the runs rebuild."""
        return dataclasses.replace(self, programs={**(self.programs or {}), program: None})


# The first of these members that a stored description has tells its kind.
_KIND_BY_MEMBER: dict[str, type[BoxDescription]] = {
    "command": CommandDescription,
    "url": HttpDescription,
    "arguments": CallDescription,
    "function": FunctionDescription,
    "model": ModelDescription,
    "passing": ByHandDescription,
}


def description_from_json(stored: Mapping[str, Any] | None) -> BoxDescription:
    """Read a description from a journal."""
    stored = stored or {}
    kind = next((kind for key, kind in _KIND_BY_MEMBER.items() if key in stored), BoxDescription)
    fields = {
        name: stored.get(member) if member in _MAY_BE_LEFT_OUT else stored[member]
        for member, name in kind.FIELD_BY_MEMBER.items()
    }
    if kind is CommandDescription:
        fields["argv"] = tuple(stored["command"])
    if issubclass(kind, PassingDescription):
        fields["passing"] = Passing.from_json(stored["passing"])
        fields["side_digests"] = SideDigests(*map(stored.get, SIDE_DIGESTS))
    if "objects" in stored:
        fields["objects"] = objects_from_json(stored["objects"])
    return kind(**fields)


def reopen_sides(box: PassingDescription, good: Point, bad: Point) -> Sides:
    """Return the sides between two ends, or raise `FileError` if they have since changed."""
    passing = box.passing
    opened: dict[str, Side] = {}
    argument_changes = argument_changes_of(passing, good, bad)
    if argument_changes:
        opened[ARGUMENTS] = ArgumentSide(passing.shared_arguments, argument_changes)
    changes = {
        name: route.side_change for name, route in passing.routes.items() if route.side_change
    }
    # Where the folder is gone, the user may have moved the files and the journal together.
    folder = box.folder if box.folder and os.path.isdir(box.folder) else os.curdir
    with contextlib.chdir(folder):
        _check_can_be_read_again(passing.side_options)
        options = options_from_words(passing.side_options)
        opened.update(open_sides(options))
        argv = box.argv if isinstance(box, CommandDescription) else ()
        for side in opened.values():
            side.keep_for_command(scripts_and_tests(argv))
            side.disregard_new_files({change.name for change in changes.values()})
    sides = Sides(opened, use=use_of(options, argv))

    if sides.digests.contradicts(box.side_digests):
        raise FileError(
            f"the files of {shlex.join(passing.side_options)} have changed since the journal's "
            "runs, on either side. The journal holds none of their text, so put them back first"
        )
    if any(change.name not in sides.changes.get(change.key, ()) for change in changes.values()):
        raise FileError(SPLIT_OTHERWISE)
    for feature in argument_changes:
        sides.bind(feature, ARGUMENTS, feature, bad[feature])
    for feature, change in changes.items():
        sides.bind(feature, *change)
    return sides


def _check_can_be_read_again(option_words: Sequence[str]) -> None:
    """Refuse a side that came from a pipe, since reading one again could wait for ever."""
    for word in option_words:
        is_special = os.path.exists(word) and not (os.path.isfile(word) or os.path.isdir(word))
        if word != os.devnull and (is_special or word.startswith("/dev/fd/")):
            raise FileError(f"{word} was a pipe, so that side cannot be read again")


def argument_changes_of(passing: Passing, good: Point, bad: Point) -> dict[str, ArgumentChange]:
    return {
        name: ArgumentChange(route.placed.get(bool(good[name])), route.placed.get(bool(bad[name])))
        for name, route in passing.routes.items()
        if route.placed
    }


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
