"""Descriptions of black boxes, as journals keep them.

A description is enough to notice that a black box has changed, and to show a result without the
black box. It never holds a secret.
"""

from __future__ import annotations

import dataclasses
import shlex
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

from samcal.boxes.command.template import Template
from samcal.search.labels import LabelKind, LabelMeaning
from samcal.search.measures import parse_measure
from samcal.sides.objects import LostObjects, Objects, objects_from_json
from samcal.space.values import Point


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

    def to_json(self) -> dict[str, Any] | None:
        stored = self._members()
        if self.objects:
            stored["objects"] = self.objects.to_json()
        return stored or None

    def _members(self) -> dict[str, Any]:
        """Return the JSON members that are particular to this kind of black box."""
        return {}


@dataclass(frozen=True, kw_only=True)
class ByHandDescription(BoxDescription):
    """Describes a person, who is told in the terms of two sides how to set up each run."""

    passing: Mapping[str, Any]

    def _members(self) -> dict[str, Any]:
        return {"passing": self.passing}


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
        return LabelMeaning(LabelKind.HTTP_STATUS if self.label == "status" else LabelKind.PLAIN)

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
class CommandDescription(BoxDescription):
    argv: tuple[str, ...]
    passing: dict[str, dict[str, Any]]
    label: str
    timeout: float | None
    folder: str | None = None  # the current folder; version 1 of the journal lacks it
    # A digest of each program that is run, or None for one that the runs themselves rebuild.
    programs: Mapping[str, str | None] | None = None
    # Digests of the two sides, by name. A journal may lack any, and then it is not compared.
    side_digests: Mapping[str, str] = field(default_factory=dict)

    @cached_property
    def label_meaning(self) -> LabelMeaning:
        if measure := parse_measure(self.label):
            return LabelMeaning(LabelKind.MEASURED, measure)
        return LabelMeaning(LabelKind.EXIT_STATUS if self.label == "status" else LabelKind.PLAIN)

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
        return Template(self.argv, self.passing).line(point)

    def excusing(self, program: str) -> Self:
        """Return this description with a program marked as one that the runs rebuild."""
        return dataclasses.replace(self, programs={**(self.programs or {}), program: None})

    def _members(self) -> dict[str, Any]:
        return {
            "command": list(self.argv),
            "passing": self.passing,
            "label": self.label,
            "timeout": self.timeout,
            **_without_none({"folder": self.folder, "programs": self.programs}),
            **self.side_digests,
        }


# The members of a command's description that hold digests of the sides. The first covers only the
# values that differ, and the second all that the sides hold.
SIDE_DIGESTS = ("sides", "whole_sides")


def description_from_json(stored: Mapping[str, Any] | None) -> BoxDescription:
    """Read a description from a journal, where the members that it has tell its kind."""
    if not stored:
        return BoxDescription()
    objects = objects_from_json(stored["objects"]) if "objects" in stored else None
    if "command" in stored:
        return CommandDescription(
            argv=tuple(stored["command"]),
            passing=stored["passing"],
            label=stored["label"],
            timeout=stored.get("timeout"),
            folder=stored.get("folder"),
            programs=stored.get("programs"),
            side_digests={name: stored[name] for name in SIDE_DIGESTS if name in stored},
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
    if "function" in stored:
        return FunctionDescription(
            name=stored["function"], source_digest=stored.get("source"), objects=objects
        )
    if "model" in stored:
        return ModelDescription(class_name=stored["model"], objects=objects)
    if "passing" in stored:
        return ByHandDescription(passing=stored["passing"], objects=objects)
    return BoxDescription(objects=objects)


def _without_none(members: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in members.items() if value is not None}
