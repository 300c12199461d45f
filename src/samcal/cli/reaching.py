"""How features reach a command, where the command line says so or a model cannot."""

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


def add_variable(model: Problem, text: str) -> None:
    """`NAME` or `NAME=VALUE`: a new on/off feature, unless a feature has that name."""
    if text not in model.features:
        model.add(text, BOOLEAN)
    as_variable = route_of(text, {"env": text, "unset": True})
    assert as_variable is not None
    earlier = model.passing.routes.get(text, Route())
    model.passing.routes[text] = dataclasses.replace(earlier, variable=as_variable.variable)


def complete(model: Problem, template: Template) -> None:
    """Give a way to the command to features that have none, where one is plainly meant."""
    named, routes = template.placeholders, template.passing.routes
    for name, values in model.features.items():
        if name not in routes and isinstance(values, list) and "" in values:
            _with_empty_value(model, template, name, values)
    left = [name for name in model.features if name not in named and name not in routes]
    if not model.foreign or not left:
        return
    if template.takes_flags:
        if left := [name for name in left if list(model.features[name]) != list(BOOLEAN)]:
            routes.update({name: Route(arguments=(f"{name}={{}}",)) for name in left})
            model.notes.append(f"In {{flags}}, parameters are passed like '{left[0]}=VALUE'.")
    elif len(left) == len(model.features) and not template.doubts(left):
        _as_variables(model, template)


def _with_empty_value(model: Problem, template: Template, name: str, values: list[Value]) -> None:
    options = len(values) > 1 and all(str(value).startswith("-") for value in values if value != "")
    alone = re.search(rf"(?<!\S)\{{{re.escape(name)}\}}(?!\S)", template.argv[-1])
    alone = alone if template.shell else None
    if name not in template.placeholders:
        if options and template.takes_flags:
            by_value = {value: (str(value),) if value else () for value in values}
            template.passing.routes[name] = Route(arguments_by_value=by_value)
    elif alone or f"{{{name}}}" in template.argv:
        if options:
            template.passing.routes[name] = Route(vanishes_if_empty=True)
        model.notes.append(
            f"Where {name} is empty, {{{name}}} gives no argument, as its other values are options."
            if options
            else f"Where {name} is empty, {{{name}}} is an empty argument. For no argument, use "
            "args in a model file."
        )


def _as_variables(model: Problem, template: Template) -> None:
    taken = set(os.environ)
    variables = []
    for name in model.features:
        variable = re.sub(r"\W|^(?=\d)", "_", name, flags=re.ASCII)
        if variable in taken:
            raise UsageError(
                f"{name!r} cannot be passed as the variable {variable}, which is in use: put "
                "{flags}, or a placeholder for each parameter, in the command"
            )
        taken.add(variable)
        template.passing.routes[name] = Route(variable=Variable(variable))
        variables.append(variable)
    shown = ", ".join(f"${variable}" for variable in variables[:3])
    model.notes.append(
        "The command has no placeholder, so it must read the parameters from its environment: "
        f"{shown}{' and so on' * (len(model.features) > 3)}. For arguments, put {{flags}} in it."
    )
