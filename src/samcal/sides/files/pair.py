"""A good and a bad file: their format, their changes, and the files that lie between."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import os
import re
import stat
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from pathlib import PurePath
from typing import NamedTuple

from samcal.errors import FileError, UsageError
from samcal.secrets import Text
from samcal.sides.changes import (
    BAD,
    GOOD,
    Change,
    Made,
    Mixture,
    Piece,
    by_name,
    joined_groups,
    numbered,
    shortened,
    written,
)
from samcal.sides.files import locks, packages, readers, toml_keys, yaml_keys
from samcal.sides.files.comparing import compare_entries, piece_of
from samcal.sides.files.documents import KeyEntry, ValueStyle
from samcal.sides.files.hunks import compare_text
from samcal.sides.files.statements import Language, language_of
from samcal.sides.interface import Side
from samcal.sides.patches import unified_diff
from samcal.textfiles import LineProblem, exact_text, read_bytes
from samcal.workspaces import Files, Place
from samcal.workspaces.entries import Entry, Kind

_KEYS_OF_A_SMALL_RECORD = 5
_SMALL_RECORDS_IN_A_FILE = 16
# What may be written into a file as a version. It has nothing that any format would act on.
_VERSION = re.compile(r"-?\w[\w.+!~:-]*")


# Each reader raises `LineProblem` for a text that is not in its format.
_READERS: dict[str, Callable[[str], KeyEntry]] = {
    "json": readers.read_json,
    "yaml": yaml_keys.read,
    "toml": toml_keys.read,
    "ini": readers.read_ini,
    "flat-ini": functools.partial(readers.read_ini, is_flat=True),
    "xml": readers.read_xml,
    "yarn-lock": readers.read_outline,
    "pnpm-lock": readers.read_outline,
}
_TEXT = "text"
_FORMATS = (*_READERS, _TEXT)
_BY_SUFFIX = {
    **dict.fromkeys((".json", ".jsonc"), "json"),
    **dict.fromkeys((".yaml", ".yml"), "yaml"),
    ".toml": "toml",
    ".ini": "ini",
    ".xml": "xml",
}
# Lock files are known by their content, since people name the two copies as they like.
_BY_SIGNATURE = {
    "yarn-lock": re.compile(r"^(?:# yarn lockfile v1|__metadata:)", re.MULTILINE),
    "pnpm-lock": re.compile(r"^lockfileVersion: ", re.MULTILINE),
}
_SIGNATURE_WITHIN = 1000  # characters from the start
# These are tried, in this order, for endings that name no format, such as .cfg and .conf.
_TOLD_BY_CONTENT = ("json", "xml", "ini", "flat-ini", "toml")
_ARRAY_OF_TABLES = re.compile(r"^\[\[[\w.-]+\]\]", re.MULTILINE)
# Helm and Jinja put these where a key or a value would start.
_TEMPLATE_MARK = re.compile(r"(?:^|: |- )[ \t]{0,80}\{[{%]", re.MULTILINE)
_INI_DIALECTS = {
    "ini": "an indented line goes on with the value above it, as for Python",
    "flat-ini": "indentation means nothing, as for git and systemd",
}


class _Source(NamedTuple):
    """A file's text, and how it is saved."""

    path: str
    text: str  # It is empty or ends with LF. So do all its lines, unless either file mixes ends.
    encoding: str
    mark: str
    line_end: str
    ends_its_last_line: bool

    def encode(self, text: str) -> bytes:
        """Save another text in the same way."""
        if not self.ends_its_last_line:
            text = text.removesuffix("\n")
        if self.line_end != "\n":
            text = re.sub(r"\r?\n", self.line_end, text)
        errors = "surrogateescape" if self.encoding == "utf-8" else "replace"
        return (self.mark + text).encode(self.encoding, errors)

    def parsed(self, format: str) -> KeyEntry:
        try:
            return _READERS[format](self.text)
        except LineProblem as problem:
            raise problem.of(self.path) from None
        except RecursionError:
            raise LineProblem(1, "this is nested too deeply").of(self.path) from None

    def has_tables(self, format: str) -> bool:
        """Tell whether the text has a structure. NAME=VALUE lines alone may as well be a script."""
        try:
            root = self.parsed(format)
        except FileError:
            return False
        return root.style is ValueStyle.FLOW_TABLE or any(entry.key for entry in root.members)


class _Comparison(NamedTuple):
    """The changes between two texts, and how to write their mixtures."""

    changes: list[Change]
    piece_like: Callable[[int], Piece]  # with the comments, order and layout of that end
    are_hunks: bool = False
    complete: Callable[[str], str] = str  # adds what a mixture needs to be valid


class FilePair:
    """Two files. With no change made a mixture is the good file, and with all it is the bad one.

    Comments, the order of keys, layout and encoding are mostly no changes of their own. What
    differs in them is the last change, which says from which file a mixture takes them.
    """

    changes: Sequence[Change]
    notes: Sequence[str]

    def __init__(
        self, paths: tuple[str, str], good: bytes, bad: bytes, format: str | None, in_folder: bool
    ) -> None:
        self.contents = good, bad
        self.sources = _decoded(paths, self.contents)
        # The ending that names the format, as `.json` does in `app.json.bak`.
        suffixes = (suffix for path in paths for suffix in reversed(PurePath(path).suffixes))
        known = (suffix for suffix in suffixes if suffix.lower() in _BY_SUFFIX)
        self.suffix = next(known, PurePath(paths[0]).suffix)
        changes, piece_like, self.are_hunks, self._complete = self._compare(format, in_folder)
        self.changes = numbered(changes)
        _drop_large_outer_records(changes)
        self._pieces = [piece_like(GOOD)]
        self._layout: Change | None = None
        named = by_name(changes)
        all_made = self._text(Made(named, Mixture(frozenset(named))), GOOD)
        if self.sources[GOOD].encode(all_made) != bad:
            is_same_text = all_made == self.sources[BAD].text
            name = "(encoding and line ends)" if is_same_text else "(comments and layout)"
            self._layout = Change(name, "as in the good file", "as in the bad", is_a_remark=True)
            self.changes = numbered([*changes, self._layout])
            self._pieces.append(piece_like(BAD))

    def content(self, made: Made) -> bytes:
        """Return the file that a mixture has."""
        if made.changes.isdisjoint(self.changes):
            return self.contents[GOOD]
        if (made.changes - made.partly - made.versions.keys()).issuperset(self.changes):
            return self.contents[BAD]
        for change, version in made.versions.items():
            if (package := change.inside.package) and package.obstacle:
                raise UsageError(f"no other {change.name} can be written, since {package.obstacle}")
            if not _VERSION.fullmatch(version):
                raise UsageError(f"{version!r} is not a version")
        like = BAD if self._layout in made.changes else GOOD
        return self.sources[like].encode(self._text(made, like))

    def _text(self, made: Made, like: int) -> str:
        return self._complete(written(self._pieces[like], made) or "")

    def _compare(self, format: str | None, in_folder: bool) -> _Comparison:
        """Compare the files in the given format, or else in the one that they seem to have."""
        if format is not None and format not in _FORMATS:
            raise UsageError(f"there is no format {format!r}; choose one of {', '.join(_FORMATS)}")
        good, bad = self.sources
        self.notes = []
        self.format = format or _likeliest_format(good, bad, self.suffix, self.notes)
        if self.format != _TEXT:
            roots: list[KeyEntry] = []
            try:
                roots.extend(source.parsed(self.format) for source in self.sources)
                return _by_keys(self.format, *roots)
            except FileError as error:
                # The program reads the good file, so if samcal cannot, that is a dialect.
                if format or (roots and not in_folder):
                    hint = "--format text compares the files line by line"
                    raise FileError(f"{error}; {hint}") from None
                self.format, self.notes = _TEXT, [f"{error}. So they are compared as text."]
        name = PurePath(good.path).name + "".join(PurePath(bad.path).suffixes)
        text = compare_text(name, good.text, bad.text, by_hunks=in_folder, lossless=bool(format))
        return _Comparison(text.changes(), text.pieces.__getitem__, text.by_hunks)


class FileSide(FilePair, Side):
    """Two files on disk, of which the bad one is the place."""

    same_label_hint = (
        "If the program reads the file from its own path, leave {file} out. If what reads it was "
        "started before the command, such as a daemon, add --in-place."
    )

    def __init__(self, good: str, bad: str, format: str | None = None) -> None:
        super().__init__((good, bad), read_bytes(good), read_bytes(bad), format, in_folder=False)
        self._mode = stat.S_IMODE(os.stat(bad).st_mode)
        self._paths_in_patches = _path_in_a_patch(good), _path_in_a_patch(bad)
        name, path = os.path.basename(good), os.path.realpath(bad)
        self._place = Place(
            path=path,
            root=os.path.dirname(path),
            placeholder="file",
            # Some programs go by a file's name, and others by its ending.
            copy_name=name if name.lower().endswith(self.suffix.lower()) else name + self.suffix,
            other_files=[os.path.realpath(good)],
        )

    def holding(self, mixture: Mixture) -> Files:
        entry = Entry(Kind.FILE, self._mode).with_content(self.content(self.made(mixture)))
        return Files({os.path.basename(self._place.path): entry}, {})

    def place(self) -> Place:
        return self._place

    def fingerprint(self) -> bytes:
        contents = *self.contents, self.format.encode()
        return b"".join(hashlib.sha256(content).digest() for content in contents)

    def patch(self, mixture: Mixture, of_bad_end: bool = False) -> bytes | None:
        end = BAD if of_bad_end else GOOD
        old, new = self.contents[end], self.content(self.made(mixture))
        # No patch can hold the zero bytes of UTF-16.
        return None if b"\0" in old + new else unified_diff(self._paths_in_patches[end], old, new)

    def texts(self) -> list[Text]:
        return [Text(self._place.copy_name, source.text) for source in self.sources]


def pair_of(name: str, good: bytes, bad: bytes) -> FilePair | None:
    """Compare two versions of a file in a folder, or return None if they are not text.

    One that does not parse goes by hunks, which are named by their line numbers.
    """
    try:
        return FilePair((name, name), good, bad, None, in_folder=True)
    except FileError:
        return None


def _path_in_a_patch(path: str) -> str:
    """Return a file's path from the current folder, or just its name if it lies outside that."""
    relative = os.path.relpath(path)
    return os.path.basename(path) if relative.startswith(os.pardir + os.sep) else relative


def _decoded(paths: tuple[str, str], contents: tuple[bytes, bytes]) -> list[_Source]:
    """Return the texts of two files. Their line ends become LF, unless either file mixes them."""
    texts, encodings = zip(*map(exact_text, contents), strict=True)
    line_ends = [set(re.findall(r"\r\n?|\n", text)) for text in texts]
    are_mixed = any(len(ends) > 1 for ends in line_ends)
    sources = []
    for path, encoding, text, ends in zip(paths, encodings, texts, line_ends, strict=True):
        if "\0" in text:
            raise FileError(f"{path} is not a text file")
        mark = "\ufeff" * text.startswith("\ufeff")
        line_end = "\n" if are_mixed else min(ends or set().union(*line_ends), default="\n")
        text = text.removeprefix(mark).replace(line_end, "\n")
        is_ended = not text or text.endswith("\n")
        text = text if is_ended else f"{text}\n"
        sources.append(_Source(path, text, encoding, mark, line_end, is_ended))
    return sources


def _likeliest_format(good: _Source, bad: _Source, suffix: str, notes: list[str]) -> str:
    """Go by a lock file's signature, or else by the files' ending, or else by their content."""
    texts = good.text, bad.text
    for name, signature in _BY_SIGNATURE.items():
        if all(signature.search(text, 0, _SIGNATURE_WITHIN) for text in texts):
            return name
    format = _BY_SUFFIX.get(suffix.lower())
    if format is None and language_of(good.path, good.text) is not Language.PYTHON:
        # INI would take [[package]] for a section, and read on.
        formats = ("toml",) if any(map(_ARRAY_OF_TABLES.search, texts)) else _TOLD_BY_CONTENT
        format = next((f for f in formats if good.has_tables(f) and bad.has_tables(f)), None)
    if format == "yaml" and any(map(_TEMPLATE_MARK.search, texts)):
        notes.append("The files seem to be templates. So they are compared as text.")
        return _TEXT
    return _ini_dialect(good, bad, notes) if format == "ini" else format or _TEXT


def _ini_dialect(good: _Source, bad: _Source, notes: list[str]) -> str:
    """Guess the dialect of two INI files, and say so if the other would give other changes."""
    assumed, other = _INI_DIALECTS
    if readers.seems_flat(good.text) or readers.seems_flat(bad.text):
        assumed, other = other, assumed
    with contextlib.suppress(FileError):
        compared = (_by_keys(f, good.parsed(f), bad.parsed(f)) for f in _INI_DIALECTS)
        if len({tuple(change.name for change in each.changes) for each in compared}) > 1:
            notes.append(
                f"It is assumed that {_INI_DIALECTS[assumed]}; if not, use --format {other}."
            )
    return assumed


def _by_keys(format: str, good: KeyEntry, bad: KeyEntry) -> _Comparison:
    """Compare two documents, and join the changes that their format allows only together."""
    if ValueStyle.DOCUMENTS in (good.style, bad.style):
        good, bad = yaml_keys.as_list_of_documents(good), yaml_keys.as_list_of_documents(bad)
    lock = locks.lock_of(good, bad)
    if format == "toml" and not lock:
        packages.label_requirements(good)
        packages.label_requirements(bad)
    root, pairings = compare_entries(good, bad)
    piece_like = functools.partial(piece_of, root)
    if lock:
        complete = locks.npm_completion(good.source, bad.source)
        return _Comparison(lock.joined_by_package(pairings), piece_like, complete=complete)
    changes = list(pairings)
    tied: Iterable[list[Change]] = ()
    if format == "yaml":
        tied = yaml_keys.tied_by_anchors(changes, good, bad)
    elif format == "toml":
        paths = {change: pairing.path for change, pairing in pairings.items()}
        tied = toml_keys.tied_by_tables(paths, good, bad)
    joined = joined_groups(tied)
    groups = ((change, joined.get(change, (change,))) for change in changes)
    return _Comparison(
        [_as_one(group) for change, group in groups if group[0] is change], piece_like
    )


def _as_one(group: Sequence[Change]) -> Change:
    if len(group) == 1:
        return group[0]
    good = "; ".join(change.good for change in group if change.good is not None)
    bad = "; ".join(change.bad for change in group if change.bad is not None)
    name = shortened(" + ".join(dict.fromkeys(change.name for change in group)))
    return Change(name, good or None, bad or None, records=group[0].records, followers=group)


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
