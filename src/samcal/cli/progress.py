"""Progress on standard error: one live line on a terminal, and plain lines in a pipe."""

from __future__ import annotations

import contextlib
import sys
import time
from collections.abc import Iterator

from rich.console import Console
from rich.live import Live
from rich.text import Text

from samcal.api.study import Study
from samcal.boxes.base import Box
from samcal.cli.compiling import compile_ahead
from samcal.cli.group import say
from samcal.model.nodes import leaf_count, tests_in
from samcal.model.wording import counted, printable

_REFRESH_SECONDS, _LINE_SECONDS = 0.1, 2.0
_EARLY = 8  # runs
_DOING = {"check": "checking", "uniform": "checking", "spare": "checking", "proof": "proving"}


class _Progress:
    def __init__(self, study: Study) -> None:
        self._study, self._started = study, time.monotonic()
        self._updated = -_LINE_SECONDS
        self._state = f"{counted(study.session.queries, 'run')}, starting"

    def update(self, every: float) -> bool:
        now, session = time.monotonic() - self._started, self._study.session
        if now - self._updated < every:
            return False
        self._updated, bits = now, session.bits()
        if bits is not None:
            known = f"{bits:.1f} bits of uncertainty left"
        elif session.many:
            known = counted(len(session.outputs.names), "output")
        else:
            tree = session.outputs.groups[0].search.guess()
            found = counted(len({test.feature for test in tests_in(tree)}), "feature")
            known = f"{counted(leaf_count(tree), 'leaf', 'leaves')} on {found}"
        doing = _DOING.get(session.evidence.roles[-1], "learning")
        self._state = f"{counted(session.queries, 'run')}, {known}, {doing}"
        return True

    def __str__(self) -> str:
        minutes, seconds = divmod(int(time.monotonic() - self._started), 60)
        return f"{self._state}, {minutes}:{seconds:02}"

    def __rich__(self) -> Text:
        return Text(str(self))


def _warn_if_all_fail(study: Study, box: Box) -> None:
    """A mistake in the command fails every run alike, and should not cost hundreds of them."""
    session = study.session
    said = printable(session.evidence.said[-1]) if session.queries == _EARLY else ""
    if said and all(len(group.labels) == 1 for group in session.outputs.groups):
        say(f"Note: all {_EARLY} runs have failed alike. The last one said: {said}")


@contextlib.contextmanager
def showing_progress(study: Study, box: Box) -> Iterator[None]:
    progress, live = _Progress(study), sys.stderr.isatty()

    def on_answer() -> None:
        _warn_if_all_fail(study, box)
        if progress.update(_REFRESH_SECONDS if live else _LINE_SECONDS) and not live:
            say(str(progress))

    settings = study.contents.settings
    if settings.engine == "exact":
        compile_ahead(helped=settings.depth is not None)
    study.on_answer = on_answer
    with (
        Live(progress, console=Console(stderr=True), transient=True)
        if live
        else contextlib.nullcontext()
    ):
        yield
