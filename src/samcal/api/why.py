"""`why`, and the way on from its journal."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from typing import Any

from samcal.boxes.base import Box
from samcal.boxes.objects import WithObjects
from samcal.errors import UsageError
from samcal.run.journal.file import is_journal, read_journal
from samcal.run.run_study import as_box, drive
from samcal.run.why_study import open_cause_study
from samcal.search.settings import Settings
from samcal.search.why.results import Cause
from samcal.sides.objects import Objects
from samcal.sides.points import between
from samcal.space.constraints.domain import Domain
from samcal.space.features.space import Features, Space
from samcal.space.trees.tree import Tree
from samcal.textfiles import PathLike


def why(
    black_box: Any,
    good: Mapping[str, Any],
    bad: Mapping[str, Any],
    *,
    features: Features | None = None,
    flaky: bool = False,
    require: Iterable[str] = (),
    confidence: float = 0.99,
    budget: int | None = None,
    journal: PathLike | None = None,
    jobs: int = 1,
    executor: Executor | None = None,
    seed: int = 0,
) -> Cause:
    """Find changes from `good` to `bad` that give the bad label, and of which none can be left out.

    black_box: as for `learn`. A label that neither point gives means "try another mixture".
    good, bad: two dicts. What is equal in both is passed on unchanged.
    features: the values of some names. A change of a `range`, an `Ordered` or a `Real` is
        narrowed to the value at which it begins.
    flaky, confidence: the bad label comes only sometimes, and never from a good point; and how
        sure to be then.
    require, budget, journal, jobs, executor, seed: as for `learn`, which takes the journal too.
    """
    settings = Settings.among(locals())
    domain, ends, objects = between(good, bad, features, require)
    box = _as_box(black_box, domain.space)
    box = WithObjects(box, objects) if objects else box
    study = open_cause_study(domain, settings, box, ends, journal=journal, executor=executor)
    study.restore = objects.restore if objects else dict
    return drive(study, box, executor)


def going_on(
    features: Any, require: Iterable[str], journal: PathLike | None, box: Box | None = None
) -> tuple[Domain, Any]:
    """The domain and the box for `learn`, with whatever a journal of `why` adds to them.

    That is the features if none are given, those that are fixed, and the constraints.
    """
    old = read_journal(journal) if journal and _has_ends(journal) else None
    if old is None or old.ends is None:
        return Domain(features, require), box
    stored = (old.box or {}).get("objects")
    if stored and ("lost" in stored or box is None):
        name = (stored.get("lost") or [*stored["good"], *stored["swapped"]])[0]
        raise UsageError(
            f"learning cannot go on from {journal}, where {name!r} is not always a number, text or "
            "truth: bind it in the black box, and leave it out of the points"
        )
    known, given = old.space.to_dict(), {} if features is None else Space(features).to_dict()
    outside = set(stored["good"]) - set(known) if stored else set()
    merged = {**known, **{name: own for name, own in given.items() if name not in outside}}
    if given:  # a change that is not named stays as the good point has it, which its runs did not
        good, bad = map(old.space.decode, old.ends)
        if left := [name for name in known if name not in given and good[name] != bad[name]]:
            raise UsageError(f"the runs in {journal} change {left[0]!r}, so it must be a feature")
    wrapped = WithObjects(box, Objects(**stored)) if box and stored else box
    return Domain(merged, require or old.require, strict=False), wrapped


def _has_ends(journal: PathLike) -> bool:
    """Without parsing a long journal of `learn` a second time."""
    if not (
        isinstance(journal, str | os.PathLike) and os.path.isfile(journal) and is_journal(journal)
    ):
        return False
    with open(journal, "rb") as file:
        return any(line.startswith(b'{"start"') and b'"question": ' in line for line in file)


def _as_box(black_box: Any, space: Space) -> Box:
    if hasattr(black_box, "predict") and not (callable(black_box) or isinstance(black_box, Tree)):
        from samcal.boxes.fitted.estimator import Estimator

        return Estimator(black_box, space.to_dict())
    return as_box(black_box)
