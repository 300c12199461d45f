"""The one place that decides what runs next."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from samcal.run.measuring.repeater import Repeater
from samcal.search.interface import Freshness, Request, RunKey, Search


class RunQueue:
    """Hands out requests while the budget lasts, from three sources in this order:

    1. repeats of a measurement that is too near its threshold or time limit to count yet;
    2. owed runs, which a resumed journal calls for: points that were promised or timed out, and
       rechecks;
    3. the search.

    A request of the last two kinds is *pending* until its point has an answer. With a measured
    label that can take several runs, so fewer runs may be *in flight* than requests are pending.
    """

    def __init__(self, budget: int | None) -> None:
        self._budget = budget
        self.runs_made = 0  # those in a resumed journal included
        self.pending: list[Request] = []
        self._in_flight = 0
        self._owed: dict[RunKey, Request] = {}
        self._repeating: set[RunKey] = set()

    @property
    def budget_is_spent(self) -> bool:
        """Tell whether the runs that have come back, by themselves, use up the budget."""
        return self._budget is not None and self.runs_made >= self._budget

    @property
    def owes_runs(self) -> bool:
        return bool(self._owed)

    def owe(self, requests: Iterable[Request]) -> None:
        """Put requests before any of the search's. A later one for the same point replaces it."""
        self._owed.update((request.key, request) for request in requests)

    def next_request(self, search: Search[Any] | None, repeater: Repeater | None) -> Request | None:
        """Hand out the next run. A source that is None is passed over."""
        if self._budget is not None and self.runs_made + self._in_flight >= self._budget:
            return None
        request = self._next_repeat(repeater) if repeater else None
        if request is None:
            request = self._next_owed() or (search.next_request(self.pending) if search else None)
            if request is None:
                return None
            self.pending.append(request)
        self._in_flight += 1
        return request

    def is_repeating(self, key: RunKey) -> bool:
        return key in self._repeating

    def request_for(self, key: RunKey) -> Request | None:
        """Return the pending or owed request for a point, or None if it was not asked for."""
        pending = (request for request in self.pending if request.key == key)
        return next(pending, None) or self._owed.get(key)

    def run_came_back(self, key: RunKey) -> None:
        self.runs_made += 1
        if key in self._repeating or any(request.key == key for request in self.pending):
            self._in_flight = max(0, self._in_flight - 1)
        self._repeating.discard(key)
        self._owed.pop(key, None)

    def settle(self, key: RunKey) -> Request | None:
        """End the wait for a point that now has an answer. Return its request, if it had one."""
        for request in self.pending:
            if request.key == key:
                self.pending.remove(request)
                return request
        return None

    def reset(self, runs_made: int, owed: Iterable[Request]) -> None:
        """Start afresh from the journal. The runs that are in flight stay so."""
        self.runs_made = runs_made
        in_flight = {request.key for request in self.pending}
        self._owed = {request.key: request for request in owed if request.key not in in_flight}

    def forget_runs_in_flight(self) -> None:
        self.pending.clear()
        self._repeating.clear()
        self._in_flight = 0

    def _next_repeat(self, repeater: Repeater) -> Request | None:
        for key in repeater.keys_to_repeat():
            if key not in self._repeating:
                self._repeating.add(key)
                first = self.request_for(key)
                is_clean = first is not None and first.freshness is Freshness.CLEAN
                freshness = Freshness.CLEAN if is_clean else Freshness.FRESH
                reason = "to repeat an unclear measurement"
                return Request(
                    key.row, "repeat", reason, key.left_out, None, freshness, key.revision
                )
        return None

    def _next_owed(self) -> Request | None:
        return self._owed.pop(next(iter(self._owed))) if self._owed else None
