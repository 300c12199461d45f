"""Write the draft of a model file, from the options in a program's help."""

from __future__ import annotations

import json
import re
import shlex
from collections.abc import Sequence
from dataclasses import dataclass

from samcal.formats.help_text import HelpOption
from samcal.space.wording import printable, shorten

_PLACEHOLDER = re.compile(r"(?:<[^<>]*>|\[[^\[\]]*\]|\{[^{}]*\}|\S)+")  # for one argument
_ASKS_FOR_HELP = re.compile(r"--?(\?|h|usage|[\w-]*help[\w-]*(=.*)?)")
_WIDEST_SETTING = 32  # characters; descriptions line up after it, and a longer one pushes its own
_LONGEST_DESCRIPTION = 64  # characters, so that most lines fit in a hundred columns


@dataclass(frozen=True)
class Draft:
    """A draft sorts a program's options into those that it turns on and those that it comments."""

    help_command: Sequence[str]
    options: Sequence[HelpOption]

    @property
    def informing(self) -> list[HelpOption]:
        return [option for option in self.options if option.only_informs]

    @property
    def flags(self) -> list[HelpOption]:
        return [option for option in self.options if not option.only_informs and not option.value]

    @property
    def with_values(self) -> list[HelpOption]:
        return [option for option in self.options if not option.only_informs and option.value]

    @property
    def command(self) -> list[str] | None:
        """Return the command without its request for help, or None if that cannot be told."""
        program, *arguments = self.help_command
        for index, argument in enumerate(arguments):
            if _ASKS_FOR_HELP.fullmatch(argument):
                return [program, *arguments[:index], "{flags}"]
        if arguments and "help" not in arguments:  # as in `man ls`, where `man` is not the program
            return None
        return [program, *(argument for argument in arguments if argument != "help"), "{flags}"]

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
        if self.command is None:
            return '# command = ["PROGRAM", "{flags}"]'
        return f"command = {_array(self.command)}"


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
