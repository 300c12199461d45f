"""Watch the runs of a black box for signs that the set-up, and not the point, is at fault."""

from __future__ import annotations

import logging
import os
from typing import Any, NoReturn

from samcal.boxes.base import Reply
from samcal.boxes.command.programs import has_shell_line, path_of
from samcal.boxes.description import CommandDescription
from samcal.errors import BlackBoxError
from samcal.run.study import Study
from samcal.search.messages import telling_line
from samcal.space.values import Point

# The exit statuses by which a shell says that it could not start a program.
_UNRUNNABLE = {126: "cannot be executed", 127: "was not found"}
# After so many runs that could not start, samcal gives up. It waits for the larger number only
# while some value of a feature has not been tried, as that value may name a program that exists.
_FEW_RUNS = 8
_MOST_RUNS = 24

_log = logging.getLogger("samcal")


class BrokenSetUpError(BlackBoxError):
    """No run could start its program. The runs have been withdrawn from the journal."""


class SetUpWatch:
    """Sees each reply before and after the study takes it in."""

    def __init__(self, study: Study[Any]) -> None:
        self._study = study
        # The runs so far, for as long as none has got further than exit 126 or 127; then None.
        self._unstarted: list[tuple[Point, Reply]] | None = None
        # A shell line may build the very program that it runs. These show when it does.
        self._program_stamps: dict[str, tuple[int, int] | None] = {}
        box = study.journal.box
        if isinstance(box, CommandDescription):
            if all(record.label in list(_UNRUNNABLE) for record in study.journal.records):
                self._unstarted = []
            if has_shell_line(box.argv):
                self._program_stamps = {word: _stamp(word) for word in box.programs or ()}

    def before_recording(self, reply: Reply) -> None:
        """Pass on what the run has shown of the set-up."""
        if reply.note and self._study.add_note(reply.note):
            _log.warning("%s", reply.note)
        for word, stamp in list(self._program_stamps.items()):
            if _stamp(word) != stamp:
                del self._program_stamps[word]
                self._study.excuse_program(word)

    def after_recording(self, point: Point, reply: Reply) -> None:
        """Raise BrokenSetUpError once enough runs have all failed to start."""
        if self._unstarted is None:
            return
        self._unstarted.append((point, reply))
        _, first_reply = self._unstarted[0]
        records = self._study.journal.records
        known_labels = [record.label for record in records if record.role == "known"]
        all_alike = all(label == reply.label for label in [first_reply.label, *known_labels])
        if reply.status not in _UNRUNNABLE or not all_alike:
            self._unstarted = None
            return
        count = len(self._unstarted)
        if count >= _MOST_RUNS or (count >= _FEW_RUNS and self._every_value_was_tried()):
            self._give_up()

    def at_the_end(self) -> None:
        """Raise BrokenSetUpError if the search is over, and none of its runs could start."""
        if self._unstarted is not None and len(self._unstarted) > 1:
            self._give_up()

    def _every_value_was_tried(self) -> bool:
        for feature in self._study.domain.space.features:
            tried = {point[feature.name] for point, _ in self._unstarted or ()}
            enough = min(2, feature.size) if feature.ordered else feature.size
            if len(tried) < enough:
                return False
        return True

    def _give_up(self) -> NoReturn:
        """Withdraw the runs, so that they do not outlive the mending of the set-up, and raise."""
        assert self._unstarted
        point, reply = self._unstarted[-1]
        assert reply.status is not None
        self._study.withdraw_all_runs()
        printed = telling_line(reply.error_text)
        last_words = f"The last printed: {printed}" if printed else "The last printed nothing."
        error = BrokenSetUpError(
            f"all {len(self._unstarted)} runs ended with exit {reply.status}, by which a shell "
            f"says that a program {_UNRUNNABLE[reply.status]}, so they are not kept. (If that is "
            f"a real answer, give a known run that ends otherwise.) {last_words}"
        )
        error.point = point
        raise error


def _stamp(word: str) -> tuple[int, int] | None:
    """Return what changes when the program that a word names is rewritten."""
    try:
        status = os.stat(path_of(word))
    except OSError:
        return None
    return status.st_ino, status.st_ctime_ns
