"""Two environments and two files, and their mixtures. Only here are their values held."""

from __future__ import annotations

import contextlib
import hashlib
import json
import os
import tempfile
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from samcal.sides.secrets import Scrubber, looks_secret, secrets_set_in

_HASH_ROUNDS = 20_000  # so that the digest is no quick way to test guesses at a password
_MOST_SPELT_OUT = 6


class Values(NamedTuple):
    """None where a side has none."""

    good: str | None
    bad: str | None


class Mixer(Protocol):
    def mixture(self, applied: Collection[str]) -> bytes: ...


def scratch_folder() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="samcal-", ignore_cleanup_errors=True)


def _differs_here(name: str, value: str | None) -> bool:
    """Those that a shell keeps for itself differ from one command to the next."""
    return name not in ("_", "SHLVL", "OLDPWD") and os.environ.get(name) != value


@dataclass
class Sides:
    variables: dict[str, Values] = field(default_factory=dict)  # also those that do not differ
    keys: dict[str, Values] = field(default_factory=dict)  # the changes between the files
    files: Mixer | None = None
    file_name: str = ""

    def sets(self, variable: str) -> bool:
        return variable in self.variables

    def environment(self, applied: Collection[str]) -> dict[str, str | None]:
        """What is laid over samcal's own environment. None unsets a variable."""
        chosen = set(applied)
        return {name: values[name in chosen] for name, values in self.variables.items()}

    @contextlib.contextmanager
    def mixture(self, applied: Collection[str]) -> Iterator[str | None]:
        """The path of a file with these changes, for as long as it is needed."""
        if self.files is None:
            yield None
            return
        with scratch_folder() as folder:
            path = Path(folder, self.file_name)
            path.write_bytes(self.files.mixture(set(applied)))
            yield str(path)

    def spelt_out(self, applied: Collection[str]) -> list[str] | None:
        """An `env` command that sets up a run from here, if one is short and holds no secret."""
        wanted = self.environment(applied).items()
        own = {name: v for name, v in wanted if name in applied or _differs_here(name, v)}
        secret = any(looks_secret(name, value or "") for name, value in own.items())
        if self.files or secret or len(own) > _MOST_SPELT_OUT:
            return None
        unset = [word for name, value in own.items() if value is None for word in ("-u", name)]
        given = [f"{name}={value}" for name, value in own.items() if value is not None]
        return ["env", *unset, *given] if own else []

    def describe(self) -> dict[str, Any]:
        """Enough to notice that a change has other values than before."""
        changed = {name: own for name, own in self.variables.items() if own.good != own.bad}
        if not changed and not self.keys:
            return {}
        text = json.dumps([changed, self.keys], sort_keys=True).encode()
        return {"sides": hashlib.pbkdf2_hmac("sha256", text, b"samcal", _HASH_ROUNDS).hex()[:8]}

    def scrubbed(self, text: str) -> str:
        return self._scrubber.scrubbed(text)

    def scrubbed_label(self, label: Any) -> Any:
        if isinstance(label, Mapping):
            return {self.scrubbed_label(k): self.scrubbed_label(v) for k, v in label.items()}
        return self.scrubbed(label) if isinstance(label, str) else label

    def shown(self, text: str) -> str:
        return self._scrubber.shown(text)

    @cached_property
    def _scrubber(self) -> Scrubber:
        """Of every variable, and of what looks like a secret in the files."""
        marks = {}
        for own in (self.variables, self.keys):
            for name, values in own.items():
                for side, value in zip(Values._fields, values, strict=True):
                    if value and (own is self.variables or looks_secret(name, value)):
                        mark = f"«{name}»" if values.good == values.bad else f"«{side} {name}»"
                        marks[mark] = name, value if own is self.variables else value.strip("\"'")
        shared = secrets_set_in(os.fsdecode(self.files.mixture(()))) if self.files else []
        for number, value in enumerate(shared, 1):
            marks[f"«secret {number}»"] = "secret", value
        return Scrubber(marks)
