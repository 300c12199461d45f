import itertools
import pickle

import pytest

from samcal.sides.changes import Made, Mixture, by_name
from samcal.sides.files.pair import FileSide, pair_of

LAYOUT = "(comments and layout)"


class Compared:
    """A pair of files, with short ways to look at it."""

    def __init__(self, pair):
        self.pair = pair
        self.by_name = by_name(pair.changes)
        self.all_names = list(self.by_name)
        self.changes = {c.name: (c.good, c.bad) for c in pair.changes if c.name != LAYOUT}
        self.names = list(self.changes)

    def at(self, name, *names):
        change = self.by_name[name]
        for name in names:
            change = change.parts[name]
        return change

    def content(self, *applied, left_out=(), versions=None):
        pins = {(name,): version for name, version in (versions or {}).items()}
        mixture = Mixture(frozenset(applied), frozenset(left_out), pins)
        return self.pair.content(Made(self.by_name, mixture))

    def text(self, *applied, **options):
        return self.content(*applied, **options).decode()

    def parts(self, *path):
        return list(self.at(*path).parts)

    def only(self, *path):
        """Return the mixture that makes nothing but this part."""
        left_out = [
            (*path[:depth], other)
            for depth in range(1, len(path))
            for other in self.parts(*path[:depth])
            if other != path[depth]
        ]
        return self.text(path[0], left_out=left_out)

    def undone(self, *path):
        """Return the bad file without this change or part."""
        return self.text(*self.all_names, left_out=[path])

    def subsets(self):
        sizes = range(len(self.names) + 1)
        return [subset for size in sizes for subset in itertools.combinations(self.names, size)]

    def random_mixture(self, rng):
        """Return a mixture with a random half of the changes, and of their parts at each depth."""
        applied = [name for name in self.all_names if rng.random() < 0.5]
        left_out, waiting = [], [(name,) for name in applied]
        while waiting:
            path = waiting.pop()
            for part in self.parts(*path):
                (left_out if rng.random() < 0.3 else waiting).append((*path, part))
        return self.text(*applied, left_out=left_out)

    def spliced_ends(self):
        """Return both ends as they are spliced, which `content` would not trouble to do."""
        none, every = (Made(self.by_name, Mixture(frozenset(n))) for n in ((), self.all_names))
        return self.pair._text(none, 0), self.pair._text(every, -1)


@pytest.fixture
def compared(tmp_path):
    """Compare two texts as files with this ending. The pair is pickled, as it is for Dask."""

    def compare(suffix, good, bad, format=None):
        paths = [tmp_path / f"{name}{suffix}" for name in ("good", "bad")]
        for path, text in zip(paths, (good, bad), strict=True):
            path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return Compared(pickle.loads(pickle.dumps(FileSide(*map(str, paths), format))))

    return compare


@pytest.fixture
def in_folder():
    """Compare two texts as versions of a file in a folder."""

    def compare(name, good, bad):
        good, bad = (text if isinstance(text, bytes) else text.encode() for text in (good, bad))
        return Compared(pair_of(name, good, bad))

    return compare
