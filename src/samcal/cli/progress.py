"""Show progress on standard error: redrawn on a terminal, and as a few lines in a pipe."""

from __future__ import annotations

import contextlib
import sys
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Generic, TypeVar, cast

from samcal.cli.group import say
from samcal.run.study import Study
from samcal.space.wording import counted

_REDRAW_SECONDS = 0.1
_MOST_FINDINGS = 12  # that are shown at the foot of a terminal
# In a pipe, the pause between two lines grows, so that a log gets only a few.
_FIRST_PAUSE_SECONDS = 10.0
_PAUSE_GROWTH = 3
_LONGEST_PAUSE_SECONDS = 300.0  # Some CI services end a job that is silent for ten minutes.

_SearchT = TypeVar("_SearchT")


class Narrator(ABC, Generic[_SearchT]):
    """A narrator puts the state of one kind of search into words."""

    findings_title = ""

    def __init__(self, study: Study[Any]) -> None:
        self.study = study

    @property
    def search(self) -> _SearchT:
        """Return the study's search, which is replaced whenever the past changes."""
        return cast(_SearchT, self.study.search)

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
def showing_progress(narrator: Narrator[Any]) -> Iterator[None]:
    """Show the progress of the narrator's study while the block runs."""
    live = sys.stderr.isatty()
    display = _Display(narrator, live)
    narrator.study.on_run = display.update
    with _live_lines(display.lines) if live else contextlib.nullcontext():
        yield


class _Display:
    """On a terminal it is *live*. In a pipe it prints the state after ever longer pauses.

    It holds the text to show, since the thread that redraws it must not touch the search.
    """

    def __init__(self, narrator: Narrator[Any], live: bool) -> None:
        self._narrator = narrator
        self._live = live
        self._started = self._next_update = time.monotonic()
        self._pause = _REDRAW_SECONDS if live else _FIRST_PAUSE_SECONDS
        self._state = f"{counted(narrator.study.queries, 'run')}, starting"
        self._findings: Sequence[str] = ()

    def update(self) -> None:
        for line in self._narrator.news(self._live):
            say(line)
        now = time.monotonic()
        if now < self._next_update or (state := self._narrator.state()) is None:
            return
        self._next_update = now + self._pause
        self._state = f"{counted(self._narrator.study.queries, 'run')}, {state}"
        if self._live:
            self._findings = self._narrator.findings()
        else:
            say(self._status())
            self._pause = min(self._pause * _PAUSE_GROWTH, _LONGEST_PAUSE_SECONDS)

    def lines(self) -> list[str]:
        findings = self._findings
        if not findings:
            return [f"{self._status()}. Ctrl-C stops, and keeps the runs so far."]
        lines = [self._narrator.findings_title]
        lines += [f"  {finding}" for finding in findings[:_MOST_FINDINGS]]
        if len(findings) > _MOST_FINDINGS:
            lines.append(f"  ... and {len(findings) - _MOST_FINDINGS:,} more")
        return [*lines, f"{self._status()}. Ctrl-C stops, and keeps these."]

    def _status(self) -> str:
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
