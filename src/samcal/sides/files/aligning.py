"""Put two sequences side by side, in about linear time.

This is the patience diff: items that each side has just once are the anchors, and the gaps between
anchors are aligned in their turn. `difflib` alone takes quadratic time or worse, so it only gets
small gaps.
"""

from __future__ import annotations

from bisect import bisect_left
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from difflib import SequenceMatcher
from typing import TypeAlias

# An index into the good sequence, and one into the bad.
Match: TypeAlias = tuple[int, int]
# The same, with None for the side that lacks the item.
Step: TypeAlias = tuple[int | None, int | None]
# Finds matches, in rising order, between a range of the good items and a range of the bad.
Matcher: TypeAlias = Callable[[range, range], Iterable[Match]]

# difflib takes a few milliseconds for a gap with this many pairs of items.
_MOST_PAIRS_FOR_DIFFLIB = 10_000
# Where no item is unique, as in a column of 0 and 1, a run of several items may still be.
_ANCHOR_WIDTHS = (4, 16, 64)
# Each level reads its gaps once more. Real files need a few, and contrived ones one for each item.
_MOST_LEVELS = 30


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
    anchors = unique_matches(good, bad)
    if not anchors and len(good) * len(bad) <= _MOST_PAIRS_FOR_DIFFLIB:
        blocks = SequenceMatcher(None, good, bad, autojunk=False).get_matching_blocks()
        return [(old + k, new + k) for old, new, size in blocks for k in range(size)]
    for width in _ANCHOR_WIDTHS:
        anchors = anchors or unique_matches(_runs(good, width), _runs(bad, width))
    anchors = anchors or longest_rising(sorted(partners(enumerate(good), enumerate(bad)).items()))

    def match_gap(old: range, new: range) -> list[Match]:
        inner = matches(good[old.start : old.stop], bad[new.start : new.stop], level + 1)
        return [(old[i], new[j]) for i, j in inner]

    return refined(anchors, len(good), len(bad), match_gap)


def _runs(items: Sequence[Hashable], width: int) -> list[Hashable]:
    return [tuple(items[start : start + width]) for start in range(len(items) - width + 1)]


def unique_matches(good: Sequence[Hashable], bad: Sequence[Hashable]) -> list[Match]:
    """Return as many rising matches as possible of the items that each side has just once."""
    good_counts, bad_counts = Counter(good), Counter(bad)
    places = {item: index for index, item in enumerate(bad) if bad_counts[item] == 1}
    return longest_rising(
        [
            (i, places[item])
            for i, item in enumerate(good)
            if good_counts[item] == 1 and item in places
        ]
    )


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


def refined(matched: Sequence[Match], good_size: int, bad_size: int, more: Matcher) -> list[Match]:
    """Return the matches together with those that `more` finds in each gap between them."""
    result = list(matched)
    for old, new in gaps(matched, good_size, bad_size):
        if old and new:
            result += more(old, new)
    return sorted(result)


def steps(matched: Sequence[Match], good_size: int, bad_size: int) -> list[Step]:
    """Return every item of both sides in order. In a gap, what is removed comes first."""
    result: list[Step] = []
    for old, new in gaps(matched, good_size, bad_size):
        result += [(index, None) for index in old]
        result += [(None, index) for index in new]
        result.append((old.stop, new.stop))
    return result[:-1]


def partners(
    removed: Iterable[tuple[int, Hashable]], added: Iterable[tuple[int, Hashable]]
) -> dict[int, int]:
    """Pair indices whose items are equal, wherever they lie, each with the first that is free."""
    waiting: dict[Hashable, deque[int]] = defaultdict(deque)
    for index, item in added:
        waiting[item].append(index)
    return {index: waiting[item].popleft() for index, item in removed if waiting[item]}
