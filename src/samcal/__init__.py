"""Find the decision tree inside a black box in few runs, and prove it."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from samcal.api.black_boxes import BlackBox
    from samcal.api.check import check
    from samcal.api.explain import explain
    from samcal.api.learn import Learner, ManyLearner, learn, learn_many
    from samcal.api.load import load
    from samcal.api.reports import count_trees, diff, export, rules
    from samcal.api.verify import Verification, verify
    from samcal.api.why import why
    from samcal.boxes.command.box import Command
    from samcal.boxes.functions import Call
    from samcal.boxes.http import Http
    from samcal.errors import BlackBoxError, FileError, FlakyError, SamcalError, UsageError
    from samcal.report.difference import Difference, DifferingRegion
    from samcal.report.rules import Rule
    from samcal.search.results import ManyResult, Result, Run
    from samcal.search.why.results import Cause
    from samcal.space.features import Ordered
    from samcal.space.reals import Real
    from samcal.space.tree import Tree

__version__ = "0.1.0"
__all__ = [
    "BlackBox",
    "BlackBoxError",
    "Call",
    "Cause",
    "Command",
    "Difference",
    "DifferingRegion",
    "FileError",
    "FlakyError",
    "Http",
    "Learner",
    "ManyLearner",
    "ManyResult",
    "Ordered",
    "Real",
    "Result",
    "Rule",
    "Run",
    "SamcalError",
    "Tree",
    "UsageError",
    "Verification",
    "check",
    "count_trees",
    "diff",
    "explain",
    "export",
    "learn",
    "learn_many",
    "load",
    "rules",
    "verify",
    "why",
]

# Each name is imported at its first use, so that `import samcal` and `--help` stay quick.
_NAMES_BY_MODULE = {
    "api.black_boxes": ("BlackBox",),
    "api.check": ("check",),
    "api.explain": ("explain",),
    "api.learn": ("Learner", "ManyLearner", "learn", "learn_many"),
    "api.reports": ("count_trees", "diff", "export", "rules"),
    "api.load": ("load",),
    "api.verify": ("Verification", "verify"),
    "api.why": ("why",),
    "boxes.functions": ("Call",),
    "boxes.command.box": ("Command",),
    "boxes.http": ("Http",),
    "errors": ("BlackBoxError", "FileError", "FlakyError", "SamcalError", "UsageError"),
    "report.difference": ("Difference", "DifferingRegion"),
    "report.rules": ("Rule",),
    "search.why.results": ("Cause",),
    "search.results": ("ManyResult", "Result", "Run"),
    "space.features": ("Ordered",),
    "space.reals": ("Real",),
    "space.tree": ("Tree",),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for module, names in _NAMES_BY_MODULE.items():
            if name in names:
                globals()[name] = getattr(importlib.import_module(f"samcal.{module}"), name)
                return globals()[name]
        raise AttributeError(f"module 'samcal' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
