"""Labels that compare a measurement with a threshold, such as `time>2s`.

A *quantity* is something that can be measured in a run. A *measure* is one such label: a quantity,
a comparison and a threshold. All that samcal knows of each quantity is in QUANTITIES. To add one,
follow "Add a label" in docs/code.md.
"""

from __future__ import annotations

import math
import operator
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from samcal.errors import UsageError

if TYPE_CHECKING:
    import resource

TOO_CLOSE = "too close to call"
NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"


class Usage(NamedTuple):
    """What one run of a program used."""

    seconds: float  # by the wall clock, without any suspension
    peak_bytes: int  # of the program and its children together
    system: resource.struct_rusage  # the system's counters, with the children that it waited for


@dataclass(frozen=True, kw_only=True)
class Jitter:
    """How far measurements of one point are assumed to scatter. Shares are of the threshold."""

    margin: float  # the share by which repeated runs must keep away from the threshold
    far_below: float  # the share below it from which one run is enough
    far_above: float  # the same above it
    hiccup: float = 0.0  # an amount that any run may add, however small the threshold
    least_gap: float = 0.0  # the amount by which two sides must differ, however small they are
    # Whether there may be no jitter at all, or any amount of it. The repeats then set the margin.
    is_unknown: bool = False


@dataclass(frozen=True, kw_only=True, eq=False)
class Quantity:
    """Something that can be measured in a run. Amounts are in its base unit, such as seconds."""

    name: str  # in lower case, spaces allowed; a label's word, and a noun in "The NAME was 2 s"
    example: str  # a whole label, for help texts and errors
    units: Mapping[str, float]  # by lower-case name; "" if an amount may have none
    say: Callable[[float], str]  # spells an amount for people
    take: Callable[[Usage], float] | None  # None if the program prints the amount itself
    jitter: Jitter
    base_unit: str = ""  # to write after an amount in the base unit, if it needs one
    # Whether `--timeout` limits this very quantity, so that a killed run counts as a high one.
    is_wall_clock: bool = False
    disturbed_by_jobs: bool = False  # whether runs at the same time change each other's amounts
    # The *floor* is what is measured for a program that does nothing. If it is not negligible, this
    # is a bound on it: an amount up to here may be the floor, and the true one smaller.
    highest_floor: float = -math.inf

    @property
    def is_printed(self) -> bool:
        """Tell whether the program prints the amount, which may then be zero or negative."""
        return self.take is None


def _say_seconds(seconds: float) -> str:
    three_digits = float(f"{seconds:.3g}")  # read back, so that 1230 is not shown as 1.23e+03
    return f"{three_digits:g} s"


def _say_bytes(count: float) -> str:
    return f"{count / 1e6:.1f} MB"


def _say_number(number: float) -> str:
    return f"{number:.12g}"


_SECONDS = {"": 1, "us": 1e-6, "ms": 1e-3, "s": 1, "sec": 1, "m": 60, "min": 60, "h": 3600}
_BYTES = {
    "b": 1,
    "kb": 10**3,
    "mb": 10**6,
    "gb": 10**9,
    "tb": 10**12,
    "k": 2**10,
    "m": 2**20,
    "g": 2**30,
    "t": 2**40,
    "kib": 2**10,
    "mib": 2**20,
    "gib": 2**30,
    "tib": 2**40,
}

QUANTITIES = (
    Quantity(
        name="time",
        example="time>2s",
        units=_SECONDS,
        say=_say_seconds,
        take=lambda usage: round(usage.seconds, 6),
        # A busy machine slows a run far more than anything speeds it up. Any run may wait some
        # 50 ms for a core or a disk, and just starting a program varies by 2 ms.
        jitter=Jitter(margin=0.2, far_below=0.4, far_above=0.7, hiccup=0.05, least_gap=0.002),
        is_wall_clock=True,
        disturbed_by_jobs=True,
    ),
    Quantity(
        name="memory",
        example="memory>500MB",
        units=_BYTES,
        base_unit="B",
        say=_say_bytes,
        take=lambda usage: usage.peak_bytes,
        jitter=Jitter(margin=0.02, far_below=0.1, far_above=0.1),  # load hardly changes a peak
        highest_floor=12e6,  # the system counts the bare Python that starts the program
    ),
    Quantity(
        name="number",
        example="number:score=(.*)<0.9",
        units={"": 1},
        say=_say_number,
        take=None,
        jitter=Jitter(margin=0.0, far_below=0.1, far_above=0.1, is_unknown=True),
    ),
)
QUANTITY_BY_NAME = {quantity.name: quantity for quantity in QUANTITIES}

_COMPARISONS = {">": operator.gt, ">=": operator.ge, "<": operator.lt, "<=": operator.le}
_OPPOSITES = {">": "<=", ">=": "<", "<": ">=", "<=": ">"}
_NAMES = "|".join(map(re.escape, sorted(QUANTITY_BY_NAME, key=len, reverse=True)))
_NAME_AND_REST = re.compile(rf"\s*({_NAMES})(?![a-z])\s*(.*?)\s*", re.IGNORECASE | re.DOTALL)
_ENDS_IN_THRESHOLD = re.compile(rf"(.*?)\s*([<>]=?)\s*({NUMBER}\s*[a-zA-Z]*)", re.DOTALL)
_AMOUNT_AND_UNIT = re.compile(rf"\s*({NUMBER})\s*([a-z]*)\s*")


class Measure(NamedTuple):
    """A label that is True where a quantity passes a threshold.

    Between a good and a bad side the threshold may be left out, until both have been measured.
    """

    quantity: Quantity
    pattern: str = ""  # that finds a printed amount
    comparison: str = ">"
    threshold: float | None = None
    threshold_text: str = ""  # as the user spelt it

    def holds(self, amount: float) -> bool:
        """Return the label of a run that measured this amount."""
        if self.threshold is None:
            return False
        return bool(_COMPARISONS[self.comparison](amount, self.threshold))

    def read(self, text: str) -> float | None:
        """Return an amount such as "250 ms" in the base unit, or None if the text is no amount."""
        match = _AMOUNT_AND_UNIT.fullmatch(text.lower())
        if match is None or match[2] not in self.quantity.units:
            return None
        return float(match[1]) * self.quantity.units[match[2]]

    def may_be_floor(self, amount: float) -> bool:
        """Tell whether a measured amount is so small that the true one may be smaller."""
        return amount <= self.quantity.highest_floor

    def say(self, amount: float) -> str:
        """Spell a measured amount for people."""
        if self.may_be_floor(amount):
            return f"at most {self.quantity.say(amount)}"
        return self.quantity.say(amount)

    def say_roughly(self, amount: float) -> str:
        """Spell a difference or an average, without a long fraction. No floor applies to those."""
        return self.quantity.say(round(amount) if abs(amount) >= 100 else float(f"{amount:.3g}"))

    def say_label(self, label: bool) -> str:
        """Spell what a label means, as in "time <= 2s" for False."""
        if self.threshold is None:
            side = "bad" if label else "good"
            return f"the {side} side's {self.quantity.name}"
        comparison = self.comparison if label else _OPPOSITES[self.comparison]
        return f"{self.quantity.name} {comparison} {self.threshold_text}"


def parse_measure(text: str) -> Measure | None:
    """Read a label of the form NAME[:PATTERN][>AMOUNT]. Return None if NAME is no quantity."""
    name_and_rest = _NAME_AND_REST.fullmatch(text)
    if not name_and_rest:
        return None
    quantity = QUANTITY_BY_NAME[name_and_rest[1].lower()]
    measure = Measure(quantity)
    rest = name_and_rest[2]
    if with_threshold := _ENDS_IN_THRESHOLD.fullmatch(rest):
        rest, comparison, threshold_text = with_threshold.groups()
        threshold = measure.read(threshold_text)
        lowest = -math.inf if quantity.is_printed else 0
        if threshold is None or not lowest < threshold < math.inf:
            raise _misspelt(text, quantity)
        measure = Measure(quantity, "", comparison, threshold, threshold_text)
    if rest and not (quantity.is_printed and rest.startswith(":")):
        raise _misspelt(text, quantity)
    return measure._replace(pattern=rest.removeprefix(":"))


def _misspelt(text: str, quantity: Quantity) -> UsageError:
    message = f"write the label {text!r} like {quantity.example!r}"
    if units := [unit for unit in quantity.units if unit]:
        message += f", with an amount above zero; the units are {', '.join(units)}"
    return UsageError(message)
