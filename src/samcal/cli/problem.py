"""Turn a model file and the command line into features, settings and a black box."""

from __future__ import annotations

import dataclasses
import os
import re
import shlex
from collections.abc import Mapping
from typing import Any

from samcal.boxes.base import Box
from samcal.boxes.command.box import Command
from samcal.boxes.command.template import Route, Template, Variable, route_of
from samcal.boxes.description import CommandDescription, FunctionDescription, HttpDescription
from samcal.boxes.functions import Imported
from samcal.boxes.http import Http
from samcal.errors import UsageError
from samcal.formats.problem import (
    OPTIONS_BY_BOX_KIND,
    BoxOptions,
    Problem,
    add_features,
    add_flag,
    add_flag_file,
    add_flags,
)
from samcal.run.journal.file import is_journal, read_journal
from samcal.secrets.masking import Masker
from samcal.sides.arguments import split_words
from samcal.sides.mixing import Sides
from samcal.space.constraints.domain import Domain
from samcal.space.features import BOOLEAN
from samcal.space.values import Value

_MOST_VARIABLES_NAMED = 3


def describe(path: str | None, given: Mapping[str, Any]) -> Problem:
    """Read a model file, if there is one, and then the options of the command line."""
    if path and is_journal(path):
        raise UsageError(
            f"{path} is a journal. To go on from it, give it with --journal, and the black box "
            "again. To learn its problem anew, add --journal with a new file"
        )
    if not path:
        return with_options(Problem(), given)
    from samcal.formats.model_file import read_model  # late, for a quick start without one

    return with_options(read_model(path), given)


def problem_in_journal(path: str) -> Problem:
    """Return the problem that a journal states, with its black box if it can be made again."""
    journal = read_journal(path)
    box = journal.box
    problem = Problem(
        journal.space.to_dict(),
        require=list(journal.require),
        settings=dataclasses.asdict(journal.settings) | {"budget": None},  # it was for the old runs
        box_to_name=box.title,
    )
    if isinstance(box, CommandDescription):
        problem.passing = box.passing
        argv = [_moved_here(word, box.folder, box.template.shell) for word in box.argv]
        command, shell = (None, argv[-1]) if box.template.shell else (argv, None)
        problem.box = BoxOptions(command, shell, label=box.label, timeout=box.timeout)
    elif isinstance(box, HttpDescription):  # A journal keeps neither the whole URL nor the headers.
        problem.box = BoxOptions(label=box.label, send=box.send, method=box.method)
    elif isinstance(box, FunctionDescription):
        function = box.name if box.source_digest else None  # if it was named on a command line
        problem.box = BoxOptions(function=function, label="json" if journal.many else None)
    return problem


def with_options(problem: Problem, parsed: Mapping[str, Any]) -> Problem:
    """Add the command line's features and constraints to a problem, and override the rest of it."""
    given = {name: value for name, value in parsed.items() if value not in (None, (), [])}
    for text in given.get("flags", ()):
        if text.startswith("@") and (os.path.exists(text[1:]) or len(text.split()) == 1):
            add_flag_file(problem, text[1:])
        else:
            add_flags(problem, split_words(text))
    for text in given.get("flag", ()):
        add_flag(problem, text)
    for text in given.get("features", ()):
        for word in split_words(text):
            add_features(problem, word)
    for text in given.get("env", ()):
        _add_variable(problem, text)
    problem.require += given.get("require", ())
    if "header" in given:
        given["headers"] = dict(problem.box.headers or {}) | dict(map(_header, given["header"]))
    problem.override(given)
    return problem


def domain_of(problem: Problem) -> Domain:
    """Return the features and constraints of a problem that has no sides."""
    if not problem.features:
        raise UsageError("there are no features: give --flags, --features or a model file")
    return Domain(problem.features, problem.require)


def black_box(problem: Problem, sides: Sides | None = None) -> Box | None:
    """Return the black box that a problem's options give, or None if that is a person."""
    kind = _box_kind(problem)
    options = problem.box.given
    target = options.pop(kind)
    if misplaced := sorted(options.keys() - OPTIONS_BY_BOX_KIND[kind]):
        raise UsageError(f"{misplaced[0]} does not apply to this kind of black box ({kind})")
    if kind in ("command", "shell"):
        command = Command(target, shell=kind == "shell", **options)
        sides = sides or Sides()
        _mark_secrets_in_flags(problem, command.template, sides.masker)
        return command.reached_by(_template_for(problem, command.template), sides)
    if kind == "function":
        if problem.box.label not in (None, "json"):
            raise UsageError(
                "a function returns its label; --label json says that it returns a dict"
            )
        return Imported(target, str(problem.folder.absolute()), problem.box.label == "json")
    return Http(target, **options) if kind == "url" else None


def _moved_here(word: str, folder: str | None, in_shell: bool) -> str:
    """Point the paths into a journal's folder at this one, where that is another checkout."""
    if folder is None:
        return word
    here = os.getcwd()
    if in_shell and shlex.quote(here) != here:
        here = os.curdir

    def moved(path: re.Match[str]) -> str:
        return here + path[1] if os.path.exists(here + path[1]) else path[0]

    return re.sub(rf"(?<![\w./]){re.escape(folder)}((?:/[\w.+-]+)*)(?![\w.+-])", moved, word)


def _box_kind(problem: Problem) -> str:
    kinds = problem.box.kinds
    if len(kinds) == 1:
        return kinds[0]
    wanted = "give one black box"
    if problem.box_to_name and not kinds:
        wanted = f"a journal cannot make {problem.box_to_name} again, so give it"
    if kinds:
        wanted += f", not {' and '.join(kinds)}"
    raise UsageError(
        f"{wanted}: a command after --, --shell, a model file, --function, --url or --interactive"
    )


def _mark_secrets_in_flags(problem: Problem, template: Template, masker: Masker) -> None:
    """Rename each feature that has a secret in its name, as a flag such as `--password=X` has."""
    masker.take_arguments([*template.argv, *problem.features])
    problem.features = {masker.marked(name): values for name, values in problem.features.items()}
    routes = problem.passing.routes
    problem.passing.routes = {masker.marked(name): route for name, route in routes.items()}
    problem.require = masker.marked(problem.require)
    if unset := ", ".join(f"${name}" for name in masker.unset_variables):
        problem.notes.append(
            f"Variables stand for the secrets in the arguments: {unset}. Export them before you "
            "paste a line from here."
        )


def _template_for(problem: Problem, bare: Template) -> Template:
    """Give a command's template the routes of the problem, and note what looks mistaken in it."""
    constants = problem.passing.shell_constants or {}
    problem.passing.shell_constants = constants if bare.shell else None
    template = Template(bare.argv, problem.passing)
    _complete_routes(problem, template)
    problem.notes += [*problem.flag_doubts, *template.doubts(problem.features)]
    return template


def _header(text: str) -> tuple[str, str]:
    name, equals, variable = text.partition("=")
    if not equals:
        raise UsageError("--header takes NAME=VARIABLE, where the environment holds the value")
    return name.strip(), variable.strip()


# How features reach a command, where no model file of samcal's says so.


def _add_variable(problem: Problem, text: str) -> None:
    """Pass `NAME` or `NAME=VALUE` as a variable. It is a new on/off feature if none is so named."""
    if text not in problem.features:
        problem.add(text, BOOLEAN)
    as_variable = route_of(text, {"env": text, "unset": True})
    assert as_variable is not None
    earlier = problem.passing.routes.get(text, Route())
    problem.passing.routes[text] = dataclasses.replace(earlier, variable=as_variable.variable)


def _complete_routes(problem: Problem, template: Template) -> None:
    """Give a way to the command to features that have none, where one is plainly meant."""
    routes = template.passing.routes
    for name, values in problem.features.items():
        if name not in routes and isinstance(values, list) and "" in values:
            _route_empty_value(problem, template, name, values)
    if not problem.foreign:  # Only the model file of another tool cannot say how one is passed.
        return
    reached = template.placeholders | routes.keys()
    unrouted = [name for name in problem.features if name not in reached]
    if template.takes_flags:
        _as_assignments(problem, template, unrouted)
    elif len(unrouted) == len(problem.features) and not template.doubts(unrouted):
        _as_variables(problem, template)


def _route_empty_value(
    problem: Problem, template: Template, name: str, values: list[Value]
) -> None:
    """Let an empty value give no argument, if the feature's other values are options."""
    others = [value for value in values if value != ""]
    others_are_options = bool(others) and all(str(value).startswith("-") for value in others)
    placeholder = f"{{{name}}}"
    is_a_word = template.shell and re.search(
        rf"(?<!\S){re.escape(placeholder)}(?!\S)", template.argv[-1]
    )
    if name not in template.placeholders:
        if others_are_options and template.takes_flags:
            by_value = {value: (str(value),) if value else () for value in values}
            template.passing.routes[name] = Route(arguments_by_value=by_value)
    elif is_a_word or placeholder in template.argv:
        effect = "is an empty argument. For no argument, use args in a model file"
        if others_are_options:
            template.passing.routes[name] = Route(vanishes_if_empty=True)
            effect = "gives no argument, as its other values are options"
        problem.notes.append(f"Where {name} is empty, {placeholder} {effect}.")


def _as_assignments(problem: Problem, template: Template, names: list[str]) -> None:
    """Pass each of these features as NAME=VALUE among the flags, unless it is on or off."""
    valued = [name for name in names if list(problem.features[name]) != list(BOOLEAN)]
    for name in valued:
        template.passing.routes[name] = Route(arguments=(f"{name}={{}}",))
    if valued:
        problem.notes.append(f"In {{flags}}, parameters are passed like '{valued[0]}=VALUE'.")


def _as_variables(problem: Problem, template: Template) -> None:
    """Pass every feature in the environment, since the command has no placeholder."""
    taken = set(os.environ)
    variables = []
    for name in problem.features:
        variable = re.sub(r"\W|^(?=\d)", "_", name, flags=re.ASCII)
        if variable in taken:
            raise UsageError(
                f"{name!r} cannot be passed as the variable {variable}, which is in use: put "
                "{flags}, or a placeholder for each parameter, in the command"
            )
        taken.add(variable)
        template.passing.routes[name] = Route(variable=Variable(variable))
        variables.append(variable)
    shown = ", ".join(f"${variable}" for variable in variables[:_MOST_VARIABLES_NAMED])
    if len(variables) > _MOST_VARIABLES_NAMED:
        shown += " and so on"
    problem.notes.append(
        "The command has no placeholder, so it must read the parameters from its environment: "
        f"{shown}. For arguments, put {{flags}} in it."
    )
