"""A *frame* is two ends with the search between them, and how its runs are told to the black box.

The whole problem is one frame, whose good end may have been given some kept files. The inside of a
commit is another, whose changes are the commit's files.
"""

from __future__ import annotations

from typing import NamedTuple

from samcal.search.interface import Answer, RunKey
from samcal.search.origin import Ends
from samcal.search.why.parts import PartPath, Parts, Step
from samcal.space.constraints.domain import Domain


class Frame:
    """The whole problem, whose runs need no translation."""

    step: Step | None = None

    def __init__(self, domain: Domain, ends: Ends) -> None:
        self.domain = domain
        self.ends = ends

    def outer_path(self, path: PartPath) -> PartPath:
        return (self.step.name, *path) if self.step else path

    def outer_key(self, key: RunKey) -> RunKey:
        return key

    def inner_answer(self, answer: Answer) -> Answer | None:
        """Return a run in this frame's terms, or None if it lies elsewhere."""
        return None if answer.revision else answer


class StepKeys(NamedTuple):
    """The runs of the two ends of a step."""

    base: RunKey
    top: RunKey
    undoing: RunKey  # the top again, in the form to which parts that are undone can be added


class StepFrame(Frame):
    """The inside of a step. A mixture is its top with some of its parts undone."""

    step: Step

    def __init__(self, step: Step, keys: StepKeys, files: Parts, kept: frozenset[str]) -> None:
        values = {
            name: list(pair)
            for name, pair in zip(files.names, files.values, strict=True)
            if name not in kept
        }
        domain = Domain(values)
        good, bad = ({name: pair[end] for name, pair in values.items()} for end in (0, 1))
        ends = Ends(domain.space.encode(good), domain.space.encode(bad))
        super().__init__(domain, ends)
        self.step = step
        self._keys = keys

    def undone(self, key: RunKey) -> frozenset[PartPath]:
        """Return the parts of the step that a mixture lacks."""
        files = zip(self.domain.space.names, key.row, self.ends.good, strict=True)
        lacking = [(name,) for name, value, good in files if value == good]
        return frozenset(map(self.outer_path, [*lacking, *key.left_out]))

    def key_of_patch(self, key: RunKey) -> RunKey:
        """Return a mixture in the form that also names the step, whose base its patch is for."""
        return RunKey(self._keys.undoing.row, self.undone(key), self.step.name)

    def outer_key(self, key: RunKey) -> RunKey:
        if key.row == self.ends.good:
            return self._keys.base
        if key == RunKey(self.ends.bad):
            return self._keys.top
        undoing = self._keys.undoing
        return undoing._replace(left_out=undoing.left_out | self.undone(key))

    def inner_answer(self, answer: Answer) -> Answer | None:
        undone = {path[1:] for path in answer.left_out if path[0] == self.step.name}
        values = zip(self.domain.space.names, *self.ends, strict=True)
        row = tuple(good if (name,) in undone else bad for name, good, bad in values)
        key = RunKey(row, frozenset(path for path in undone if len(path) > 1))
        if answer.key == self._keys.base:
            key = RunKey(self.ends.good)
        if self.outer_key(key) != answer.key:
            return None
        return answer._replace(row=key.row, left_out=key.left_out, revision=None)
