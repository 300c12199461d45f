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
_MOST_FINDINGS = 12  # that are shown at the foot of a terminal
# In a pipe, the pause between two lines grows, so that a log gets only a few.
_FIRST_PAUSE_SECONDS = 10.0
_PAUSE_GROWTH = 3
_LONGEST_PAUSE_SECONDS = 300.0  # Some CI services end a job that is silent for ten minutes.


class Narrator(ABC):
    """A narrator puts the state of one kind of search into words."""

    findings_title = ""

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
    """Show the progress of a study while the block runs."""
    if not sys.stderr.isatty():
        study.on_run = _PipeDisplay(study, narrator).update
        yield
        return
    display = _TerminalDisplay(study, narrator)
    study.on_run = display.update
    with _live_lines(display.lines):
        yield


class _PipeDisplay:
    """This prints the state as soon as there is one, and then after ever longer pauses."""

    def __init__(self, study: Study[Any], narrator: Narrator) -> None:
        self._study = study
        self._narrator = narrator
        self._started = time.monotonic()
        self._next_line = self._started
        self._pause = _FIRST_PAUSE_SECONDS

    def update(self) -> None:
        for line in self._narrator.news(live=False):
            say(line)
        now = time.monotonic()
        if now < self._next_line or (state := self._narrator.state()) is None:
            return
        say(f"{counted(self._study.queries, 'run')}, {state}, {_time_since(self._started)}")
        self._next_line = now + self._pause
        self._pause = min(self._pause * _PAUSE_GROWTH, _LONGEST_PAUSE_SECONDS)


class _TerminalDisplay:
    """This holds the text to show, since the thread that redraws it must not touch the search."""

    def __init__(self, study: Study[Any], narrator: Narrator) -> None:
        self._study = study
        self._narrator = narrator
        self._started = time.monotonic()
        self._next_update = self._started
        self._state = f"{counted(study.queries, 'run')}, starting"
        self._findings: Sequence[str] = ()

    def update(self) -> None:
        for line in self._narrator.news(live=True):
            say(line)
        now = time.monotonic()
        if now < self._next_update or (state := self._narrator.state()) is None:
            return
        self._next_update = now + _REDRAW_SECONDS
        self._state = f"{counted(self._study.queries, 'run')}, {state}"
        self._findings = self._narrator.findings()

    def lines(self) -> list[str]:
        status = f"{self._state}, {_time_since(self._started)}"
        findings = self._findings
        if not findings:
            return [f"{status}. Ctrl-C stops, and keeps the runs so far."]
        lines = [self._narrator.findings_title]
        lines += [f"  {finding}" for finding in findings[:_MOST_FINDINGS]]
        if len(findings) > _MOST_FINDINGS:
            lines.append(f"  ... and {len(findings) - _MOST_FINDINGS:,} more")
        return [*lines, f"{status}. Ctrl-C stops, and keeps these."]


def _time_since(started: float) -> str:
    minutes, seconds = divmod(int(time.monotonic() - started), 60)
    return f"{minutes}:{seconds:02}"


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
