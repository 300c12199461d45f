"""This module counts the trees that fit some answers."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from samcal.engines.exact.counting import count_fitting
from samcal.errors import UsageError
from samcal.run.known_runs import GivenRuns
from samcal.search.settings import check_whole
from samcal.space.constraints.domain import Domain
from samcal.space.features.space import Features
from samcal.space.values import Numbering


def count_trees(
    features: Features, depth: int, answers: Iterable[Any] = (), *, labels: int | None = None
) -> int:
    """Return the exact number of full trees of this depth that fit some pairs of point and label.

    As in the paper, every node has a test, and a test may repeat on a path. `labels` is how many
    labels a leaf can have: by default two, or as many as the answers show.
    """
    check_whole("depth", depth, 0)
    domain = Domain(features)
    numbering = Numbering()
    records = GivenRuns(answers, domain, many=False).beyond(())
    numbered = [(record.row, numbering(record.label)) for record in records]
    labels_seen = len(numbering.labels)
    if labels is None:
        labels = max(2, labels_seen)
    check_whole("labels", labels, 1)
    if labels < labels_seen:
        raise UsageError(f"the answers show {labels_seen} labels, more than labels={labels}")
    return count_fitting(domain.space, depth, numbered, labels)
