"""What a model file or a command line says: a black box, its features, constraints and options."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from samcal.formats.toml import KeyProblem


@dataclass
class Problem:
    """`options` has the keys of the command line, which may override them."""

    features: dict[str, Any] = field(default_factory=dict)
    passing: dict[str, dict[str, Any]] = field(default_factory=dict)
    require: list[str] = field(default_factory=list)
    options: dict[str, Any] = field(default_factory=dict)
    folder: Path = field(default_factory=Path)
    notes: list[str] = field(default_factory=list)
    flag_doubts: list[str] = field(default_factory=list)  # notes that hold only for a command
    foreign: bool = False  # in a format that cannot say how a value reaches a command

    def add(self, name: str, values: Any) -> None:
        if name in self.features:
            raise KeyProblem(name, f"the feature {name!r} is listed twice")
        self.features[name] = values
