"""Show progress on standard error: redrawn on a terminal, and as a few lines in a pipe."""

from __future__ import annotations

import contextlib
import sys
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from samcal.cli.group import say
from samcal.run.study import Study
from samcal.space.wording import counted

_REDRAW_SECONDS = 0.1
_PIPE_SECONDS = 2.0  # between two lines in a pipe
_MOST_FINDINGS = 12  # that are shown at the foot of a terminal


class Narrator(ABC):
    """Puts the state of one kind of search into words."""

    findings_title = ""
    runs_always_shown = 0  # in a pipe, each of the first so many runs gets its line

    @abstractmethod
    def state(self) -> str | None:
        """Say what the search is doing, or return None if there is nothing worth a line."""

    def findings(self) -> Sequence[str]:
        """Return what has been found so far, a line each."""
        return ()

    def news(self, live: bool) -> Sequence[str]:
        """Take note of the last run, and return any lines that should stay on the screen."""
        return ()


@contextlib.contextmanager
def showing_progress(study: Study[Any], narrator: Narrator) -> Iterator[None]:
    display = _Display(study, narrator, live=sys.stderr.isatty())
    study.on_run = display.update
    with _live_lines(display.lines) if display.live else contextlib.nullcontext():
        yield


class _Display:
    """Holds the text to show. A terminal is redrawn by a thread that must not touch the search."""

    def __init__(self, study: Study[Any], narrator: Narrator, live: bool) -> None:
        self.live = live
        self._study = study
        self._narrator = narrator
        self._started = time.monotonic()
        self._next_update = 0.0
        self._state = f"{counted(study.queries, 'run')}, starting"
        self._findings: Sequence[str] = ()

    def update(self) -> None:
        for line in self._narrator.news(self.live):
            say(line)
        now = time.monotonic()
        if now < self._next_update and self._study.queries > self._narrator.runs_always_shown:
            return
        state = self._narrator.state()
        if state is None:
            return
        self._next_update = now + (_REDRAW_SECONDS if self.live else _PIPE_SECONDS)
        self._state = f"{counted(self._study.queries, 'run')}, {state}"
        if self.live:
            self._findings = self._narrator.findings()
        else:
            say(self._state_and_time())

    def lines(self) -> list[str]:
        findings = self._findings
        if not findings:
            return [f"{self._state_and_time()}. Ctrl-C stops, and keeps the runs so far."]
        lines = [self._narrator.findings_title]
        lines += [f"  {finding}" for finding in findings[:_MOST_FINDINGS]]
        if len(findings) > _MOST_FINDINGS:
            lines.append(f"  ... and {len(findings) - _MOST_FINDINGS:,} more")
        return [*lines, f"{self._state_and_time()}. Ctrl-C stops, and keeps these."]

    def _state_and_time(self) -> str:
        minutes, seconds = divmod(int(time.monotonic() - self._started), 60)
        return f"{self._state}, {minutes}:{seconds:02}"


@contextlib.contextmanager
def _live_lines(lines: Callable[[], list[str]]) -> Iterator[None]:
    """Redraw some lines at the foot of the terminal, while other output scrolls past above."""
    from rich.console import Console
    from rich.live import Live
    from rich.text import Text

    def render() -> Text:
        return Text("\n".join(lines()), no_wrap=True, overflow="ellipsis")

    # What a black box prints passes through this console, and must stay text.
    console = Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True)
    with Live(console=console, transient=True, get_renderable=render):
        yield
