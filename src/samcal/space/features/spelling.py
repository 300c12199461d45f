"""Numbers and versions as they were written: 3.10 is not 3.1, and comes after 3.9."""

from __future__ import annotations

import re


class Spelt(float):
    """A number that remembers its text, until it is known whether a number was meant."""

    text: str

    def __new__(cls, text: str) -> Spelt:
        number = super().__new__(cls, text)
        number.text = text
        return number


def natural_key(text: str) -> list[str | tuple[int, str]]:
    """Sorts each run of digits as a number."""
    parts = re.split(r"0*(\d+)", text)
    return [(len(part), part) if at % 2 else part for at, part in enumerate(parts)]
