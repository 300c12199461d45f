"""Values that may be secrets: which look like one, and how to keep them out of a text."""

from __future__ import annotations

import re
from collections.abc import Mapping

MASK = "********"
_SHORTEST = 4  # to take out a value such as 1 or C would garble a message, and hide nothing
_STRONG = r"(?<!by)pass(?!ive|es|ed|thr)|secret|[_.-]pwd|credential|(?<![a-z])pin(?![a-z])"
_WEAK = r"token|keys?(?![a-z])|auth(?!or(?!iz))|cookie|session|private|signature|dsn|salt|webhook"
_HARMLESS = re.compile(r"-?[\d.]{0,6}|true|false|yes|no|on|off|null", re.IGNORECASE)
_IN_URL = re.compile(r"://[^/\s:@]*:([^\s@]+)@")
_IN_TEXT = re.compile(rf"-----BEGIN|\bbearer |(?:{_STRONG}|{_WEAK})\w*[\"']?\s*[=:]", re.IGNORECASE)
_SETTING = re.compile(
    rf"(?:{_STRONG}|{_WEAK})\w*[\"']?\s*[=:]\s*[\"']?([^\s\"',;]+)", re.IGNORECASE
)
_NAMED = re.compile(
    rf"((?:{_STRONG})\w{{0,20}}|{_WEAK})[\"']?[ \t]*[=:][ \t]*"
    r"""("[^"\n]+"|'[^'\n]+'|[^\s"',;]+)""",
    re.IGNORECASE,
)
_LONG_WORD = re.compile(r"[A-Za-z0-9+]{16,}")


def looks_secret(name: str, value: str) -> bool:
    if re.search(_STRONG, name, re.IGNORECASE):
        return value.lower() not in ("", "0", "1", "true", "false")
    if re.search(_WEAK, name, re.IGNORECASE):
        return not _HARMLESS.fullmatch(value)
    random = (word for word in _LONG_WORD.findall(value) if not word.isalpha())
    return bool(_IN_URL.search(value) or _IN_TEXT.search(value) or any(random))


def masked(name: str, value: str) -> str:
    return MASK if looks_secret(name, value) else value


def secrets_set_in(text: str) -> list[str]:
    """The values in a configuration's text whose name or place marks them as secrets."""
    named = [(name, value.strip("\"'")) for name, value in _NAMED.findall(text)]
    found = [value for name, value in named if looks_secret(name, value)] + _IN_URL.findall(text)
    return [value for value in dict.fromkeys(found) if len(value) >= _SHORTEST]


def _parts(secret: str) -> list[str]:
    """A program may print one line of a key, or just the password of an address or a setting."""
    return [*secret.splitlines(), *_IN_URL.findall(secret), *_SETTING.findall(secret)]


class Scrubber:
    """Puts a mark in place of each value. `values` has, by mark, a name and its value."""

    def __init__(self, values: Mapping[str, tuple[str, str]]) -> None:
        self._shown = {mark: masked(*pair) for mark, pair in values.items()}
        self._marks: dict[str, str] = {}
        patterns: dict[str, str] = {}
        for mark, (name, value) in values.items():
            secret = looks_secret(name, value)
            parts = _parts(value) if secret else []
            for text in (value, value.strip(), repr(value)[1:-1], *parts):
                if len(text) >= _SHORTEST or (secret and text == value):
                    self._marks.setdefault(text, mark)
                    anywhere = len(text) >= (_SHORTEST if secret else 2 * _SHORTEST)
                    word = re.escape(text)
                    patterns[text] = word if anywhere else rf"(?<!\w){word}(?!\w)"
        longest_first = sorted(patterns, key=len, reverse=True)
        self._pattern = re.compile("|".join(patterns[text] for text in longest_first) or "(?!)")

    def scrubbed(self, text: str) -> str:
        return self._pattern.sub(lambda match: self._marks[match[0]], text) if self._marks else text

    def shown(self, text: str) -> str:
        """A scrubbed text for the terminal, where only what looks like a secret stays out."""
        return re.sub("«[^«»]*»", lambda mark: self._shown.get(mark[0], mark[0]), text)
