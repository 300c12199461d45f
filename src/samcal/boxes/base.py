"""What every black box offers, and the one function through which runs are made.

A `Box` takes a point and gives a `Reply`: a label, with what else the run showed. `run_box` checks
that label. The run may be made in another process than the samcal that asked for it, its *caller*.
"""

from __future__ import annotations

import contextlib
import os
import reprlib
import tempfile
from collections.abc import Callable, Mapping
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, NamedTuple

from samcal.boxes.description import BoxDescription, FunctionDescription
from samcal.errors import BlackBoxError, UsageError
from samcal.search.interface import Freshness
from samcal.search.labels import Ending, read_ending
from samcal.search.why.parts import Code, PartPath, Parts
from samcal.sides.points import Objects
from samcal.space.features import Space
from samcal.space.stand_ins import NoObject, real_point
from samcal.space.values import LABEL_TYPES, Label, Point, as_label, plain, show_point
from samcal.space.wording import shorten

_WIDEST_POINT = 1_000  # characters in a message; the error itself has the whole point
_USE_CALL = (
    "\nIf what it raises is what you want to study, make the black box samcal.Call(function). That "
    'passes the point as keywords, and gives "ok" or the exception as the label.'
)


class Reply(NamedTuple):
    """All that one run gave."""

    label: Any  # with many outputs, a dict from output to label
    error_text: str = ""  # an excerpt of the run's error output, which is kept with the answer
    measured: float | None = None  # what a measured label compares
    seconds: float | None = None  # of a program that ended within a time limit
    freshness: Freshness = Freshness.FRESH  # that it had
    status: int | None = None  # of a program
    note: str = ""  # on the set-up, for the user
    ending: Ending | None = None  # if the label is samcal's own word for how the run ended
    output: str = ""  # all that was kept of what it printed, without secrets; errors come first
    elapsed: float | None = None  # seconds, if this kind of box can be held to a time limit


class RunTerms(NamedTuple):
    """What `why` asks of one run, beyond its point."""

    left_out: frozenset[PartPath] = frozenset()  # parts of the point's changes that are not made
    time_limit: float | None = None  # seconds; given only to a box with no limit from the user
    freshness: Freshness = Freshness.FRESH
    revision: str | None = None  # the commit to which the point's changes are applied


NO_TERMS = RunTerms()


class Box:
    """A black box of samcal's own. Any other callable is wrapped in `Function`."""

    many: bool | None = None  # whether it gives many outputs, if that is known
    missing: Label = None  # the label of an output that a run does not give
    label_type: type | None = None  # what labels in a table of known runs are read as
    label_decides: bool = False  # whether the user chose the label, so that `why` keeps to no error
    stops_at_once: bool = False  # whether `stop` ends every run in flight
    runs_users_code: bool = False  # whether an exception in a run may be what the user studies
    _stop_count = 0

    def __call__(self, point: Point) -> Any:
        return self.run(point).label

    def run(self, point: Point) -> Reply:
        """Make one run. Several threads may do so at once."""
        raise NotImplementedError

    def run_on_terms(self, point: Point, terms: RunTerms) -> Reply:
        """Run a point. A box that has no parts and reports no `elapsed` gets no terms."""
        return self.run(point)

    def parts(self, path: PartPath) -> Parts:
        """Return what a change, or a part of one, is made of. A path begins with a feature."""
        return Parts()

    def words(self, feature: str) -> frozenset[str]:
        """Return the identifiers in the text of a change, beyond those in its name."""
        return frozenset()

    def code(self) -> Code | None:
        """Say what else is known of the ends, if the changes are the files of two trees."""
        return None

    def describe(self) -> BoxDescription:
        """Return what a journal keeps of this box: enough to notice a change, and no secret."""
        raise NotImplementedError

    def prepare(self, space: Space, local: bool) -> None:
        """Raise now whatever would fail at every run."""

    def stop(self) -> None:
        """End the runs in flight, and release what is held. The box can be used again."""
        self._stop_count += 1

    def _watch_for_stop(self) -> Callable[[], bool]:
        """Return what tells a run that starts now whether nobody waits for it any longer."""
        stop_count, caller_is_gone = self._stop_count, caller.get().gone
        return lambda: self._stop_count != stop_count or caller_is_gone()


@dataclass
class Function(Box):
    """A user's function, which takes a point and returns its label."""

    function: Callable[[Point], Any]
    runs_users_code = True

    def run(self, point: Point) -> Reply:
        return reply_of(self.function(point))

    def describe(self) -> BoxDescription:
        return FunctionDescription(name=qualified_name(self.function))


def qualified_name(function: Any) -> str:
    """Return `module:name` for a function, or for the class of any other callable."""
    named = function if hasattr(function, "__qualname__") else type(function)
    return f"{getattr(named, '__module__', '')}:{named.__qualname__}"


def reply_of(label: Any) -> Reply:
    """Wrap a label from a function or a person, who name an ending by giving its label."""
    return Reply(label, ending=read_ending(label))


def whole_as_int(value: Any) -> Any:
    """Return 1.0 as 1, which can be a label, and anything else as it is."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def run_box(box: Box, many: bool, objects: Objects | None, point: Point, terms: RunTerms) -> Reply:
    """Run a point and check its label, or its dict of labels. An error shows the point.

    The box also gets those `objects` that both points of `why` share.
    """
    try:
        given = real_point(point)
        reply = box.run_on_terms(objects.with_shared(given) if objects else given, terms)
        return reply._replace(label=checked_answer(reply.label, many))
    except BlackBoxError as error:
        error.point = real_point(point)
        raise
    except (Exception, SystemExit) as error:
        may_be_an_answer = box.runs_users_code and not isinstance(error, UsageError)
        raise failure(point, error, _USE_CALL if may_be_an_answer else "") from error


def failure(point: Point, cause: BaseException, hint: str = "") -> BlackBoxError:
    """Return the error for a run that gave no label."""
    reason = str(cause) if isinstance(cause, UsageError) else f"{type(cause).__name__}: {cause}"
    shown = shorten(show_point(point), _WIDEST_POINT)
    error = BlackBoxError(f"the black box failed at {shown}: {reason}{hint}")
    error.point = real_point(point)
    return error


def checked_answer(answer: object, many: bool) -> Any:
    """Return a label, or with `many` a dict of labels, in plain types. Refuse all else."""
    if not many and isinstance(answer, Mapping):
        raise UsageError("a dict is not a label; for many outputs, use learn_many or --label json")
    if not many:
        return as_label(answer)
    if not isinstance(answer, Mapping):
        raise UsageError(f"expected a dict from output to label, not {reprlib.repr(answer)}")
    if set(map(type, answer)) <= {str} and set(map(type, answer.values())) <= LABEL_TYPES:
        return dict(answer)  # the common case, which must be quick for thousands of outputs
    for name in answer:
        if not isinstance(name, str):
            raise UsageError(f"an output's name must be a string, not {reprlib.repr(name)}")
    return {plain(name): as_label(label) for name, label in answer.items()}


def check_objects_are_at_hand(space: Space) -> None:
    """Refuse to run points with values of which a journal has kept only the names."""
    for feature in space.with_objects:
        for stand_in in feature.stand_ins:
            if stand_in.target is NoObject.LOST:
                raise UsageError(
                    f"a journal keeps only the name of {stand_in.name}, a value of "
                    f"{feature.name!r}: give the features in Python, with the objects themselves"
                )


def check_values_can_be_arguments(space: Space) -> None:
    """Refuse objects for a program, whose examples could not be written as command lines."""
    for feature in space.with_objects:
        raise UsageError(
            f"a program takes text, so {feature.stand_ins[0].name} cannot be among these values of "
            f"{feature.name!r}: list each value as the text that the program is to get"
        )


def lock_file(name: str) -> str:
    """Return the file by which the processes of this machine share a named lock."""
    return os.path.join(tempfile.gettempdir(), f"{name}.lock")


def _lock_on_this_machine(name: str) -> contextlib.AbstractContextManager[Any]:
    from filelock import FileLock

    return FileLock(lock_file(name), poll_interval=0.005)


class Caller(NamedTuple):
    """By default it is on this machine. A cluster's worker says otherwise for each of its runs."""

    folder: str | None = None  # its current folder, if that is not this process's
    gone: Callable[[], bool] = lambda: False  # whether it no longer waits for the answer
    lock: Callable[[str], contextlib.AbstractContextManager[Any]] = _lock_on_this_machine
    lacking: str | None = None  # its current folder, if this machine has none such


_HERE = Caller()
caller: ContextVar[Caller] = ContextVar("caller", default=_HERE)
