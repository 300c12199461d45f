"""This module has the learners for callers that run the black box themselves, by ask and tell."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, ClassVar, Generic, Self, TypeVar, cast

from samcal.boxes.base import reply_of
from samcal.run.study import Study
from samcal.run.tasks import LearnTask, problem_to_learn
from samcal.search.results import ManyResult, Result
from samcal.search.settings import Settings
from samcal.space.features.space import Features
from samcal.space.stand_ins import real_point
from samcal.space.values import Label
from samcal.textfiles import PathLike

_ResultT = TypeVar("_ResultT")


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
        domain, _ = problem_to_learn(features, require, journal)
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
        try:
            if self._study.recorder.file:
                self._study.conclude()
        finally:
            self._study.close()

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
