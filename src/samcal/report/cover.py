"""Few and wide regions that together make up each label of a tree, on the allowed points."""

from __future__ import annotations

from collections.abc import Iterator

from samcal.model.domain import Domain
from samcal.model.nodes import Node, Split, tests_in
from samcal.model.regions import Positions, Region

_EFFORT = 300  # regions visited to show that one rule is redundant


def cover(tree: Node, domain: Domain, but: int | None = None) -> dict[int, list[Region]]:
    """Each leaf is widened as far as it keeps its label; then redundant regions are dropped."""
    found: dict[int, list[Region]] = {}
    widener = _Widener(tree, domain)
    for region, label in sorted(
        parts(tree, Region(domain.space), domain, but), key=lambda p: len(p[0].limits)
    ):
        regions = found.setdefault(label, [])
        if not any(other.contains(region) for other in regions):
            regions.append(widener.widen(region, label))
    for regions in found.values():
        regions.sort(key=lambda region: (len(region.limits), sorted(region.limits)))
        for region in regions[::-1]:
            if _covered(region, [other for other in regions if other is not region], domain):
                regions.remove(region)
    return dict(sorted(found.items()))


def parts(
    tree: Node, region: Region, domain: Domain, but: int | None = None
) -> Iterator[tuple[Region, int]]:
    """Where the leaves, except those labelled `but`, meet `region` in an allowed point."""
    ahead = [(tree, region)]
    while ahead:
        node, region = ahead.pop()
        if isinstance(node, Split):
            for child, holds in ((node.otherwise, False), (node.then, True)):
                if child != but and (part := region.where(node.test, holds)):
                    ahead.append((child, part))
        elif node != but and _allowed(region, domain):
            yield region, node


def _allowed(region: Region, domain: Domain) -> bool:
    return not domain.require or domain.find(region.cube()) is not None


class _Widener:
    def __init__(self, tree: Node, domain: Domain) -> None:
        self._tree, self._domain, self._tests = tree, domain, sorted(tests_in(tree))

    def widen(self, region: Region, label: int) -> Region:
        for feature in list(region.limits):
            everything = range(region.space.sizes[feature])
            region = self._try(region, feature, everything, label) or region
        for feature in list(region.limits):
            if region.space.features[feature].ordered:
                region = self._stretch(region, feature, label)
            elif region.space.sizes[feature] > 2:
                for at in range(region.space.sizes[feature]):
                    more = tuple(sorted({at, *region.positions(feature)}))
                    region = self._try(region, feature, more, label) or region
        return region

    def _stretch(self, region: Region, feature: int, label: int) -> Region:
        cuts = [
            0,
            *(t.position + 1 for t in self._tests if t.feature == feature),
            region.space.sizes[feature],
        ]
        for cut in [*cuts[::-1], *cuts]:
            kept = region.positions(feature)
            wider = range(min(cut, kept[0]), max(cut, kept[-1] + 1))
            region = self._try(region, feature, wider, label) or region
        return region

    def _try(self, region: Region, feature: int, positions: Positions, label: int) -> Region | None:
        if len(positions) == len(region.positions(feature)):
            return None
        wider = region.with_positions(feature, positions)
        return None if any(parts(self._tree, wider, self._domain, but=label)) else wider


def _covered(region: Region, others: list[Region], domain: Domain) -> bool:
    """Whether `others` hold all allowed points of `region`. Says no if that is hard to show."""
    ahead = [(region, others)]
    for _ in range(_EFFORT):
        if not ahead:
            return True
        region, others = ahead.pop()
        others = [other for other in others if other.meets(region)]
        if not others and _allowed(region, domain):
            return False
        if others and not any(other.contains(region) for other in others):
            for test, holds in others[0].cube():
                if outside := region.where(test, not holds):
                    ahead.append((outside, others[1:]))
                region = region.where(test, holds) or region
    return False
