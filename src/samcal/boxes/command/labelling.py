"""How the end of a program's run becomes a label."""

from __future__ import annotations

import hashlib
import json
import math
import re
import reprlib
import signal
from typing import Any

from samcal.boxes.command.process import FinishedProcess
from samcal.errors import UsageError, suggest
from samcal.search.labels import Ending
from samcal.search.measures import KINDS, NUMBER, parse_measure
from samcal.space.values import Label

SPECIAL = re.compile(r"timeout|cannot test|too close to call|too much output|signal \w+")
_CANNOT_TEST_STATUS = 125
_LONGEST_LABEL = 65_536
_PRINTED = re.compile(
    rf"(?<![\w.])(?:-?\d{{1,3}}(?:,\d{{3}})+(?!\d)(?:\.\d+)?|{NUMBER}|(?i:nan|inf)\b)"
)
_RULES = ("status", "stdout", "json", "lines")


class LabelRule:
    def __init__(self, text: str) -> None:
        kind, colon, pattern = str(text).partition(":")
        self.kind, self.measure = kind.strip().lower(), parse_measure(str(text))
        if self.measure:
            self.kind, pattern = self.measure.kind, self.measure.pattern
        elif (self.kind == "regex") != bool(colon) or self.kind not in (*_RULES, "regex"):
            raise UsageError(
                f"a command's label is one of {', '.join(_RULES)} or regex:PATTERN, or compares "
                f"time, memory or number, as time>2s does; not {text!r}"
                + suggest(re.split("[<>]", kind)[0], (*_RULES, *KINDS))
            )
        try:
            self._pattern = re.compile(pattern, re.MULTILINE)
        except re.error as error:
            raise UsageError(f"the label's pattern {pattern!r} is wrong: {error}") from None
        self.many = self.kind in ("json", "lines")
        self.metered = self.kind in ("time", "memory")
        self.streams = (
            self.kind != "status" and not self.metered,
            self.kind == "regex" or bool(pattern),
        )
        self.label_type: type | None = {"status": int, "json": None, "lines": bool}.get(
            self.kind, str
        )
        if self.measure:  # a known run may give the measurement itself
            self.label_type = float
        if self.kind == "regex" and not self._pattern.groups:
            self.label_type = bool

    def __call__(self, ending: FinishedProcess) -> Any:
        """Raises ValueError if the program's output cannot be read by this rule."""
        special, out = _special(ending), _decode(ending.stdout)
        if self.kind == "lines":
            lines = [*map(str.strip, out.split("\n")), special]
            return dict.fromkeys(filter(None, lines), True)
        if special:
            return {special: True} if self.many else special
        if self.measure:
            value = self.measured(ending)
            if value is None:
                return f"exit {ending.status}" if ending.status else "no number"
            return self.measure.holds(value)
        if self.kind == "json":
            return outputs_from_json(out)
        if self.kind == "regex":
            match = self._pattern.search(out) or self._pattern.search(_decode(ending.stderr))
            return (match and match[1]) if self._pattern.groups else bool(match)
        return ending.status if self.kind == "status" else _bounded(out.strip())

    def measured(self, ending: FinishedProcess) -> float | None:
        """None for a run that failed, which must not pass for a quick or a small one."""
        if not self.measure or ending.status or ending.cut_short:
            return None
        if self.metered:
            return round(ending.seconds, 6) if self.kind == "time" else ending.peak_bytes
        text = _decode(ending.stdout)
        if self.measure.pattern:
            matches = [*self._pattern.finditer(text)] or [
                *self._pattern.finditer(_decode(ending.stderr))
            ]
            text = (matches[-1][min(1, self._pattern.groups)] or "") if matches else ""
        numbers = _PRINTED.findall(text)
        value = float(numbers[-1].replace(",", "")) if numbers else math.nan
        return value if math.isfinite(value) else None


def outputs_from_json(text: str | bytes) -> dict[str, Label]:
    try:
        found = json.loads(text.removeprefix("\ufeff") if isinstance(text, str) else text)
    except (ValueError, RecursionError):
        found = None
    if not isinstance(found, dict):
        raise ValueError(f"expected one JSON object, found {reprlib.repr(text)}")
    return {name: label_from_json(value) for name, value in found.items()}


def label_from_json(value: Any) -> Label:
    """A fraction, list or object is no label, so it stands as its JSON text."""
    if isinstance(value, float) and value.is_integer():
        return int(value)
    if value is None or isinstance(value, bool | int | str):
        return value
    return json.dumps(value, sort_keys=True, ensure_ascii=False)


def ending_of(process: FinishedProcess) -> Ending | None:
    """Return how a program ended, unless it ended with a status and an output of its own."""
    if process.cut_short:
        return Ending(process.cut_short)
    if process.status < 0:
        return Ending.SIGNAL
    return Ending.CANNOT_TEST if process.status == _CANNOT_TEST_STATUS else None


def _special(process: FinishedProcess) -> str | None:
    ending = ending_of(process)
    if ending is Ending.SIGNAL:
        names = {number.value: number.name for number in signal.Signals}
        return f"signal {names.get(-process.status, -process.status)}"
    return ending.value if ending else None


def _decode(output: bytes) -> str:
    return output.decode("utf-8", "backslashreplace")


def _bounded(text: str) -> str:
    if len(text) <= _LONGEST_LABEL:
        return text
    return f"{text[:200]}... (sha256 {hashlib.sha256(text.encode()).hexdigest()})"
