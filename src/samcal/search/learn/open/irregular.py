"""When a black box has a long tail of rules that each explain almost nothing."""

from __future__ import annotations

from collections.abc import Sequence

from samcal.search.learn.facts import Facts
from samcal.space.features.regions import Region
from samcal.space.rule_lists.explanation import uniform_sample
from samcal.space.rule_lists.theories import RuleList, Theory
from samcal.space.trees.nodes import leaves

FIRST_LOOK, BETWEEN_LOOKS = 700, 150  # facts
MEASURING_RUNS = 200
_LARGE = 0.01  # the share of all points that a large cause adds to those before it
_MOST_LARGE, _CANDIDATES = 12, 40
_PURE = 0.94  # of the facts in a large cause have its label; runs crowd round its exceptions
_LONG_TAIL = 40  # rules
_BULK = 0.8  # of the unusual points; a large black box of like rules has no such few
_PATTERNLESS = 300  # rules, and still no better at predicting than this:
_CHANCE, _RECENT = 0.6, 80


def large_causes(
    theory: Theory, usual: int, facts: Facts, agreed: Sequence[bool]
) -> RuleList | None:
    """The few causes that matter, if learning more is not worth its runs.

    `agreed` says for each check so far whether it was predicted.
    """
    sample = uniform_sample(facts.domain)
    if sample is None:
        return None
    otherwise = theory.otherwise if isinstance(theory, RuleList) else usual
    parts = theory.cases if isinstance(theory, RuleList) else leaves(theory)
    regions = (
        (Region(facts.space).within(cube), label) for cube, label in parts if label != otherwise
    )
    causes = [(sample.inside(region), region, label) for region, label in regions if region]
    by_share = sorted(causes, key=lambda cause: -cause[0].bit_count())[:_CANDIDATES]
    rounded = ((_rounded(own, facts, facts.labelled[label]), label) for _, own, label in by_share)
    candidates = [(region, label) for region, label in rounded if region]
    large = _widest([sample.inside(region) for region, _ in candidates], len(sample.rows))
    covered = sample.inside_any(candidates[at][0] for at in large)
    unusual = sample.inside_any(region for _, region, _ in causes)
    small = sum(bits.bit_count() < _LARGE * len(sample.rows) for bits, _, _ in causes)
    bulk = (covered & unusual).bit_count() >= _BULK * unusual.bit_count() > 0
    patternless = len(causes) >= _PATTERNLESS and sum(agreed[-_RECENT:]) < _CHANCE * _RECENT
    if not (patternless or (bulk and small >= _LONG_TAIL)):
        return None
    cases = ((candidates[at][0].cube(), candidates[at][1]) for at in large if bulk)
    return RuleList(tuple(cases), otherwise)


def _widest(held: list[int], total: int) -> list[int]:
    """Some sets, each adding most to those before, for as long as that is much."""
    chosen, covered = list[int](), 0
    while held and len(chosen) < _MOST_LARGE:
        gains = [(bits & ~covered).bit_count() for bits in held]
        if max(gains) < _LARGE * total:
            break
        chosen.append(gains.index(max(gains)))
        covered |= held[chosen[-1]]
    return chosen


def _rounded(region: Region, facts: Facts, own: int) -> Region | None:
    """Without the conditions that only step round rare exceptions; None if few facts back it."""

    def purity(wider: Region) -> float:
        bits = facts.inside(wider)
        return (bits & own).bit_count() / (bits.bit_count() + 1)

    while region.limits:
        sizes = region.space.sizes
        wider = max((region.with_positions(f, range(sizes[f])) for f in region.limits), key=purity)
        if purity(wider) < _PURE:
            break
        region = wider
    return region if purity(region) >= _PURE else None
