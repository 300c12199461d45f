"""Any other text, by line. Two lines that set the same thing are one change."""

from __future__ import annotations

import re
from collections import defaultdict, deque
from collections.abc import Callable
from difflib import SequenceMatcher

from samcal.sides.files.splice import Choice, Piece, PieceSequence, Splice

_SETTING = re.compile(
    r"#\s*(\w+) is not set"
    r"|#\s*(?:define|undef)\s+(\w+).*"
    r"|(?:export\s+)?([\w.-]+)(?:\[[\w, .-]*\])?\s*(?:[<>~!:?+]?=|[<>@;]|:\s).*"
    r"|([A-Za-z][\w.-]*)(?:\[[\w, .-]*\])?(?:\s+#.*)?",
    re.DOTALL,
)
# A backslash joins lines: pip's hashes belong to their requirement.
_LINE = re.compile(r"((?:[^\n]*\\\r?\n(?=[^\n]))*[^\n]*)\n")


def compare_lines(good: str, bad: str) -> Splice:
    ours, theirs = (_LINE.findall(t.removesuffix("\n") + "\n") if t else [] for t in (good, bad))
    # Only in a file of nothing but settings is it known that # begins a comment.
    only_settings = all(_subject(line) or _is_remark(line) for line in ours + theirs)
    if only_settings:
        theirs = [line for line in theirs if not _is_remark(line)]
    steps = _aligned(ours, theirs)
    gone = {i: ours[i] for i, j in steps if i is not None and j is None}
    new = {j: theirs[j] for i, j in steps if j is not None and i is None}
    partners = _partners(gone, new)
    origins = {j: i for i, j in partners.items()}
    splice = Splice()
    names: dict[tuple[int | None, int | None], str] = {}
    pieces: list[tuple[str, Piece]] = []
    for i, j in steps:
        old, line = None if i is None else ours[i], None if j is None else theirs[j]
        if old is not None and (old == line or (only_settings and _is_remark(old))):
            pieces.append(("\n", old))
            continue
        # A line that moved is taken out at one place and put in at another, by one change.
        pair = origins.get(j, i) if j is not None else i, partners.get(i, j) if i is not None else j
        if pair not in names:
            before, after = pair
            names[pair] = _add(
                splice,
                None if before is None else ours[before],
                None if after is None else theirs[after],
            )
        pieces.append(("\n", Choice(names[pair], old, line)))
    splice.root = PieceSequence("", pieces, "\n" * (good or bad).endswith("\n"), "")
    return splice


def _subject(line: str) -> str | None:
    """What a line sets: a variable, a macro, a kernel option or a requirement."""
    match = _SETTING.fullmatch(line.strip())
    return match[match.lastindex or 0] if match else None


def _is_remark(line: str) -> bool:
    return bool(re.match(r"\s*(?:$|#(?![!\w]))", line)) and not _subject(line)


def _identity(line: str) -> str:
    """Packages' names are the same in any case, and with any of - _ and a dot."""
    subject = _subject(line)
    if subject and re.search(r"[=<>~]=", line):
        return re.sub(r"[-_.]+", "-", subject).lower()
    return subject or line


def _aligned(ours: list[str], theirs: list[str]) -> list[tuple[int | None, int | None]]:
    """The lines of both in order, side by side where they are the same or set the same thing."""
    steps: list[tuple[int | None, int | None]] = []
    matcher = SequenceMatcher(None, [*map(_identity, ours)], [*map(_identity, theirs)])
    for tag, i, i_end, j, j_end in matcher.get_opcodes():
        old, new = range(i, i_end), range(j, j_end)
        if tag == "equal" or (len(old) == len(new) and all(map(_alike, ours[i:i_end], theirs[j:]))):
            steps += zip(old, new, strict=True)
        else:
            steps += [(each, None) for each in old] + [(None, each) for each in new]
    return steps


def _alike(old: str, new: str) -> bool:
    """Whether one line was edited into the other, as `listen 80` into `listen 8080`."""
    return old.split()[:1] == new.split()[:1] and _subject(old) == _subject(new)


def _partners(gone: dict[int, str], new: dict[int, str]) -> dict[int, int]:
    """For a line that went, the same line or setting in another place."""
    partners: dict[int, int] = {}
    likenesses: tuple[Callable[[str], str], ...] = (str, _identity)
    for likeness in likenesses:
        taken, waiting = set(partners.values()), defaultdict[str, deque[int]](deque)
        for j in (j for j in new if j not in taken):
            waiting[likeness(new[j])].append(j)
        for i, line in gone.items():
            if i not in partners and waiting[likeness(line)]:
                partners[i] = waiting[likeness(line)].popleft()
    return partners


def _add(splice: Splice, old: str | None, new: str | None) -> str:
    line = (old if new is None else new) or ""
    name = _subject(line) or " ".join(line.split()) or "(blank line)"
    return splice.add(f"{name} (moved)" if old == new else name, old, new)
