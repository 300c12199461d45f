"""Real numbers to a tolerance, as a grid of short decimals that is never listed."""

from __future__ import annotations

import bisect
import contextlib
import math
import reprlib
from collections.abc import Sequence
from decimal import Decimal
from typing import Any, Literal

from samcal.errors import UsageError
from samcal.space.values import plain

MAX_RANGE = 10**9 + 1  # so that 0 to 10^9, inclusive, fits
# By default a threshold costs about 15 runs, and is found to four digits.
_LINEAR_DIGITS = 4
_RELATIVE = 0.001
_FLOAT_DIGITS = 15  # decimals that are no longer than this are different floats
_SMALLEST = 1e-307  # below this, floats have fewer digits


class Real(Sequence[float]):
    """The numbers from `low` to `high`, both included, told apart to within `tolerance`.

    The tolerance is rounded down to a power of ten. By default it is a ten-thousandth of the
    span. With `log`, each decade counts alike, and it is relative: 0.001 by default.
    """

    def __init__(
        self, low: float, high: float, log: bool = False, tolerance: float | None = None
    ) -> None:
        self.low, self.high = _finite("low", low), _finite("high", high)
        if not isinstance(plain(log), bool):
            raise UsageError(f"a Real's log must be True or False, not {reprlib.repr(log)}")
        self.log = bool(log)
        if self.low >= self.high:
            raise UsageError(f"a Real needs low < high, not {low!r} and {high!r}")
        if self.log and self.low < _SMALLEST:
            raise UsageError(f"a logarithmic Real must start above 0, not at {low!r}")
        self._power = self._power_of(tolerance)
        self.tolerance = float(f"1e{self._power}")
        largest = 0 if log else _decimal(max(-self.low, self.high)).adjusted()
        if largest - self._power >= _FLOAT_DIGITS or self.tolerance < _SMALLEST:
            raise UsageError(f"{self!r} needs more digits than a float has; raise the tolerance")
        self._inner = range(
            math.floor(self._place(self.low)) + 1, math.ceil(self._place(self.high))
        )
        if len(self) > MAX_RANGE:
            raise UsageError(f"{self!r} has more than 10^9 steps; raise the tolerance")

    def __len__(self) -> int:
        return len(self._inner) + 2

    def __getitem__(self, index: Any) -> Any:
        at = range(len(self))[index]
        if isinstance(at, range):
            return [self[one] for one in at]
        if at > len(self._inner):
            return self.high
        return self._tick(self._inner[at - 1]) if at else self.low

    def __contains__(self, value: object) -> bool:
        """Whether it is on the grid."""
        return self.covers(value) and self[self.position(value)] == value

    def index(self, value: Any, start: int = 0, stop: int = MAX_RANGE) -> int:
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
        """Whether it is a number between the ends."""
        number = plain(value)
        if isinstance(number, bool) or not isinstance(number, int | float):
            return False
        return self.low <= number <= self.high

    def position(self, value: Any) -> int:
        """Of the nearest value on the grid, for a number that is covered."""
        above = bisect.bisect_left(self, value, hi=len(self) - 1)
        return above - 1 if above and value - self[above - 1] < self[above] - value else above

    def cut(self, position: int) -> tuple[Literal["<=", "<"], float]:
        """The shortest test that holds up to `position`, and not after it.

        No decimal between two neighbours is shorter than both, so it names one of them.
        """
        below, above = self[position], self[position + 1]
        return ("<", above) if _last_digit(above) > _last_digit(below) else ("<=", below)

    def say_tolerance(self) -> str:
        if self.log:
            return f"to within {Decimal(f'1e{self._power + 2}'):f}%"
        return f"to within {self.tolerance:g}"

    def _key(self) -> tuple[float, float, bool, float]:
        return self.low, self.high, self.log, self.tolerance

    def _power_of(self, tolerance: object) -> int:
        if tolerance is None and not self.log:
            return (_decimal(self.high) - _decimal(self.low)).adjusted() - _LINEAR_DIGITS
        wanted = _RELATIVE if tolerance is None else _finite("tolerance", tolerance)
        if wanted <= 0:
            raise UsageError(f"a Real's tolerance must be above 0, not {tolerance!r}")
        if self.log and wanted > 1:
            raise UsageError(f"with log, the tolerance is relative (0.01 is 1%), not {tolerance!r}")
        return _decimal(wanted).adjusted()

    def _tick(self, number: int) -> float:
        """Ticks are the multiples of the tolerance or, with `log`, the decimals of one length."""
        if not self.log:
            return float(f"{number}e{self._power}")
        first = 10**-self._power
        decade, within = divmod(number, 9 * first)
        return float(f"{first + within}e{decade + self._power}")

    def _place(self, value: float) -> Decimal:
        """The inverse of `_tick`, with a fraction for a value between two ticks."""
        exact = _decimal(value)
        if not self.log:
            return exact.scaleb(-self._power)
        first: int = 10**-self._power
        decade = exact.adjusted()
        return exact.scaleb(-decade - self._power) + (9 * decade - 1) * first


def _finite(name: str, given: object) -> float:
    number = plain(given)
    if isinstance(number, int | float) and not isinstance(number, bool):
        with contextlib.suppress(OverflowError):
            if math.isfinite(number):
                return number + 0.0  # which also turns -0.0 into 0.0
    raise UsageError(f"a Real's {name} must be a finite number, not {reprlib.repr(given)}")


def _decimal(number: float) -> Decimal:
    return Decimal(repr(number))


def _last_digit(number: float) -> float:
    """The power of ten of its last digit that is not 0. The higher, the rounder the number."""
    return int(_decimal(number).normalize().as_tuple().exponent) if number else math.inf
