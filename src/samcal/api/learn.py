"""`learn` and `learn_many`."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any, NamedTuple

from samcal.api.black_boxes import BlackBox, as_box, is_fitted_model
from samcal.boxes.base import Box
from samcal.boxes.fitted import Data, Estimator, is_table
from samcal.errors import UsageError
from samcal.run.loop import run_to_the_end
from samcal.run.study import Study
from samcal.run.tasks import LearnTask, problem_to_learn
from samcal.search.results import ManyResult, Result
from samcal.search.settings import Settings
from samcal.space.constraints.domain import Domain
from samcal.space.features.space import Features
from samcal.space.values import Label
from samcal.textfiles import PathLike

if TYPE_CHECKING:
    from samcal.boxes.fitted_check import Sample


def learn(
    black_box: BlackBox,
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
    problem = problem_of(black_box, features, require, journal, seed)
    task = LearnTask(
        domain=problem.domain,
        settings=settings,
        box=problem.box,
        journal_path=journal,
        executor=executor,
        notes=problem.notes,
        known=known,
        sample=problem.sample,
    )
    result = run_to_the_end(Study(task))
    assert isinstance(result, Result)
    if features is None and problem.notes:
        # Not even the names were the user's, so what was assumed belongs to the claim itself.
        return dataclasses.replace(result, summary=" ".join([result.summary, *problem.notes]))
    return result


def learn_many(
    black_box: BlackBox,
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
    settings = Settings(**options)
    if _model_in(black_box, features) is not None:
        raise UsageError(
            "learn_many needs a black box that returns a dict, and a fitted model gives one label "
            "a row: use learn(model, X), or give a function that calls the model"
        )
    domain, box = problem_to_learn(features, require, journal, as_box(black_box))
    task = LearnTask(
        domain=domain,
        settings=settings,
        box=box,
        journal_path=journal,
        executor=executor,
        many=True,
        missing=missing,
        known=known,
    )
    result = run_to_the_end(Study(task))
    assert isinstance(result, ManyResult)
    return result


class _Problem(NamedTuple):
    """What the black box and the features that `learn` was given amount to."""

    domain: Domain
    box: Box | None
    notes: Sequence[str] = ()  # on what was assumed of a fitted model
    sample: Sample | None = None


def problem_of(
    black_box: BlackBox, features: Any, require: Iterable[str], journal: PathLike | None, seed: int
) -> _Problem:
    """Return the domain and the box that a black box and its features amount to."""
    model = _model_in(black_box, features)
    if model is None:
        box = as_box(black_box, features)
        return _Problem(*problem_to_learn(features, require, journal, box))
    if is_table(features):
        from samcal.boxes.fitted_check import Sample

        data = Data(model, features)
        domain = Domain(data.estimator.features(), require)
        sample = Sample(model, data, domain, seed)
        return _Problem(domain, data.estimator, data.estimator.notes(), sample)
    estimator = Estimator(model, features)
    domain = Domain(estimator.features, require)
    caveat = estimator.caveat(domain.space)
    return _Problem(domain, estimator, [caveat] if caveat else [])


def _model_in(black_box: Any, features: Any) -> Any:
    """Return the black box as something with `predict`, or None if it is called with points."""
    if not is_table(features):
        return black_box if is_fitted_model(black_box) else None
    if getattr(black_box, "__name__", None) == "predict":
        black_box = getattr(black_box, "__self__", black_box)
    if hasattr(black_box, "predict"):
        return black_box
    if hasattr(features, "columns"):  # a frame is also a list of names
        return None
    raise UsageError("data gives the features only of a fitted model, which has predict")
