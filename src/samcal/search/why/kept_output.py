"""Choose what a journal keeps of a run's output: enough to judge the run again, and little more.

`errors.py` defines a *harmless* line, and the *gist* and the *companion* of an error.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence

from samcal.search.interface import KeptOutput
from samcal.search.messages import WIDEST_LINE, LineKind, kind_of, lines_of
from samcal.search.why.errors import (
    CUT_MARK,
    Error,
    ErrorReader,
    Likeness,
    digest_of,
    index_of_companion,
    line_with,
    values_below,
)

_LINES_READ = 1_500  # from each end of a long output; in between, only known errors are looked for
_MOST_ERROR_LINES = 30
# A few frames of a traceback, or where a test failed. Their words are hints.
_LINES_BEFORE_ERROR = 6
_LINES_AFTER_ERROR = 3


def keep_of_pass(
    output: str, sought_text: str | None, harmless_digests: Collection[str]
) -> KeptOutput:
    """Keep only digests of a passing run's lines, as far as no earlier one has printed them."""
    lines = lines_of(output)
    digests = _new_digests(map(_cut, _both_ends(lines)), harmless_digests)
    return KeptOutput(_sought_lines(lines, sought_text), digests)


def keep_of_failure(
    output: str,
    sought_text: str | None,
    reader: ErrorReader,
    harmless_digests: Collection[str],
    known_errors: Sequence[Error],
) -> KeptOutput:
    """Keep a failing run's own error, its other complaints, and any error that is being hunted.

    Of its other lines, only digests are kept.
    """
    whole_lines = lines_of(output)
    lines = [_cut(line) for line in _both_ends(whole_lines)]
    lines += _lines_of_known_errors(whole_lines[_LINES_READ:-_LINES_READ], reader, known_errors)
    lines = list(dict.fromkeys(lines))
    kinds = [kind_of(line) for line in lines]

    complaints = [
        index
        for index, kind in enumerate(kinds)
        if kind >= LineKind.COMPLAINT and digest_of(lines[index]) not in harmless_digests
    ]
    kept = set(sorted(complaints, key=lambda index: -kinds[index])[:_MOST_ERROR_LINES])
    error_index = reader.index_of_error(lines, harmless_digests)
    errors = list(map(lines.index, _lines_of_known_errors(lines, reader, known_errors)))
    if error_index is not None:
        errors.append(error_index)
        if kinds[error_index] is LineKind.EXCEPTION:
            kept.update(range(max(0, error_index - _LINES_BEFORE_ERROR), error_index))
        elif kinds[error_index] is LineKind.FAILED_TEST:
            kept.update(range(len(lines))[error_index : error_index + 1 + _LINES_AFTER_ERROR])
    for index in errors:
        companion = index_of_companion(lines, index)
        for line_index in (index, index if companion is None else companion):
            kept.update([line_index, *values_below(lines, line_index)])

    kept_lines = [
        *(lines[index] for index in sorted(kept)),
        *_sought_lines(whole_lines, sought_text),
    ]
    others = (line for index, line in enumerate(lines) if index not in kept)
    return KeptOutput(tuple(dict.fromkeys(kept_lines)), _new_digests(others, harmless_digests))


def _new_digests(lines: Iterable[str], harmless_digests: Collection[str]) -> tuple[str, ...]:
    digests = dict.fromkeys(map(digest_of, lines))
    return tuple(digest for digest in digests if digest not in harmless_digests)


def _both_ends(lines: list[str]) -> list[str]:
    if len(lines) <= 2 * _LINES_READ:
        return lines
    return lines[:_LINES_READ] + lines[-_LINES_READ:]


def _lines_of_known_errors(
    lines: Sequence[str], reader: ErrorReader, errors: Sequence[Error]
) -> list[str]:
    """Return, for each error and each companion, the line that is most like it, if any is."""
    targets = [error._replace(companion=None) for error in errors if error.sought_text is None]
    targets += [Error(error.companion) for error in errors if error.companion]
    nearest_lines = []
    for target in targets:
        # Comparing is slow, so it is kept for lines that have most of the error's words.
        words = reader.gist(target.line)
        nearest = sorted(lines, key=lambda line: -sum(word in line for word in words))
        likenesses = {
            line: reader.likeness(target, [line]) for line in map(_cut, nearest[:_MOST_ERROR_LINES])
        }
        if likenesses and max(likenesses.values()) > Likeness.DIFFERENT:
            nearest_lines.append(max(likenesses, key=likenesses.__getitem__))
    return nearest_lines


def _sought_lines(lines: Sequence[str], sought_text: str | None) -> tuple[str, ...]:
    """Return the best line that has the text which the user named, cut so that it still has."""
    if not sought_text or (line := line_with(sought_text, lines)) is None:
        return ()
    start = line.index(sought_text) if len(line) > WIDEST_LINE else 0
    return (line[start : start + WIDEST_LINE],)


def _cut(line: str) -> str:
    """Shorten a long line in its middle, between words, since the reason often comes last."""
    if len(line) <= WIDEST_LINE:
        return line
    half = (WIDEST_LINE - len(CUT_MARK)) // 2
    head = line[:half].rpartition(" ")[0] or line[:half]
    tail = line[-half:].partition(" ")[2] or line[-half:]
    return f"{head}{CUT_MARK}{tail}"
