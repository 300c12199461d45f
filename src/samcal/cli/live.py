"""Lines at the foot of a terminal that are redrawn, while other output scrolls past above."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator

from rich.console import Console
from rich.live import Live
from rich.text import Text


@contextlib.contextmanager
def live_lines(lines: Callable[[], list[str]]) -> Iterator[None]:
    def render() -> Text:
        return Text("\n".join(lines()), no_wrap=True, overflow="ellipsis")

    # What a black box prints passes through this console, and must stay text.
    console = Console(stderr=True, markup=False, emoji=False, highlight=False)
    with Live(console=console, transient=True, get_renderable=render):
        yield
