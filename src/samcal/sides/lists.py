"""Merge two lists into one that keeps the order of each, in about linear time.

This serves arguments, the entries of a value, the members of a table and the statements of a text
alike. They differ only in their *pairers*, which tell what an item has become where it was edited.

Equal items are matched by the patience diff: those that each list has just once are the anchors,
and the gaps between anchors are matched in their turn. `difflib` alone takes quadratic time or
worse, so it only gets small gaps.
"""

from __future__ import annotations

import re
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from difflib import SequenceMatcher
from typing import NamedTuple, TypeAlias, TypeVar

from samcal.sides.changes import BAD, GOOD

T = TypeVar("T")
Match: TypeAlias = tuple[int, int]  # an index into the good list, and one into the bad
Pairer: TypeAlias = Callable[[Sequence[T], Sequence[T]], Iterable[Match]]

# difflib takes a few milliseconds for a gap with this many pairs of items.
_MOST_PAIRS_FOR_DIFFLIB = 10_000
# Where no item is unique, as in a column of 0 and 1, a run of several items may still be.
_ANCHOR_WIDTHS = (4, 16, 64)
# Each level reads its gaps once more. Real files need a few, and contrived ones one for each item.
_MOST_LEVELS = 30
_VERSION_OR_HASH = re.compile(
    r"(?:\d+\.\d|(?<=[-@=:])v?\d)[\w.+~!]*(?:-[a-z]*\d[\w.+~]*)*"
    r"|\b(?=[a-f]*\d)[\da-f]{7,}\b|\b(?=[a-zA-Z]*\d)[a-zA-Z\d]{20,}|(?<=[-:])[\w+/]{40,}=+"
)


class Slot(NamedTuple):
    """A place in the merged list, and the index that its item has in each list, if it has one."""

    good: int | None
    bad: int | None
    only_at: int | None = None  # An item that moved has two slots. This end has it here.


def merge(
    good: Sequence[T],
    bad: Sequence[T],
    same: Callable[[T], Hashable],
    anywhere: Iterable[Pairer[T]] = (),
    nearby: Iterable[Pairer[T]] = (),
) -> list[Slot]:
    """Return the items of both lists in order. Between two pairs, what is removed comes first.

    Items with the `same` key are paired first. Each pairer then gets what is left: `anywhere` in
    the lists, so that the item may have moved too, or only `nearby`, between the same two pairs.
    """
    good_keys, bad_keys = list(map(same, good)), list(map(same, bad))
    pairs = dict(matches(good_keys, bad_keys))

    def pair(pairer: Pairer[T], olds: Iterable[int], news: Iterable[int]) -> list[Match]:
        olds, news = [i for i in olds if i not in pairs], [j for j in news if j not in taken]
        found = pairer([good[i] for i in olds], [bad[j] for j in news]) if olds and news else ()
        return sorted((olds[i], news[j]) for i, j in found)

    taken = set(pairs.values())
    for pairer in (by_key(same, in_doubt=True), *anywhere):
        pairs.update(pair(pairer, range(len(good)), range(len(bad))))
        taken = set(pairs.values())
    in_place = longest_rising(sorted(pairs.items()))
    for pairer in nearby:
        for olds, news in list(gaps(in_place, len(good), len(bad))):
            if olds and news:
                in_place += longest_rising(pair(pairer, olds, news))
        in_place.sort()

    origins = {j: i for i, j in pairs.items()}
    slots = []
    for olds, news in gaps(in_place, len(good), len(bad)):
        slots += [Slot(i, pairs[i], GOOD) if i in pairs else Slot(i, None) for i in olds]
        slots += [Slot(origins[j], j, BAD) if j in origins else Slot(None, j) for j in news]
        slots.append(Slot(olds.stop, news.stop))
    return slots[:-1]


def by_key(key: Callable[[T], Hashable], in_doubt: bool = False) -> Pairer[T]:
    """Pair the items that alone have some key other than None. `in_doubt`, pair all in turn."""

    def pairer(good: Sequence[T], bad: Sequence[T]) -> Iterator[Match]:
        news = _holders([key(item)] for item in bad)
        for each, olds in _holders([key(item)] for item in good).items():
            if each is not None and (in_doubt or len(olds) == len(news[each]) == 1):
                yield from zip(olds, news[each], strict=False)

    return pairer


def in_step(key: Callable[[T], Hashable]) -> Pairer[T]:
    """Pair all items by their places, if both lists have the same keys in the same order."""

    def pairer(good: Sequence[T], bad: Sequence[T]) -> Iterable[Match]:
        are_in_step = len(good) == len(bad) and list(map(key, good)) == list(map(key, bad))
        return enumerate(range(len(good) if are_in_step else 0))

    return pairer


def by_traits(traits: Callable[[T], Iterable[Hashable]], fewest: int = 1) -> Pairer[T]:
    """Pair each item with the one that has most of the traits that no neighbour of either has."""

    def pairer(good: Sequence[T], bad: Sequence[T]) -> Iterator[Match]:
        news = _holders(set(traits(item)) for item in bad)
        votes = Counter(
            (olds[0], news[trait][0])
            for trait, olds in _holders(set(traits(item)) for item in good).items()
            if len(olds) == len(news[trait]) == 1
        )
        olds_taken, news_taken = set(), set()
        for i, j in sorted(votes, key=lambda match: (-votes[match], match)):
            if votes[i, j] >= fewest and i not in olds_taken and j not in news_taken:
                olds_taken.add(i)
                news_taken.add(j)
                yield i, j

    return pairer


def without_versions(text: str) -> str | None:
    """Return what two texts share if they differ only in versions and hashes, if it has any."""
    rest, count = _VERSION_OR_HASH.subn("\0", text)
    return rest if count and any(map(str.isalpha, rest)) else None


def _holders(keys_by_item: Iterable[Iterable[Hashable]]) -> dict[Hashable, list[int]]:
    holders = defaultdict(list)
    for index, keys in enumerate(keys_by_item):
        for key in keys:
            holders[key].append(index)
    return holders


def matches(good: Sequence[Hashable], bad: Sequence[Hashable], level: int = 0) -> list[Match]:
    """Return the places of equal items, rising on both sides."""
    shortest = min(len(good), len(bad))
    start = 0
    while start < shortest and good[start] == bad[start]:
        start += 1
    end = 0
    while start + end < shortest and good[-1 - end] == bad[-1 - end]:
        end += 1
    middle = _middle_matches(good[start : len(good) - end], bad[start : len(bad) - end], level)
    return [
        *((index, index) for index in range(start)),
        *((start + old, start + new) for old, new in middle),
        *((len(good) - back, len(bad) - back) for back in range(end, 0, -1)),
    ]


def _middle_matches(good: Sequence[Hashable], bad: Sequence[Hashable], level: int) -> list[Match]:
    """Match two sequences that differ in their first item and in their last."""
    if level > _MOST_LEVELS or set(good).isdisjoint(bad):
        return []
    anchors = _anchors(good, bad)
    if not anchors and len(good) * len(bad) <= _MOST_PAIRS_FOR_DIFFLIB:
        blocks = SequenceMatcher(None, good, bad, autojunk=False).get_matching_blocks()
        return [(old + k, new + k) for old, new, size in blocks for k in range(size)]
    for width in _ANCHOR_WIDTHS:
        anchors = anchors or _anchors(good, bad, width)
    anchors = anchors or _anchors(good, bad, in_doubt=True)
    matched = list(anchors)
    for old, new in gaps(anchors, len(good), len(bad)):
        if old and new:
            inner = matches(good[old.start : old.stop], bad[new.start : new.stop], level + 1)
            matched += [(old[i], new[j]) for i, j in inner]
    return sorted(matched)


def _anchors(
    good: Sequence[Hashable], bad: Sequence[Hashable], width: int = 1, in_doubt: bool = False
) -> list[Match]:
    """Return the most places, in order, at which both lists have a run that neither repeats."""
    if width > 1:
        good, bad = (
            [tuple(items[start : start + width]) for start in range(len(items) - width + 1)]
            for items in (good, bad)
        )
    pairer: Pairer[Hashable] = by_key(lambda item: item, in_doubt)
    return longest_rising(sorted(pairer(good, bad)))


def longest_rising(candidates: Sequence[Match]) -> list[Match]:
    """Return the most matches that rise on the bad side, of some that rise on the good side."""
    lowest_ends: list[int] = []  # for each length, the lowest bad index that ends such a chain
    last_of_length: list[int] = []
    previous: list[int] = []
    for position, (_, new) in enumerate(candidates):
        length = bisect_left(lowest_ends, new)
        previous.append(last_of_length[length - 1] if length else -1)
        lowest_ends[length : length + 1] = [new]
        last_of_length[length : length + 1] = [position]
    chain = []
    position = last_of_length[-1] if candidates else -1
    while position >= 0:
        chain.append(candidates[position])
        position = previous[position]
    return chain[::-1]


def gaps(matched: Sequence[Match], good_size: int, bad_size: int) -> Iterator[tuple[range, range]]:
    """Yield the unmatched ranges before each match, and those after the last. Many are empty."""
    old_start = new_start = 0
    for old, new in (*matched, (good_size, bad_size)):
        yield range(old_start, old), range(new_start, new)
        old_start, new_start = old + 1, new + 1
