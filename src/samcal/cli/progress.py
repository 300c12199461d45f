"""Progress on standard error: the rules so far, live on a terminal and as lines in a pipe."""

from __future__ import annotations

import contextlib
import sys
import time
from collections.abc import Iterator

from samcal.boxes.base import Box
from samcal.cli.compiling import compile_ahead
from samcal.cli.group import say
from samcal.cli.live import live_lines
from samcal.report.conditions import say_clause
from samcal.run.study import Study
from samcal.search.excerpts import telling_line
from samcal.search.label_meaning import label_words
from samcal.search.learn.depth.proof import ProofStrategy
from samcal.search.learn.outputs import OutputGroup
from samcal.space.rule_lists.theories import size_of
from samcal.space.wording import counted, printable, shorten

_REFRESH_SECONDS, _LINE_SECONDS = 0.1, 2.0
_EARLY = 8  # runs
_MOST_RULES = 12
_MOST_EXPLAINED = 150  # tests; a longer theory would cost more to put into words than it tells
_DOING = {"proof": "proving", "control": "making a control", "example": "running an example"}


class _Progress:
    def __init__(self, study: Study) -> None:
        self._study, self._started = study, time.monotonic()
        self._updated = -_LINE_SECONDS
        self.rules: list[str] = []
        self._state = f"{counted(study.session.queries, 'run')}, starting"

    def due(self, every: float) -> bool:
        now = time.monotonic() - self._started
        due = now - self._updated >= every
        self._updated = now if due else self._updated
        return due

    def update_rules(self) -> None:
        """Only rules that fit every run are shown, so a probe leaves the last ones standing."""
        session = self._study.session
        group = None if session.many else session.outputs.groups[0]
        theory = group.search.standing() if group else None
        if group and theory is not None:
            self.rules = self._in_words(group) if size_of(theory) <= _MOST_EXPLAINED else []

    def update_state(self) -> None:
        session = self._study.session
        searches, bits = [group.search for group in session.outputs.active()], session.bits()
        parts = [counted(session.queries, "run")]
        if session.many:
            parts.append(counted(len(session.outputs.names), "output"))
        left = max(search.checks_left({}) for search in searches)
        if bits:
            parts.append(f"{bits:.1f} bits of uncertainty left")
        elif not session.many and searches[0].standing() is None:
            proving = isinstance(searches[0], ProofStrategy)
            parts.append("ruling out the last other trees" if proving else "tracking down a cause")
        elif left and all(len(group.labels) < 2 for group in session.outputs.groups):
            parts.append(f"all alike so far; {counted(left, 'more check')} if that stays so")
        elif left:
            parts.append(f"{counted(left, 'check')} still to pass")
        else:
            parts.append(_DOING.get(session.evidence.roles[-1], "making the last checks"))
        self._state = ", ".join(parts)

    def status(self) -> str:
        minutes, seconds = divmod(int(time.monotonic() - self._started), 60)
        return f"{self._state}, {minutes}:{seconds:02}"

    def lines(self) -> list[str]:
        rules = [f"  {rule}" for rule in self.rules[:_MOST_RULES]]
        if len(self.rules) > _MOST_RULES:
            rules.append(f"  ... and {len(self.rules) - _MOST_RULES:,} more")
        kept = "these rules" if rules else "the runs so far"
        head = ["So far, still being checked:"] if rules else []
        return [*head, *rules, f"{self.status()}. Ctrl-C stops, and keeps {kept}."]

    def _in_words(self, group: OutputGroup) -> list[str]:
        word = label_words(self._study.contents.box)
        return [
            f"{shorten(word(group.labels[cause.label]), 60)} when {shorten(say_clause(cause), 300)}"
            for cause in group.search.explained().causes
        ]


def _say_change(queries: int, old: list[str], new: list[str]) -> None:
    added, gone = [rule for rule in new if rule not in old], len(set(old) - set(new))
    if added or (gone and new):
        more = f"; and {len(added) - 3:,} more" if len(added) > 3 else ""
        news = [f"new: {'; '.join(added[:3])}{more}"] * bool(added) + [f"{gone} withdrawn"] * bool(
            gone
        )
        say(f"{counted(queries, 'run')}, {counted(len(new), 'rule')} so far ({'; '.join(news)})")


def _warn_if_all_fail(study: Study) -> None:
    """A mistake in the command fails every run alike, and should not cost hundreds of them."""
    session = study.session
    groups, said = session.outputs.groups, session.evidence.said
    if session.queries != _EARLY or any(
        len(g.labels) > 1 or g.search.success is not None for g in groups
    ):
        return
    if study.judge.values:  # runs that were measured have not failed
        return
    if all(said[-_EARLY:]) or any(group.has_statuses for group in groups):
        printed = (
            f"The last one said: {telling_line(said[-1])}" if said[-1] else "None printed why."
        )
        say(f"Note: all {_EARLY} runs have failed alike. {printable(printed)}")


@contextlib.contextmanager
def showing_progress(study: Study, box: Box) -> Iterator[None]:
    progress, live = _Progress(study), sys.stderr.isatty()

    def on_answer() -> None:
        _warn_if_all_fail(study)
        old = progress.rules
        progress.update_rules()
        if not live:
            _say_change(study.session.queries, old, progress.rules)
        if progress.due(_REFRESH_SECONDS if live else _LINE_SECONDS):
            progress.update_state()
            if not live:
                say(progress.status())

    settings = study.contents.settings
    if settings.engine == "exact":
        compile_ahead(bounded=settings.depth is not None, timed=study.judge.active)
    study.on_answer = on_answer
    with live_lines(progress.lines) if live else contextlib.nullcontext():
        yield
