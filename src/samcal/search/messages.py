"""Read what a program printed: which line says why it failed, and what in a line merely varies.

A message only ever guides which run comes next, or tells one failure from another.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from enum import IntEnum

from samcal.space.wording import shorten

WIDEST_LINE = 240  # characters; a longer line is cut before it is kept
_EXCERPT_LINES = 6
_COLOUR = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")
_WORD = re.compile(r"\w+")


class LineKind(IntEnum):
    """How well a line can say why a run failed. A higher kind hides all lower ones."""

    BOILERPLATE = 0  # follows any failure alike, as "make: *** [all] Error 1" does
    WARNING = 1
    PLAIN = 2
    COMPLAINT = 3  # has a word such as "cannot" or "invalid"
    ERROR = 4  # is marked as an error
    EXCEPTION = 5
    FAILED_TEST = 6  # a test runner's line that names one test


_BOILERPLATE = re.compile(
    r"""
    ^Traceback\ \(most | ^During\ handling\ of | ^The\ above\ exception | ^\s*File\ ".*",\ line
  | ^\s+at\ \S | ^[\W_]*$ | ^\s*\d*\s*\| | ^[=_!-]{3,}.*[=_!-]{3,}$
  | ^\S*make(\[\d+\])?:\ (\*\*\*\ \[|Entering|Leaving) | ^ninja:\ build\ stopped
  | returned\ (\d+|non-zero)\ exit\ status | linker\ command\ failed | compilation\ terminated
  | (failed|exited)\ with\ (exit\ )?(code|status):?\ \d+\W*$ | \(code\ \d+\)\ at\ \S+\(\d+\)
  | terminating,\ \d+\ bad
  | error\ is\ not\ recoverable | exiting\ with\ failure\ status
  | could\ not\ compile | aborting\ due\ to | test\ failed(,|$) | ^(BUILD|FAILURE:\ Build)\ \w+
  | ^(\[\w+\]\s*)+($ | BUILD\ | COMPILATION | ->\ \[Help | \[Help\ \d | Re-run\ | To\ see\ the
              | For\ more\ info | Tests\ run: | Failures:\s*$ | Errors:\s*$
              | Some\ problems\ were | The\ build\ could\ not )
  | ^npm\ (error|ERR!)\s*($ | code\ | errno\ | path\ | syscall\ | command\ | A\ complete\ log)
  | ^\W*(Found\ )?\d+\ (failed|failing|passed|errors?|problems?)\b | ^FAILED\ \( | ^FAIL(ED)?$
  | ^FAIL\t | ^(Tests?|Test\ Suites|test\ result):\ | ^Ran\ \d+\ test | ^failures:$
  | ^\s*(usage|hint|note|help): | ^(Try|Run|See|Use)\ .*(--\w|\ -h\b|\ help\b) | ^Node\.js\ v
  | ^\S+:\d+:\ (in\ \S+|\w+(Error|Exception))$ | ^\s*"[^"]*"\s*:\s*[\[{]$
    """,
    re.VERBOSE | re.IGNORECASE,
)
# A member of a JSON body that says what went wrong, where each member has a line.
_ERROR_MEMBER = re.compile(
    r'^\s*"(error\w*|message|msg|detail|reason|title|code)"\s*:\s*"', re.IGNORECASE
)
_PATTERNS = {
    LineKind.FAILED_TEST: re.compile(
        r"""
        ^(FAILED|ERROR)\ \S+(::|\.py\b)               # pytest
      | ^(FAIL|ERROR):\ \w+\ \([\w.]+\)               # unittest
      | ^\s*---\ FAIL:\ \S                            # Go
      | ^test\ \S+\ \.\.\.\ FAILED                    # Cargo
      | ^\s*not\ ok\ \d+\ +\S                         # TAP
      | ^\s*[●✕✖]\ (?!Console|failing\ tests|\d+\ problem)\w  # Jest and Node
      | ^\[\ +FAILED\ +\]\ \S+\.\S+                   # GoogleTest
      | <<<\ (FAILURE|ERROR)!$                        # Surefire
        """,
        re.VERBOSE,
    ),
    LineKind.EXCEPTION: re.compile(
        r"""
        ^\s*(E\s+|Exception\ in\ thread\ ".*"\ |Uncaught\ )?[\w.]*(Error|Exception)(:|$|\ \[)
      | ^E\s+assert | ^[a-z_][\w.]*\.[A-Z]\w+:\ (?!\d)
        """,
        re.VERBOSE,
    ),
    LineKind.WARNING: re.compile(r"(warning|\bwarn|\bnotice|\bnote)[:\]]|^npm warn|^WARN", re.I),
    LineKind.ERROR: re.compile(
        rf"""
        \b(error|fatal|panic|panicked)\b(\[\w+\]|\ [A-Z]+\d+)?\s*(:|at\b)
      | \[(error|emerg|crit|alert|fatal)\] | ^npm\ (error|ERR!) | (?-i:\b(ERROR|FATAL|CRITICAL)\b)
      | undefined\ reference | multiple\ definition | Assertion\ .*\ failed
      | {_ERROR_MEMBER.pattern}
        """,
        re.VERBOSE | re.IGNORECASE,
    ),
    LineKind.COMPLAINT: re.compile(
        r"""
        \b(error|fatal|fail\w*|invalid|illegal|cannot|can't|could\ not|unable|undefined|denied
          |unknown|unrecognized|unsupported|unexpected|incompatible|conflicts?|missing|requires
          |refused|crash\w*|abort\w*|no\ such|not\ (found|allowed|supported))\b
      | ^(\S+:\d+:\d+:\ )?(?-i:[A-Z]{1,4})\d{3,4}:?\ \S  # a linter's finding, by its code
        """,
        re.VERBOSE | re.IGNORECASE,
    ),
}

# What differs from one run of the same failure to the next, and what stands in its place.
_VARIATIONS = [
    (re.compile(r"\.? Did you mean:? .*"), ""),
    (re.compile(r"(?<![\w}.:/-])/(?:[^\s/:'\"()]+/)+"), ".../"),  # the folders of a full path
    (re.compile(r"\btmp\.?(?=\w*[\dA-Z_]|\w{8}\b)\w{6,}"), "#"),
    (re.compile(r"\b(?:Mon|Tue|Wed|Thu|Fri|Sat|Sun),? +(?:\d+ )?[A-Z][a-z]{2}\b"), "#"),
    (re.compile(r"\b\d{4}-\d\d-\d\dT[\d:.,]+Z?"), "#"),
    (re.compile(r"\b[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}\b", re.IGNORECASE), "#"),
    (re.compile(r"\(\.[\w.$]+\+0x[\da-f]+\)"), "#"),  # a linker's place, if it has no line number
    (re.compile(r"\b0x[\da-f]+\b|\b(?=[a-f]*\d)[\da-f]{6,}\b", re.IGNORECASE), "#"),
    # An id changes between letters and digits again and again; a name such as `lib10` does not.
    (re.compile(r"\b(?=\w{8})[^\W\d]*(?:\d+[^\W\d]+){2}\w*"), "#"),
    (re.compile(r"(?<![^\W\d])\b\d+(?:[.:,]\d+)*(?:[nuµm]?s|[mh]|[kKMG]i?B?|th)?\b"), "#"),
    (re.compile(r"#(?:[\s,:./+-]+#)+"), "#"),  # a date, or a list whose length varies
    (re.compile(r"\s+"), " "),
]
# A number that names a failure, as in "HTTP 500" or "[Errno 13]", and does not count or locate.
_CODE = re.compile(
    r"""
    (?<![\w/.-])
    ( (?:HTTP(?:/[\d.]+)? | status | (?:status|error)_?code | code | errno | signal)
        "?[\ :=]+ \d{1,5} (?!\w|[.:,-]\d)
    | error:?\ \d{1,5} (?=\.?$ | :\  | [)\]] | \ \()
    )
    """,
    re.VERBOSE | re.IGNORECASE,
)


def lines_of(output: bytes | str) -> list[str]:
    """Split output into its lines, without colours and blank lines."""
    text = output if isinstance(output, str) else output.decode("utf-8", "replace")
    return [line.rstrip() for line in _COLOUR.sub("", text).splitlines() if line.strip()]


def kind_of(line: str) -> LineKind:
    """Tell how well a line can say why a run failed."""
    line = line[:WIDEST_LINE]
    if _BOILERPLATE.search(line):
        return LineKind.BOILERPLATE
    for kind, pattern in _PATTERNS.items():
        if pattern.search(line):
            return kind
    return LineKind.PLAIN


def excerpt(output: bytes | str) -> str:
    """Return a few lines around the one that says why a run failed."""
    lines = lines_of(output)
    start = max(0, min(_telling_index(lines) - 1, len(lines) - _EXCERPT_LINES))
    return "\n".join(shorten(line, WIDEST_LINE) for line in lines[start : start + _EXCERPT_LINES])


def telling_line(text: str, names: Iterable[str] = ()) -> str:
    """Return the line that best says why a run failed. One that has some of `names` goes first."""
    lines = lines_of(text)
    names = list(names)
    naming = [line for line in lines if kind_of(line) >= LineKind.PLAIN and names_in(line, names)]
    lines = naming or lines
    return lines[_telling_index(lines)].strip() if lines else ""


def names_in(text: str, names: Iterable[str]) -> list[str]:
    """Return the names that stand whole in a text. Of `--depth=1`, `--depth` is enough."""
    present = []
    for name in names:
        stem = re.split(r"[= ]", name)[0] if name.startswith("-") else name
        if stem and stem in text and re.search(rf"(?<![\w-]){re.escape(stem)}(?![\w-])", text):
            present.append(name)
    return present


def without_variation(line: str) -> str:
    """Put `#` in place of numbers, times, addresses and ids, and drop the folders of full paths.

    Status and error codes are kept.
    """
    texts = _CODE.split(line)  # every second one is a code
    for pattern, stand_in in _VARIATIONS:
        texts[::2] = [pattern.sub(stand_in, text) for text in texts[::2]]
    return "".join(texts).strip()


def is_error_member(line: str) -> bool:
    """Tell whether a line is a member of a JSON body that says what went wrong."""
    return bool(_ERROR_MEMBER.match(line))


def words_in(text: str) -> list[str]:
    """Return the identifiers and numbers of a text, in order and as they are written."""
    return _WORD.findall(text)


def _telling_index(lines: Sequence[str]) -> int:
    """Find the first line of the highest kind, but the last of a chain of exceptions.

    The name of a failed test ranks below its exception here, as it does not say what went wrong.
    """
    kinds = [kind_of(line) for line in lines]
    if LineKind.EXCEPTION in kinds:
        indexes = [index for index, kind in enumerate(kinds) if kind is LineKind.EXCEPTION]
        is_chain = any(line.startswith(("During handling", "The above exc")) for line in lines)
        return indexes[-1] if is_chain else indexes[0]
    return kinds.index(max(kinds)) if kinds else 0
