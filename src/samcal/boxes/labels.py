"""How the end of a program's run becomes a label.

Each kind of `--label` is a subclass of LabelRule. To add one, write the class and list it in
_PLAIN_RULES. A new thing to measure needs no class: see `search.measures`.
"""

from __future__ import annotations

import hashlib
import json
import math
import os
import re
import reprlib
import signal
import threading
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

from samcal.boxes.command.process import BYTES_AT_EACH_END, FinishedProcess, Streams, run_process
from samcal.errors import UsageError, suggest
from samcal.search.labels import RETURNED, Ending, read_ending
from samcal.search.measures import NUMBER, QUANTITIES, QUANTITY_BY_NAME, Measure, parse_measure
from samcal.search.messages import (
    WIDEST_LINE,
    LineKind,
    kind_of,
    lines_of,
    telling_line,
    without_variation,
)
from samcal.space.values import Label
from samcal.space.wording import printable, shorten

_CANNOT_TEST_STATUS = 125  # as for `git bisect run`
_LONGEST_LABEL = 65_536  # characters; a longer output would swell the journal, and is hashed
_START_OF_LONG_LABEL = 200
_LONGEST_LINE_READ = 2_000  # characters of a message; masking a huge line would be slow
_MOST_LINES_OF_A_MESSAGE = 5
_SHORTEST_WRAPPED_LINE = 60  # characters; after a shorter one, the next is another message
_NUMBER_WITH_COMMAS = r"-?\d{1,3}(?:,\d{3})+(?!\d)(?:\.\d+)?"
# "nan" and "inf" are matched so that an earlier number is not taken in their place.
_PRINTED_NUMBER = re.compile(rf"(?<![\w.])(?:{_NUMBER_WITH_COMMAS}|{NUMBER}|(?i:nan|inf)\b)")


class LabelRule(ABC):
    """A way to label the runs of a program. Subclasses override the attributes that differ."""

    streams = Streams(stdout=False, stderr=False)  # those that the rule needs whole
    label_type: type | None = str  # as which the labels of known runs are read
    many = False  # whether a run gives a label for each of many outputs
    missing: Label = None  # with many outputs, the label of one that a run does not mention
    metered = False  # whether the rule needs the run's `usage`
    # Whether the rule rewrites what it reads, after which a secret could no longer be recognised.
    needs_masked_output = False

    def label(self, process: FinishedProcess) -> Any:
        """Return the label of a run. Raise ValueError if this rule cannot read its output."""
        ending = _label_of_ending(process)
        if ending is None:
            return self._read(process)
        return {ending: True} if self.many else ending

    def measured(self, process: FinishedProcess) -> float | None:
        """Return the amount behind the label of a run, if the rule measures one."""
        return None

    def check(self, timeout: float | None) -> None:  # noqa: B027 (most rules have no objection)
        """Refuse, before any run, a rule that could not label runs rightly."""

    @abstractmethod
    def _read(self, process: FinishedProcess) -> Any:
        """Return the label of a run that ended with a status and an output of its own."""


class _StatusRule(LabelRule):
    """The label is the exit status."""

    label_type = int

    def _read(self, process: FinishedProcess) -> int:
        return process.status


class _StdoutRule(LabelRule):
    """The label is all that the program printed on standard output."""

    streams = Streams(stdout=True, stderr=False)

    def _read(self, process: FinishedProcess) -> str:
        text = _decode(process.stdout).strip()
        if len(text) <= _LONGEST_LABEL:
            return text
        digest = hashlib.sha256(text.encode()).hexdigest()
        return f"{text[:_START_OF_LONG_LABEL]}... (sha256 {digest})"


class _ErrorRule(LabelRule):
    """The label is "ok", or the line that says why the program failed, without what varies."""

    needs_masked_output = True

    def _read(self, process: FinishedProcess) -> str:
        if process.status == 0:
            return RETURNED
        output = _decode(process.stderr)
        line = telling_line(output)
        if not line or kind_of(line) is LineKind.WARNING:
            # Standard output is mostly results, so only a line that complains counts there.
            output = _decode(process.stdout)
            line = telling_line(output)
            if kind_of(line) < LineKind.COMPLAINT:
                return f"exit {process.status}"
        label = message_as_label(_with_what_it_announces(line, output))
        if label == RETURNED or read_ending(label):  # It must not pass for a word of ours.
            return f"exit {process.status}: {label}"
        return label


class _JsonRule(LabelRule):
    """The program prints one JSON object, and each member is an output."""

    streams = Streams(stdout=True, stderr=False)
    label_type = None
    many = True

    def _read(self, process: FinishedProcess) -> dict[str, Label]:
        return outputs_from_json(_decode(process.stdout))


class _LinesRule(LabelRule):
    """Each line that the program may print is an output, which is True if it does."""

    streams = Streams(stdout=True, stderr=False)
    label_type = bool
    many = True
    missing = False

    def label(self, process: FinishedProcess) -> dict[str, bool]:
        """Return the lines of a run, also of one that crashed, whose ending is one more."""
        outputs = self._read(process)
        if ending := _label_of_ending(process):
            outputs[ending] = True
        return outputs

    def _read(self, process: FinishedProcess) -> dict[str, bool]:
        lines = (line.strip() for line in _decode(process.stdout).split("\n"))
        return {line: True for line in lines if line}


class _RegexRule(LabelRule):
    """The label is the first group of a pattern in the output or, with none, whether it occurs."""

    streams = Streams(stdout=True, stderr=True)

    def __init__(self, pattern: str) -> None:
        self._pattern = _compile(pattern)
        self.label_type = str if self._pattern.groups else bool

    def _read(self, process: FinishedProcess) -> str | bool | None:
        match = self._pattern.search(_decode(process.stdout))
        if match is None:
            match = self._pattern.search(_decode(process.stderr))
        if not self._pattern.groups:
            return match is not None
        return match[1] if match else None


class _MeasuredRule(LabelRule):
    """The label is whether an amount passes a threshold."""

    label_type = float  # a known run may give the amount itself

    def __init__(self, measure: Measure) -> None:
        self._measure = measure
        self._pattern = _compile(measure.pattern)
        self.metered = not measure.quantity.is_printed
        self.streams = Streams(stdout=measure.quantity.is_printed, stderr=bool(measure.pattern))

    def measured(self, process: FinishedProcess) -> float | None:
        """Return the amount, or None for a failed run, which must not pass for a quick one."""
        if process.status or process.cut_short:
            return None
        take = self._measure.quantity.take
        if take is None:
            return self._printed_amount(process)
        return take(process.usage) if process.usage else None

    def check(self, timeout: float | None) -> None:
        """Refuse a threshold that no run could be seen to pass, or to stay under."""
        measure, quantity = self._measure, self._measure.quantity
        if measure.threshold is None:
            return
        if quantity.is_wall_clock and timeout is not None and timeout <= measure.threshold:
            raise UsageError(
                f"the timeout must be longer than the {measure.threshold_text} of the label"
            )
        # The floor must be far below the threshold, or small programs would be too close to call.
        far_share = 1 - quantity.jitter.far_below
        highest_harmless_floor = measure.threshold * far_share
        if not measure.may_be_floor(highest_harmless_floor):
            return
        floor = self._measure_floor()
        if floor is not None and floor >= highest_harmless_floor:
            enough = quantity.say(floor / far_share**2)  # with room, since the floor jitters too
            raise UsageError(
                f"the threshold {measure.threshold_text} is too low to be measured: the floor here "
                f"is {quantity.say(floor)}, which even a program that does nothing shows, since "
                f"the process that starts it counts too. Give {enough} or more, or have the "
                f"program print its {quantity.name} and use the label number"
            )

    def _read(self, process: FinishedProcess) -> bool | str:
        amount = self.measured(process)
        if amount is not None:
            return self._measure.holds(amount)
        return f"exit {process.status}" if process.status else "no number"

    def _measure_floor(self) -> float | None:
        """Measure a program that does nothing. Return None if none can be run here."""
        # A search of the PATH that fails at first raises the floor, and most searches do.
        path = os.pathsep.join([os.devnull, os.defpath])
        try:
            idle = run_process(
                ["sh", "-c", ":"],
                {"PATH": path},
                b"",
                keep=self.streams,
                timeout=None,
                stop=threading.Event(),
                measure=True,
            )
        except OSError:
            return None
        return self.measured(idle)

    def _printed_amount(self, process: FinishedProcess) -> float | None:
        """Return the last number in the output, or in the last match of the pattern."""
        text = _decode(process.stdout)
        if self._measure.pattern:
            matches = list(self._pattern.finditer(text))
            if not matches:
                matches = list(self._pattern.finditer(_decode(process.stderr)))
            if not matches:
                return None
            group = 1 if self._pattern.groups else 0
            text = matches[-1][group] or ""
        numbers = _PRINTED_NUMBER.findall(text)
        if not numbers:
            return None
        amount = float(numbers[-1].replace(",", ""))
        return amount if math.isfinite(amount) else None


_PLAIN_RULES: dict[str, type[LabelRule]] = {
    "status": _StatusRule,
    "error": _ErrorRule,
    "stdout": _StdoutRule,
    "json": _JsonRule,
    "lines": _LinesRule,
}


def parse_label_rule(text: str) -> LabelRule:
    """Return the rule that a `--label` names."""
    if measure := parse_measure(text):
        return _MeasuredRule(measure)
    name, colon, pattern = text.partition(":")
    name = name.strip().lower()
    if name == "regex" and colon:
        return _RegexRule(pattern)
    if name in _PLAIN_RULES and not colon:
        return _PLAIN_RULES[name]()
    *others, last = QUANTITY_BY_NAME
    before_comparison = re.split("[<>]", name)[0]
    raise UsageError(
        f"a command's label is one of {', '.join(_PLAIN_RULES)} or regex:PATTERN, or compares "
        f"{', '.join(others)} or {last}, as {QUANTITIES[0].example} does; not {text!r}"
        + suggest(before_comparison, (*_PLAIN_RULES, *QUANTITY_BY_NAME))
    )


def _with_what_it_announces(line: str, output: str) -> str:
    """Join a line that ends in a colon to the reason below it, which may itself be wrapped."""
    lines = lines_of(output)
    stripped = [other.strip() for other in lines]
    if not line.endswith(":") or line not in stripped:
        return line
    start = stripped.index(line)
    message = [line]
    for index in range(start + 1, min(len(lines), start + _MOST_LINES_OF_A_MESSAGE)):
        is_wrapped = len(message[-1]) >= _SHORTEST_WRAPPED_LINE and lines[index][0].isspace()
        if not (message[-1].endswith(":") or is_wrapped):
            break
        if kind_of(lines[index]) is LineKind.BOILERPLATE:
            break
        message.append(stripped[index])
    return " ".join(message)


def message_as_label(line: str) -> str:
    """Return an error message as a label, which is the same at each run that fails in this way."""
    return shorten(printable(without_variation(line[:_LONGEST_LINE_READ])), WIDEST_LINE)


def outputs_from_json(text: str | bytes) -> dict[str, Label]:
    """Return the members of a JSON object as labels. Raise ValueError for any other text."""
    try:
        parsed = json.loads(text.removeprefix("\ufeff") if isinstance(text, str) else text)
    except (ValueError, RecursionError):
        parsed = None
    if not isinstance(parsed, dict):
        raise ValueError(f"expected one JSON object, found {reprlib.repr(text)}")
    return {name: label_from_json(value) for name, value in parsed.items()}


def label_from_json(value: Any) -> Label:
    """Return a JSON value as a label. A fraction, list or object stands as its JSON text."""
    if isinstance(value, float) and value.is_integer():
        return int(value)
    if value is None or isinstance(value, bool | int | str):
        return value
    return json.dumps(value, sort_keys=True, ensure_ascii=False)


def ending_of(process: FinishedProcess) -> Ending | None:
    """Return how a program ended, unless it ended with a status and an output of its own."""
    if process.cut_short == "timeout":
        return Ending.TIMEOUT
    if process.cut_short == "too much output":
        return Ending.TOO_MUCH_OUTPUT
    if process.status < 0:
        return Ending.SIGNAL
    if process.status == _CANNOT_TEST_STATUS:
        return Ending.CANNOT_TEST
    return None


def _label_of_ending(process: FinishedProcess) -> str | None:
    """Return the label that a run has under every rule, if its ending gives it one."""
    ending = ending_of(process)
    if ending is Ending.SIGNAL:
        names = {number.value: number.name for number in signal.Signals}
        return f"signal {names.get(-process.status, -process.status)}"
    return ending.value if ending else None


def _compile(pattern: str) -> re.Pattern[str]:
    try:
        return re.compile(pattern, re.MULTILINE)
    except re.error as error:
        raise UsageError(f"the label's pattern {pattern!r} is wrong: {error}") from None


def _decode(output: bytes) -> str:
    return output.decode("utf-8", "backslashreplace")


def both_ends(stream: bytes) -> str:
    """Return a stream as text, without its middle if it is long.

    The gap is widened to whole lines, or else words, since half a secret is not recognised.
    """
    if len(stream) >= 2 * BYTES_AT_EACH_END:
        head, tail = stream[:BYTES_AT_EACH_END], stream[-BYTES_AT_EACH_END:]
        head = head.rpartition(b"\n")[0] or head.rpartition(b" ")[0]
        tail = tail.partition(b"\n")[2] or tail.partition(b" ")[2]
        stream = head + b"\n" + tail
    return os.fsdecode(stream)


def valid_text(text: str) -> str:
    """Return a text with U+FFFD in place of the bytes that were no UTF-8."""
    try:
        return text.encode("utf-8", "surrogateescape").decode("utf-8", "replace")
    except UnicodeEncodeError:  # JSON can spell half of a surrogate pair
        return text.encode("utf-8", "replace").decode()


def without_scratch_paths(stream: bytes, placeholders_by_path: Mapping[str, str]) -> bytes:
    """Put a placeholder for each path that is new at every run, and so would tell runs apart."""
    spellings = {os.path.realpath(path): text for path, text in placeholders_by_path.items()}
    spellings.update(placeholders_by_path)
    for path in sorted(spellings, key=len, reverse=True):  # a file comes before its folder
        stream = stream.replace(os.fsencode(path), spellings[path].encode())
    return stream


def one_member_to_a_line(body: str) -> str:
    """Spread JSON over lines, so that a request's id and its error do not share one."""
    try:
        return json.dumps(json.loads(body), indent=0, ensure_ascii=False)
    except (ValueError, RecursionError):
        return body


_LABELS_BY_WORD: dict[str, Label] = {
    **dict.fromkeys(("y", "yes", "true"), True),
    **dict.fromkeys(("n", "no", "false"), False),
    **dict.fromkeys(("none", "null"), None),
}
_WHOLE_NUMBER = re.compile(r"[-+]?\d{1,18}")
_QUOTED_TEXT = re.compile(r'"([^"\\\x00-\x1f]|\\["\\nt])*"')


def typed_label(text: str) -> Label:
    """Return the label that a person means by a text. In double quotes, anything is text."""
    text = text.strip()
    if _WHOLE_NUMBER.fullmatch(text):
        return int(text)
    if _QUOTED_TEXT.fullmatch(text):
        return str(json.loads(text))
    return _LABELS_BY_WORD.get(text.lower(), text)
