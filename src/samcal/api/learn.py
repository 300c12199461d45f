"""`learn` and `learn_many`, and the learners that do the same by ask and tell."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from functools import partial
from typing import Any, ClassVar, Generic, Self, TypeVar, cast

from samcal.api.black_boxes import BlackBox, as_box, is_fitted_model
from samcal.boxes.base import reply_of
from samcal.boxes.fitted import Data, Estimator, is_data
from samcal.errors import UsageError
from samcal.run.journal.file import journal_of_two_sides
from samcal.run.loop import run_to_the_end
from samcal.run.study import Study
from samcal.run.tasks import LearnTask
from samcal.search.results import ManyResult, Result
from samcal.search.settings import Settings
from samcal.sides.points import LostObjects, Objects
from samcal.space.constraints.domain import Domain
from samcal.space.features import Features, Space
from samcal.space.stand_ins import real_point
from samcal.space.values import Label
from samcal.textfiles import PathLike

_ResultT = TypeVar("_ResultT")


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
    task = learn_task(black_box, features, settings, require, journal)
    task = dataclasses.replace(task, executor=executor, known=known)
    result = cast(Result, run_to_the_end(Study(task)))
    if features is None and task.notes:
        # Not even the names were the user's, so what was assumed belongs to the claim itself.
        return dataclasses.replace(result, summary=" ".join([result.summary, *task.notes]))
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
    task = learn_task(black_box, features, settings, require, journal)
    task = dataclasses.replace(task, executor=executor, known=known, many=True, missing=missing)
    return cast(ManyResult, run_to_the_end(Study(task)))


def learn_task(
    black_box: BlackBox,
    features: Any,
    settings: Settings,
    require: Iterable[str],
    journal: PathLike | None,
) -> LearnTask:
    """Return the task that a black box and its features amount to.

    Its notes say what was assumed of a fitted model.
    """
    new_task = partial(LearnTask, settings=settings, journal_path=journal)
    model = _model_in(black_box, features)
    if model is None:
        box = as_box(black_box, features)
        domain, objects = _with_journal_of_why(features, require, journal, has_a_box=True)
        return new_task(domain=domain, box=box, objects=objects)
    if is_data(features):
        from samcal.boxes.fitted_check import Sample

        data = Data(model, features)
        domain = Domain(data.estimator.features(), require)
        sample = Sample(model, data, domain, settings.seed)
        return new_task(
            domain=domain, box=data.estimator, notes=data.estimator.notes(), sample=sample
        )
    estimator = Estimator(model, features)
    domain = Domain(estimator.features, require)
    caveat = estimator.caveat(domain.space)
    return new_task(domain=domain, box=estimator, notes=[caveat] if caveat else [])


def _with_journal_of_why(
    features: Any, require: Iterable[str], journal_path: PathLike | None, has_a_box: bool
) -> tuple[Domain, Objects | None]:
    """Return the domain and the objects for `learn`, with what a journal of `why` adds to them.

    That is the features if none are given, the values that are fixed, and the constraints.
    """
    journal = journal_of_two_sides(journal_path)
    if journal is None or journal.ends is None:
        return Domain(features, require), None
    objects = journal.box.objects
    if isinstance(objects, LostObjects) or (objects and not has_a_box):  # No run could get them.
        names = (
            objects.names if isinstance(objects, LostObjects) else [*objects.good, *objects.swapped]
        )
        raise UsageError(
            f"learning cannot go on from {journal_path}, where {names[0]!r} is not always a "
            "number, text or truth: bind it in the black box, and leave it out of the points"
        )
    merged = journal.space.to_dict()
    if features is not None:
        given = Space(features).to_dict()
        for name, good, bad in zip(journal.space.names, *journal.ends, strict=True):
            if good != bad and name not in given:
                raise UsageError(
                    f"the runs in {journal_path} change {name!r}, so it must be a feature"
                )
        for name, values in given.items():
            is_fixed_object = objects is not None and name in objects.good and name not in merged
            if not is_fixed_object:
                merged[name] = values
    if objects:
        for name in objects.swapped:
            merged[name] = objects.attached(name, merged[name])
    return Domain(merged, require or journal.require, strict=False), objects


def _model_in(black_box: Any, features: Any) -> Any:
    """Return the black box as something with `predict`, or None if it is called with points."""
    if not is_data(features):
        return black_box if is_fitted_model(black_box) else None
    if getattr(black_box, "__name__", None) == "predict":
        black_box = getattr(black_box, "__self__", black_box)
    if hasattr(black_box, "predict"):
        return black_box
    if hasattr(features, "columns"):  # a frame is also a list of names
        return None
    raise UsageError("data gives the features only of a fitted model, which has predict")


# For callers that run the black box themselves.


class _AskTell(Generic[_ResultT]):
    """This is what `Learner` and `ManyLearner` share. They differ in the type of their result."""

    _many: ClassVar[bool] = False
    _missing: Label = None

    def __init__(
        self,
        features: Features | None = None,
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
        seed: int = 0,
        epsilon: float = 0.8,
        delta: float = 0.2,
        max_rounds: int | None = None,
        flaky: bool = False,
    ) -> None:
        settings = Settings.among(locals())
        domain, _ = _with_journal_of_why(features, require, journal, has_a_box=False)
        task = LearnTask(
            domain=domain,
            settings=settings,
            journal_path=journal,
            many=self._many,
            missing=self._missing,
            known=known,
        )
        self._study = Study(task)

    def ask(self) -> dict[str, Any] | None:
        """Return the next point to run. Ask again before telling to get more, which go together.

        None means that learning is over, or, if points are `pending`, that it waits for them.
        """
        point = self._study.ask()
        if point is None and not self._study.pending:
            self.close()
        return None if point is None else real_point(point)

    @property
    def pending(self) -> list[dict[str, Any]]:
        """Return the points handed out and not yet answered."""
        return list(map(real_point, self._study.pending))

    def tell(self, point: Mapping[str, Any], label: Any) -> None:
        """Give the answer for a point, in any order. It need not have been asked for."""
        self._study.tell(point, reply_of(label))

    def result(self) -> _ResultT:
        """Return what is established so far, which is `stopped` until learning is over."""
        return cast(_ResultT, self._study.result())

    def close(self) -> None:
        """Write the result to the journal and release it. The last `ask` does this too."""
        with contextlib.closing(self._study):
            if self._study.recorder.file:
                self._study.conclude()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class Learner(_AskTell[Result]):
    """A learner does `learn` one step at a time. The options are those of `learn`."""


class ManyLearner(_AskTell[ManyResult]):
    """This does `learn_many` one step at a time. `tell` takes a dict from output to label."""

    _many = True

    def __init__(self, features: Features, *, missing: Label = None, **options: Any) -> None:
        self._missing = missing
        super().__init__(features, **options)
