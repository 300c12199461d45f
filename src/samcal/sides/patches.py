"""Keep secrets out of a patch, and keep the patch fit for `git apply` wherever that is possible."""

from __future__ import annotations

import re
from collections.abc import Callable

_HUNK = re.compile(
    r"^@@ -(?P<old>\d+)(?:,\d+)? \+(?P<new>\d+)(?:,\d+)? @@.*\n"
    r"(?P<body>(?:(?!--- .*\n\+\+\+ .*\n@@ )[ +\\-].*\n)*)",
    re.MULTILINE,
)


def without_secret_context(patch: str, has_secret: Callable[[str], bool]) -> str:
    """Shorten the context around each hunk so that it stops short of a line with a secret.

    One line must stay after the changes, since git takes a hunk with none for the end of the file.
    """
    return _HUNK.sub(lambda hunk: _shortened(hunk, has_secret), patch)


def _shortened(hunk: re.Match[str], has_secret: Callable[[str], bool]) -> str:
    lines = re.findall(r".*\n", hunk["body"])
    changed = [index for index, line in enumerate(lines) if line.startswith(("+", "-"))]
    with_secrets = [index for index, line in enumerate(lines) if has_secret(line)]
    if not changed or not with_secrets:
        return hunk[0]
    start = max((index + 1 for index in with_secrets if index < changed[0]), default=0)
    stop = min((index for index in with_secrets if index > changed[-1] + 1), default=len(lines))
    kept = lines[start:stop]
    old_count = sum(line.startswith((" ", "-")) for line in kept)
    new_count = sum(line.startswith((" ", "+")) for line in kept)
    if not old_count or not new_count:  # the header of an empty range is counted in another way
        return hunk[0]
    old_start, new_start = int(hunk["old"]) + start, int(hunk["new"]) + start
    return f"@@ -{old_start},{old_count} +{new_start},{new_count} @@\n{''.join(kept)}"
