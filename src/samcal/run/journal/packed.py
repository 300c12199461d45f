"""The labels of a run with many outputs, packed to save memory."""

from __future__ import annotations

import marshal
import sys
import zlib

from samcal.space.values import Label


class Packed:
    """Holds thousands of outputs in a few bytes each."""

    def __init__(self, labels: dict[str, Label], previous: object) -> None:
        """Pack a run's labels, sharing the outputs' names with the `previous` run if they agree."""
        names = tuple(labels)
        if isinstance(previous, Packed) and previous._names == names:
            self._names: tuple[str, ...] = previous._names
        else:
            self._names = tuple(map(sys.intern, names))
        self._labels = zlib.compress(marshal.dumps(list(labels.values())), level=1)

    def unpack(self) -> dict[str, Label]:
        labels = marshal.loads(zlib.decompress(self._labels))
        return dict(zip(self._names, labels, strict=True))
