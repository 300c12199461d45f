"""A good and a bad file, the changes between them, and the files that lie between."""

from __future__ import annotations

import re
from collections import Counter
from typing import NamedTuple

from samcal.errors import FileError, UsageError
from samcal.sides.changes import Change, Made, Mixture, by_name, numbered
from samcal.sides.files.formats import Source, compare, suffix_of
from samcal.sides.splice import BAD, GOOD, written
from samcal.textfiles import PathLike, read_bytes, unicode_encoding

_KEYS_OF_A_SMALL_RECORD = 5
_SMALL_RECORDS_IN_A_FILE = 16
# What may be written into a file as a version. It has nothing that any format would act on.
_VERSION = re.compile(r"-?\w[\w.+!~:-]*")


class _Form(NamedTuple):
    """How a text is saved. A text with mixed line ends keeps them, and has LF as its form."""

    encoding: str
    mark: str
    line_end: str
    ends_its_last_line: bool

    def encode(self, text: str) -> bytes:
        if not self.ends_its_last_line:
            text = text.removesuffix("\n")
        if self.line_end != "\n":
            text = re.sub(r"\r?\n", self.line_end, text)
        errors = "surrogateescape" if self.encoding == "utf-8" else "replace"
        return (self.mark + text).encode(self.encoding, errors)


class FilePair:
    """Two files. With no change made a mixture is the good file, and with all it is the bad one.

    Comments, the order of keys, layout and encoding are mostly no changes of their own. What
    differs in them is the last change, which says from which file a mixture takes them.
    """

    def __init__(
        self, paths: tuple[str, str], good: bytes, bad: bytes, format: str | None, in_folder: bool
    ) -> None:
        self.contents = good, bad
        self.suffix = suffix_of(paths)
        self.sources, self._forms = _decoded(paths, self.contents)
        self.format, splice, self.notes = compare(*self.sources, format, in_folder)
        self.changes = numbered(splice.changes)
        self.are_hunks = splice.are_hunks
        _drop_large_outer_records(self.changes)
        self._complete = splice.complete
        self._pieces = [splice.piece_like(GOOD)]
        self._layout: Change | None = None
        changes = by_name(self.changes)
        all_made = self._text(Made(changes, Mixture(frozenset(changes))), GOOD)
        if self._forms[GOOD].encode(all_made) != bad:
            is_same_text = all_made == self.sources[BAD].text
            name = "(encoding and line ends)" if is_same_text else "(comments and layout)"
            self._layout = Change(name, "as in the good file", "as in the bad", is_a_remark=True)
            self.changes = numbered([*self.changes, self._layout])
            self._pieces.append(splice.piece_like(BAD))

    def content(self, made: Made) -> bytes:
        """Return the file that a mixture has."""
        if made.changes.isdisjoint(self.changes):
            return self.contents[GOOD]
        if all(map(made.is_whole, self.changes)):
            return self.contents[BAD]
        for change, version in made.versions.items():
            if (package := change.inside.package) and package.obstacle:
                raise UsageError(f"no other {change.name} can be written, since {package.obstacle}")
            if not _VERSION.fullmatch(version):
                raise UsageError(f"{version!r} is not a version")
        like = BAD if self._layout in made.changes else GOOD
        return self._forms[like].encode(self._text(made, like))

    def _text(self, made: Made, like: int) -> str:
        text = written(self._pieces[like], made) or ""
        return self._complete(text) if self._complete else text


def read_pair(good_path: PathLike, bad_path: PathLike, format: str | None = None) -> FilePair:
    """Compare two files on disk, in one of `FORMATS`, or in the one that they seem to have."""
    paths = str(good_path), str(bad_path)
    return FilePair(paths, read_bytes(good_path), read_bytes(bad_path), format, in_folder=False)


def pair_of(name: str, good: bytes, bad: bytes) -> FilePair | None:
    """Compare two versions of a file in a folder, or return None if they are not text.

    One that does not parse goes by hunks, which are named by their line numbers.
    """
    try:
        return FilePair((name, name), good, bad, None, in_folder=True)
    except FileError:
        return None


def _drop_large_outer_records(changes: list[Change]) -> None:
    """Let the search cut through a record that holds others and much of the file.

    That is a section such as `dependencies`, whose keys seldom agree with each other. Keeping it
    whole would make the halves very unequal.
    """
    sizes = Counter(record for change in changes for record in change.records)
    most = max(_KEYS_OF_A_SMALL_RECORD, len(changes) // _SMALL_RECORDS_IN_A_FILE)
    large = {record for change in changes for record in change.records[:-1] if sizes[record] > most}
    for change in changes:
        if not large.isdisjoint(change.records):
            change.records = tuple(record for record in change.records if record not in large)


def _decoded(
    paths: tuple[str, str], contents: tuple[bytes, bytes]
) -> tuple[tuple[Source, Source], list[_Form]]:
    """Return the texts of two files. Their line ends become LF, unless either file mixes them."""
    encodings, texts = zip(*map(_text_of, paths, contents), strict=True)
    line_ends = [set(re.findall(r"\r\n?|\n", text)) for text in texts]
    are_mixed = any(len(ends) > 1 for ends in line_ends)
    sources, forms = [], []
    for path, encoding, text, ends in zip(paths, encodings, texts, line_ends, strict=True):
        mark = "\ufeff" * text.startswith("\ufeff")
        line_end = "\n" if are_mixed else min(ends or set().union(*line_ends), default="\n")
        text = text.removeprefix(mark).replace(line_end, "\n")
        is_ended = not text or text.endswith("\n")
        sources.append(Source(path, text if is_ended else f"{text}\n"))
        forms.append(_Form(encoding, mark, line_end, is_ended))
    return (sources[GOOD], sources[BAD]), forms


def _text_of(path: str, data: bytes) -> tuple[str, str]:
    """Return a file's encoding and text. Bytes that are no UTF-8 are kept, as surrogates."""
    encoding = unicode_encoding(data).removesuffix("-sig")
    if encoding in ("utf-16", "utf-32"):
        encoding += "-le" if data.startswith(b"\xff") else "-be"
    try:
        text = data.decode(encoding, "surrogateescape" if encoding == "utf-8" else "strict")
    except UnicodeError:
        text = "\0"
    if "\0" in text:
        raise FileError(f"{path} is not a text file")
    return encoding, text
