"""Read two saved environments, whichever program or person wrote them.

One line means different things in different formats: `M="a"` has quotes in its value if `env`
printed it, and none in a .env file. Each file is first guessed alone. Two files that are compared
were nearly always written in the same way, so the weaker guess then gives way to the stronger. They
keep different formats only if one file proves what wrote it, and even then a line that both have
must mean the same in both: otherwise its variable would be blamed for nothing.

Values may be secrets, so an error or a note names a line or a variable, and never shows a value.
"""

from __future__ import annotations

import codecs
import contextlib
import enum
import io
import os
import re
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from samcal.errors import FileError, UsageError
from samcal.space.wording import printable
from samcal.textfiles import LineProblem, PathLike, exact_text, line_at, read_bytes, tidied

_ZERO_ENDED = re.compile(rb"(?:[^=\0]+=[^\0]*\0)+(?:[^=\0]+=[^\0]*|\s*)")
_LEADING_COMMENTS = r"\A(?>(?:\s|#[^\n]*)*)"
_DECLARATION = rf"{_LEADING_COMMENTS}(?:declare|typeset|export) -"
_SET_BY_THE_SYSTEM = r"^(?:_=[/.]|SHLVL=\d|PWD=/|SystemRoot=\w:|BASH_FUNC_\S+=\(\) \{)"
_USUAL_VARIABLE = re.compile(r"^(PATH|HOME|HOSTNAME)=[^\"'$\n]+$", re.MULTILINE)
_QUOTED_AS_BY_A_SHELL = r"""^\w+=(?:\$'|'.*(?:'\\''|'"'"'))"""
# zsh quotes only what needs it, never with double quotes, and its `export` leaves out `_`.
_NOT_BY_ZSH = r"""^(?:\w+=(?:"|'[\w/.:-]+'$)|_=)"""
# Only in capitals: any other word alone on a line is more likely the rest of a value.
_BARE_NAME = r"^[A-Z_][A-Z0-9_]*$"
_BY_HAND = r"^(?:#|export\s|[\w.]+(?:\s+=|=[\"']))"
_MOST_NAMED = 3  # variables in a note


class _Evidence(enum.IntEnum):
    """How strongly a file's content points to a format, weakest first."""

    NONE = enum.auto()
    USUAL_VARIABLES = enum.auto()  # PATH and HOME, which people seldom both write
    WRITTEN_BY_HAND = enum.auto()  # quotes or comments
    SPECIAL_SYNTAX = enum.auto()  # which only one format has
    CERTAIN = enum.auto()  # the file proves what wrote it, or the user has said


def read_environments(
    good: PathLike, bad: PathLike, format: str | None = None
) -> tuple[dict[str, str], dict[str, str], list[str]]:
    """Return the variables of both files, and notes on what had to be assumed to read them.

    Without a `format` the likeliest is taken. No `$NAME` is expanded, and bytes that are not text
    reach a program intact.
    """
    if format is not None and format not in _FORMATS:
        raise UsageError(f"an environment's format is one of {', '.join(_FORMATS)}, not {format!r}")
    files = _File(good, format), _File(bad, format)
    stronger, weaker = sorted(files, key=lambda file: file.evidence, reverse=True)
    shared = []
    if stronger.evidence is _Evidence.NONE and stronger.variables == weaker.variables:
        shared = ["env"]  # The fault can only be what a .env file drops, such as a last space.
    elif format is None and _disagree_on_a_shared_line(*files):
        shared = [stronger.format, weaker.format]
    elif stronger.evidence is not _Evidence.CERTAIN:
        shared = [stronger.format]
    for name in shared:
        with contextlib.suppress(FileError):
            for file, variables in [(file, file.read_as(name)) for file in files]:
                if file.format != name:
                    file.format, file.evidence, file.variables = name, _Evidence.NONE, variables
            break
    return files[0].variables, files[1].variables, list(_notes(files))


class _File:
    """A saved environment, read in the likeliest format that fits it. It may be a pipe."""

    def __init__(self, path: PathLike, chosen: str | None) -> None:
        self.path = str(path)
        data = read_bytes(path)
        self._is_zero_ended = bool(_ZERO_ENDED.fullmatch(data))  # as `env -0` writes
        self.text = os.fsdecode(data) if self._is_zero_ended else _text_of(data)
        errors = []
        for format, evidence in self._candidates(chosen):
            try:
                self.variables, self.format, self.evidence = self.read_as(format), format, evidence
                return
            except FileError as error:
                errors.append(error)
        raise errors[0]

    def read_as(self, format: str) -> dict[str, str]:
        """Return the variables, or raise a `FileError` if the file is not in this format."""
        if self._is_zero_ended:
            entries = (entry.partition("=") for entry in self.text.split("\0"))
            return {name: value for name, equals, value in entries if equals}
        try:
            variables = _FORMATS[format].read(self.text)
        except LineProblem as problem:
            raise problem.of(self.path) from None
        if any("\0" in name + value for name, value in variables.items()):
            raise FileError(f"{self.path} holds a zero byte, which no variable can")
        return variables

    def _has(self, pattern: str) -> bool:
        return re.search(pattern, self.text, re.MULTILINE) is not None

    def _candidates(self, chosen: str | None) -> Iterator[tuple[str, _Evidence]]:
        """Yield the formats that the file may be in, likeliest first, and the evidence for each."""
        usual_names = set(_USUAL_VARIABLE.findall(self.text))
        if self._is_zero_ended or self._has(_DECLARATION):  # No choice overrides these.
            yield "env" if self._is_zero_ended else "export", _Evidence.CERTAIN
        elif chosen:
            yield chosen, _Evidence.CERTAIN
        elif self._has(rf"{_LEADING_COMMENTS}export\s"):
            yield from (("export", _Evidence.CERTAIN), ("dotenv", _Evidence.WRITTEN_BY_HAND))
        elif _is_whole_set(self.text):
            yield from (("set", _Evidence.CERTAIN), ("env", _Evidence.NONE))
        elif self._has(_SET_BY_THE_SYSTEM) or usual_names == {"PATH", "HOME", "HOSTNAME"}:
            if self._has(r"^\w+=\$?'") and not self._has(_NOT_BY_ZSH):
                yield "set", _Evidence.SPECIAL_SYNTAX
            yield "env", _Evidence.CERTAIN
        else:
            yield from self._candidates_without_proof(usual_names > {"PATH"})

    def _candidates_without_proof(self, is_usual: bool) -> Iterator[tuple[str, _Evidence]]:
        is_by_hand = os.path.basename(self.path).startswith(".env") or self._has(_BY_HAND)
        if self._has(_QUOTED_AS_BY_A_SHELL):
            yield "set", _Evidence.SPECIAL_SYNTAX
        if self._has(r"^[ \t]*;"):
            yield "systemd", _Evidence.SPECIAL_SYNTAX
        if self._has("^#") or not is_usual:
            yield "dotenv", _Evidence.WRITTEN_BY_HAND if is_by_hand else _Evidence.NONE
        if self._has(_BARE_NAME):
            yield "docker", _Evidence.SPECIAL_SYNTAX
        # A mistake in a file written by hand must not pass for a value of many lines.
        if is_usual or not is_by_hand:
            yield "env", _Evidence.USUAL_VARIABLES if is_usual else _Evidence.NONE


def _text_of(data: bytes) -> str:
    """Decode a file, keeping any byte that is not UTF-8."""
    text, encoding = exact_text(data)
    # A carriage return that ends only some lines may be the very fault that is looked for.
    if encoding == "utf-8" and re.search(r"(?<!\r)\n", text):
        return text.removeprefix("\ufeff").rstrip("\x1a")
    return tidied(text)


def _disagree_on_a_shared_line(good: _File, bad: _File) -> bool:
    """Return whether a line that both files have gives its variable two different values."""
    shared_lines = set(good.text.split("\n")) & set(bad.text.split("\n"))
    names = {line.removeprefix("export ").partition("=")[0].strip() for line in shared_lines}
    # Only the first line of a longer value is known to be shared.
    return good.format != bad.format and any(
        good.variables[name].partition("\n")[0] != bad.variables[name].partition("\n")[0]
        for name in names & good.variables.keys() & bad.variables.keys()
    )


def _notes(files: tuple[_File, _File]) -> Iterator[str]:
    """Yield what the user should know of how these files were read."""
    for name, format in _FORMATS.items():
        guessed = [f for f in files if f.format == name and f.evidence is not _Evidence.CERTAIN]
        for rival in format.rivals:
            if differing := _some_of(n for file in guessed for n in _read_otherwise(file, rival)):
                yield (
                    f"The format of {' and '.join(file.path for file in guessed)} was assumed to "
                    f"be {name}: {format.description}. With --env-format {rival}, {differing} "
                    "would be read otherwise."
                )
                break
    lines = [line for file in files if file.format == "docker" for line in _docker_lines(file.text)]
    if bare_names := _some_of(name for name, value in lines if value is None):
        yield (
            "A name without a value has the value that it has here, if any, as Docker would give "
            f"it: {bare_names}."
        )
    if any(file.format == "set" and _is_whole_set(file.text) for file in files):
        yield (
            "A shell's set also lists variables that are not exported. All but the shell's own "
            "are passed to the program here; env -0 saves just those that a program gets."
        )


def _read_otherwise(file: _File, rival: str) -> list[str]:
    """Return the variables to which the rival format, if it fits, gives another value."""
    try:
        others = file.read_as(rival)
    except FileError:
        return []
    return [name for name, value in file.variables.items() if others.get(name) != value]


def _some_of(names: Iterable[str]) -> str:
    """List the first few different names."""
    distinct = list(dict.fromkeys(names))
    more = f" and {len(distinct) - _MOST_NAMED:,} more" if distinct[_MOST_NAMED:] else ""
    return printable(", ".join(distinct[:_MOST_NAMED])) + more


# What `env` prints: nothing is quoted, and a value may go on over several lines.

_ASSIGNMENT = re.compile(r"(?P<name>\.?\w[\w.%()@:/+-]*)=(?P<value>.*)", re.DOTALL)
# The last line of wrapped base64 ends in padding, and so looks like a name with no value. Few
# names start with a digit or hold a plus, so such a line is taken for the rest of a value.
_END_OF_BASE64 = re.compile(r"(?=\d|.*\+)(?:[\w+/]{4})*(?:[\w+/]{2}==|[\w+/]{3}=)")


def _read_listing(text: str) -> dict[str, str]:
    """Return the variables that `env` printed. A line that sets none continues the last value."""
    lines = text.rstrip("\n").split("\n")
    lines_by_name: dict[str, list[str]] = {}
    value_lines: list[str] = []
    # Inside a shell function or a key, a line may look like NAME=VALUE and be none.
    block_end = 0  # the number of the last line of such a block
    for number, line in enumerate(lines, 1):
        assignment = _ASSIGNMENT.fullmatch(line) if number > block_end else None
        if assignment and not (value_lines and _END_OF_BASE64.fullmatch(line)):
            value_lines = lines_by_name[assignment["name"]] = [assignment["value"]]
        elif value_lines:
            value_lines.append(line)
        elif line.strip() and not line.startswith("#"):
            raise LineProblem(number, "expected NAME=VALUE")
        if value_lines and number > block_end:
            is_a_function = len(value_lines) == 1 and value_lines[0].startswith("() {")
            if is_a_function or ("-----BEGIN " in line and "-----END " not in line):
                closing = "}" if is_a_function else "-----END "
                later = range(number, len(lines))
                block_end = next((i + 1 for i in later if lines[i].startswith(closing)), 0)
    return {name: "\n".join(value_lines) for name, value_lines in lines_by_name.items()}


# What `export -p` and `set` print in bash, dash, ksh and zsh. `shlex` cannot read it, as it knows
# neither $'...' nor \$. A *statement* is the words up to a newline or a semicolon, and a word is
# made of *parts*, each quoted in one way or not at all.

# No possessive repeats of a group: early releases of Python 3.11 match them wrongly.
# To a shell only ASCII is white space, so zsh prints a no-break space without quotes.
_PART = re.compile(
    r"\$'(?P<coded>(?:[^'\\]|\\.)*)'"
    r"|'(?P<single>[^']*)'"
    r'|"(?P<double>(?:[^"\\]|\\.)*)"'
    r"|\\(?P<escaped>.)"
    r"""|[^\s'"\\;]""",
    re.DOTALL | re.ASCII,
)
_TOKEN = re.compile(
    rf"[^\S\n]+|#[^\n]*|(?P<end>[\n;]|\Z)|(?P<word>(?:{_PART.pattern})+)|(?P<unclosed>.)",
    re.DOTALL | re.ASCII,
)
# The escapes inside $'...'. zsh writes a control character as \C-x, and a high byte as \M-x.
_ESCAPE = re.compile(
    rb"\\(?:(?P<meta>M-\\?)?C-(?P<control>.)|M-(?P<high>.)|(?P<octal>[0-7]{1,3})"
    rb"|x(?P<hex>[0-9a-fA-F]{1,2})|[eE]"
    rb"""|(?P<as_in_python>u[0-9a-fA-F]{4}|U000[0-9a-fA-F]{5}|[abfnrtv\\'"]))""",
    re.DOTALL,
)
_CONTROL_BIT = 0x40
_HIGH_BIT = 0x80

_EXPORTING_COMMANDS = ("export", "declare", "typeset")
_ARRAY_OR_FUNCTION_OPTIONS = frozenset("aAf")  # Those are never passed to a program.
_EXPECTED_EXPORT = "expected export NAME=VALUE"

_ARRAY = re.compile(r"\w+=\(")
# What `set` lists that belongs to the shell itself. Passed on, some would change how a script runs.
_SHELLS_OWN = re.compile(
    r"\W.*|\d+|_|BASH(?:OPTS|PID|_(?!ENV$)\w+)?|ZSH_(?:ARGZERO|EVAL_\w+|EXECUTION_\w+|NAME"
    r"|PATCHLEVEL|SUBSHELL|VERSION)|SHELLOPTS|IFS|OPT(?:ARG|ERR|IND)|PS\d|PROMPT\d?|PPID|E?[UG]ID"
    r"|RANDOM|SECONDS|LINENO|HISTCMD|TTYIDLE|ARGC|status|prompt|histchars"
)


def _read_exports(text: str) -> dict[str, str]:
    """Return the variables that `export -p` printed."""
    variables = {}
    for start, (command, *words) in _statements(text):
        options = "".join(word for word in words if word.startswith("-"))
        operands = [word for word in words if not word.startswith("-")]
        if command not in _EXPORTING_COMMANDS:
            raise LineProblem(line_at(text, start), _EXPECTED_EXPORT)
        if "T" in options and "(" in "".join(operands) and ")" in words:
            # zsh ties a variable to an array: export -T PATH path=( /bin /sbin ) [SEPARATOR]
            closing = words.index(")")
            items = words[words.index(operands[1]) + 1 : closing]
            variables[operands[0]] = "".join(words[closing + 1 :] or ":").join(items)
        elif _ARRAY_OR_FUNCTION_OPTIONS.isdisjoint(options):
            for operand in operands:
                name, equals, value = operand.partition("=")
                # Among several operands, a bare word is more likely the rest of an unquoted value.
                if not re.fullmatch(r"\S+", name) or (not equals and len(operands) > 1):
                    raise LineProblem(line_at(text, start), _EXPECTED_EXPORT)
                if equals:
                    variables[name] = value
    return variables


def _is_whole_set(text: str) -> bool:
    """Return whether the text has the variables that every shell's `set` lists."""
    return all(re.search(start, text, re.MULTILINE) for start in (r"^IFS=\$?'", r"^OPTIND='?\d"))


def _read_set(text: str) -> dict[str, str]:
    """Return the variables that `set`, or zsh's `export` with no option, printed."""
    is_whole = _is_whole_set(text)
    variables = {}
    for start, words in _statements(text):
        if words[1:] == ["()"]:
            break  # bash lists its functions after all variables
        name, equals, value = words[0].partition("=")
        is_an_array = _ARRAY.match(text, start) and (is_whole or words[-1].endswith(")"))
        if is_an_array or (is_whole and (not equals or _SHELLS_OWN.fullmatch(name))):
            continue
        if not name or not equals or len(words) > 1:
            raise LineProblem(line_at(text, start), "expected NAME=VALUE, quoted as for a shell")
        variables[name] = value
    return variables


def _unescape_double_quoted(text: str) -> str:
    """Return what the text between double quotes stands for, with nothing expanded."""
    return re.sub(r'\\(?:([$`"\\])|\n)', r"\1", text)


def _statements(text: str) -> Iterator[tuple[int, list[str]]]:
    """Yield the place of each statement in a text, and its words without their quotes."""
    words: list[re.Match[str]] = []
    for token in _TOKEN.finditer(text):
        if token["unclosed"]:
            raise LineProblem(line_at(text, token.start()), "a quote is never closed")
        if token["word"]:
            words.append(token)
        elif token["end"] is not None and words:
            yield words[0].start(), [_PART.sub(_unquoted, word[0]) for word in words]
            words = []


def _unquoted(part: re.Match[str]) -> str:
    """Return the text that one part of a word stands for."""
    if part["coded"] is not None:
        coded = part["coded"].encode("utf-8", "surrogateescape")
        return _ESCAPE.sub(_unescaped, coded).decode("utf-8", "surrogateescape")
    if part["double"] is not None:
        return _unescape_double_quoted(part["double"])
    if part["escaped"] is not None:
        return part["escaped"].strip("\n")  # An escaped newline only joins two lines.
    return part[0] if part["single"] is None else part["single"]


def _unescaped(escape: re.Match[bytes]) -> bytes:
    """Return the bytes that one escape inside $'...' stands for."""
    if escape["control"]:
        byte = ord(escape["control"]) ^ _CONTROL_BIT
        return bytes([byte | _HIGH_BIT if escape["meta"] else byte])
    if escape["high"]:
        return bytes([ord(escape["high"]) | _HIGH_BIT])
    if digits := escape["octal"] or escape["hex"]:
        return bytes([int(digits, 8 if escape["octal"] else 16) & 0xFF])
    if escape["as_in_python"]:
        return codecs.decode(escape[0], "unicode_escape").encode("utf-8", "replace")
    return b"\x1b"


# The files that people write: .env, Docker's and systemd's.

_EXPECTED = "expected NAME=VALUE, with every quote closed"

_SYSTEMD_QUOTED = r"""(?:'(?P<single>[^']*)'|"(?P<double>(?:[^"\\]|\\.)*)")[ \t]*"""
# At a mistake this matches up to that place, and has no group `rest`.
_SYSTEMD_TOKEN = re.compile(
    r"(?P<blank>\s+|[#;][^\n]*|\Z)"
    rf"|(?:(?P<name>[^\s=]+)[ \t]*=[ \t]*(?P<quoted>(?:{_SYSTEMD_QUOTED})*)"
    r"""(?P<rest>(?!["'])(?:[^\\\n]|\\.)*)?)?""",
    re.DOTALL,
)


def _read_dotenv(text: str) -> dict[str, str]:
    """Return the variables of a .env file, as python-dotenv reads it."""
    from dotenv.parser import parse_stream

    variables = {}
    for binding in parse_stream(io.StringIO(text)):
        if binding.key is not None and binding.value is not None:
            variables[binding.key] = binding.value
        elif binding.error or binding.key is not None:
            # The parser counts from the blank lines before the binding.
            written = binding.original.string
            blank_start = written.removesuffix(written.lstrip())
            raise LineProblem(binding.original.line + blank_start.count("\n"), _EXPECTED)
    return variables


def _read_docker(text: str) -> dict[str, str]:
    """Return the variables of a file for `docker run --env-file`.

    All after the = is the value. A name alone takes its value from this process, if it has one.
    """
    return {
        name: os.environ[name] if value is None else value
        for name, value in _docker_lines(text)
        if value is not None or name in os.environ
    }


def _docker_lines(text: str) -> Iterator[tuple[str, str | None]]:
    """Yield each name with its value, which is None if the line has no =."""
    for number, indented in enumerate(text.split("\n"), 1):
        line = indented.lstrip().removesuffix("\r")
        if not line or line.startswith("#"):
            continue
        name, equals, value = line.partition("=")
        if not re.fullmatch(r"\S+", name):
            raise LineProblem(number, "expected NAME=VALUE or NAME, with no space in the name")
        yield name, value if equals else None


def _read_systemd(text: str) -> dict[str, str]:
    """Return the variables of a file for systemd's `EnvironmentFile=`.

    A comment is a whole line. A value is any quoted parts and then the rest of the line, in which
    quotes are kept and a backslash escapes the next character or joins the next line.
    """
    variables = {}
    for token in _SYSTEMD_TOKEN.finditer(text):
        if token["rest"] is not None:
            parts = re.findall(_SYSTEMD_QUOTED, token["quoted"], re.DOTALL)
            value = "".join(single + _unescape_double_quoted(double) for single, double in parts)
            rest = re.sub(r"(?<![\\ \t\r])[ \t\r]+\Z", "", token["rest"])
            variables[token["name"]] = value + re.sub(r"\\(?:\n|(.))", r"\1", rest)
        elif token["blank"] is None:
            raise LineProblem(line_at(text, token.end()), _EXPECTED)
    return variables


class _Format(NamedTuple):
    read: Callable[[str], dict[str, str]]
    description: str = ""
    rivals: tuple[str, ...] = ()  # the formats that a file guessed to be in this could well be in


_AS_IT_STANDS = "where every quote and space is part of the value"
_FORMATS = {
    "env": _Format(_read_listing, f"what env prints, {_AS_IT_STANDS}", ("dotenv",)),
    "export": _Format(_read_exports),
    "set": _Format(_read_set, "a shell's variables, where quotes are no part of a value", ("env",)),
    "dotenv": _Format(
        _read_dotenv,
        "a .env file, where quotes and comments are no part of a value",
        ("docker",),
    ),
    "docker": _Format(_read_docker, f"Docker's --env-file, {_AS_IT_STANDS}", ("dotenv", "env")),
    "systemd": _Format(
        _read_systemd,
        "systemd's EnvironmentFile, where a line that starts with ; is a comment",
        ("env",),
    ),
}
