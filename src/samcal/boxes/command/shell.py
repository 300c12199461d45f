"""A shell line with placeholders.

Only a value of harmless characters is ever written into the line. Any other is an argument of the
shell, which the line refers to, so even a misjudged quotation cannot turn it into code.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from samcal.errors import UsageError

PLACEHOLDER = re.compile(r"\{([^{}]+)\}")
_HARMLESS = re.compile(r"[\w@%+=:,./-]+", re.ASCII)
_SYNTAX = re.compile(r"\w+=.*|if|then|else|elif|fi|do|done|case|esac|while|until|for|in|time")
_OWN_ARGUMENTS = re.compile(r"\(\s*\)|\b(set|shift|function)\b|\$\{?[1-9@*#]")
_DOCUMENT = re.compile(r"""<<-?[ \t]*(\\?)(['"]?)([^\s'";&|<>()]+)\2""")
_BARE = {"", "(", "`", "case"}
_CLOSERS = {"(": ")", "`": "`", '"': '"', "'": "'", "#": "\n", "((": "))", "((+": ")"}
_OPERATOR = re.compile(r"\|\|?|\|&|&&?|;|<|[12&]?>>?(&[12]|[\w./{][^\s<>]*)?")


@dataclass
class _Spot:
    start: int
    end: int
    name: str
    context: str  # the innermost thing that is open


def shell_call(line: str, values: Callable[[str], Sequence[str] | None]) -> list[str]:
    """The arguments that run a line. `values` gives a placeholder's words; None for other text."""
    passed: list[str] = []
    prefix = "samcal_" * bool(_OWN_ARGUMENTS.search(line))

    def refer(text: str) -> str:
        passed.extend([] if text in passed else [text])
        return f"${{{prefix}{passed.index(text) + 1}}}"

    script, done = "", 0
    for spot in _Scanner(line, lambda name: values(name) is not None).spots():
        script += line[done : spot.start]
        words, after, done = values(spot.name) or (), line[spot.end : spot.end + 1], spot.end
        alone = script[-1:] in " \t\n;&|(`" and after in " \t\n;&|)`<>"
        words = words if alone and spot.context in _BARE else [" ".join(words)]
        script += " ".join(_written(word, spot, script, after, refer) for word in words)
    script += line[done:]
    if prefix and passed:  # the line has a use of its own for $1
        names = (f"{prefix}{at}=${{{at}}}" for at in range(1, len(passed) + 1))
        script = f"{' '.join(names)}; set --; {script}"
    return ["sh", "-c", script, *(["sh", *passed] if passed else [])]


def placeholders_in(line: str) -> set[str]:
    """`${NAME}` is the shell's."""
    return set(re.findall(r"(?<!\$)\{([^{}]+)\}", line))


def operator_hint(argv: Sequence[str]) -> str | None:
    """For a command that is run without a shell, and seems written for one."""
    own = {";"} if {"-exec", "-execdir"} & set(argv) else set()
    word = next((w for w in argv[1:] if _OPERATOR.fullmatch(w) and w not in own), None)
    return word and (
        f"{word} is passed to {argv[0]} as an argument, since no shell is involved. For a pipe, a "
        "redirection or several commands, give the whole line with --shell '...' (shell in a "
        "model file, shell=True in Python)."
    )


def _written(text: str, spot: _Spot, before: str, after: str, refer: Callable[[str], str]) -> str:
    context = spot.context
    harmless = _HARMLESS.fullmatch(text) and not re.search(r"[$~]\w*\Z", before[-256:])
    if context.startswith("(("):
        if not re.fullmatch(r"-?\d+", text):
            raise UsageError(f"{{{spot.name}}} stands in arithmetic, and {text!r} is no integer")
        return text
    if context == "<<'":
        raise UsageError(
            f"{{{spot.name}}} cannot be filled in a here-document whose end is quoted; "
            "write <<END without quotes"
        )
    if context in _BARE:
        plain = harmless and not _SYNTAX.fullmatch(text) and after not in ("<", ">", "=")
        return text if plain else f'"{refer(text)}"'
    if harmless and context != "<<":
        return text
    return f"'\"{refer(text)}\"'" if context == "'" else refer(text)


class _Scanner:
    """Follows quotes, substitutions, comments and here-documents, as POSIX has them."""

    def __init__(self, line: str, known: Callable[[str], bool]) -> None:
        self._line, self._known, self._at, self._open = line, known, 0, [""]
        self._documents: list[tuple[str, str]] = []  # announced or open: the context and last line

    def spots(self) -> Iterator[_Spot]:
        while self._at < len(self._line):
            match, context = PLACEHOLDER.match(self._line, self._at), self._open[-1]
            if match and context != "#" and self._known(match[1]):
                yield _Spot(self._at, match.end(), match[1], context)
                self._at = match.end()
            else:
                self._at += self._step(context, self._line[self._at :])

    def _step(self, context: str, rest: str) -> int:
        """The number of characters to pass."""
        if rest[0] == "\n" and self._documents and (context in _BARE or context[:2] == "<<"):
            return self._next_line(context, rest)
        if context in _CLOSERS and rest.startswith(_CLOSERS[context]):
            self._open.pop()
            return 0 if context == "#" else len(_CLOSERS[context])
        if context in ("'", "#", "<<'"):
            return 1
        if rest[0] == "\\" or rest.startswith(("${", "$$")):
            return 2
        for start, opened in (("$((", "(("), ("$(", "("), ("`", "`")):
            if rest.startswith(start):
                self._open.append(opened)
                return len(start)
        if context.startswith("((") and rest[0] == "(":
            self._open.append("((+")
        return self._bare_step(context, rest) if context in _BARE else 1

    def _bare_step(self, context: str, rest: str) -> int:
        before = self._line[: self._at]
        if rest.startswith("<<<"):
            return 3
        if document := _DOCUMENT.match(rest):
            self._documents.append(("<<'" if document[1] or document[2] else "<<", document[3]))
            return document.end()
        begins = before[-1:] in " \t\n;&|("
        if rest[0] in "'\"(" or (rest[0] == "#" and begins):
            self._open.append(rest[0])
        elif begins and re.match(r"case\s+\S.*?\sin\s", rest):  # whose patterns end in a bracket
            self._open.append("case")
        elif begins and context == "case" and re.match(r"esac\b", rest):
            self._open.pop()
        return 1

    def _next_line(self, context: str, rest: str) -> int:
        kind, last = self._documents[0]
        if context in _BARE:
            self._open.append(kind)
        following = rest[1:].partition("\n")[0]
        if following.lstrip("\t") != last:
            return 1
        self._open.pop()
        del self._documents[0]
        return 1 + len(following)
