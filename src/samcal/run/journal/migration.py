"""Bring the lines of a journal of format 1, 2 or 3 up to date, as they are read.

Nothing else knows of those formats. The file itself is left as it is, and may have been added to
since, so each line is judged by what it lacks, and not by the version in the first.
"""

from __future__ import annotations

import contextlib
import json
from typing import Any

from samcal.run.journal.state import Journal
from samcal.secrets.masking import Masker


class Migration:
    """Migrates the lines of one file, in their order."""

    def __init__(self, second_line: bytes) -> None:
        """Find the secrets of a command, which were recorded as they were."""
        self._masker = Masker()
        # The reader reports damage, and any other kind of black box has no arguments.
        with contextlib.suppress(
            ValueError, LookupError, TypeError, AttributeError, RecursionError
        ):
            start = json.loads(second_line)["start"]
            if "version" not in start:
                self._masker.take_arguments(_arguments_in(start))

    def migrated(self, line: Any, journal: Journal | None) -> Any:
        """Return a line as it would be written today. `journal` holds the lines before it."""
        if self._masker.digest_of_arguments is not None:
            line = self._masker.marked(line)
        if "start" in line and "version" not in line["start"]:
            box = line["start"]["box"]
            if "--good-rev" in json.dumps(box):
                box.pop("whole_sides", None)  # git's files were hashed otherwise
        elif "result" in line and journal:
            # What is wrong with a result shows when it is used. The runs can do without it.
            with contextlib.suppress(LookupError, TypeError, AttributeError):
                _migrate_result(line["result"], journal)
        return line


def _arguments_in(start: dict[str, Any]) -> list[str]:
    """Return the words of a command, followed by the arguments of each end."""
    words = list(start["box"]["command"])
    routes = start["box"]["passing"]
    for end in ("good", "bad"):
        placed = list(routes.get("{flags}", {}).get("fixed", ()))
        for name, route in routes.items():
            placed += [at for on, *at in route.get("placed", ()) if on == start[end][name]]
        words += [word for _, unit in sorted(placed) for word in unit]
    return words


def _migrate_result(result: dict[str, Any], journal: Journal) -> None:
    if journal.question == "learn":
        for of_an_output in result["outputs"].values() if journal.many else [result]:
            _migrate_claim(of_an_output, journal)
    elif "commit" not in result:
        result.setdefault("causes", [result["changes"]] if result["changes"] else [])
        # A cause with no error was found by the label alone, and is shown as it was found.
        result["label_decides"] = bool(result["changes"]) and not result.get("error")


def _migrate_claim(result: dict[str, Any], journal: Journal) -> None:
    """Let the status of a tree say no more than was established."""
    result.setdefault("coverage", None)
    # This last sentence only repeated `error_rate`.
    result["summary"] = result["summary"].partition(" Going only by the ")[0]
    if result["status"] in ("stopped", "refuted"):
        return
    depths_that_prove = (journal.settings.depth, journal.space.any_depth)
    if "claim" in result:
        result["status"] = result["claim"]
    elif result["status"] == "proved" and result["depth"] not in depths_that_prove:
        result["status"] = "tested"
        result["summary"] = result["summary"].replace("Proved", "Tested", 1)
