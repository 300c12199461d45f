"""Keep secrets out of journals and off screens: `finding` tells them, and `masking` hides them."""

from typing import NamedTuple

MASK = "********"


class Text(NamedTuple):
    """Something of the user's that may hold secrets: a file with its path, or a variable."""

    name: str
    content: str
    is_variable: bool = False
    end: str | None = None  # of a variable: "good" or "bad", unless both ends have this value
