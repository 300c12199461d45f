"""This module lets a feature take real numbers, as a grid that is computed and never listed.

The *grid* of a `Real` is its two ends and the *ticks* between them. The ticks are the multiples of
the tolerance or, on a logarithmic scale, the decimals with a fixed number of digits. They are
numbered by consecutive integers. A *position* is an index into the grid.
"""

from __future__ import annotations

import bisect
import math
import reprlib
import sys
from collections.abc import Sequence
from decimal import Decimal
from typing import Any, Literal

from samcal.errors import UsageError
from samcal.space.values import plain

MAX_RANGE = 10**9 + 1  # so that 0 to 10^9, inclusive, fits
# By default a threshold costs about 15 runs, and is found to four digits.
_LINEAR_DIGITS = 4
_RELATIVE_TOLERANCE = 0.001
_FLOAT_DIGITS = 15  # decimals that are no longer than this are different floats
_SMALLEST_FULL_FLOAT = 1e-307  # below this, floats have fewer digits


class Real(Sequence[float]):
    """A feature with these values takes the numbers from `low` to `high`, both included.

    They are told apart to within `tolerance`, which is rounded down to a power of ten. By default
    it is a ten-thousandth of `high - low`. With `log`, each decade counts alike, and the tolerance
    is relative: 0.001 by default.
    """

    def __init__(
        self, low: float, high: float, log: bool = False, tolerance: float | None = None
    ) -> None:
        self.low = _finite("low", low)
        self.high = _finite("high", high)
        if not isinstance(plain(log), bool):
            raise UsageError(f"a Real's log must be True or False, not {reprlib.repr(log)}")
        self.log = bool(log)
        if self.low >= self.high:
            raise UsageError(f"a Real needs low < high, not {low!r} and {high!r}")
        if self.log and self.low < _SMALLEST_FULL_FLOAT:
            raise UsageError(f"a logarithmic Real must start above 0, not at {low!r}")
        self._exponent = self._tolerance_exponent(tolerance)
        self.tolerance = float(f"1e{self._exponent}")
        largest_exponent = 0 if log else _decimal(max(-self.low, self.high)).adjusted()
        digits = largest_exponent - self._exponent + 1
        if digits > _FLOAT_DIGITS or self.tolerance < _SMALLEST_FULL_FLOAT:
            raise UsageError(f"{self!r} needs more digits than a float has; raise the tolerance")
        self._tick_numbers = range(
            math.floor(self._tick_number(self.low)) + 1, math.ceil(self._tick_number(self.high))
        )
        if len(self) > MAX_RANGE:
            raise UsageError(f"{self!r} has more than 10^9 steps; raise the tolerance")

    def __len__(self) -> int:
        return len(self._tick_numbers) + 2

    def __getitem__(self, index: Any) -> Any:
        position = range(len(self))[index]  # The range handles slices and negative indices.
        if isinstance(position, range):
            return [self[member] for member in position]
        if position == 0:
            return self.low
        if position > len(self._tick_numbers):
            return self.high
        return self._tick(self._tick_numbers[position - 1])

    def __contains__(self, value: object) -> bool:
        """Check whether a value is exactly on the grid."""
        return self.covers(value) and self[self.position(value)] == value

    def index(self, value: Any, start: int = 0, stop: int = MAX_RANGE) -> int:
        """Return the position of a value that is exactly on the grid."""
        if value not in self or self.position(value) not in range(len(self))[start:stop]:
            raise ValueError(f"{value!r} is not in {self!r}")
        return self.position(value)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Real) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __repr__(self) -> str:
        log = ", log=True" if self.log else ""
        return f"Real({self.low!r}, {self.high!r}{log}, tolerance={self.tolerance!r})"

    def covers(self, value: object) -> bool:
        """Check whether a value is a number between the ends, on the grid or not."""
        number: Any = plain(value)
        return type(number) in (int, float) and self.low <= number <= self.high

    def position(self, value: Any) -> int:
        """Return the position of the grid value nearest to a number between the ends."""
        above = bisect.bisect_left(self, value, hi=len(self) - 1)
        if above > 0 and value - self[above - 1] < self[above] - value:
            return above - 1
        return above

    def cut(self, position: int) -> tuple[Literal["<=", "<"], float]:
        """Return the shortest comparison that holds up to `position`, and not after it.

        No decimal between two neighbours is shorter than both, so it names one of them.
        """
        below, above = self[position], self[position + 1]
        return ("<", above) if _roundness(above) > _roundness(below) else ("<=", below)

    def say_tolerance(self) -> str:
        """Return the tolerance in words, such as "to within 0.1%"."""
        if self.log:
            return f"to within {Decimal(f'1e{self._exponent + 2}'):f}%"
        return f"to within {self.tolerance:g}"

    def _key(self) -> tuple[float, float, bool, float]:
        return self.low, self.high, self.log, self.tolerance

    def _tolerance_exponent(self, tolerance: object) -> int:
        """Check the tolerance given, and return the exponent of its power of ten."""
        if tolerance is None and not self.log:
            return (_decimal(self.high) - _decimal(self.low)).adjusted() - _LINEAR_DIGITS
        wanted = _RELATIVE_TOLERANCE if tolerance is None else _finite("tolerance", tolerance)
        if wanted <= 0:
            raise UsageError(f"a Real's tolerance must be above 0, not {tolerance!r}")
        if self.log and wanted > 1:
            raise UsageError(f"with log, the tolerance is relative (0.01 is 1%), not {tolerance!r}")
        return _decimal(wanted).adjusted()

    def _tick(self, number: int) -> float:
        """Return the tick with this number. It is built as text, to be a short decimal."""
        if not self.log:
            return float(f"{number}e{self._exponent}")
        lowest_mantissa = 10**-self._exponent
        # With three digits, each decade has the 900 mantissas from 100 to 999.
        decade, offset = divmod(number, 9 * lowest_mantissa)
        return float(f"{lowest_mantissa + offset}e{decade + self._exponent}")

    def _tick_number(self, value: float) -> Decimal:
        """Invert `_tick`, giving a fraction for a value between two ticks."""
        exact = _decimal(value)
        if not self.log:
            return exact.scaleb(-self._exponent)
        lowest_mantissa: int = 10**-self._exponent
        decade = exact.adjusted()
        return exact.scaleb(-decade - self._exponent) + (9 * decade - 1) * lowest_mantissa


def _finite(name: str, given: object) -> float:
    """Return the argument called `name` as a finite float, or raise `UsageError`."""
    number: Any = plain(given)
    if type(number) not in (int, float) or not abs(number) <= sys.float_info.max:
        raise UsageError(f"a Real's {name} must be a finite number, not {reprlib.repr(given)}")
    return float(number) + 0.0  # which also turns -0.0 into 0.0


def _decimal(number: float) -> Decimal:
    """Return the shortest decimal that reads back as this float."""
    return Decimal(repr(number))


def _roundness(number: float) -> float:
    """Return the power of ten of a number's last digit that is not 0."""
    return int(_decimal(number).normalize().as_tuple().exponent) if number else math.inf
