"""Decide which statement of the bad text each statement of the good text has become."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Hashable, Sequence

from samcal.sides.files import aligning
from samcal.sides.files.aligning import Match
from samcal.sides.files.text import settings
from samcal.sides.files.text.lines import Language
from samcal.sides.files.text.statements import Statement
from samcal.sides.secrets import masked_text

# Returns what two statements must share to be paired.
_Likeness = Callable[[Statement], Hashable]
_Pairer = Callable[[Sequence[Statement], Sequence[Statement]], list[Match]]

_LINES_THAT_OUTWEIGH_A_NAME = 20
# A loop or branch in the place of another was rewritten, and its removal alone is nobody's edit.
_CONTROL_FLOW = re.compile(r"\s*(for|foreach|while|if|with|try|switch|match)\b")


def paired(good: Sequence[Statement], bad: Sequence[Statement]) -> list[Match]:
    """Return the pairs, in order. Each test in turn gets the gaps that the surer ones left."""
    pairers: tuple[_Pairer, ...] = (
        _by_body_taken_over,
        _by_unique_identity,
        _by_shared_lines,
        _by_identity,
        _by_first_two_words,
        _by_first_word,
        _by_text,
    )
    matched: list[Match] = []
    for pairer in pairers:
        matched = _with_gaps_paired(matched, good, bad, pairer)
    return matched


def paired_keeping_code(good: Sequence[Statement], bad: Sequence[Statement]) -> list[Match]:
    """Return pairs with which no mixture is left without code, as a body in Python must not be."""
    matched = paired(good, bad)
    if any(good[old].first_line.is_code and bad[new].first_line.is_code for old, new in matched):
        return matched
    return _with_gaps_paired([(_first_code(good), _first_code(bad))], good, bad, paired)


def moves(removed: dict[int, Statement], added: dict[int, Statement]) -> dict[int, int]:
    """Pair each removed statement with an added one that is the same, or sets the same thing."""
    moved: dict[int, int] = {}
    likenesses: tuple[_Likeness, ...] = (_text_unless_blank, _identity_unless_blank)
    for likeness in likenesses:
        taken = set(moved.values())
        moved |= aligning.partners(
            ((index, likeness(old)) for index, old in removed.items() if index not in moved),
            ((index, likeness(new)) for index, new in added.items() if index not in taken),
        )
    return moved


def _first_code(statements: Sequence[Statement]) -> int:
    return next(index for index, each in enumerate(statements) if each.first_line.is_code)


def _with_gaps_paired(
    matched: list[Match], good: Sequence[Statement], bad: Sequence[Statement], pairer: _Pairer
) -> list[Match]:
    def pair_gap(old: range, new: range) -> list[Match]:
        inner = pairer(good[old.start : old.stop], bad[new.start : new.stop])
        return [(old[i], new[j]) for i, j in inner]

    return aligning.refined(matched, len(good), len(bad), pair_gap)


def _matches(good: Sequence[Statement], bad: Sequence[Statement], by: _Likeness) -> list[Match]:
    return aligning.matches([by(old) for old in good], [by(new) for new in bad])


# Blank lines are all alike, so pairing them early would part statements that belong together.
# A statement is equal only to itself, so it serves as a likeness that pairs with nothing.
def _text_unless_blank(statement: Statement) -> Hashable:
    return statement if statement.is_blank else statement.text


def _identity_unless_blank(statement: Statement) -> Hashable:
    return statement if statement.is_blank else statement.identity


def _by_unique_identity(good: Sequence[Statement], bad: Sequence[Statement]) -> list[Match]:
    """Pair by identity. Where one repeats, as `server {` does, the whole text must agree."""
    counts = Counter(old.identity for old in good) | Counter(new.identity for new in bad)

    def likeness(statement: Statement) -> Hashable:
        if counts[statement.identity] == 1:
            return _identity_unless_blank(statement)
        return _text_unless_blank(statement)

    return _matches(good, bad, likeness)


def _by_shared_lines(good: Sequence[Statement], bad: Sequence[Statement]) -> list[Match]:
    """Pair each block with the one that has most of its lines, as a renamed function does."""
    partners: dict[int, int] = {}
    for (old, new), _ in _shared_lines(good, bad).most_common():
        partners.setdefault(old, new)
    return aligning.longest_rising(sorted(partners.items()))


def _by_body_taken_over(good: Sequence[Statement], bad: Sequence[Statement]) -> list[Match]:
    """Pair a block with one of another name whose body it took over, as a merged class does.

    Paired with its namesake, it would gain that whole body as one edit, and hide the edits in it.
    """
    shared = _shared_lines(good, bad)
    namesakes = {old.identity: index for index, old in enumerate(good) if old.bodies}
    taken_over = []
    for (old, new), count in sorted(shared.items()):
        namesake = namesakes.get(bad[new].identity)
        if namesake is not None and count >= shared[namesake, new] + _LINES_THAT_OUTWEIGH_A_NAME:
            taken_over.append((old, new))
    return aligning.longest_rising(list(dict(taken_over).items()))


def _shared_lines(good: Sequence[Statement], bad: Sequence[Statement]) -> Counter[Match]:
    """Count, for pairs of blocks, the lines that just those two have."""
    good_holders, bad_holders = _only_holders(good), _only_holders(bad)
    return Counter(
        (old, bad_holders[line]) for line, old in good_holders.items() if line in bad_holders
    )


def _only_holders(statements: Sequence[Statement]) -> dict[str, int]:
    """Map each line with a word in it that only one of the blocks has to that block's index."""
    holders: dict[str, set[int]] = {}
    for index, statement in enumerate(statements):
        if statement.bodies:
            for line in statement.lines:
                if any(map(str.isalnum, line.text)):
                    holders.setdefault(line.text, set()).add(index)
    return {line: min(indices) for line, indices in holders.items() if len(indices) == 1}


def _by_identity(good: Sequence[Statement], bad: Sequence[Statement]) -> list[Match]:
    return _matches(good, bad, _identity_unless_blank)


def _opening(statement: Statement, word_count: int) -> Hashable:
    """Return how a statement starts, by which `listen 80` is known to be `listen 8080`."""
    if statement.is_blank:
        return statement
    if statement.bodies and not _CONTROL_FLOW.match(statement.heading):
        # Two blocks that share no line are two things, unless they are one function.
        return statement.block_name or statement
    if statement.source.language is Language.OTHER:
        # Two addresses that differ only in a password start alike once it is masked.
        words = masked_text(statement.heading).split(maxsplit=word_count)
    else:
        words = re.findall(r"\w+", statement.heading)  # Code needs no blank after a word.
    return *words[:word_count], settings.subject(statement.heading)


def _by_first_two_words(good: Sequence[Statement], bad: Sequence[Statement]) -> list[Match]:
    return _matches(good, bad, lambda statement: _opening(statement, 2))


def _by_first_word(good: Sequence[Statement], bad: Sequence[Statement]) -> list[Match]:
    """Pair by the first word, where that leaves no doubt about which goes with which."""
    good_openings = [_opening(old, 1) for old in good]
    bad_openings = [_opening(new, 1) for new in bad]
    if good_openings == bad_openings:
        return [(index, index) for index in range(len(good))]
    return aligning.unique_matches(good_openings, bad_openings)


def _by_text(good: Sequence[Statement], bad: Sequence[Statement]) -> list[Match]:
    return _matches(good, bad, lambda statement: statement.text)
