"""The options that describe a problem, shared by `why`, `learn` and `ask`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

import click

from samcal.search.measures import QUANTITIES
from samcal.sides.interface import SideOption
from samcal.sides.registry import KINDS, OPTIONS

_F = TypeVar("_F", bound=Callable[..., Any])
_MEASURED_EXAMPLES = ", ".join(quantity.example for quantity in QUANTITIES)


def _all(*options: Callable[[Any], Any]) -> Callable[[_F], _F]:
    def decorate(function: _F) -> _F:
        for option in reversed(options):
            function = option(function)
        return function

    return decorate


def _side_option(option: SideOption) -> Callable[[Any], Any]:
    """Return an option of a kind of side. It collects repeats, so that they can be refused."""
    if option.metavar is None:
        return click.option(option.name, is_flag=True, help=option.help)
    return click.option(option.name, metavar=option.metavar, multiple=True, help=option.help)


feature_options = _all(
    click.option(
        "--flags",
        metavar='"-a -b"',
        multiple=True,
        help="On/off features, each named by its own text; or @FILE with one a line.",
    ),
    click.option(
        "--flag",
        metavar='"-k 2"',
        multiple=True,
        help='One on/off feature of several arguments, or with an off form: "-fx or -fno-x".',
    ),
    click.option(
        "--env",
        metavar="NAME[=VALUE]",
        multiple=True,
        help="A feature that sets this variable when on, and unsets it when off.",
    ),
    click.option(
        "--features",
        metavar="SPEC",
        multiple=True,
        help='A number of Booleans, or "fast mode=a,b,c size=1..100 '
        'lr=1e-4..1:log v=1.9,1.10:ordered".',
    ),
)
side_kind_options = _all(*map(_side_option, OPTIONS.values()))
change_options = _all(*(_side_option(kind.change_option) for kind in KINDS.values()))
side_options = _all(
    click.option(
        "--good",
        metavar="ARGS",
        multiple=True,
        help="Arguments that work, or @FILE with one a line.  [default: none]",
    ),
    click.option("--bad", metavar="ARGS", multiple=True, help="Arguments that do not, or @FILE."),
    side_kind_options,
    click.option(
        "--versions",
        metavar="COMMAND",
        help="Lists the versions of the package {name}, to find the first bad one.",
    ),
)
cause_options = _all(
    click.option(
        "--error",
        metavar="TEXT",
        help="Only a run that prints this has the failure.  [default: the bad side's error]",
    ),
    click.option(
        "--all",
        "find_all",
        is_flag=True,
        default=None,
        help="Go on to further causes, until the rest of the bad side passes.",
    ),
)
search_options = _all(
    feature_options,
    click.option(
        "--require",
        metavar="TEXT",
        multiple=True,
        help='A constraint, such as "not (-n and -g)". Repeatable.',
    ),
    click.option("--budget", type=int, metavar="N", help="The most runs, resumed ones included."),
    click.option(
        "--flaky",
        is_flag=True,
        default=None,
        help="The failure comes only sometimes, and rarely without its cause.",
    ),
    click.option(
        "--confidence", type=float, metavar="P", help="How sure to be of chance.  [default: 0.99]"
    ),
    click.option("--jobs", type=int, metavar="N", help="Runs in flight at once.  [default: 1]"),
    click.option(
        "--seed", type=int, metavar="N", help="The same seed gives the same run.  [default: 0]"
    ),
)
problem_options = _all(
    search_options,
    click.option(
        "--known", metavar="CSV", help="Runs that you have: a column per feature, and label."
    ),
    click.option(
        "--depth", type=int, metavar="N", help="Prove the tree among all trees this deep."
    ),
    click.option("--checks", type=int, metavar="N", help="Fresh checks that the tree must pass."),
    click.option(
        "--noise", type=float, metavar="P", help="The most chance that a run gives a wrong label."
    ),
    click.option(
        "--engine",
        metavar="NAME",
        help="exact, or the paper's approxmc or ganak.  [default: exact]",
    ),
    click.option(
        "--epsilon", type=float, metavar="X", help="ApproxMC's tolerance.  [default: 0.8]"
    ),
    click.option("--delta", type=float, metavar="P", help="ApproxMC's risk.  [default: 0.2]"),
    click.option(
        "--max-rounds", type=int, metavar="N", help="The paper's round limit.  [default: 2^n]"
    ),
    side_options,
)
box_options = _all(
    click.option(
        "--shell", metavar="LINE", help="A shell line as the black box; values stay text."
    ),
    click.option(
        "--label",
        metavar="RULE",
        help="status, error, stdout or regex:PATTERN; json or lines for many outputs; "
        f"a measurement, in quotes: {_MEASURED_EXAMPLES}; "
        "json:FIELD with --url.  [default: status]",
    ),
    click.option(
        "--timeout",
        type=float,
        metavar="SECONDS",
        help="Kill a run after this long, and label it timeout.",
    ),
    click.option("--keep-output", metavar="FOLDER", help="Keep what each run printed here."),
    click.option("--function", metavar="MODULE:NAME", help="A Python function as the black box."),
    click.option("--interactive", is_flag=True, default=None, help="You are the black box."),
    click.option("--url", metavar="URL", help="A web service as the black box."),
    click.option(
        "--send", metavar="json|query", help="How the point reaches the service.  [default: json]"
    ),
    click.option("--method", metavar="NAME", help="The HTTP method.  [default: POST or GET]"),
    click.option(
        "--header",
        metavar="NAME=VARIABLE",
        multiple=True,
        help="A header, from an environment variable. Repeatable.",
    ),
    click.option("--rate", type=float, metavar="N", help="The most requests a second."),
    click.option(
        "--retries",
        type=int,
        metavar="N",
        help="Of a request that failed. A POST or PATCH that may have been carried out (a timeout, "
        "a lost connection, 502, 504) is sent again only if this is given.  [default: 6]",
    ),
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
output_option = click.option("--output", metavar="NAME", help="Just this one of many outputs.")
run_options = _all(
    click.option("--journal", metavar="FILE", help="Keep every answer here, and resume from it."),
    click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster."),
    click.option("--dry-run", is_flag=True, help="Print the first commands, and run nothing."),
    click.option("--verbose", is_flag=True, help="Say why each run is chosen, and what it gave."),
    json_option,
)
