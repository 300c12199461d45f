"""What a label means and how it is spelt for people, given the kind of black box."""

from __future__ import annotations

import re
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

from samcal.search.measures import TOO_CLOSE, Measure
from samcal.space.values import Label
from samcal.space.wording import printable, say_value


class Ending(Enum):
    """A way in which a run can end that gives it a label of samcal's, not one of its own.

    The value is that label, as JSON has it. The label of a signal also names the signal.
    """

    TIMEOUT = "timeout"
    CANNOT_TEST = "cannot test"
    TOO_CLOSE = TOO_CLOSE
    TOO_MUCH_OUTPUT = "too much output"
    SIGNAL = "signal"


_ENDING_BY_LABEL = {ending.value: ending for ending in Ending if ending is not Ending.SIGNAL}
_SIGNAL_LABEL = re.compile(r"signal \w+")


def read_ending(label: object) -> Ending | None:
    """Return the ending that a label spells, where it comes from a file, a person or a function."""
    if not isinstance(label, str):
        return None
    if _SIGNAL_LABEL.fullmatch(label):
        return Ending.SIGNAL
    return _ENDING_BY_LABEL.get(label)


class LabelKind(Enum):
    """What the labels of a black box are, as far as samcal knows."""

    PLAIN = auto()  # any value, with no meaning that samcal knows of
    EXIT_STATUS = auto()
    HTTP_STATUS = auto()
    RAISED = auto()  # what a function raised or a program gave as its error, or RETURNED
    MEASURED = auto()  # whether a measurement is past its threshold


RETURNED = "ok"  # the label of a call that raised nothing, or of a run with no error

# A plain label that is one of these is the usual one, even if the baseline gives an error.
_SUCCESS_WORDS = {"ok", "pass", "passed", "success"}
_STATUS_WORDS = {LabelKind.EXIT_STATUS: "exit", LabelKind.HTTP_STATUS: "HTTP"}


@dataclass(frozen=True)
class LabelMeaning:
    """How to understand the labels of one black box."""

    kind: LabelKind = LabelKind.PLAIN
    measure: Measure | None = None  # if the kind is MEASURED

    @property
    def is_status(self) -> bool:
        return self.kind in _STATUS_WORDS

    @property
    def tells_success(self) -> bool:
        """Tell whether `is_success` can distinguish a run that worked from one that failed."""
        return self.kind is not LabelKind.PLAIN

    def is_success(self, label: Label) -> bool:
        """Tell whether a label is exit 0, a 2xx status, "ok", or a measurement in bounds."""
        if self.kind is LabelKind.RAISED:
            return label == RETURNED
        if self.kind is LabelKind.MEASURED:
            return label is False
        if self.kind is LabelKind.PLAIN:
            return isinstance(label, str) and label.casefold() in _SUCCESS_WORDS
        if type(label) is not int:
            return False
        if self.kind is LabelKind.HTTP_STATUS:
            return 200 <= label < 300
        return self.kind is LabelKind.EXIT_STATUS and label == 0

    def say(self, label: Label) -> str:
        """Spell a label for people, as in "exit 1" or "time > 2s"."""
        if self.measure and isinstance(label, bool):
            return self.measure.say_label(label)
        if self.is_status and type(label) is int:
            return f"{_STATUS_WORDS[self.kind]} {label}"
        if self.kind is LabelKind.PLAIN:
            return say_value(label)
        return printable(str(label))

    def read(self, label: Any) -> Any:
        """Undo `say`, since people give labels as samcal showed them. Other labels are kept."""
        if not isinstance(label, str) or self.kind is LabelKind.PLAIN:
            return label
        if self.measure:
            spellings = {self.measure.say_label(truth): truth for truth in (False, True)}
            return spellings.get(label, label)
        if not self.is_status:
            return label
        status = re.fullmatch(rf"{_STATUS_WORDS[self.kind]} (\d{{1,3}})", label, re.IGNORECASE)
        return int(status[1]) if status else label
