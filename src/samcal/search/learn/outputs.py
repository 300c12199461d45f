"""The outputs of a black box, grouped so that those that have always agreed share a strategy."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from samcal.search.labels import LabelMeaning
from samcal.search.learn.strategy import Strategy
from samcal.search.origin import Origin
from samcal.space.values import Label, Numbering, label_key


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
        self, new_strategy: Callable[[], Strategy], origin: Origin, names: list[str]
    ) -> None:
        """Start with the outputs that are known beforehand, which are one or none."""
        self._new_strategy = new_strategy
        self._missing, self._meaning = origin.missing, origin.box.label_meaning
        self._run_count = 0
        self.names = dict.fromkeys(names)  # a set, in order of appearance
        self.groups = [self._new_group(names)] if names else []
        self.unseen = None if names else self._new_group([])

    def active(self) -> list[OutputGroup]:
        """Return every group whose strategy may want runs."""
        return [*self.groups, self.unseen] if self.unseen else self.groups

    def observe(self, labels: Mapping[str, Label]) -> None:
        """Take the labels of the next run, by output."""
        new_names = [name for name in labels if name not in self.names]
        if new_names:
            self.names.update(dict.fromkeys(new_names))
            self.groups.append(self._new_group(new_names))

        some_came_late = new_names and self._run_count
        if some_came_late or not labels or len(labels) < len(self.names):
            self.unseen = self.unseen or self._new_group([])
        elif not self._run_count:
            self.unseen = None

        for group in list(self.groups):
            self._observe_and_split(group, labels)
        if self.unseen:
            self.unseen.observe(self._missing)
        self._run_count += 1

    def conflicts(
        self, run: int, labels: Mapping[str, Label]
    ) -> Iterator[tuple[str, Label, Label]]:
        """Yield each output that had another label in this run, with the old and the new one."""
        before = {name: group.label_of_run(run) for group in self.groups for name in group.names}
        for name in {**before, **labels}:
            old, new = before.get(name, self._missing), labels.get(name, self._missing)
            if label_key(old) != label_key(new):
                yield name, old, new

    def _observe_and_split(self, group: OutputGroup, labels: Mapping[str, Label]) -> None:
        """Give a group its first member's label, and move any who disagree to new groups."""
        member_labels = [labels.get(name, self._missing) for name in group.names]
        # A set takes True and 1 for equal, so the types are compared too.
        if len(set(member_labels)) > 1 or len(set(map(type, member_labels))) > 1:
            names_by_label: dict[tuple[bool, Label], list[str]] = {}
            for name, label in zip(group.names, member_labels, strict=True):
                names_by_label.setdefault(label_key(label), []).append(name)
            history = [group.label_of_run(index) for index in range(self._run_count)]
            (_, group.names), *leaving = names_by_label.items()
            for (_, label), names in leaving:
                self.groups.append(self._new_group(names, [*history, label]))
        group.observe(member_labels[0])

    def _new_group(self, names: list[str], history: Sequence[Label] = ()) -> OutputGroup:
        """Return a group that has been told the labels of past runs: by default, all missing."""
        group = OutputGroup(names, self._new_strategy(), self._meaning)
        for label in history or [self._missing] * self._run_count:
            group.observe(label)
        return group
