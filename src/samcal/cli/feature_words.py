"""The words of `--features`."""

from __future__ import annotations

import re
from collections.abc import Sequence

from samcal.files.model_file import Model
from samcal.model.features import BOOLEAN, Space


def add_features(model: Model, word: str) -> None:
    name, equals, values = word.partition("=")
    if word.isdecimal():
        names: Sequence[str] = Space(int(word[:12])).names
    else:
        names = [] if equals else [part for part in word.split(",") if part]
    for boolean in names:
        model.add(boolean, BOOLEAN)
    if bounds := re.fullmatch(r"(-?\d{1,18})\.\.(-?\d{1,18})", values):
        model.add(name, range(int(bounds[1]), int(bounds[2]) + 1))
    elif equals:
        parts = values.split(",")
        if len(parts) == 1:
            model.notes.append(f"{name} has the one value {values!r}; a range is written 1..5.")
        whole = all(re.fullmatch(r"0|-?[1-9]\d{0,17}", part) for part in parts)
        model.add(name, list(map(int, parts)) if whole else parts)
