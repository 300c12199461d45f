"""A person as the black box."""

from __future__ import annotations

import json
import re
from collections.abc import Callable
from typing import Protocol

from samcal.boxes.base import Reply, reply_of
from samcal.space.values import Label, Point, Value

_WORDS: dict[str, Label] = {
    **dict.fromkeys(("y", "yes", "true"), True),
    **dict.fromkeys(("n", "no", "false"), False),
    **dict.fromkeys(("none", "null"), None),
}
_HELP = "Type a label for each point: y, n, a number or a word. u undoes your last answer; q stops."


class Undoable(Protocol):
    def ask(self) -> Point | None: ...
    def tell(self, point: Point, reply: Reply) -> None: ...
    def undo(self) -> Point | None: ...


def typed_label(text: str) -> Label:
    """What a person means by `text`. In double quotes, anything is text."""
    text = text.strip()
    if re.fullmatch(r"[-+]?\d{1,18}", text):
        return int(text)
    if re.fullmatch(r'"([^"\\\x00-\x1f]|\\["\\nt])*"', text):
        return str(json.loads(text))
    return _WORDS.get(text.lower(), text)


def interview(
    asker: Undoable,
    say: Callable[[str], None],
    hear: Callable[[], str | None],
    words: Callable[[str, Value], str],
    ends: tuple[Point, Point] | None = None,
) -> None:
    """Ask until learning ends. `q`, or the end of the input, stops as Ctrl-C does.

    `words` says how to give a feature a value. `ends` are a good point and a bad one.
    """
    say(_HELP)
    last: Point | None = None
    while (point := asker.ask()) is not None:
        say("\n" + _question(point, last, words, ends))
        last = point
        while True:
            reply = hear()
            word = "q" if reply is None else reply.strip().lower()
            if word in ("q", "quit"):
                raise KeyboardInterrupt
            if word in ("u", "undo"):
                if asker.undo() is not None:
                    say("Undone.")
                    break
                say("There is nothing to undo.")
            elif reply and word:
                asker.tell(point, reply_of(typed_label(reply)))
                break


def _question(
    point: Point,
    last: Point | None,
    words: Callable[[str, Value], str],
    ends: tuple[Point, Point] | None,
) -> str:
    """Only what differs from the last question, or at first from the good point."""
    if point == last:
        return "The same again."
    if ends and point in ends:
        return f"The {'good' if point == ends[0] else 'bad'} one, as you gave it."
    before = last or (ends[0] if ends else {})
    title = "Change:" if last else "From the good one, change:" if ends else "Begin with:"
    changed = [name for name in point if name not in before or before[name] != point[name]]
    return "\n".join([title, *(f"  {words(name, point[name])}" for name in changed)])
