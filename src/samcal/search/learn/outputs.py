"""The outputs of a black box, grouped so that those that have always agreed share a strategy."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from samcal.search.labels import LabelMeaning
from samcal.search.learn.strategy import Strategy
from samcal.search.results import SINGLE
from samcal.space.trees.translation import Numbering
from samcal.space.values import Label, label_key


class LabelConflict(NamedTuple):
    """An output that gave two labels at one point."""

    output: str
    old: Label
    new: Label


@dataclass
class OutputGroup:
    """Outputs that have agreed on every run so far, with the strategy that they share.

    A strategy knows labels only as numbers, given out in order of appearance. The group translates.
    """

    names: list[str]
    strategy: Strategy
    meaning: LabelMeaning
    _numbering: Numbering = field(default_factory=Numbering)

    @property
    def labels(self) -> list[Label]:
        """Return the different labels so far, each at the index that is its number."""
        return self._numbering.labels

    @property
    def has_statuses(self) -> bool:
        """Return whether the labels are exit statuses or HTTP statuses."""
        return self.meaning.is_status

    def say(self, label: Label) -> str:
        """Spell a label for a sentence."""
        return self.meaning.say(label) if self.has_statuses else repr(label)

    def observe(self, label: Label) -> None:
        """Pass the label of the next run on to the strategy."""
        self.strategy.observe(self._numbering(label), self.meaning.is_success(label))

    def label_of_run(self, index: int) -> Label:
        """Return the label that these outputs gave in a run."""
        return self.labels[self.strategy.labels[index]]


class Outputs:
    """All the outputs seen so far, in groups that split as soon as their members disagree.

    A run need not give every output, and one that it leaves out has the label `missing`. Once that
    has happened, there may be outputs that have never appeared at all. The group `unseen`, which
    has no names, stands for those: its strategy sees a constant, and so hunts for an exception.
    """

    def __init__(
        self,
        new_strategy: Callable[[], Strategy],
        missing: Label,
        meaning: LabelMeaning,
        many: bool,
    ) -> None:
        """Start with the one output that there will be, or if there are `many`, with none known."""
        self._new_strategy = new_strategy
        self._missing = missing
        self._meaning = meaning
        self.many = many
        self._run_count = 0
        self.groups: list[OutputGroup] = []
        self.names: dict[str, None] = {}  # a set, in order of appearance
        self.unseen: OutputGroup | None = None
        if many:
            self.unseen = self._new_group([], history=[])
        else:
            self.names[SINGLE] = None
            self.groups.append(self._new_group([SINGLE], history=[]))

    def active(self) -> list[OutputGroup]:
        """Return every group whose strategy may want runs."""
        return [*self.groups, self.unseen] if self.unseen else self.groups

    def observe(self, labels: Mapping[str, Label]) -> None:
        """Take the labels of the next run, by output."""
        if not self.many:
            self.groups[0].observe(labels[SINGLE])
            return
        new_names = [name for name in labels if name not in self.names]
        if new_names:
            self.names.update(dict.fromkeys(new_names))
            self.groups.append(self._group_missing_so_far(new_names))

        is_first_run = self._run_count == 0
        some_came_late = bool(new_names) and not is_first_run
        some_are_absent = not labels or len(labels) < len(self.names)
        if some_came_late or some_are_absent:
            self.unseen = self.unseen or self._group_missing_so_far([])
        elif is_first_run:
            self.unseen = None

        for group in list(self.groups):
            self._observe_and_split(group, labels)
        if self.unseen:
            self.unseen.observe(self._missing)
        self._run_count += 1

    def first_difference(self, index: int, labels: Mapping[str, Label]) -> LabelConflict | None:
        """Return an output for which these labels are not what the run at `index` gave."""
        before = {name: group.label_of_run(index) for group in self.groups for name in group.names}
        for name in {**before, **labels}:
            old = before.get(name, self._missing)
            new = labels.get(name, self._missing)
            if label_key(old) != label_key(new):
                return LabelConflict(name, old, new)
        return None

    def _observe_and_split(self, group: OutputGroup, labels: Mapping[str, Label]) -> None:
        """Give a group its first member's label, and move any who disagree to new groups."""
        member_labels = [labels.get(name, self._missing) for name in group.names]
        # A set takes True and 1 for equal, so the types are compared too.
        if len(set(member_labels)) > 1 or len(set(map(type, member_labels))) > 1:
            names_by_label: dict[tuple[bool, Label], list[str]] = {}
            for name, label in zip(group.names, member_labels, strict=True):
                names_by_label.setdefault(label_key(label), []).append(name)
            history = [group.label_of_run(index) for index in range(self._run_count)]
            (_, staying), *leaving = names_by_label.items()
            group.names = staying
            for (_, label), names in leaving:
                self.groups.append(self._new_group(names, [*history, label]))
        group.observe(member_labels[0])

    def _group_missing_so_far(self, names: list[str]) -> OutputGroup:
        return self._new_group(names, [self._missing] * self._run_count)

    def _new_group(self, names: list[str], history: list[Label]) -> OutputGroup:
        """Return a group with a new strategy, which has been told these labels of the past runs."""
        group = OutputGroup(names, self._new_strategy(), self._meaning)
        for label in history:
            group.observe(label)
        return group
