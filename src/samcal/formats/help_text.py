"""Read the options out of what a program prints for `--help`, and draft a model file of them.

Such text has no standard, so all of this is a guess for the user to check. It has two sources:

- An *entry* is a line that begins with an option, with its description beside it or below it. Its
  *head* is the part before the description, such as `-o, --output=FILE`.
- A *synopsis* is the usage line, which lists options in brackets. Some programs have nothing else,
  and some say only there that an option takes a value.
"""

from __future__ import annotations

import json
import re
import shlex
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from samcal.search.messages import lines_of
from samcal.space.wording import printable, shorten

_LONGEST_LINE = 1_000  # characters that are read; it bounds the work of the patterns
# A long option without a short one is indented by up to five more than its neighbours. A line that
# is indented further belongs to a description, even if it begins with an option.
_MOST_ALIGNMENT = 5
_MOST_WORDS_OF_A_VALUE = 3  # as in `--arg name value`; more words than that are a description
_FEWEST_IN_A_ROW = 3  # So many bare names on a line, with only spaces between, are no aliases.

_HEADINGS = ("usage:", "usage of ", "options:", "synopsis")
_NAME = r"--?(?:\[no-?\])?[A-Za-z0-9?#@](?:\[no-?\]|[\w#?+-]|\.(?=\w))*"
_OPTION = re.compile(rf"(?:^|(?<=[\s,|/])){_NAME}")
_BRACKETED = re.compile(r"<[^<>]*>|\[(?!no-?\])[^\[\]]*\]|\{[^{}]*\}|\([^()]*\)")
_OVERSTRUCK = re.compile(r".\x08")  # how a manual page makes a letter bold
_FRAME = re.compile(r"[\u2500-\u257f](?: +\*(?= +-))?")  # with the star of a required option
_GAP = re.compile(r"(?<=[^\s,]) {2,}(?:: +)?| : ")
_SEPARATOR = re.compile(r"^, \w$|(?:[\s,|/]|\bor\b|\(\*\))+$|^\.\.\.")
_RANGE_OF_NAMES = " ... "  # as in `-0 ... -9`
_FORM_OF_A_RANGE = re.compile(r"[A-Z]-[A-Z]?  ")  # as `N-M`, after which `-M` is no option
_DEFAULTS_HEADING = re.compile(r"\bdefaults( to| are)?:$", re.IGNORECASE)
_VALUE_WORD = re.compile(r"[<\[{].*|[A-Z][A-Z_\d]+\b[^a-z]*|[B-HJ-Z],?|[,|/]|or")
# A later column may hold only another name, or the type of the value.
_MORE_OF_THE_HEAD = re.compile(
    rf"{_NAME}(=\S+)?|[A-Z]{{3,}}( RANGE.*)?|<[^<>]+>|\[[^\s\[\]]+\|[^\s\[\]]+\]"
)
_PLACEHOLDER_NAME = re.compile(r"(?P<stem>-|--[a-z-]+-)(?P<value>[A-Z]{3,})")  # as -NUM is
_SYNOPSIS_START = re.compile(r"\s*(usage\b|or:|\[-|\[\(-)", re.IGNORECASE)
_SYNOPSIS_VALUE = r"(?:<[^<>]*>|\[[^\[\]]*\]|[^\s<\[\]|)])+"
_SYNOPSIS_OPTION = re.compile(
    rf"[\[|(] ?(?P<name>{_NAME})(?P<value>(?:[ =]|(?=[<\[]))(?!\[?-){_SYNOPSIS_VALUE})?"
)
_DESCRIBED_OPTION = re.compile(r"-\S.*?(\s\s|\t)[A-Za-z]+ \S+ \S|-\S+ (<.*> )?[A-Z]\w+( [\w-]+){3}")
_INFORMING_NAME = re.compile(r"--?(\?|usage|version|license|([\w-]+-)?help(-[\w-]+)?)")
# gcc's -print-search-dirs and -dumpmachine only answer a question, and never say that they exit.
_GCC_QUERIES = ("-print-", "-dump")
_GCC_QUERY_VERB = "Display"  # with which its help describes them
_INFORMING_DESCRIPTION = re.compile(
    r"""
    \b(and|then|&)\ (exit|quit)\b(?!\ (with|if|on|when|after|status|code))
  | ^(print|show|display|output|give)s?\ (\S+\ ){0,3}(help|usage|version|defaults)\b
    (?!\ (of|in|for)\ each)
  | ^this\ help
    """,
    re.VERBOSE | re.IGNORECASE,
)

_PLACEHOLDER = re.compile(r"(?:<[^<>]*>|\[[^\[\]]*\]|\{[^{}]*\}|\S)+")  # for one argument
_ASKS_FOR_HELP = re.compile(r"--?(\?|h|usage|[\w-]*help[\w-]*(=.*)?)")
_WIDEST_SETTING = 32  # characters; descriptions line up after it, and a longer one pushes its own
_LONGEST_DESCRIPTION = 64  # characters, so that most lines fit in a hundred columns


@dataclass
class HelpOption:
    """This is one option, under all its names."""

    names: list[str]
    value: str = ""  # what follows `name` if it takes a value, such as "=FILE" or " <n>"
    description: str = ""

    @property
    def name(self) -> str:
        """Return the first long name, by which messages usually call an option, or the first."""
        return next((name for name in self.names if name.startswith("--")), self.names[0])

    @property
    def flag(self) -> str:
        """Return the option as a flag, with its off form if the two are listed as a pair."""
        word = self.name.removeprefix("--")
        return f"--[no-]{word}" if f"--no-{word}" in self.names else self.name

    @property
    def only_informs(self) -> bool:
        """Guess whether it prints something in place of the program's work, as --help does."""
        if any(map(_INFORMING_NAME.fullmatch, self.names)):
            return True
        if not self.description:
            return self.name in ("-h", "-V")
        if self.name.startswith(_GCC_QUERIES) and self.description.startswith(_GCC_QUERY_VERB):
            return True
        return bool(_INFORMING_DESCRIPTION.search(self.description))


def read_help(text: str) -> list[HelpOption]:
    """Return the options that a help text lists, each once and in order."""
    lines = [_cleaned(line) for line in lines_of(text)]
    options = []
    by_name: dict[str, HelpOption] = {}
    for option in _entries(lines):
        if option.name not in by_name:
            options.append(option)
            by_name.update(dict.fromkeys(option.names, option))
    for option in _synopsis_options(lines):
        if option.name not in by_name:
            options.append(option)
            by_name[option.name] = option
        elif not by_name[option.name].value:
            by_name[option.name].value = option.value
    return options


def looks_like_help(lines: Sequence[str]) -> bool:
    """Tell saved help from a list with one option on each line."""
    if any(_cleaned(line).lower().startswith(_HEADINGS) for line in lines):
        return True
    described = [line for line in lines if _DESCRIBED_OPTION.match(line[:_LONGEST_LINE])]
    with_aliases = [line for line in lines if re.match(r"-\w, --\w", line)]
    return max(len(described), len(with_aliases)) >= max(2, len(lines) / 4)


def _cleaned(line: str) -> str:
    """Return a line without bold letters and frames, and with its columns as they were."""
    line = _OVERSTRUCK.sub("", line[:_LONGEST_LINE]).expandtabs()
    return _FRAME.sub(lambda frame: " " * len(frame[0]), line).rstrip()


def _entries(lines: Sequence[str]) -> list[HelpOption]:
    """Return the options of all entries, with the descriptions that go on below them."""
    options: list[HelpOption] = []
    entry_indent = None  # of the last entry, until a heading ends it
    # Under some headings, lines such as `-f- -b20` use options and do not describe them.
    lists_defaults = False
    follows_a_range = False
    for line in lines:
        text = line.lstrip()
        indent = len(line) - len(text)
        is_option = bool(_OPTION.match(text))
        deepest_entry = _MOST_ALIGNMENT if is_option else 0
        if entry_indent is not None and indent > entry_indent + deepest_entry:
            options[-1].description = f"{options[-1].description} {text}".strip()
        elif not is_option:
            entry_indent = None
            lists_defaults = bool(_DEFAULTS_HEADING.search(text))
            follows_a_range = bool(_FORM_OF_A_RANGE.match(text))
        elif follows_a_range:
            follows_a_range = False
        elif not lists_defaults or _split_entry(text)[1]:
            options += _options_of_entry(text)
            entry_indent = indent
    return options


def _options_of_entry(text: str) -> list[HelpOption]:
    """Return the option that an entry's first line names, or each of a row of options."""
    head, description = _split_entry(text)
    matches = list(_OPTION.finditer(_without_brackets(head)))
    ends = [*(match.start() for match in matches[1:]), len(head)]
    spellings = [
        _spelling(match[0], head[match.end() : end])
        for match, end in zip(matches, ends, strict=True)
    ]
    has_separators = re.search(r"[,|/] ?-", head)
    if len(spellings) >= _FEWEST_IN_A_ROW and not description and not has_separators:
        return spellings
    option = HelpOption([spelling.name for spelling in spellings], description=description)
    # The value is often shown for only one of the names.
    if values := {spelling.name: spelling.value for spelling in spellings if spelling.value}:
        any_value = next(iter(values.values()))
        option.value = values.get(option.name, f" {any_value.lstrip(' =')}")
    return [option]


def _spelling(name: str, after_name: str) -> HelpOption:
    """Return an option under one of its names, given what the head has after that name."""
    name = re.sub(r"\[no-?\]", "", name)
    value = "" if after_name == _RANGE_OF_NAMES else _SEPARATOR.sub("", after_name)
    if placeholder := _PLACEHOLDER_NAME.fullmatch(name):
        return HelpOption([placeholder["stem"]], placeholder["value"] + value)
    return HelpOption([name], value)


def _split_entry(text: str) -> tuple[str, str]:
    """Return an entry's head and its description."""
    head, *columns = _GAP.split(text)
    while columns and _MORE_OF_THE_HEAD.fullmatch(columns[0]):
        head += f" {columns.pop(0)}"
    words = list(re.finditer(r"\S+", _without_brackets(head)))
    prose = [word for word in words if not word[0].startswith("-")]
    prose = [word for word in prose if not _VALUE_WORD.fullmatch(word[0])]
    most_in_a_value = _MOST_WORDS_OF_A_VALUE if columns else 1
    if len(prose) <= most_in_a_value:
        return head, " ".join(columns)
    # The head was too long for its column, so just one space comes before the description.
    start = prose[0].start()
    if first_value := re.search(r"<_+(?= [^-])", _without_brackets(head)[: start + 1]):
        start = first_value.end()
    return head[:start], " ".join([head[start:], *columns])


def _without_brackets(text: str) -> str:
    """Blot out what is inside brackets, whose spaces and dashes separate nothing."""
    return _BRACKETED.sub(lambda group: "<".ljust(len(group[0]), "_"), text)


def _synopsis_options(lines: Sequence[str]) -> Iterator[HelpOption]:
    """Yield the options in brackets on the lines of a synopsis."""
    for line in filter(_SYNOPSIS_START.match, lines):
        for match in _SYNOPSIS_OPTION.finditer(line):
            name = re.sub(r"\[no-?\]", "", match["name"])
            is_alias = len(name) == 2 and line.startswith("|--", match.end())
            if _is_cluster(name) and not match["value"]:
                yield from (HelpOption([f"-{letter}"]) for letter in name[1:])
            elif not is_alias:
                yield HelpOption([name], match["value"] or "")


def _is_cluster(name: str) -> bool:
    """Tell `-46AaCf`, which lists options of one letter, from a word such as `-verbose`."""
    letters = name[1:].replace("?", "0")
    if not letters.isalnum() or len(set(letters)) < len(letters):
        return False
    return not letters[1:].islower() or not letters.isalpha() or list(letters) == sorted(letters)


class Draft:
    """A draft sorts a program's options into those that it turns on and those that it comments."""

    def __init__(self, help_command: Sequence[str], options: Sequence[HelpOption]) -> None:
        self.help_command = help_command
        self.informing = [option for option in options if option.only_informs]
        others = [option for option in options if not option.only_informs]
        self.flags = [option for option in others if not option.value]
        self.with_values = [option for option in others if option.value]

    def text(self) -> str:
        """Return the model file. Words of the help appear only in strings and comments."""
        lines = [
            f"# Drafted from: {printable(shlex.join(self.help_command))}",
            "# `samcal learn` really runs the program with many combinations of these flags. So",
            "# delete those that could do harm or wait for input, and those of no interest to you.",
            "",
            "# Add the other arguments that it needs. {tmp} is a scratch folder for each run.",
            self._command_line(),
            "",
            "# Seconds before a run is killed. For the other keys, see a plain `samcal init`.",
            "timeout = 60",
            "",
            "flags = [",
            *(_described(f"    {_quoted(option.flag)},", option) for option in self.flags),
        ]
        if self.informing:
            lines += ["", "    # These seem only to print something, and would hide the others:"]
            lines += [_described(f"    # {_quoted(one.name)},", one) for one in self.informing]
        lines.append("]")
        if self.with_values:
            lines += [
                "",
                "[features]",
                "# These take a value. To use one, uncomment it and put in a value. For several,",
                '# write: level = { values = [1, 9], arg = "--level={}" }',
                *map(_feature_line, self.with_values),
            ]
        return "\n".join([*lines, ""])

    def _command_line(self) -> str:
        """Return the command without its request for help, or a comment if that cannot be told."""
        program, *arguments = self.help_command
        for index, argument in enumerate(arguments):
            if _ASKS_FOR_HELP.fullmatch(argument):
                return f"command = {_array([program, *arguments[:index], '{flags}'])}"
        if arguments and "help" not in arguments:  # as in `man ls`, where `man` is not the program
            return '# command = ["PROGRAM", "{flags}"]'
        others = [argument for argument in arguments if argument != "help"]
        return f"command = {_array([program, *others, '{flags}'])}"


def _feature_line(option: HelpOption) -> str:
    """Return, as a comment, an on/off feature that passes an option with a placeholder."""
    value = option.value
    if value.startswith("["):  # It may be left out, but then the option would be a mere flag.
        value = value[1:].removesuffix("]")
    arguments = [option.name + value]
    if value.startswith(" "):
        arguments = [option.name, *_PLACEHOLDER.findall(value)]
    name = arguments[0] if option.name.endswith("-") else option.name  # -NUM has no name of its own
    return _described(f"# {_quoted(name)} = {{ arg = {_array(arguments)} }}", option)


def _described(setting: str, option: HelpOption) -> str:
    """Return a line with an option's other names and its description as a comment."""
    aliases = [name for name in option.names if name != option.name]
    description = " ".join(option.description.split())
    remark = ": ".join(filter(None, [", ".join(aliases), description]))
    if not remark:
        return setting
    return f"{setting:{_WIDEST_SETTING}}  # {printable(shorten(remark, _LONGEST_DESCRIPTION))}"


def _quoted(text: str) -> str:
    """Return text as a string of TOML, which has JSON's escapes for all that is printable."""
    return json.dumps(printable(text), ensure_ascii=False)


def _array(words: Sequence[str]) -> str:
    return f"[{', '.join(map(_quoted, words))}]"
