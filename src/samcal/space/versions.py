"""The one order of versions. It is that of PEP 440, SemVer, Maven and Debian, where they agree.

A version is its *release*, such as 1.2, and a suffix. The suffix may have a *stage*, such as `rc1`,
and a *flavour*: words such as `+cpu` or `-jre`, which tell builds of one release apart.
"""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence
from typing import TypeAlias

_VERSION = re.compile(
    r"[vV]?(?:(?P<epoch>\d{1,9})[!:])?(?P<release>\d{1,18}(?:\.\d{1,18})*)"
    r"(?P<suffix>(?:[A-Za-z._~+-][A-Za-z0-9._~+-]{0,160})?)"
)
_TOKEN = re.compile(r"~|[a-z]+|\d+")
# These sort the tokens of a suffix. Those below `_END` put a version before the one without them.
_TILDE, _DEV, _PREVIEW, _ALPHA, _BETA, _CANDIDATE, _LEADING_NUMBER, _END, _WORD, _POST, _NUMBER = (
    range(11)
)
_STAGES = {
    "~": _TILDE,
    "dev": _DEV,
    **dict.fromkeys(("canary", "next", "nightly"), _PREVIEW),
    **dict.fromkeys(("a", "alpha"), _ALPHA),
    **dict.fromkeys(("b", "beta", "m", "milestone"), _BETA),
    **dict.fromkeys(("c", "cr", "rc", "pre", "preview"), _CANDIDATE),
    "snapshot": _LEADING_NUMBER,
    **dict.fromkeys(("final", "ga", "release"), _END),
    **dict.fromkeys(("post", "p", "patch", "r", "rev", "sp"), _POST),
}

VersionKey: TypeAlias = tuple[int, tuple[int, ...], tuple[tuple[int, str, int], ...]]


def is_version(text: str) -> bool:
    return _VERSION.fullmatch(text) is not None


def version_key(version: str) -> VersionKey:
    """Return what sorts a version. Two spellings of one, as 1.0 and v1.0.0, have the same key."""
    match = _parsed(version)
    release = [int(number) for number in match["release"].split(".")]
    while release and release[-1] == 0:
        release.pop()
    return int(match["epoch"] or 0), tuple(release), _suffix_key(match["suffix"].lower())


def versions_between(listed: Sequence[str], good: str, bad: str) -> list[str]:
    """Return the versions strictly between two ends, each once, from the good end to the bad.

    They are in the order of the list, if it has both ends and is an order.
    """
    by_key: dict[VersionKey, str] = {}
    for version in listed:
        by_key.setdefault(version_key(version), version)
    ends = version_key(good), version_key(bad)
    keys = list(by_key)
    if not by_key.keys() >= set(ends) or not (_may_rise(keys) or _may_rise(keys[::-1])):
        keys = sorted({*keys, *ends})
    start, stop = map(keys.index, ends)
    return [by_key[key] for key in (keys[start:stop] if start < stop else keys[start:stop:-1])[1:]]


def of_flavour(versions: Sequence[str], good: str, bad: str) -> list[str]:
    """Return the versions that have the flavour of an end.

    Where both ends have the same numbers in it too, as in `+cu118`, those count.
    """
    with_numbers = _flavour(good, True) == _flavour(bad, True)
    flavours = {_flavour(end, with_numbers) for end in (good, bad)}
    return [version for version in versions if _flavour(version, with_numbers) in flavours]


def _parsed(version: str) -> re.Match[str]:
    match = _VERSION.fullmatch(version)
    if match is None:
        raise ValueError(f"{version!r} is not a version")
    return match


def _suffix_key(suffix: str) -> tuple[tuple[int, str, int], ...]:
    if re.fullmatch("[a-z]", suffix):  # as in OpenSSL's 1.1.1a, and 2024b of the time zones
        return ((_POST, suffix, 0),)
    public, _, build = suffix.partition("+")
    key: list[tuple[int, str, int]] = []
    for text, stages in ((public, _STAGES), (build, {"~": _TILDE})):
        for token in _TOKEN.findall(text):
            if token.isdigit():
                # To npm, 2.0.0-1 comes before 2.0.0. Debian lists no 1.2 beside its 1.2-1.
                key.append((_NUMBER if key or text is build else _LEADING_NUMBER, "", int(token)))
            elif token not in stages:
                key.append((_WORD, token, 0))
            elif stages[token] != _END:
                key.append((stages[token], "", 0))
    return (*key, (_END, "", 0))


def _flavour(version: str, with_numbers: bool) -> tuple[str, ...]:
    suffix = _parsed(version)["suffix"].lower()
    if len(suffix) == 1:
        return ()
    words = re.findall(r"([a-z]+)([\d.]*)", suffix)
    return tuple(word + numbers * with_numbers for word, numbers in words if word not in _STAGES)


def _may_rise(keys: Sequence[VersionKey]) -> bool:
    """Tell whether no key is surely lower than the one before it."""
    return all(one < other or _are_in_doubt(one, other) for one, other in itertools.pairwise(keys))


def _are_in_doubt(one: VersionKey, other: VersionKey) -> bool:
    """Tell whether two versions of one release have suffixes that not all tools sort alike."""
    starts = {key[2][0][:2] for key in (one, other)}
    is_odd = any(rank in (_LEADING_NUMBER, _WORD) for rank, _ in starts)
    return one[:2] == other[:2] and len(starts) == 2 and is_odd


# Numbers and versions keep their spelling: 3.10 is not 3.1, and comes after 3.9.


class Spelt(float):
    """This float remembers its text, until it is known whether a number or a version was meant."""

    text: str

    def __new__(cls, text: str) -> Spelt:
        number = super().__new__(cls, text)
        number.text = text
        return number


def natural_key(text: str) -> list[str | tuple[int, str]]:
    """Return a key that sorts text with each sequence of digits taken as a number."""
    # The digits are at the odd indices, without leading zeros, so the longer number is larger.
    parts = re.split(r"0*(\d+)", text)
    return [(len(part), part) if index % 2 else part for index, part in enumerate(parts)]
