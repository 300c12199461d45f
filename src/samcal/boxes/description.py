"""Descriptions of black boxes, as journals keep them.

A description is enough to notice that a black box has changed, and to show a result without the
black box. It never holds a secret.
"""

from __future__ import annotations

import dataclasses
import os
import shlex
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

from samcal.boxes.command.passing import Passing
from samcal.boxes.command.template import Template
from samcal.search.labels import LabelKind, LabelMeaning
from samcal.search.measures import parse_measure
from samcal.sides.mixing import SideDigests, Sides
from samcal.sides.points import LostObjects, Objects, objects_from_json
from samcal.space.features.space import Space
from samcal.space.values import Point

# The members of a description that hold its `SideDigests`, in the order of those.
SIDE_DIGESTS = ("sides", "whole_sides")


@dataclass(frozen=True, kw_only=True)
class BoxDescription:
    """What all descriptions share. By itself it describes a black box that samcal does not know."""

    objects: Objects | LostObjects | None = None  # given to `why`, and not values of a feature

    @property
    def label_meaning(self) -> LabelMeaning:
        return LabelMeaning()

    @property
    def label_rule(self) -> str | None:
        """Return the `label` option, if this kind of black box has one."""
        return None

    @property
    def time_limit(self) -> float | None:
        """Return the seconds after which a run is killed and labelled as timed out."""
        return None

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
        stored = self._members()
        if self.objects:
            stored["objects"] = self.objects.to_json()
        return stored or None

    def _members(self) -> dict[str, Any]:
        """Return the JSON members that are particular to this kind of black box."""
        return {}


@dataclass(frozen=True, kw_only=True)
class PassingDescription(BoxDescription):
    """Describes a black box that can be given mixtures of two sides: a program or a person."""

    passing: Passing
    folder: str | None = None  # the current folder, if it is known and matters
    side_digests: SideDigests = field(default_factory=SideDigests)

    def _members(self) -> dict[str, Any]:
        digests = dict(zip(SIDE_DIGESTS, self.side_digests, strict=True))
        return _without_none({"passing": self.passing.to_json(), "folder": self.folder, **digests})


@dataclass(frozen=True, kw_only=True)
class ByHandDescription(PassingDescription):
    """Describes a person, who is told in the terms of two sides how to set up each run."""

    @classmethod
    def of(cls, passing: Passing, sides: Sides) -> Self:
        folder = os.getcwd() if passing.side_options else None
        return cls(passing=passing, folder=folder, side_digests=sides.digests)


@dataclass(frozen=True, kw_only=True)
class FunctionDescription(BoxDescription):
    name: str  # as module:name
    source_digest: str | None = None

    @property
    def title(self) -> str:
        return self.name

    def _members(self) -> dict[str, Any]:
        return _without_none({"function": self.name, "source": self.source_digest})


@dataclass(frozen=True, kw_only=True)
class CallDescription(FunctionDescription):
    """Describes a function whose label is what it raises."""

    label: str
    arguments_digest: str

    @property
    def label_meaning(self) -> LabelMeaning:
        return LabelMeaning(LabelKind.RAISED)

    @property
    def label_rule(self) -> str:
        return self.label

    def _members(self) -> dict[str, Any]:
        return {"function": self.name, "label": self.label, "arguments": self.arguments_digest}


@dataclass(frozen=True, kw_only=True)
class ModelDescription(BoxDescription):
    class_name: str

    @property
    def title(self) -> str:
        return self.class_name

    def _members(self) -> dict[str, Any]:
        return {"model": self.class_name}


@dataclass(frozen=True, kw_only=True)
class HttpDescription(BoxDescription):
    url: str  # without its password and its query
    query_digest: str
    method: str
    send: str
    label: str

    @property
    def label_meaning(self) -> LabelMeaning:
        kinds = {"status": LabelKind.HTTP_STATUS, "error": LabelKind.RAISED}
        return LabelMeaning(kinds.get(self.label, LabelKind.PLAIN))

    @property
    def label_rule(self) -> str:
        return self.label

    @property
    def title(self) -> str:
        return self.url

    def _members(self) -> dict[str, Any]:
        return {
            "url": self.url,
            "query": self.query_digest,
            "method": self.method,
            "send": self.send,
            "label": self.label,
        }


@dataclass(frozen=True, kw_only=True)
class CommandDescription(PassingDescription):
    argv: tuple[str, ...]
    label: str
    timeout: float | None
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
        kinds = {"status": LabelKind.EXIT_STATUS, "error": LabelKind.RAISED}
        return LabelMeaning(kinds.get(self.label.strip().lower(), LabelKind.PLAIN))

    @property
    def label_rule(self) -> str:
        return self.label

    @property
    def time_limit(self) -> float | None:
        return self.timeout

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

    def _members(self) -> dict[str, Any]:
        return {
            "command": list(self.argv),
            **super()._members(),
            "label": self.label,
            "timeout": self.timeout,
            **_without_none({"programs": self.programs, "secrets_digest": self.secrets_digest}),
        }


def description_from_json(stored: Mapping[str, Any] | None) -> BoxDescription:
    """Read a description from a journal, where the members that it has tell its kind."""
    if not stored:
        return BoxDescription()
    objects = objects_from_json(stored["objects"]) if "objects" in stored else None
    side_digests = SideDigests(*map(stored.get, SIDE_DIGESTS))
    if "command" in stored:
        return CommandDescription(
            argv=tuple(stored["command"]),
            passing=Passing.from_json(stored["passing"]),
            label=stored["label"],
            timeout=stored.get("timeout"),
            folder=stored.get("folder"),
            programs=stored.get("programs"),
            secrets_digest=stored.get("secrets_digest"),
            side_digests=side_digests,
            objects=objects,
        )
    if "url" in stored:
        return HttpDescription(
            url=stored["url"],
            query_digest=stored["query"],
            method=stored["method"],
            send=stored["send"],
            label=stored["label"],
            objects=objects,
        )
    if "function" in stored and "arguments" in stored:
        return CallDescription(
            name=stored["function"],
            label=stored["label"],
            arguments_digest=stored["arguments"],
            objects=objects,
        )
    if "function" in stored:
        return FunctionDescription(
            name=stored["function"], source_digest=stored.get("source"), objects=objects
        )
    if "model" in stored:
        return ModelDescription(class_name=stored["model"], objects=objects)
    if "passing" in stored:
        return ByHandDescription(
            passing=Passing.from_json(stored["passing"]),
            folder=stored.get("folder"),
            side_digests=side_digests,
            objects=objects,
        )
    return BoxDescription(objects=objects)


def _without_none(members: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in members.items() if value is not None}
