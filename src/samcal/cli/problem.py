"""From a model file and the command line to features, settings and a black box."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

from samcal.boxes.base import Box
from samcal.boxes.command.box import Command
from samcal.boxes.command.template import Template
from samcal.boxes.http.box import Http
from samcal.boxes.imported import Imported
from samcal.cli.reaching import add_variable, complete
from samcal.errors import UsageError
from samcal.formats.feature_words import add_features
from samcal.formats.flags import add_flag, add_flag_file, add_flags
from samcal.formats.model_file import read_model
from samcal.formats.problem import Problem
from samcal.run.journal.file import is_journal
from samcal.sides.mixing import Sides
from samcal.sides.shell_words import split_words

_OWN_OPTIONS = {
    "command": {"label", "timeout", "keep_output"},
    "shell": {"label", "timeout", "keep_output"},
    "url": {"label", "timeout", "send", "method", "headers", "rate", "retries"},
    "function": {"label"},
    "interactive": set(),
}
_OF_ANY_BOX = set().union(*_OWN_OPTIONS.values())


def describe(path: str | None, given: Mapping[str, Any]) -> Problem:
    """The command line adds to a model file's features and constraints, and overrides the rest."""
    if path and os.path.isfile(path) and is_journal(path):
        raise UsageError(f"{path} is a journal: give it with --journal, and the black box again")
    model = read_model(path) if path else Problem()
    options = {key: value for key, value in given.items() if value not in (None, (), [])}
    for text in options.pop("flags", ()):
        if text.startswith("@") and (os.path.exists(text[1:]) or len(text.split()) == 1):
            add_flag_file(model, text[1:])
        else:
            add_flags(model, split_words(text))
    for text in options.pop("flag", ()):
        add_flag(model, text)
    for word in (word for text in options.pop("features", ()) for word in split_words(text)):
        add_features(model, word)
    for text in options.pop("env", ()):
        add_variable(model, text)
    model.require += options.pop("require", ())
    if "header" in options:
        headers = dict(map(_header, options.pop("header")))
        options["headers"] = {**model.options.get("headers", {}), **headers}
    if options.keys() & _OWN_OPTIONS.keys():
        replaced = model.options.keys() & _OWN_OPTIONS.keys() - options.keys()
        for key in replaced.union(*(_OWN_OPTIONS[kind] for kind in replaced)):
            model.options.pop(key, None)
    model.options.update(options)
    return model


def black_box(model: Problem, sides: Sides | None = None) -> Box | None:
    """None for a person."""
    kinds = [kind for kind in _OWN_OPTIONS if kind in model.options]
    if len(kinds) != 1:
        found = f", not {' and '.join(kinds)}" if kinds else ""
        raise UsageError(
            f"give one black box{found}: a command after --, --shell, a model file, "
            "--function, --url or --interactive"
        )
    kind, target = kinds[0], model.options[kinds[0]]
    own = {key: value for key, value in model.options.items() if key in _OF_ANY_BOX}
    if foreign := sorted(own.keys() - _OWN_OPTIONS[kind]):
        raise UsageError(f"{foreign[0]} does not apply to this kind of black box ({kind})")
    if kind in ("command", "shell"):
        command = Command(target, shell=kind == "shell", **own)
        constants = model.passing.shell_constants or {}
        model.passing.shell_constants = constants if kind == "shell" else None
        template = Template(command.template.argv, model.passing)
        complete(model, template)
        model.notes += [*model.flag_doubts, *template.doubts(model.features)]
        return command.reached_by(template, sides or Sides())
    if kind == "function":
        if own.get("label", "json") != "json":
            raise UsageError(
                "a function returns its label; --label json says that it returns a dict"
            )
        return Imported(target, str(model.folder.absolute()), "label" in own)
    return Http(target, **own) if kind == "url" else None


def _header(text: str) -> tuple[str, str]:
    name, equals, variable = text.partition("=")
    if not equals:
        raise UsageError("--header takes NAME=VARIABLE, where the environment holds the value")
    return name.strip(), variable.strip()
