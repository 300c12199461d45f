"""Values that no feature can take, such as lists, and keys that one side lacks."""

from __future__ import annotations

import dataclasses

from samcal.boxes.base import Box, Reply, RunTerms
from samcal.boxes.description import BoxDescription
from samcal.sides.objects import Objects
from samcal.space.features.space import Space
from samcal.space.values import Point


class WithObjects(Box):
    def __init__(self, box: Box, objects: Objects) -> None:
        self._box, self._objects = box, objects
        self.many, self.missing, self.label_type = box.many, box.missing, box.label_type
        self.stops_at_once = box.stops_at_once

    def run(self, point: Point) -> Reply:
        return self._box.run(self._objects.restore(point))

    def run_on_terms(self, point: Point, terms: RunTerms) -> Reply:
        return self._box.run_on_terms(self._objects.restore(point), terms)

    def describe(self) -> BoxDescription:
        return dataclasses.replace(self._box.describe(), objects=self._objects)

    def prepare(self, space: Space, local: bool) -> None:
        self._box.prepare(space, local)

    def stop(self) -> None:
        self._box.stop()
