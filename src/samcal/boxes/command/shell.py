"""The filling of placeholders in a shell line, so that their values stay text.

Only a value of harmless characters is ever written into the line. Any other is *passed*: it is an
argument of the shell, or in a line to paste a variable, which the line refers to. So even a
misjudged quotation cannot turn it into code. How a reference must be quoted depends on its
*context*, which a scanner works out.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from enum import Enum, auto
from typing import TypeAlias

from samcal.errors import UsageError

# This gives the words for a name, or None if the braces around it are just text.
WordsOf: TypeAlias = Callable[[str], Sequence[str] | None]
_Refer: TypeAlias = Callable[[str], str]  # passes a value, and returns the expansion that gives it

PLACEHOLDER = re.compile(r"\{([^{}]+)\}")
_HARMLESS = re.compile(r"[\w@%+=:,./-]+", re.ASCII)
# Harmless characters can still make an assignment or a keyword, or go on with `$name` or `~name`.
_SYNTAX = re.compile(r"\w+=.*|if|then|else|elif|fi|do|done|case|esac|while|until|for|in|time")
_ENDS_IN_EXPANSION = re.compile(r"[$~]\w*\Z")
_LONGEST_VARIABLE_NAME = 256  # looking further back would make a long line slow
# The shell's arguments are safe only in one simple command, which is expanded before anything runs.
# Any earlier command may change them, if only through a file that it sources.
_MAY_TOUCH_ARGUMENTS = re.compile(r"[;&|(`\n]|\$\{?[1-9@*#]|(^|\s)(\.|source|eval)\s")
_VARIABLE_PREFIX = "samcal_"
_MAY_SET_ANY_VARIABLE = re.compile(r"(^|[\s;&|(`])(\.|source|eval)\s")
_HERE_DOCUMENT = re.compile(
    r"""<<-?[ \t]*(?P<backslash>\\?)(?P<quote>['"]?)(?P<end>[^\s'";&|<>()]+)(?P=quote)"""
)
_CASE = re.compile(r"case\s+\S.*?\sin\s")
_ESAC = re.compile(r"esac\b")
_OPERATOR = re.compile(r"\|\|?|\|&|&&?|;|<|[12&]?>>?(&[12]|[\w./{][^\s<>]*)?")
# The empty text is in each of these too, which stands for the start or the end of the line.
_BEFORE_A_WORD = " \t\n;&|("
_AFTER_A_WORD = " \t\n;&|)`<>"


class _Context(Enum):
    """The innermost thing that is open at some place in a line."""

    TOP = auto()  # nothing is
    PARENTHESES = auto()  # a subshell, or $(...)
    BACKTICKS = auto()
    CASE = auto()  # whose patterns end in a bracket that closes nothing
    DOUBLE_QUOTES = auto()
    SINGLE_QUOTES = auto()
    COMMENT = auto()
    ARITHMETIC = auto()
    ARITHMETIC_GROUP = auto()  # brackets inside arithmetic
    DOCUMENT = auto()  # a here-document
    QUOTED_DOCUMENT = auto()  # one whose end is quoted, so that nothing in it is expanded


_UNQUOTED = {_Context.TOP, _Context.PARENTHESES, _Context.BACKTICKS, _Context.CASE}
_ARITHMETIC = {_Context.ARITHMETIC, _Context.ARITHMETIC_GROUP}
_DOCUMENTS = {_Context.DOCUMENT, _Context.QUOTED_DOCUMENT}
_LITERAL = {_Context.SINGLE_QUOTES, _Context.COMMENT, _Context.QUOTED_DOCUMENT}
# The first are open wherever the shell expands anything, and the second only outside quotes.
_EXPANSIONS = {"$((": _Context.ARITHMETIC, "$(": _Context.PARENTHESES, "`": _Context.BACKTICKS}
_OPENERS = {"'": _Context.SINGLE_QUOTES, '"': _Context.DOUBLE_QUOTES, "(": _Context.PARENTHESES}
_CLOSERS = {
    _Context.PARENTHESES: ")",
    _Context.BACKTICKS: "`",
    _Context.DOUBLE_QUOTES: '"',
    _Context.SINGLE_QUOTES: "'",
    _Context.COMMENT: "\n",
    _Context.ARITHMETIC: "))",
    _Context.ARITHMETIC_GROUP: ")",
}


def shell_call(line: str, words_of: WordsOf) -> list[str]:
    """Return the arguments that run a line with its placeholders filled.

    Values are passed as arguments of the shell. If the line may touch those, the script first moves
    them into variables and clears its arguments, which are then the line's own to use.
    """
    prefix = _VARIABLE_PREFIX if _MAY_TOUCH_ARGUMENTS.search(line) else ""
    numbers: dict[str, int] = {}  # of the argument that has each value

    def refer(value: str) -> str:
        return f"${{{prefix}{numbers.setdefault(value, len(numbers) + 1)}}}"

    script = _filled(line, words_of, refer)
    if not numbers:
        return ["sh", "-c", script]
    if prefix:
        moves = " ".join(f"{prefix}{number}=${{{number}}}" for number in numbers.values())
        script = f"{moves}; set --; {script}"
    return ["sh", "-c", script, "sh", *numbers]  # the second "sh" is $0


def script_to_paste(
    line: str, words_of: WordsOf, names: Mapping[str, str]
) -> tuple[str, dict[str, str]]:
    """Return a line with its placeholders filled, and the variables that it must be given.

    `names` has the variable for some values. It is used unless the line may have one of that name.
    """
    own_words = set(re.findall(r"\w+", re.sub(r"(?<!\$)\{\w+\}", "", line)))
    names_by_value: dict[str, str] = {}

    def refer(value: str) -> str:
        name = names.get(value, f"arg{len(names_by_value) + 1}")
        if name in own_words or _MAY_SET_ANY_VARIABLE.search(line):
            name = _VARIABLE_PREFIX + name
        return f"${{{names_by_value.setdefault(value, name)}}}"

    script = _filled(line, words_of, refer)
    return script, {name: value for value, name in names_by_value.items()}


def placeholders_in(line: str) -> set[str]:
    """Return the names in braces in a line, except in `${NAME}`, which is the shell's."""
    return set(re.findall(r"(?<!\$)\{([^{}]+)\}", line))


def operator_hint(argv: Sequence[str]) -> str | None:
    """Return advice if a command that is run without a shell seems written for one."""
    is_find = "-exec" in argv or "-execdir" in argv  # which ends its command with a semicolon
    for word in argv[1:]:
        if _OPERATOR.fullmatch(word) and not (is_find and word == ";"):
            return (
                f"{word} is passed to {argv[0]} as an argument, since no shell is involved. For a "
                "pipe, a redirection or several commands, give the whole line with --shell '...' "
                "(shell in a model file, shell=True in Python)."
            )
    return None


def _filled(line: str, words_of: WordsOf, refer: _Refer) -> str:
    script = ""
    copied_to = 0
    for placeholder, context in _Scanner(line).placeholders(words_of):
        script += line[copied_to : placeholder.start()]
        copied_to = placeholder.end()
        words = words_of(placeholder[1]) or ()
        after = line[copied_to : copied_to + 1]
        stands_alone = script[-1:] in _BEFORE_A_WORD + "`" and after in _AFTER_A_WORD
        if not (stands_alone and context in _UNQUOTED):
            words = [" ".join(words)]
        for word in words:
            _check_can_stand(word, placeholder[0], context)
        script += " ".join(_spell(word, context, script, after, refer) for word in words)
    return script + line[copied_to:]


def _check_can_stand(value: str, placeholder: str, context: _Context) -> None:
    if context in _ARITHMETIC and not re.fullmatch(r"-?\d+", value):
        raise UsageError(f"{placeholder} stands in arithmetic, and {value!r} is no integer")
    if context is _Context.QUOTED_DOCUMENT:
        raise UsageError(
            f"{placeholder} cannot be filled in a here-document whose end is quoted; "
            "write <<END without quotes"
        )


def _spell(value: str, context: _Context, before: str, after: str, refer: _Refer) -> str:
    """Return what to write for one word, between the script `before` and the character `after`."""
    joins_expansion = _ENDS_IN_EXPANSION.search(before[-_LONGEST_VARIABLE_NAME:])
    # In a here-document, any value could spell the line that ends it.
    is_harmless = _HARMLESS.fullmatch(value) and not joins_expansion and context not in _DOCUMENTS
    # Before one of these, it could become a file descriptor or the name of a variable.
    may_be_syntax = context in _UNQUOTED and (_SYNTAX.fullmatch(value) or after in ("<", ">", "="))
    if context in _ARITHMETIC or (is_harmless and not may_be_syntax):
        return value  # In arithmetic it is an integer, since even a reference would be evaluated.
    if context in _UNQUOTED:
        return f'"{refer(value)}"'
    if context is _Context.SINGLE_QUOTES:  # which are closed, and opened again
        return f"'\"{refer(value)}\"'"
    return refer(value)


class _Scanner:
    """A reader of a line that follows quotes, substitutions, comments and here-documents.

    It keeps a stack of the contexts that are open, as POSIX has them. Each of its *steps* looks at
    the rest of the line, changes that stack, and returns how many characters it has dealt with.
    """

    def __init__(self, line: str) -> None:
        self._line = line
        self._position = 0
        self._contexts = [_Context.TOP]
        # The here-documents that are announced or open, in order, each with the line that ends it.
        self._documents: list[tuple[_Context, str]] = []

    def placeholders(self, words_of: WordsOf) -> Iterator[tuple[re.Match[str], _Context]]:
        """Yield the placeholders outside comments, from left to right."""
        while self._position < len(self._line):
            context = self._contexts[-1]
            match = PLACEHOLDER.match(self._line, self._position)
            if match and context is not _Context.COMMENT and words_of(match[1]) is not None:
                yield match, context
                self._position = match.end()
            else:
                self._position += self._step(context, self._line[self._position :])

    def _step(self, context: _Context, rest: str) -> int:
        if rest[0] == "\n" and self._documents and context in _UNQUOTED | _DOCUMENTS:
            return self._step_to_document_line(context, rest)
        if context in _CLOSERS and rest.startswith(_CLOSERS[context]):
            self._contexts.pop()
            # The newline after a comment may also begin a here-document.
            return 0 if context is _Context.COMMENT else len(_CLOSERS[context])
        if context in _LITERAL:
            return 1
        if rest.startswith(("\\", "${", "$$")):  # the second character opens nothing
            return 2
        for opener, opened in _EXPANSIONS.items():
            if rest.startswith(opener):
                self._contexts.append(opened)
                return len(opener)
        if context in _UNQUOTED:
            return self._step_unquoted(context, rest)
        if context in _ARITHMETIC and rest[0] == "(":
            self._contexts.append(_Context.ARITHMETIC_GROUP)
        return 1

    def _step_unquoted(self, context: _Context, rest: str) -> int:
        if rest.startswith("<<<"):  # a here-string, which is an ordinary word
            return 3
        if announced := _HERE_DOCUMENT.match(rest):
            is_quoted = announced["backslash"] or announced["quote"]
            inside = _Context.QUOTED_DOCUMENT if is_quoted else _Context.DOCUMENT
            self._documents.append((inside, announced["end"]))
            return announced.end()
        begins_word = self._line[: self._position][-1:] in _BEFORE_A_WORD
        if rest[0] in _OPENERS:
            self._contexts.append(_OPENERS[rest[0]])
        elif begins_word and rest[0] == "#":
            self._contexts.append(_Context.COMMENT)
        elif begins_word and _CASE.match(rest):
            self._contexts.append(_Context.CASE)
        elif begins_word and context is _Context.CASE and _ESAC.match(rest):
            self._contexts.pop()
        return 1

    def _step_to_document_line(self, context: _Context, rest: str) -> int:
        """Pass a newline that begins a here-document or lies in one, and any line that ends it."""
        inside, end_line = self._documents[0]
        if context in _UNQUOTED:
            self._contexts.append(inside)
        next_line = rest[1:].partition("\n")[0]
        if next_line.lstrip("\t") != end_line:
            return 1
        self._contexts.pop()
        del self._documents[0]
        return 1 + len(next_line)
