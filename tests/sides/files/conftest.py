import itertools
import pickle

import pytest

from samcal.sides.files import read_pair


class Compared:
    """A pair of files, with short ways to look at it."""

    def __init__(self, pair):
        self.pair = pair
        self.changes = {change.name: (change.good, change.bad) for change in pair.changes}
        self.names = list(self.changes)

    def text(self, *applied, **options):
        return self.pair.mixture(applied, **options).decode()

    def parts(self, *path):
        return list(self.pair.parts(path).names)

    def only(self, *path):
        """Return the mixture that makes nothing but this part."""
        left_out = [
            (*path[:depth], other)
            for depth in range(1, len(path))
            for other in self.parts(*path[:depth])
            if other != path[depth]
        ]
        return self.text(path[0], left_out=left_out)

    def subsets(self):
        sizes = range(len(self.names) + 1)
        return [subset for size in sizes for subset in itertools.combinations(self.names, size)]

    def random_mixture(self, rng):
        """Return a mixture with a random half of the changes, and of their parts at each depth."""
        applied = [name for name in self.names if rng.random() < 0.5]
        left_out, waiting = [], [(name,) for name in applied]
        while waiting:
            path = waiting.pop()
            for part in self.parts(*path):
                (left_out if rng.random() < 0.3 else waiting).append((*path, part))
        return self.text(*applied, left_out=left_out)


@pytest.fixture
def compared(tmp_path):
    """Compare two texts as files with this ending. The pair is pickled, as it is for Dask."""

    def compare(suffix, good, bad, format=None):
        paths = [tmp_path / f"{name}{suffix}" for name in ("good", "bad")]
        for path, text in zip(paths, (good, bad), strict=True):
            path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return Compared(pickle.loads(pickle.dumps(read_pair(*paths, format))))

    return compare


@pytest.fixture
def in_folder():
    """Compare two texts as versions of a file in a folder."""
    from samcal.sides.files import pair_of

    def compare(name, good, bad):
        good, bad = (text if isinstance(text, bytes) else text.encode() for text in (good, bad))
        return Compared(pair_of(name, good, bad, in_folder=True))

    return compare
