"""The one interface between the run loop and a search.

The loop asks a search for a `Request`, runs the black box, and tells the search the `Answer`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from enum import Enum, auto
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

from samcal.search.labels import Ending
from samcal.search.origin import Origin
from samcal.search.results import Reason, Role
from samcal.search.why.parts import PartPath
from samcal.space.features import Row


class RunKey(NamedTuple):
    """All that decides what a run is given. Runs with equal keys are repeats of each other."""

    row: Row
    left_out: frozenset[PartPath] = frozenset()  # parts of its changes; only `why` has any
    revision: str | None = None  # the commit to which its changes are applied, if not the good end

    def request(self, role: Role, reason: str) -> Request:
        return Request(self.row, role, reason, self.left_out, revision=self.revision)


class Freshness(Enum):
    """What a run of files may find there that was built before."""

    REUSED = "reused"  # whatever earlier runs have built, which makes it quick
    FRESH = "fresh"  # only what the user has built
    CLEAN = "clean"  # and of that, nothing that may come from the bad side


class Request(NamedTuple):
    """A point that is to be run, and why."""

    row: Row
    role: Role  # the reason in one word, which the journal keeps
    reason: str  # the reason as a phrase for people, such as "to check just outside a rule"
    left_out: frozenset[PartPath] = frozenset()
    time_limit: float | None = None  # seconds, after which the search takes the run for a hang
    freshness: Freshness = Freshness.FRESH
    revision: str | None = None

    @property
    def key(self) -> RunKey:
        return RunKey(self.row, self.left_out, self.revision)


class KeptOutput(NamedTuple):
    """As much of what a run printed as it takes to judge the run again."""

    lines: tuple[str, ...] = ()  # those that may be its error
    digests: tuple[str, ...] = ()  # of its other lines, but for those that a pass had printed


class Answer(NamedTuple):
    """The label of a point, from a run or from the user."""

    row: Row
    label: Any  # with many outputs, a dict from output to label
    role: Role
    error_text: str = ""  # an excerpt of what the run printed about its failure
    ending: Ending | None = None
    left_out: frozenset[PartPath] = frozenset()
    output: KeptOutput = KeptOutput()
    measured: float | None = None  # what a measured label compares
    seconds: float | None = None  # how long it took, if it ended by itself
    stopped_after: float | None = None  # the search's own time limit, if the run ran into it
    freshness: Freshness = Freshness.FRESH
    revision: str | None = None

    @property
    def key(self) -> RunKey:
        return RunKey(self.row, self.left_out, self.revision)

    @property
    def lines(self) -> tuple[str, ...]:
        """Return what is known of the run's output. Of a run of `learn`, that is an excerpt."""
        return self.output.lines or tuple(self.error_text.splitlines())

    @property
    def is_untestable(self) -> bool:
        """Tell whether the run says that it has no label, whatever is being looked for."""
        return bool(self.stopped_after) or self.ending in (Ending.CANNOT_TEST, Ending.TOO_CLOSE)


class History(Enum):
    """What the journal that a study resumes had come to."""

    OPEN = auto()  # it is new or unfinished, or was finished for the other question
    BOX_CHANGED = auto()  # some of its runs are of an earlier black box
    OTHER_OPTIONS = auto()  # it ended in a claim about this black box, under other options
    OTHER_THRESHOLD = auto()  # it ended in a claim, and only the label's threshold differs
    FINISHED = auto()  # it ended in a claim about just what is asked now


class Rechecks(NamedTuple):
    """What a search wants done before it trusts the runs of a resumed journal."""

    withdrawn: Sequence[RunKey] = ()  # the points whose recorded runs are to be taken back
    requests: Sequence[Request] = ()  # to be run before anything new


class Storable(Protocol):
    """What every kind of result offers to the loop."""

    @property
    def status(self) -> str: ...

    @property
    def reason(self) -> str | None: ...

    def to_dict(self) -> dict[str, Any]: ...


ResultT = TypeVar("ResultT", bound=Storable)


class Search(ABC, Generic[ResultT]):
    """A search chooses points to run, and says what their answers establish.

    Its state depends only on the answers that it has observed, in order, and never on what it has
    requested. So a new search that observes the same answers is the same search. That is how a
    journal is resumed, an answer undone, and an interrupt survived.

    A search does no I/O, and knows nothing of budgets, journals or repeated measurements.
    """

    @abstractmethod
    def next_request(self, pending: Sequence[Request]) -> Request | None:
        """Choose a run to add to the `pending` ones, which have no answer yet.

        None means that the search waits for those, or, if there are none, that it is over.
        """

    @abstractmethod
    def observe(self, answer: Answer) -> None:
        """Take an answer in. It need not have been requested."""

    @abstractmethod
    def result(self, origin: Origin, queries: int, reason: Reason) -> ResultT:
        """Say what is established. `reason` is why the loop stopped, should the search go on."""

    def output_to_keep(self, answer: Answer, output: str) -> KeptOutput:
        """Choose what the journal keeps of a run's whole output, before the answer is observed."""
        return KeptOutput()

    def parts_wanted(self) -> Sequence[PartPath]:
        """Name the changes whose parts must be known before the next request.

        The study records their parts in the journal, and builds the search again.
        """
        return ()

    def check_unrequested(self, answer: Answer) -> None:
        """Raise if an answer that nobody asked for looks like a slip, before it is recorded."""

    def resume(self, history: History, unattended: bool) -> Rechecks:
        """Prepare to go on, after the answers of a journal have been observed.

        `unattended` says that samcal runs the black box itself, so controls trouble nobody.
        """
        return Rechecks()

    def opening_notes(self) -> list[str]:
        """Return what the user should know about this search before its first run."""
        return []

    def close(self) -> None:
        """Release any processes that the search holds."""
