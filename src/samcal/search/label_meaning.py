"""What a label means, and how it is said, given the kind of black box."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from samcal.search.measures import measure_of
from samcal.space.values import Label
from samcal.space.wording import printable, say_value


def tells_success(box: Mapping[str, Any] | None) -> bool:
    return box is not None and (box.get("label") == "status" or measure_of(box) is not None)


def is_success(label: Label, box: Mapping[str, Any] | None) -> bool:
    """Whether a label is exit 0, a 2xx status, or a measurement that is not past its threshold."""
    if label is False:
        return measure_of(box) is not None
    if box is None or box.get("label") != "status" or type(label) is not int:
        return False
    return 200 <= label < 300 if "url" in box else label == 0


def label_words(box: Mapping[str, Any] | None) -> Callable[[Label], str]:
    if measure := measure_of(box):
        return lambda label: measure.say_label(label) if isinstance(label, bool) else str(label)
    if not box or box.get("label") != "status":
        return say_value
    word = "exit" if "command" in box else "HTTP"
    return lambda label: f"{word} {label}" if type(label) is int else printable(str(label))
