"""The features that are in no rule, and what that says of each."""

from __future__ import annotations

from samcal.search.results import Result, result_workings
from samcal.space.constraints.formulas import features_in
from samcal.space.trees.branches import branches
from samcal.space.trees.tree import root_of

_NO_EFFECT = "No effect found"
_TIED = "In no rule, but tied to one by a constraint"
_CONSTANT = "Never varied"


def unused_features(result: Result) -> dict[str, list[str]]:
    """By the title of their kind. Under constraints, a tree may read what its rules do not."""
    domain, rows = (
        result_workings(result).domain,
        result_workings(result).runs.rows[: len(result.runs)],
    )
    features = domain.space.features
    used = {branch.feature for branch in branches(root_of(result.tree))}
    read = {f for cause in result_workings(result).explanation.causes for f in cause.region.limits}
    read |= {at for at, feature in enumerate(features) if feature.name in used}
    tied = {f for own in map(features_in, domain.formulas) if own & read for f in own}
    free = "In no rule" if result.status in ("stopped", "refuted") else _NO_EFFECT
    found: dict[str, list[str]] = {free: [], _TIED: [], _CONSTANT: []}
    for at, feature in enumerate(features):
        if feature.size > 1 and at not in read:
            varied = any(row[at] != rows[0][at] for row in rows)
            found[_CONSTANT if not varied else _TIED if at in tied else free].append(feature.name)
    return {title: names for title, names in found.items() if names}
