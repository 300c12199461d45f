"""At most so many literals, by PySAT's cardinality encodings."""

from __future__ import annotations

from collections.abc import Sequence

from pysat.card import CardEnc, EncType
from pysat.formula import IDPool

_MOST_CELLS = 500  # of a sequential counter, which propagates best but grows as k (n - k)


def at_most(literals: Sequence[int], most: int, pool: IDPool) -> list[list[int]]:
    if not 0 <= most < len(literals):
        return [[]] if most < 0 else []
    small = most * (len(literals) - most) <= _MOST_CELLS
    encoding = EncType.seqcounter if small else EncType.kmtotalizer
    clauses: list[list[int]] = CardEnc.atmost(literals, most, vpool=pool, encoding=encoding).clauses
    return clauses


def at_least(literals: Sequence[int], least: int, pool: IDPool) -> list[list[int]]:
    return at_most([-literal for literal in literals], len(literals) - least, pool)
