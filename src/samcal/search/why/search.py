"""The search of `why`, as the run loop sees it."""

from __future__ import annotations

import operator
from collections.abc import Sequence

from samcal.search.interface import Answer, History, Rechecks, Request, RunKey, Search
from samcal.search.origin import Ends, Origin
from samcal.search.results import Reason, Role
from samcal.search.settings import Settings
from samcal.search.why.claims import cause_of
from samcal.search.why.mixtures import Mix
from samcal.search.why.results import Cause, Restore
from samcal.search.why.state import WhyState
from samcal.space.constraints.domain import Domain
from samcal.space.features.space import Row

_REASONS = {
    "control": "as a control",
    "repeat": "to see whether it fails this time",
    "question": "to narrow down the cause",
}


class WhySearch(Search[Cause]):
    """Hands out runs in rounds. A round is begun only when the last has been answered."""

    def __init__(self, domain: Domain, settings: Settings, ends: Ends, restore: Restore) -> None:
        self.state = WhyState(domain, settings, *ends)
        self._ends = ends
        self._restore = restore
        self._round: list[tuple[Mix, Role]] = []

    def next_request(self, pending: Sequence[Request]) -> Request | None:
        if not pending:
            self._round = list(self.state.plan())
        if self.state.trouble or not self._round:
            return None
        mix, role = self._round.pop(0)
        return Request(self.state.mixtures.row(mix), role, _REASONS[role])

    def observe(self, answer: Answer) -> None:
        self.state.record(answer)

    def result(self, origin: Origin, queries: int, reason: Reason) -> Cause:
        return cause_of(self.state, reason, origin, queries, self._restore)

    def resume(self, history: History, unattended: bool) -> Rechecks:
        """Check the ends again if they had shown nothing, and a result if the program is new."""
        if not unattended:
            return Rechecks()
        if self.state.trouble in ("same label", "cannot test"):
            reason = "to see whether the set-up has been mended"
            return Rechecks(
                [RunKey(row) for row in self._ends],
                [Request(row, "control", reason) for row in self._ends],
            )
        if history is History.BOX_CHANGED and not self.state.settings.flaky:
            reason = "to see whether the changed black box behaves as it did"
            return Rechecks(requests=[Request(row, "control", reason) for row in self._witnesses()])
        return Rechecks()

    def _witnesses(self) -> list[Row]:
        """Return the good end and the failure nearest to it, if both ends have been run."""
        good, bad = self._ends
        labels = {answer.row: answer.label for answer in self.state.answers}
        if good not in labels or bad not in labels:
            return []
        failures = [row for row, label in labels.items() if label == labels[bad]]
        return [good, min(failures, key=lambda row: sum(map(operator.ne, row, good)))]
