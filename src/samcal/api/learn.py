"""`learn` and `learn_many`."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable
from concurrent.futures import Executor
from typing import Any, cast

from samcal.api.why import going_on
from samcal.boxes.base import Box
from samcal.boxes.fitted.data import Data, is_table
from samcal.boxes.fitted.estimator import DataEstimator, Estimator
from samcal.errors import UsageError
from samcal.run.data_check import CheckedStudy, Sample
from samcal.run.run_study import as_box, drive, open_study
from samcal.run.study import Study
from samcal.search.results import ManyResult, Result
from samcal.search.settings import Settings
from samcal.space.constraints.domain import Domain
from samcal.space.features.space import Features
from samcal.space.trees.tree import Tree
from samcal.space.values import Label
from samcal.textfiles import PathLike


def learn(
    black_box: Any,
    features: Features | Iterable[Any] | None = None,
    *,
    depth: int | None = None,
    checks: int | None = None,
    budget: int | None = None,
    known: Iterable[Any] | PathLike = (),
    require: Iterable[str] = (),
    noise: float = 0.0,
    confidence: float = 0.99,
    engine: str = "exact",
    journal: PathLike | None = None,
    jobs: int = 1,
    executor: Executor | None = None,
    seed: int = 0,
    epsilon: float = 0.8,
    delta: float = 0.2,
    max_rounds: int | None = None,
    flaky: bool = False,
) -> Result:
    """Find the decision tree inside a black box. Ctrl-C returns the best tree so far.

    black_box: a function from a point (a dict) to a label, a `Command`, an `Http`, or a fitted
        model with `predict`.
    features: a number of Booleans, a list of their names, or a dict from name to values, where
        a list is categorical, and a `range`, `Ordered` or `Real` is ordered. For a model, give
        its data, as an array or a frame: the tree is then checked on those rows too.
    depth: prove the tree among all trees this deep. By default no bound is assumed.
    checks: the fresh checks that a tree must pass. With a depth, 0 is the paper's behaviour.
    budget: the most runs, those in the journal included.
    known: pairs of point and label that cost nothing, or the path of a CSV file of them.
    require: constraints, such as "not (static and shared)". A forbidden point is never run.
    noise, confidence: the most chance that a run gives a wrong label, and how sure to be.
    flaky: a failure comes only sometimes, at an unknown rate, and never from a good point.
    engine: "exact", or the paper's method on "approxmc" or "ganak", which alone use `epsilon`,
        `delta` and `max_rounds`.
    journal: a file that keeps every answer, and from which an earlier run is resumed. That of
        `why` also gives the features, if none are given.
    jobs, executor: the runs kept in flight, and what runs them (by default, threads).
    seed: the same seed gives the same run.
    """
    settings = Settings.among(locals())
    return cast(
        Result,
        _learn(black_box, features, require, settings, executor, known=known, journal=journal),
    )


def learn_many(
    black_box: Any,
    features: Features,
    *,
    missing: Label = None,
    known: Iterable[Any] | PathLike = (),
    require: Iterable[str] = (),
    journal: PathLike | None = None,
    executor: Executor | None = None,
    **options: Any,
) -> ManyResult:
    """Learn a tree for each output of a black box that returns a dict from output to label.

    An output that a run does not give has the label `missing`. The options are those of `learn`.
    """
    shared = {"many": True, "missing": missing, "known": known, "journal": journal}
    return cast(
        ManyResult, _learn(black_box, features, require, Settings(**options), executor, **shared)
    )


def _learn(
    black_box: Any,
    features: Any,
    require: Iterable[str],
    settings: Settings,
    executor: Executor | None,
    **rest: Any,
) -> Result | ManyResult:
    def begin(box: Box, domain: Domain) -> Study:
        return open_study(domain, settings, box, executor=executor, **rest)

    model = _as_model(black_box, features)
    if model is None:
        domain, box = going_on(features, require, rest["journal"], as_box(black_box))
        return drive(begin(box, domain), box, executor)
    if is_table(features):
        data = Data(model, features)
        box, domain = DataEstimator(model, data.layout), Domain(data.layout.features(), require)
        sample = Sample(model, data, domain, settings.seed)
        return drive(cast(Study, CheckedStudy(begin(box, domain), sample)), box, executor)
    box = Estimator(model, features)
    study = begin(box, Domain(box.features, require))
    caveat = box.caveat(study.domain.space)
    study.notes[:0] = [caveat] if caveat else []
    result = drive(study, box, executor)
    if features is None and isinstance(result, Result):  # not even the names were the user's
        return dataclasses.replace(result, summary=f"{result.summary} {caveat}")
    return result


def _as_model(black_box: Any, features: Any) -> Any:
    """The black box as something with `predict`, or None if it is to be called with dicts."""
    if not is_table(features):
        fitted = hasattr(black_box, "predict") and not isinstance(black_box, Tree)
        return black_box if fitted and not callable(black_box) else None
    if getattr(black_box, "__name__", None) == "predict":
        black_box = getattr(black_box, "__self__", black_box)
    if hasattr(black_box, "predict"):
        return black_box
    if hasattr(features, "columns"):  # a frame is also a list of names
        return None
    raise UsageError("data gives the features only of a fitted model, which has predict")
