"""What the texts of a space's constraints mean."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property, lru_cache

from samcal.space.constraints.clauses import Clauses
from samcal.space.constraints.draws import Draws
from samcal.space.constraints.parser import parse_constraint
from samcal.space.features.space import Space


class Requirements:
    """No use changes it, so domains may share it."""

    def __init__(self, space: Space, texts: tuple[str, ...], strict: bool) -> None:
        notes: list[str] = []
        self._sizes = space.sizes
        self.formulas = tuple(parse_constraint(text, space, strict, notes) for text in texts)
        self.notes = tuple(dict.fromkeys(notes))
        self.clauses = Clauses(space.sizes, self.formulas)

    @cached_property
    def draws(self) -> Draws:
        return Draws(self._sizes, self.formulas)


@dataclass(frozen=True)
class _Exactly:
    """A space as a key. Spaces are equal although one has True for 1, or a list for an Ordered."""

    space: Space = field(compare=False)
    spelt: str


def requirements_of(space: Space, texts: tuple[str, ...], strict: bool) -> Requirements:
    """A model file, the run and its journal each make a domain of the same texts, parsed once."""
    if not texts or not all(isinstance(text, str) for text in texts):
        return Requirements(space, texts, strict)
    return _remembered(_Exactly(space, repr(space.features)), texts, strict)


@lru_cache(maxsize=2)
def _remembered(key: _Exactly, texts: tuple[str, ...], strict: bool) -> Requirements:
    return Requirements(key.space, texts, strict)
