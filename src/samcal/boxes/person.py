"""Read the label that a person types."""

from __future__ import annotations

import json
import re

from samcal.space.values import Label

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
