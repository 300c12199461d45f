"""How a result was obtained: the options, the black box, and what to know about the runs."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, NamedTuple, Protocol

from samcal.search.labels import LabelMeaning
from samcal.search.settings import Settings
from samcal.space.features import Row
from samcal.space.values import Label, Point


class Ends(NamedTuple):
    """A point that the user knows to work, and one that does not."""

    good: Row
    bad: Row


class NoteKind(Enum):
    """What a note is about, which decides when it is shown and whether it weakens a claim."""

    SET_UP = auto()  # shown before the first run, and with the result
    STALE = auto()  # the same, and it says that some runs are of an earlier black box
    RUNS = auto()  # sums up the runs, so it is shown only with the result


class Note(NamedTuple):
    """A sentence for the user. Results and journals keep only its text."""

    text: str
    kind: NoteKind = NoteKind.SET_UP


class DescribedBox(Protocol):
    """What searches and reports need to know of a black box. See `boxes.description`."""

    @property
    def label_meaning(self) -> LabelMeaning: ...

    @property
    def time_limit(self) -> float | None:
        """Return the seconds after which the user has a run killed."""

    @property
    def title(self) -> str | None:
        """Return the command, function, URL or model that was run, if that was recorded."""

    def command_line(self, point: Point) -> str | None:
        """Return a shell line that repeats the run of a point, if the black box is a program."""


@dataclass(frozen=True)
class Origin:
    """All that a search and its result know about the study that they belong to."""

    settings: Settings
    box: DescribedBox
    missing: Label = None  # with many outputs, the label of one that a run does not give
    ends: Ends | None = None
    measured: Mapping[Row, float] = field(default_factory=dict)  # the median at each point
    notes: tuple[Note, ...] = ()
    # For a fitted model, an array with the point that is nearest to each row of its data.
    data_rows: Any = field(default=None, compare=False)

    @property
    def good(self) -> Row | None:
        """Return the point that the user knows to work, if one was given."""
        return self.ends.good if self.ends else None

    @property
    def note_texts(self) -> list[str]:
        return [note.text for note in self.notes]

    @property
    def stale_notes(self) -> list[str]:
        """Return the warnings that some runs were made before the black box changed."""
        return [note.text for note in self.notes if note.kind is NoteKind.STALE]

    def hedge(self, claim: str) -> str:
        """Begin the sentence of a claim with "Unconfirmed" if it rests on stale runs."""
        if not self.stale_notes:
            return claim
        return (
            "Unconfirmed: runs from before the black box changed are used. If it behaves just as "
            f"it did, this stands as {claim[0].lower()}{claim[1:]}"
        )
