"""This module keeps numbers and versions as written: 3.10 is not 3.1, and comes after 3.9."""

from __future__ import annotations

import re


class Spelt(float):
    """This float remembers its text, until it is known whether a number or a version was meant."""

    text: str

    def __new__(cls, text: str) -> Spelt:
        number = super().__new__(cls, text)
        number.text = text
        return number


def natural_key(text: str) -> list[str | tuple[int, str]]:
    """Return a key that sorts text with each sequence of digits taken as a number."""
    # The digits are at the odd indices, without leading zeros, so the longer number is larger.
    parts = re.split(r"0*(\d+)", text)
    return [(len(part), part) if index % 2 else part for index, part in enumerate(parts)]
