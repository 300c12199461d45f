"""Two argument lists. A change is an argument that is added, removed, replaced or moved.

This kind is not in the registry. `--good` and `--bad` also give values to declared features, and
they serve functions and services too, so `cli.two_sides` reads them. A journal holds both lists
whole, as it does the command.
"""

from __future__ import annotations

import contextlib
import json
from collections.abc import Mapping, Sequence

from samcal.sides.arguments import ArgumentChange, Placed
from samcal.sides.interface import Change, Edit, Layout, Mixture, Side, Wording, identifiers

KEY = "arguments"


class ArgumentSide(Side):
    """Puts the arguments of a mixture into `{flags}`, in the order that both lists have."""

    def __init__(self, shared: Sequence[Placed], changes: Mapping[str, ArgumentChange]) -> None:
        self._shared = shared
        self._changes_by_name = changes
        self.changes = [change.shown(name) for name, change in changes.items()]

    def lay_out(self, mixture: Mixture) -> contextlib.nullcontext[Layout]:
        return contextlib.nullcontext(Layout(flags=self.arguments(mixture)))

    def arguments(self, mixture: Mixture) -> list[str]:
        """Return the argument list that is a mixture."""
        chosen = list(self._shared)
        for name, change in self._changes_by_name.items():
            placed = change.bad if name in mixture.applied else change.good
            if placed is not None:
                chosen.append(placed)
        return [word for _, words in sorted(chosen) for word in words]

    def fingerprint(self) -> bytes:
        return json.dumps([self._shared, self._changes_by_name]).encode()

    def words(self, change: str) -> frozenset[str]:
        shown = self._changes_by_name[change].shown(change)
        return identifiers(shown.good, shown.bad)

    def shell_prefix(self, mixture: Mixture) -> list[str]:
        return []


class ArgumentWording(Wording):
    def instruction(self, change: Change, to_bad: bool) -> str:
        wanted, other = (change.bad, change.good) if to_bad else (change.good, change.bad)
        if change.edit is not Edit.CHANGED:
            return f"remove {other}" if wanted is None else f"add {wanted}"
        if wanted == other:
            return f"move {wanted} to where the {'bad' if to_bad else 'good'} list has it"
        return f"{wanted} in place of {other}"
