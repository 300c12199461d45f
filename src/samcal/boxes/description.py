"""Descriptions of black boxes, as journals keep them.

A description is enough to notice that a black box has changed, and to show a result without the
black box. It never holds a secret, nor the text of a user's files: for that, `reopen_sides` opens
the sides that a description names again.
"""

from __future__ import annotations

import contextlib
import dataclasses
import os
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, Self

from samcal.boxes.command.template import Passing, Template
from samcal.errors import FileError
from samcal.search.labels import LabelKind, LabelMeaning
from samcal.search.measures import parse_measure
from samcal.search.origin import Ends
from samcal.search.why.parts import PartPath, Parts
from samcal.sides.mixing import SideDigests, Sides
from samcal.sides.points import LostObjects, Objects, objects_from_json
from samcal.space.features import Space
from samcal.space.values import Point

# The members of a description that hold its `SideDigests`, in the order of those.
SIDE_DIGESTS = ("sides", "whole_sides")
_MAY_BE_LEFT_OUT = ("source", "folder", "timeout", "programs", "secrets_digest")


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
    argv: tuple[str, ...] = ()  # of a program
    folder: str | None = None  # the current folder, if it is known and matters
    side_digests: SideDigests = field(default_factory=SideDigests)

    @property
    def present_folder(self) -> str | None:
        """Return that folder, if it is still there."""
        return self.folder if self.folder and os.path.isdir(self.folder) else None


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


def reopen_sides(
    box: PassingDescription, space: Space, ends: Ends, opened: Mapping[PartPath, Parts]
) -> Sides:
    """Return a journal's sides with the parts that it has `opened`, unless they have changed."""
    passing = box.passing
    # Where the folder is gone, the user may have moved the files and the journal together.
    with contextlib.chdir(box.present_folder or os.curdir):
        _check_can_be_read_again(passing.side_options)
        sides = Sides(passing.side_options, box.argv)
    changes = passing.side_changes()
    for side in sides.by_key.values():
        side.disregard_new_files({change.name for change in changes.values()})
    if sides.digests.contradicts(box.side_digests):
        raise FileError(
            f"the files of {shlex.join(passing.side_options)} have changed since the journal's "
            "runs, on either side. The journal holds none of their text, so put them back first"
        )
    sides.add_arguments(passing.shared_arguments, passing.argument_changes(space.decode(ends.bad)))
    for feature, change in changes.items():
        sides.bind(feature, change)
    sides.recall(opened)
    return sides


def _check_can_be_read_again(option_words: Sequence[str]) -> None:
    """Refuse a side that came from a pipe, since reading one again could wait for ever."""
    for word in option_words:
        is_special = os.path.exists(word) and not (os.path.isfile(word) or os.path.isdir(word))
        if word != os.devnull and (is_special or word.startswith("/dev/fd/")):
            raise FileError(f"{word} was a pipe, so that side cannot be read again")
