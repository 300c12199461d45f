"""This module decides how features reach a command, where no model file of samcal's says so."""

from __future__ import annotations

import dataclasses
import os
import re

from samcal.boxes.command.passing import Route, Variable, route_of
from samcal.boxes.command.template import Template
from samcal.errors import UsageError
from samcal.formats.problem import Problem
from samcal.space.features.space import BOOLEAN
from samcal.space.values import Value

_MOST_VARIABLES_NAMED = 3


def add_variable(problem: Problem, text: str) -> None:
    """Pass `NAME` or `NAME=VALUE` as a variable. It is a new on/off feature if none is so named."""
    if text not in problem.features:
        problem.add(text, BOOLEAN)
    as_variable = route_of(text, {"env": text, "unset": True})
    assert as_variable is not None
    earlier = problem.passing.routes.get(text, Route())
    problem.passing.routes[text] = dataclasses.replace(earlier, variable=as_variable.variable)


def complete(problem: Problem, template: Template) -> None:
    """Give a way to the command to features that have none, where one is plainly meant."""
    routes = template.passing.routes
    for name, values in problem.features.items():
        if name not in routes and isinstance(values, list) and "" in values:
            _route_empty_value(problem, template, name, values)
    unrouted = [
        name
        for name in problem.features
        if name not in template.placeholders and name not in routes
    ]
    # Only the model file of another tool has no way to say how a feature is passed.
    if not problem.foreign or not unrouted:
        return
    if template.takes_flags:
        _as_assignments(problem, template, unrouted)
    elif len(unrouted) == len(problem.features) and not template.doubts(unrouted):
        _as_variables(problem, template)


def _route_empty_value(
    problem: Problem, template: Template, name: str, values: list[Value]
) -> None:
    """Let an empty value give no argument, if the feature's other values are options."""
    routes = template.passing.routes
    others = [value for value in values if value != ""]
    others_are_options = bool(others) and all(str(value).startswith("-") for value in others)
    if name not in template.placeholders:
        if others_are_options and template.takes_flags:
            by_value = {value: (str(value),) if value else () for value in values}
            routes[name] = Route(arguments_by_value=by_value)
        return
    if not _is_whole_argument(name, template):
        return
    if others_are_options:
        routes[name] = Route(vanishes_if_empty=True)
        effect = "gives no argument, as its other values are options"
    else:
        effect = "is an empty argument. For no argument, use args in a model file"
    problem.notes.append(f"Where {name} is empty, {{{name}}} {effect}.")


def _is_whole_argument(name: str, template: Template) -> bool:
    """Check whether a feature's placeholder stands by itself anywhere in the command."""
    placeholder = f"{{{name}}}"
    if placeholder in template.argv:
        return True
    as_a_word = rf"(?<!\S){re.escape(placeholder)}(?!\S)"
    return template.shell and re.search(as_a_word, template.argv[-1]) is not None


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
