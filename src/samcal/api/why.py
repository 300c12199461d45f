"""The public function `why`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from typing import Any

from samcal.api.black_boxes import BlackBox, as_box, is_fitted_model
from samcal.boxes.base import Box
from samcal.run.loop import run_to_the_end
from samcal.run.study import Study
from samcal.run.tasks import WhyTask
from samcal.search.settings import Settings
from samcal.search.why.results import Cause
from samcal.sides.points import between
from samcal.space.features import Features
from samcal.textfiles import PathLike


def why(
    black_box: BlackBox,
    good: Mapping[str, Any],
    bad: Mapping[str, Any],
    *,
    features: Features | None = None,
    error: str | None = None,
    find_all: bool = False,
    flaky: bool = False,
    require: Iterable[str] = (),
    confidence: float = 0.99,
    budget: int | None = None,
    journal: PathLike | None = None,
    jobs: int = 1,
    executor: Executor | None = None,
    seed: int = 0,
) -> Cause:
    """Find changes from `good` to `bad` that give its failure, and of which none can be left out.

    black_box: as for `learn`. A label that neither point gives means "try another mixture".
    good, bad: two dicts. What is equal in both is passed on unchanged.
    features: the values of some names. A change of a `range`, an `Ordered` or a `Real` is
        narrowed to the value at which it begins.
    error: text that the failure prints. By default the error is read from the bad point's output,
        and a run that fails in another way does not count.
    find_all: go on to further causes, until the rest of the bad point passes.
    flaky, confidence: the failure comes only sometimes, and rarely without its cause; and how sure
        to be then.
    require, budget, journal, jobs, executor, seed: as for `learn`, which takes the journal too.
    """
    settings = Settings.among(locals())
    domain, ends, objects = between(good, bad, features, require)
    if is_fitted_model(black_box):
        from samcal.boxes.fitted import Estimator

        box: Box = Estimator(black_box, domain.space.to_dict())
    else:
        given = {name: [end[name] for end in (good, bad) if name in end] for name in {*good, *bad}}
        box = as_box(black_box, given)
    task = WhyTask(
        domain=domain,
        settings=settings,
        box=box,
        objects=objects,
        ends=ends,
        journal_path=journal,
        executor=executor,
    )
    return run_to_the_end(Study(task))
