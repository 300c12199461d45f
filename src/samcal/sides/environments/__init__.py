"""Read two saved environments, whichever program or person wrote them.

One line means different things in different formats: `M="a"` has quotes in its value if `env`
printed it, and none in a .env file. So `guessing` decides the format of both files together.
`listing`, `shells` and `by_hand` have the readers.

Values may be secrets, so an error or a note names a line or a variable, and never shows a value.
"""

from __future__ import annotations

from typing import NamedTuple

from samcal.errors import UsageError
from samcal.sides.environments.guessing import Reading, guess_together, notes_on
from samcal.sides.environments.saved import Format, SavedEnvironment
from samcal.textfiles import PathLike

FORMATS = tuple(format.value for format in Format)


class Environments(NamedTuple):
    """The variables of both sides, and notes on what had to be assumed to read them."""

    good: dict[str, str]
    bad: dict[str, str]
    notes: list[str]


def read_environments(
    good_path: PathLike, bad_path: PathLike, format: str | None = None
) -> Environments:
    """Read both files in `format`, which is one of `FORMATS`, or else in the likeliest format.

    No `$NAME` is expanded, and bytes that are not text reach a program intact.
    """
    if format is not None and format not in FORMATS:
        raise UsageError(f"an environment's format is one of {', '.join(FORMATS)}, not {format!r}")
    files = SavedEnvironment(good_path), SavedEnvironment(bad_path)
    if format is None:
        good, bad = guess_together(*files)
    else:
        good, bad = (Reading.as_chosen(file, Format(format)) for file in files)
    return Environments(good.variables, bad.variables, notes_on([good, bad]))
