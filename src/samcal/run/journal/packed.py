"""The answer of a run with many outputs, as it is held in memory."""

from __future__ import annotations

import marshal
import sys
import zlib

from samcal.space.values import Label


class Packed:
    """Thousands of outputs in a few bytes each. Runs that name the same outputs share the names."""

    def __init__(self, answer: dict[str, Label], previous: object) -> None:
        names = tuple(answer)
        before = previous._names if isinstance(previous, Packed) else ()
        self._names: tuple[str, ...] = before if before == names else tuple(map(sys.intern, names))
        self._labels = zlib.compress(marshal.dumps(list(answer.values())), 1)

    def unpack(self) -> dict[str, Label]:
        return dict(zip(self._names, marshal.loads(zlib.decompress(self._labels)), strict=True))
