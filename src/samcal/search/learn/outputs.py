"""Outputs that have agreed on every run so far share one search, until they part."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

from samcal.search.labels import LabelMeaning
from samcal.search.learn.strategy import Strategy
from samcal.space.trees.translation import Numbering
from samcal.space.values import Label, label_key


@dataclass
class OutputGroup:
    names: list[str]
    search: Strategy
    meaning: LabelMeaning
    _number: Numbering = field(default_factory=Numbering)

    @property
    def labels(self) -> list[Label]:
        """By the number that the search uses."""
        return self._number.labels

    @property
    def has_statuses(self) -> bool:
        return self.meaning.is_status

    @property
    def is_measured(self) -> bool:
        return self.meaning.measure is not None

    def say(self, label: Label) -> str:
        return self.meaning.say(label) if self.has_statuses else repr(label)

    def observe(self, label: Label) -> None:
        self.search.observe(self._number(label), self.meaning.is_success(label))

    def label(self, index: int) -> Label:
        return self.labels[self.search.labels[index]]


class Outputs:
    def __init__(
        self, new_search: Callable[[], Strategy], missing: Label, meaning: LabelMeaning
    ) -> None:
        self.groups: list[OutputGroup] = []
        self.names: dict[str, None] = {}  # in order of appearance
        self._new_search, self._missing, self._meaning = new_search, missing, meaning
        self._runs = 0
        self._only: OutputGroup | None = None  # of a black box with one output
        self.unseen: OutputGroup | None = None

    def active(self) -> list[OutputGroup]:
        """Once any output has been absent from a run, some may not have appeared at all yet."""
        return [*self.groups, self.unseen] if self.unseen else self.groups

    def start(self, name: str | None) -> None:
        """Begin with the one output that there will be, or with none known."""
        if name is None:
            self.unseen = self._group([], [])
        else:
            self.names[name] = None
            self._only = self._group([name], [])
            self.groups.append(self._only)

    def observe(self, answer: Mapping[str, Label]) -> None:
        if self._only is not None:
            self._only.observe(answer[self._only.names[0]])
            return
        late = [name for name in answer if name not in self.names]
        if late:
            self.names.update(dict.fromkeys(late))
            self.groups.append(self._group(late, [self._missing] * self._runs))
        if (late and self._runs) or len(answer) < max(len(self.names), 1):
            self.unseen = self.unseen or self._group([], [self._missing] * self._runs)
        elif not self._runs:
            self.unseen = None
        for group in list(self.groups):
            self._split(group, answer)
        if self.unseen:
            self.unseen.observe(self._missing)
        self._runs += 1

    def differences(
        self, index: int, answer: Mapping[str, Label]
    ) -> Iterator[tuple[str, Label, Label]]:
        """The outputs for which `answer` is not what run `index` gave, with both labels."""
        before = {name: group.label(index) for group in self.groups for name in group.names}
        for name in {**before, **answer}:
            old, new = before.get(name, self._missing), answer.get(name, self._missing)
            if label_key(old) != label_key(new):
                yield name, old, new

    def _split(self, group: OutputGroup, answer: Mapping[str, Label]) -> None:
        labels = [answer.get(name, self._missing) for name in group.names]
        if len(set(labels)) > 1 or len(set(map(type, labels))) > 1:
            parts: dict[tuple[bool, Label], list[str]] = {}
            for name, label in zip(group.names, labels, strict=True):
                parts.setdefault(label_key(label), []).append(name)
            history = [group.label(index) for index in range(self._runs)]
            (_, group.names), *others = parts.items()
            self.groups += [self._group(names, [*history, label]) for (_, label), names in others]
        group.observe(labels[0])

    def _group(self, names: list[str], history: list[Label]) -> OutputGroup:
        group = OutputGroup(names, self._new_search(), self._meaning)
        for label in history:
            group.observe(label)
        return group
