"""How what a run gave becomes a label: a program's end, a JSON value, or a person's word.

Each kind of `--label` is a `LabelRule`. To add one, write the function that reads it, and list it
in `_PLAIN_RULES`. A new thing to measure needs no rule: see `search.measures`.

The end of the file prepares what a run printed for `why`, which tells failures apart by it.
"""

from __future__ import annotations

import hashlib
import json
import math
import os
import re
import reprlib
import signal
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from samcal.boxes.base import whole_as_int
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
_LABELS_BY_WORD: dict[str, Label] = {
    **dict.fromkeys(("y", "yes", "true"), True),
    **dict.fromkeys(("n", "no", "false"), False),
    **dict.fromkeys(("none", "null"), None),
}
_WHOLE_NUMBER = re.compile(r"[-+]?\d{1,18}")
_QUOTED_TEXT = re.compile(r'"([^"\\\x00-\x1f]|\\["\\nt])*"')
_NEITHER = Streams(stdout=False, stderr=False)
_STDOUT = Streams(stdout=True, stderr=False)


@dataclass(frozen=True)
class LabelRule:
    """A way to label the runs of a program."""

    # This labels a run that ended with a status and an output of its own, or raises ValueError.
    read: Callable[[FinishedProcess], Any]
    streams: Streams = _NEITHER  # those that the rule needs whole
    label_type: type | None = str  # as which the labels of known runs are read
    many: bool = False  # whether a run gives a label for each of many outputs
    missing: Label = None  # with many outputs, the label of one that a run does not mention
    # Whether the rule rewrites what it reads, after which a secret could no longer be recognised.
    needs_masked_output: bool = False
    measure: Measure | None = None

    def label(self, process: FinishedProcess) -> Any:
        """Return the label of a run. With many outputs, an ending is one more of them."""
        ending = ending_of(process)
        if ending is None:
            return self.read(process)
        label = ending.value
        if ending is Ending.SIGNAL:
            names = {number.value: number.name for number in signal.Signals}
            label = f"signal {names.get(-process.status, -process.status)}"
        # The lines before a crash still count, whereas half a JSON object cannot be read.
        outputs = _lines(process) if self.read is _lines else {}
        return {**outputs, label: True} if self.many else label


def ending_of(process: FinishedProcess) -> Ending | None:
    """Return how a program ended, unless it ended with a status and an output of its own."""
    if process.cut_short:
        return Ending(process.cut_short)
    if process.status < 0:
        return Ending.SIGNAL
    return Ending.CANNOT_TEST if process.status == _CANNOT_TEST_STATUS else None


def _status(process: FinishedProcess) -> int:
    return process.status


def _stdout(process: FinishedProcess) -> str:
    """Return all that the program printed on standard output."""
    text = _decode(process.stdout).strip()
    if len(text) <= _LONGEST_LABEL:
        return text
    return f"{text[:_START_OF_LONG_LABEL]}... (sha256 {hashlib.sha256(text.encode()).hexdigest()})"


def _error(process: FinishedProcess) -> str:
    """Return "ok", or the line that says why the program failed, without what varies."""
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
    passes_for_ours = label == RETURNED or read_ending(label)
    return f"exit {process.status}: {label}" if passes_for_ours else label


def _json(process: FinishedProcess) -> dict[str, Label]:
    """Return an output for each member of the one JSON object that the program printed."""
    return outputs_from_json(_decode(process.stdout))


def _lines(process: FinishedProcess) -> dict[str, bool]:
    """Return an output for each line that the program printed."""
    lines = map(str.strip, _decode(process.stdout).split("\n"))
    return {line: True for line in lines if line}


def _match(pattern: re.Pattern[str], process: FinishedProcess) -> str | bool | None:
    """Return the first group of a pattern in the output or, with none, whether it occurs."""
    match = pattern.search(_decode(process.stdout)) or pattern.search(_decode(process.stderr))
    if not pattern.groups:
        return match is not None
    return match[1] if match else None


def _comparison(measure: Measure, process: FinishedProcess) -> bool | str:
    """Return whether an amount passes a threshold."""
    amount = amount_of(measure, process)
    if amount is not None:
        return measure.holds(amount)
    return f"exit {process.status}" if process.status else "no number"


_PLAIN_RULES = {
    "status": LabelRule(_status, label_type=int),
    "error": LabelRule(_error, needs_masked_output=True),
    "stdout": LabelRule(_stdout, _STDOUT),
    "json": LabelRule(_json, _STDOUT, label_type=None, many=True),
    "lines": LabelRule(_lines, _STDOUT, label_type=bool, many=True, missing=False),
}


def parse_label_rule(text: str) -> LabelRule:
    """Return the rule that a `--label` names."""
    if measure := parse_measure(text):
        _compile(measure.pattern)  # to refuse a wrong one now
        streams = Streams(stdout=measure.quantity.is_printed, stderr=bool(measure.pattern))
        # The labels are floats, since a known run may give the amount itself.
        return LabelRule(partial(_comparison, measure), streams, float, measure=measure)
    name, colon, pattern = text.partition(":")
    name = name.strip().lower()
    if name == "regex" and colon:
        regex = _compile(pattern)
        both = Streams(stdout=True, stderr=True)
        return LabelRule(partial(_match, regex), both, str if regex.groups else bool)
    if name in _PLAIN_RULES and not colon:
        return _PLAIN_RULES[name]
    *others, last = QUANTITY_BY_NAME
    before_comparison = re.split("[<>]", name)[0]
    raise UsageError(
        f"a command's label is one of {', '.join(_PLAIN_RULES)} or regex:PATTERN, or compares "
        f"{', '.join(others)} or {last}, as {QUANTITIES[0].example} does; not {text!r}"
        + suggest(before_comparison, (*_PLAIN_RULES, *QUANTITY_BY_NAME))
    )


def amount_of(measure: Measure, process: FinishedProcess) -> float | None:
    """Return what a run measures, or None for a failed run, which must not pass for a quick one."""
    if process.status or process.cut_short:
        return None
    if take := measure.quantity.take:
        return take(process.usage) if process.usage else None
    # It is the last number in the output, or in the last match of the pattern.
    text = _decode(process.stdout)
    if measure.pattern:
        pattern = _compile(measure.pattern)
        matches = list(pattern.finditer(text)) or list(pattern.finditer(_decode(process.stderr)))
        group = 1 if pattern.groups else 0
        text = (matches[-1][group] or "") if matches else ""
    numbers = _PRINTED_NUMBER.findall(text)
    amount = float(numbers[-1].replace(",", "")) if numbers else math.nan
    return amount if math.isfinite(amount) else None


def check_threshold(measure: Measure, timeout: float | None) -> None:
    """Refuse, before any run, a threshold that no run could be seen to pass, or to stay under."""
    quantity = measure.quantity
    if measure.threshold is None:
        return
    if quantity.is_wall_clock and timeout is not None and timeout <= measure.threshold:
        raise UsageError(
            f"the timeout must be longer than the {measure.threshold_text} of the label"
        )
    # The floor must be far below the threshold, or small programs would be too close to call.
    far_share = 1 - quantity.jitter.far_below
    highest_harmless_floor = measure.threshold * far_share
    floor = _floor_of(measure) if measure.may_be_floor(highest_harmless_floor) else None
    if floor is not None and floor >= highest_harmless_floor:
        enough = quantity.say(floor / far_share**2)  # with room, since the floor jitters too
        raise UsageError(
            f"the threshold {measure.threshold_text} is too low to be measured: the floor here "
            f"is {quantity.say(floor)}, which even a program that does nothing shows, since "
            f"the process that starts it counts too. Give {enough} or more, or have the "
            f"program print its {quantity.name} and use the label number"
        )


def _floor_of(measure: Measure) -> float | None:
    """Measure a program that does nothing. Return None if none can be run here."""
    # A search of the PATH that fails at first raises the floor, and most searches do.
    env = {"PATH": os.pathsep.join([os.devnull, os.defpath])}
    try:
        return amount_of(measure, run_process(["sh", "-c", ":"], env, keep=_NEITHER, measure=True))
    except OSError:
        return None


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
        goes_on = message[-1].endswith(":") or is_wrapped
        if not goes_on or kind_of(lines[index]) is LineKind.BOILERPLATE:
            break
        message.append(stripped[index])
    return " ".join(message)


def message_as_label(line: str) -> str:
    """Return an error message as a label, which is the same at each run that fails in this way."""
    return shorten(printable(without_variation(line[:_LONGEST_LINE_READ])), WIDEST_LINE)


def outputs_from_json(text: str) -> dict[str, Label]:
    """Return the members of a JSON object as labels. Raise ValueError for any other text."""
    try:
        parsed = json.loads(text.removeprefix("\ufeff"))
    except (ValueError, RecursionError):
        parsed = None
    if not isinstance(parsed, dict):
        raise ValueError(f"expected one JSON object, found {reprlib.repr(text)}")
    return {name: label_from_json(value) for name, value in parsed.items()}


def label_from_json(value: Any) -> Label:
    """Return a JSON value as a label. A fraction, list or object stands as its JSON text."""
    value = whole_as_int(value)
    if value is None or isinstance(value, bool | int | str):
        return value
    return json.dumps(value, sort_keys=True, ensure_ascii=False)


def _compile(pattern: str) -> re.Pattern[str]:
    try:
        return re.compile(pattern, re.MULTILINE)
    except re.error as error:
        raise UsageError(f"the label's pattern {pattern!r} is wrong: {error}") from None


def _decode(output: bytes) -> str:
    return output.decode("utf-8", "backslashreplace")


def typed_label(text: str) -> Label:
    """Return the label that a person means by a text. In double quotes, anything is text."""
    text = text.strip()
    if _WHOLE_NUMBER.fullmatch(text):
        return int(text)
    if _QUOTED_TEXT.fullmatch(text):
        return str(json.loads(text))
    return _LABELS_BY_WORD.get(text.lower(), text)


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
