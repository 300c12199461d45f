"""A label that compares a measurement with a threshold, such as `time>2s`."""

from __future__ import annotations

import math
import re
from typing import NamedTuple

from samcal.errors import UsageError

TOO_CLOSE = "too close to call"
NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_PREFIXES = list(enumerate("kmgt", 1))
_UNITS: dict[str, dict[str, float]] = {
    "time": {"": 1, "us": 1e-6, "ms": 1e-3, "s": 1, "sec": 1, "m": 60, "min": 60, "h": 3600},
    "memory": {
        "b": 1,
        **{f"{prefix}b": 1000**power for power, prefix in _PREFIXES},
        **{prefix + end: 1024**power for power, prefix in _PREFIXES for end in ("", "ib")},
    },
    "number": {"": 1},
}
KINDS = tuple(_UNITS)
_EXAMPLES = {"time": "time>2s", "memory": "memory>500MB", "number": "number:score=(.*)<0.9"}
_OPPOSITES = {">": "<=", ">=": "<", "<": ">=", "<=": ">"}
_START = re.compile(rf"\s*({'|'.join(KINDS)})(?![a-z])\s*(.*?)\s*", re.IGNORECASE | re.DOTALL)
_END = re.compile(rf"(.*?)\s*([<>]=?)\s*({NUMBER}\s*[a-zA-Z]*)", re.DOTALL)


class Measure(NamedTuple):
    kind: str
    pattern: str = ""  # that finds a printed number
    op: str = ">"
    threshold: float | None = None
    written: str = ""  # the threshold, as it was spelt

    @property
    def example(self) -> str:
        return _EXAMPLES[self.kind]

    def holds(self, value: float) -> bool:
        if value == self.threshold:
            return "=" in self.op
        return self.threshold is not None and (value > self.threshold) == (">" in self.op)

    def read(self, text: str) -> float | None:
        """An amount with its unit, in seconds or bytes."""
        match = re.fullmatch(rf"\s*({NUMBER})\s*([a-z]*)\s*", text.lower())
        unit = match and _UNITS[self.kind].get(match[2])
        return float(match[1]) * unit if match and unit else None

    def say(self, value: float) -> str:
        if self.kind == "memory":
            return f"{value / 1e6:.1f} MB"
        return f"{float(f'{value:.3g}'):g} s" if self.kind == "time" else f"{value:.12g}"

    def say_label(self, label: bool) -> str:
        if self.threshold is None:
            return f"the {'bad' if label else 'good'} side's {self.kind}"
        return f"{self.kind} {self.op if label else _OPPOSITES[self.op]} {self.written}"


def parse_measure(text: str) -> Measure | None:
    """None for a label of another kind."""
    start = _START.fullmatch(text)
    if not start:
        return None
    end = _END.fullmatch(start[2])
    kind, rest = start[1].lower(), end[1] if end else start[2]
    measure = Measure(kind, rest[1:])
    if end:
        measure = measure._replace(op=end[2], threshold=measure.read(end[3]), written=end[3])
    least, threshold = -math.inf if kind == "number" else 0, measure.threshold
    if (rest and (kind != "number" or rest[0] != ":")) or (
        end and (threshold is None or not least < threshold < math.inf)
    ):
        units = ", ".join(filter(None, _UNITS[kind]))
        raise UsageError(
            f"write the label {text!r} like {measure.example!r}"
            + f", with an amount above zero; the units are {units}" * bool(units)
        )
    return measure
