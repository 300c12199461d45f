"""Between a study and the loop that runs its black box: repeats, and signs of a broken set-up."""

from __future__ import annotations

import logging
import os
from typing import Any

from samcal.boxes.base import Reply
from samcal.boxes.command.programs import has_shell_line, path_of
from samcal.errors import BlackBoxError
from samcal.run.ledger import Ledger
from samcal.search.excerpts import telling_line
from samcal.space.values import Point, Value

_UNRUNNABLE = {126: "cannot be executed", 127: "was not found"}
_FEW, _MOST = 8, 24  # runs; the more only while some value of a feature has not been tried
_log = logging.getLogger("samcal")


class Attendant:
    def __init__(self, study: Ledger[Any]) -> None:
        self._study, self._flying = study, 0
        box, entries = study.contents.box or {}, study.contents.entries
        # The replies so far, for as long as no run has got further than exit 126 or 127.
        fresh = "command" in box and all(entry.answer in list(_UNRUNNABLE) for entry in entries)
        self._failed: list[tuple[Point, Reply]] | None = [] if fresh else None
        built = box.get("programs", ()) if has_shell_line(box.get("command", ())) else ()
        self._stamps = {word: _stamp(word) for word in built}

    def ask(self) -> Point | None:
        study, budget = self._study, self._study.contents.settings.budget
        if study.judge.active and budget is not None and study.queries + self._flying >= budget:
            return None
        point = study.ask_again() or study.ask()
        if point is None and not self._flying and len(self._failed or ()) > 1:
            self._give_up()
        self._flying += point is not None
        return point

    def tell(self, point: Point, reply: Reply) -> None:
        study = self._study
        self._flying -= 1
        if reply.note and reply.note not in study.notes:
            study.notes.append(reply.note)
            _log.warning("%s", reply.note)
        for word in [word for word, stamp in self._stamps.items() if _stamp(word) != stamp]:
            del self._stamps[word]
            study.excuse_program(word)
        study.tell(point, reply.answer, reply.said, reply.measured, reply.seconds)
        failed = self._failed
        if failed is None:
            return
        failed.append((point, reply))
        others = (e for e in study.contents.entries if e.role == "known")
        if (
            reply.status not in _UNRUNNABLE
            or reply.answer != failed[0][1].answer
            or any(entry.answer != reply.answer for entry in others)
        ):
            self._failed = None
        elif len(failed) >= _MOST or (len(failed) >= _FEW and self._every_value_tried()):
            self._give_up()

    def _every_value_tried(self) -> bool:
        def tried(name: str) -> set[Value]:
            return {point[name] for point, _ in self._failed or ()}

        features = self._study.domain.space.features
        return all(
            len(tried(f.name)) >= (2 if f.ordered else f.size) for f in features if f.size > 1
        )

    def _give_up(self) -> None:
        """The runs are withdrawn, so that they do not outlive the mending of the set-up."""
        assert self._failed
        (point, reply), count = self._failed[-1], len(self._failed)
        self._study.withdraw_all()
        printed = telling_line(reply.said)
        error = BlackBoxError(
            f"all {count} runs ended with exit {reply.status}, by which a shell says that a "
            f"program {_UNRUNNABLE[reply.status or 0]}, so they are not kept. (If that is a real "
            "answer, give a known run that ends otherwise.) "
            + (f"The last printed: {printed}" if printed else "The last printed nothing.")
        )
        error.point = point
        raise error


def _stamp(word: str) -> tuple[int, int] | None:
    try:
        status = os.stat(path_of(word))
    except OSError:
        return None
    return status.st_ino, status.st_ctime_ns
