"""What every kind of side offers, so that the rest of samcal need not know the kinds.

The user has something that works and something that does not: two argument lists, environments,
files or folders. These are the good and the bad *end*. One `Side` object holds both ends of one
kind, and `mixing.Sides` joins those that are given together.

A side has a tree of `changes`, and says what a mixture of them *holds*. One with files also has a
*place*, for which a workspace *lays them out*.

A side deals in real names and real text. `Sides` masks the secrets in whatever goes on to a journal
or a screen, so a side need only hand over its `texts`, in which the masker finds them.

Each kind is one module or package with a `SideKind`, which `registry` lists. Every start of samcal
imports that file, so it imports heavy things late.
"""

from __future__ import annotations

import itertools
import tempfile
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, TypeAlias

from samcal.secrets import Text
from samcal.sides.changes import Change, Made, Mixture, by_name
from samcal.workspaces import Files, Layout, Place

# The options of the command line that concern sides, as in {"--good-file": "a", "--in-place": ""}.
# One that was not given is absent, and a switch has an empty text.
GivenOptions: TypeAlias = Mapping[str, str]


class NoSuchMixtureError(Exception):
    """A mixture cannot be made, and so cannot be tested. The text says why."""


class Side(ABC):
    """Both ends of one kind of input. Opening one reads the user's things, and changes nothing."""

    changes: Sequence[Change]
    notes: Sequence[str] = ()  # on what had to be assumed, for the user
    same_label_hint: str | None = None  # what to suspect if both ends give the same label

    @abstractmethod
    def holding(self, mixture: Mixture) -> Layout | Files:
        """Say what a mixture holds: variables or flags, or else the files for its `place`.

        Several threads may ask at once.
        """

    def place(self) -> Place | None:
        """Return the user's file or folder for which mixtures stand in, if they have files."""
        return None

    def fingerprint(self) -> bytes:
        """Return bytes that differ if either end does, unless a journal holds both ends whole."""
        return b""

    def made(self, mixture: Mixture) -> Made:
        """Return the changes and parts that a mixture makes."""
        return Made(self.by_name, mixture)

    @cached_property
    def by_name(self) -> Mapping[str, Change]:
        return by_name(self.changes)

    def keep_for_command(self, files: Collection[str]) -> None:  # noqa: B027
        """Take out of `changes`, and make in every mixture, any that adds one of these files.

        They are the scripts and tests that the command runs, so no run can do without them.
        """

    def disregard_new_files(self, known: Collection[str]) -> None:  # noqa: B027
        """Leave out of the fingerprint any change that adds a file and is not among those known.

        A saved patch or log in a folder must not stop a journal's result from being shown.
        """

    def chooses_program(self, program: str) -> bool:
        """Return whether it depends on the mixture which file a command's first word means."""
        return False

    def texts(self) -> Iterable[Text]:
        """Return the files and variables, of both ends, whose secrets a result could show."""
        return ()

    def patch(self, mixture: Mixture, of_bad_end: bool = False) -> bytes | None:
        """Return a diff from the good end, or the bad, to a mixture, if this kind has one."""
        return None

    def shell_prefix(self, mixture: Mixture) -> list[str] | None:
        """Return a few words that lay out a mixture when put before a command, if there are any.

        Without them, or if they hold a secret, a line to paste uses `samcal try`.
        """
        return None


class Wording:
    """Puts the changes of one kind into words. It needs no `Side`, so it also serves a journal.

    The texts that it is given are already masked. These defaults name a change and show no value.
    """

    def statement(self, change: Change) -> str:
        """Say what a change does, for the list of a cause's changes."""
        return self.instruction(change, to_bad=True)

    def instruction(self, change: Change, to_bad: bool) -> str:
        """Tell a person to make a change, or else to undo it."""
        back = " back" if change.is_a_move and not to_bad else ""
        return f"{change.verb(to_bad)} {change.subject or change.name}{back}"


class SideOption(NamedTuple):
    """An option of the command line."""

    name: str  # as in "--good-file"
    metavar: str | None  # None for a switch
    help: str
    needs: str | None = None  # another option, without which this one means nothing
    instead_of_repeating: str = ""  # ends the refusal of a second use, as in "; for more, use X"
    is_repeatable: bool = False  # if so, `GivenOptions` has its values joined by NUL

    def values_in(self, given: GivenOptions) -> list[str]:
        return given[self.name].split("\0") if self.name in given else []

    @property
    def parameter(self) -> str:
        """Return the name under which click passes the option's value."""
        return self.name.removeprefix("--").replace("-", "_")


@dataclass(frozen=True, kw_only=True)
class SideKind:
    """What is known of a kind of side before one is opened."""

    key: str  # by which journals know it, so it never changes
    options: Sequence[SideOption]  # for `why`, `learn`, `ask` and `try`; kinds may share one
    # Return the side that the options ask for, or None. Relative paths must be resolved now.
    open: Callable[[GivenOptions], Side | None]
    change_option: SideOption  # with which `samcal try` is told to apply one change
    placeholders: Sequence[str] = ()  # all that its layouts may fill, as in ("file",)
    wording: Wording = field(default_factory=Wording)
    journal_has_values: bool = False  # whether a short value that is no secret may be recorded


def last_step_made(steps: Sequence[str], left_out: Container[str]) -> str | None:
    """Return the last of some ordered parts before the first that is left out, if there is one."""
    made = list(itertools.takewhile(lambda step: step not in left_out, steps))
    return made[-1] if made else None


def scratch_folder() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="samcal-", ignore_cleanup_errors=True)
