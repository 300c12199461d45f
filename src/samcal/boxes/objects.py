"""Black boxes whose points hold objects; see space/stand_ins.py."""

from __future__ import annotations

import dataclasses

from samcal.boxes.base import Box, Reply, RunTerms
from samcal.boxes.description import BoxDescription
from samcal.errors import UsageError
from samcal.sides.objects import Objects
from samcal.space.features.space import Space
from samcal.space.stand_ins import NoObject
from samcal.space.values import Point


class WithObjects(Box):
    """This box adds to each point the objects that both sides of `why` share."""

    def __init__(self, box: Box, objects: Objects) -> None:
        self._box = box
        self._objects = objects
        self.many = box.many
        self.missing = box.missing
        self.label_type = box.label_type
        self.label_decides = box.label_decides
        self.stops_at_once = box.stops_at_once
        self.runs_users_code = box.runs_users_code

    def run(self, point: Point) -> Reply:
        return self._box.run(self._objects.with_shared(point))

    def run_on_terms(self, point: Point, terms: RunTerms) -> Reply:
        return self._box.run_on_terms(self._objects.with_shared(point), terms)

    def describe(self) -> BoxDescription:
        return dataclasses.replace(self._box.describe(), objects=self._objects)

    def prepare(self, space: Space, local: bool) -> None:
        self._box.prepare(space, local)

    def stop(self) -> None:
        self._box.stop()


def check_objects_are_at_hand(space: Space) -> None:
    """Refuse to run points with values of which a journal has kept only the names."""
    for feature in space.with_objects:
        for stand_in in feature.stand_ins:
            if stand_in.target is NoObject.LOST:
                raise UsageError(
                    f"a journal keeps only the name of {stand_in.name}, a value of "
                    f"{feature.name!r}: give the features in Python, with the objects themselves"
                )


def check_values_can_be_arguments(space: Space) -> None:
    """Refuse objects for a program, whose examples could not be written as command lines."""
    for feature in space.with_objects:
        raise UsageError(
            f"a program takes text, so {feature.stand_ins[0].name} cannot be among these values of "
            f"{feature.name!r}: list each value as the text that the program is to get"
        )
