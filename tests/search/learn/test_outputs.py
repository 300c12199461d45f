"""Outputs share a strategy just while they have agreed on every run."""

import random
from types import SimpleNamespace

import pytest

from samcal.search.labels import LabelMeaning
from samcal.search.learn.outputs import Outputs
from samcal.search.origin import Origin
from samcal.search.settings import Settings


class Listener:
    """Stands in for a strategy, and keeps what it is told."""

    def __init__(self):
        self.labels = []

    def observe(self, label, success):
        self.labels.append(label)


def outputs_after(runs, names=()):
    origin = Origin(Settings(), SimpleNamespace(label_meaning=LabelMeaning()), missing="absent")
    outputs = Outputs(Listener, origin, list(names))
    for labels in runs:
        outputs.observe(labels)
    return outputs


@pytest.mark.parametrize("seed", range(10))
def test_the_groups_are_the_outputs_with_equal_histories(seed):
    rng = random.Random(seed)
    runs = [
        {f"o{n}": rng.choice([1, 1, 1, True]) for n in range(20) if rng.random() < 0.8}
        for _ in range(4)
    ]
    history_of = {
        name: repr([run.get(name, "absent") for run in runs]) for run in runs for name in run
    }
    groups = outputs_after(runs).groups
    assert len(groups) == len(set(history_of.values()))
    assert history_of == {
        name: repr(list(map(group.label_of_run, range(len(runs)))))
        for group in groups
        for name in group.names
    }


def test_unseen_outputs_are_hunted_only_once_some_output_has_come_or_gone():
    assert outputs_after([{"a": 1}, {"a": 2}]).unseen is None
    assert outputs_after([{"": 1}, {"": 2}], names=[""]).unseen is None
    for runs in ([{"a": 1}, {}], [{"a": 1}, {"a": 1, "b": 1}]):
        assert outputs_after(runs).unseen.strategy.labels == [0, 0]


def test_a_conflict_names_the_output_and_both_labels():
    outputs = outputs_after([{"a": 1, "b": 2}])
    conflicts = outputs.conflicts(0, {"a": True, "b": 2, "c": 3})
    assert list(conflicts) == [("a", 1, True), ("c", "absent", 3)]
