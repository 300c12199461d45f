"""The progress of `learn` in words: the rules so far, and what is being done."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from samcal.cli.compiling import compile_ahead
from samcal.cli.progress import Narrator
from samcal.report.conditions import say_region
from samcal.run.study import Study
from samcal.search.learn.session import LearnSearch
from samcal.space.rule_lists.theories import size_of
from samcal.space.wording import counted, printable, shorten

_EARLY_RUNS = 8  # after which a set-up that fails every run is pointed out
_MOST_EXPLAINED_TESTS = 150  # a longer theory would cost more to put into words than it tells
_MOST_NEW_RULES = 2  # on one line in a pipe
_LONGEST_LABEL = 60  # characters
_LONGEST_CONDITION = 120
_DOING = {
    "proof": "proving",
    "control": "making a control",
    "example": "running an example",
    "cover": "covering combinations of values",
}


class LearnNarrator(Narrator):
    findings_title = "So far, still being checked:"

    def __init__(self, study: Study[Any]) -> None:
        self._study = study
        self._rules: list[str] = []
        self._announced_rules: list[str] = []  # as of the last line about them in a pipe
        self._has_seen_to_kernels = False
        self._compile_if_needed()

    @property
    def _search(self) -> LearnSearch:
        search = self._study.search  # which is replaced whenever the study is rebuilt
        assert isinstance(search, LearnSearch)
        return search

    def state(self) -> str:
        if self._search.many:
            return f"{counted(len(self._search.outputs.names), 'output')}, {self._activity()}"
        return self._activity()

    def findings(self) -> Sequence[str]:
        return self._rules

    def news(self, live: bool) -> Sequence[str]:
        self._compile_if_needed()
        self._update_rules()
        lines = [self._warning_if_all_fail()]
        if not live:
            lines.append(self._announce_rules())
        return [line for line in lines if line]

    def _compile_if_needed(self) -> None:
        """Begin to compile as soon as the search knows that it will use kernels."""
        settings = self._study.journal.settings
        if self._has_seen_to_kernels or settings.engine != "exact":
            return
        if any(group.strategy.expects_kernels() for group in self._search.outputs.active()):
            self._has_seen_to_kernels = True
            timed = self._study.repeater.watches_runs
            compile_ahead(bounded=settings.depth is not None, timed=timed)

    def _activity(self) -> str:
        search = self._search
        if bits := search.bits():
            return f"{bits:.1f} bits of uncertainty left"
        strategies = [group.strategy for group in search.outputs.active()]
        if not search.many and strategies[0].fitting_theory() is None:
            return strategies[0].activity_without_theory
        checks_left = max(strategy.checks_left({}) for strategy in strategies)
        if not checks_left:
            return _DOING.get(search.evidence.roles[-1], "making the last checks")
        if all(len(group.labels) < 2 for group in search.outputs.groups):
            if len(search.evidence.rows) < 2:  # One run is no sign that all will be alike.
                return "starting"
            return f"all alike so far; {counted(checks_left, 'more check')} if that stays so"
        return f"{counted(checks_left, 'check')} still to pass"

    def _update_rules(self) -> None:
        """Take over the rules if they fit every run. While they do not, the last ones stay."""
        if self._search.many:
            return
        group = self._search.outputs.groups[0]
        theory = group.strategy.fitting_theory()
        if theory is None:
            return
        self._rules = []
        if size_of(theory) <= _MOST_EXPLAINED_TESTS:
            say_label = self._study.journal.box.label_meaning.say
            for cause in group.strategy.explained().causes:
                label = shorten(say_label(group.labels[cause.label]), _LONGEST_LABEL)
                rule = f"{label} when {shorten(say_region(cause.region), _LONGEST_CONDITION)}"
                if cause.unless:
                    rule += ", unless an earlier rule holds"
                self._rules.append(rule)

    def _announce_rules(self) -> str | None:
        """Name the new rules each time that their number has doubled, which makes few lines."""
        if len(self._rules) < max(1, 2 * len(self._announced_rules)):
            return None
        added = [rule for rule in self._rules if rule not in self._announced_rules]
        withdrawn = len(set(self._announced_rules) - set(self._rules))
        self._announced_rules = self._rules
        news = added[:_MOST_NEW_RULES]
        if len(added) > _MOST_NEW_RULES:
            news.append(f"and {len(added) - _MOST_NEW_RULES:,} more")
        if withdrawn:
            news.append(f"{withdrawn} withdrawn")
        runs = counted(self._study.queries, "run")
        return f"{runs}, {counted(len(self._rules), 'rule')} so far (new: {'; '.join(news)})"

    def _warning_if_all_fail(self) -> str | None:
        """Point out a mistake in the command, which fails every run alike, before it costs many."""
        if self._study.queries != _EARLY_RUNS or self._study.repeater.measurements:
            return None  # runs that were measured have not failed
        groups = self._search.outputs.groups
        if any(len(group.labels) > 1 or group.strategy.success is not None for group in groups):
            return None
        error_texts = self._search.evidence.error_texts[-_EARLY_RUNS:]
        if not all(error_texts) and not any(group.has_statuses for group in groups):
            return None
        printed = "None printed why."
        if error := self._search.evidence.plainest_error():
            printed = f"The plainest one said: {error}"
        return f"Note: all {_EARLY_RUNS} runs have failed alike. {printable(printed)}"
