"""Choose the format in which two texts are compared, and compare them in it."""

from __future__ import annotations

import contextlib
import functools
import re
from collections.abc import Callable, Iterable
from pathlib import PurePath
from typing import NamedTuple

from samcal.errors import FileError, UsageError
from samcal.sides.changes import Change, shortened
from samcal.sides.files import packages
from samcal.sides.files.keys import (
    ini_keys,
    json_keys,
    locks,
    npm_trees,
    outline_keys,
    toml_keys,
    xml_keys,
    yaml_keys,
)
from samcal.sides.files.keys.comparing import compare_entries
from samcal.sides.files.keys.entries import KeyEntry, ValueStyle, dotted
from samcal.sides.files.keys.layout import piece_of
from samcal.sides.files.text.hunks import compare_text
from samcal.sides.files.text.lines import Language, language_of
from samcal.sides.splice import Splice
from samcal.textfiles import LineProblem

# Each reader raises `LineProblem` for a text that is not in its format.
_READERS: dict[str, Callable[[str], KeyEntry]] = {
    "json": json_keys.read,
    "yaml": yaml_keys.read,
    "toml": toml_keys.read,
    "ini": ini_keys.read,
    "flat-ini": ini_keys.read_flat,
    "xml": xml_keys.read,
    "yarn-lock": outline_keys.read,
    "pnpm-lock": outline_keys.read,
}
_TEXT = "text"
FORMATS = (*_READERS, _TEXT)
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


class Source(NamedTuple):
    """A file's text, which is empty or ends with a line end."""

    path: str
    text: str


class Comparison(NamedTuple):
    format: str
    splice: Splice
    notes: list[str]


def suffix_of(paths: tuple[str, str]) -> str:
    """Return the ending that names the files' format, as `.json` does in `app.json.bak`."""
    suffixes = [suffix for path in paths for suffix in reversed(PurePath(path).suffixes)]
    known = (suffix for suffix in suffixes if suffix.lower() in _BY_SUFFIX)
    return next(known, PurePath(paths[0]).suffix)


def compare(good: Source, bad: Source, format: str | None, in_folder: bool) -> Comparison:
    """Compare two files in the given format, or else in the one that they seem to have."""
    if format is not None and format not in FORMATS:
        raise UsageError(f"there is no format {format!r}; choose one of {', '.join(FORMATS)}")
    notes: list[str] = []
    chosen = format or _likeliest_format(good, bad, notes)
    if chosen != _TEXT:
        roots: list[KeyEntry] = []
        try:
            roots.extend(_parsed(chosen, source) for source in (good, bad))
            return Comparison(chosen, _by_keys(chosen, *roots), notes)
        except FileError as error:
            # The program reads the good file, so if samcal cannot, it is a dialect and no mistake.
            if format or (roots and not in_folder):
                raise FileError(f"{error}; --format text compares the files line by line") from None
            notes = [f"{error}. So they are compared as text."]
    name = PurePath(good.path).name + "".join(PurePath(bad.path).suffixes)
    splice = compare_text(name, good.text, bad.text, by_hunks=in_folder, lossless=bool(format))
    return Comparison(_TEXT, splice, notes)


def _likeliest_format(good: Source, bad: Source, notes: list[str]) -> str:
    """Go by a lock file's signature, or else by the files' ending, or else by their content."""
    texts = good.text, bad.text
    for name, signature in _BY_SIGNATURE.items():
        if all(signature.search(text, 0, _SIGNATURE_WITHIN) for text in texts):
            return name
    format = _BY_SUFFIX.get(suffix_of((good.path, bad.path)).lower())
    if format is None and language_of(good.path, good.text) is not Language.PYTHON:
        # INI would take [[package]] for a section, and read on.
        formats = ("toml",) if any(map(_ARRAY_OF_TABLES.search, texts)) else _TOLD_BY_CONTENT
        format = next((f for f in formats if _has_tables(f, good) and _has_tables(f, bad)), None)
    if format == "yaml" and any(map(_TEMPLATE_MARK.search, texts)):
        notes.append("The files seem to be templates. So they are compared as text.")
        return _TEXT
    return _ini_dialect(good, bad, notes) if format == "ini" else format or _TEXT


def _ini_dialect(good: Source, bad: Source, notes: list[str]) -> str:
    """Guess the dialect of two INI files, and say so if the other would give other changes."""
    assumed, other = _INI_DIALECTS
    if ini_keys.seems_flat(good.text) or ini_keys.seems_flat(bad.text):
        assumed, other = other, assumed
    with contextlib.suppress(FileError):
        splices = (_by_keys(f, _parsed(f, good), _parsed(f, bad)) for f in _INI_DIALECTS)
        if len({tuple(change.name for change in splice.changes) for splice in splices}) > 1:
            notes.append(
                f"It is assumed that {_INI_DIALECTS[assumed]}; if not, use --format {other}."
            )
    return assumed


def _has_tables(format: str, source: Source) -> bool:
    """Tell whether a text has a structure. NAME=VALUE lines alone may as well be a script."""
    try:
        root = _parsed(format, source)
    except FileError:
        return False
    return root.style is ValueStyle.FLOW_TABLE or any(entry.key for entry in root.members)


def _parsed(format: str, source: Source) -> KeyEntry:
    try:
        return _READERS[format](source.text)
    except LineProblem as problem:
        raise problem.of(source.path) from None
    except RecursionError:
        raise LineProblem(1, "this is nested too deeply").of(source.path) from None


def _by_keys(format: str, good: KeyEntry, bad: KeyEntry) -> Splice:
    """Compare two documents, and join the changes that their format allows only together."""
    if ValueStyle.DOCUMENTS in (good.style, bad.style):
        good, bad = yaml_keys.as_list_of_documents(good), yaml_keys.as_list_of_documents(bad)
    lock = locks.lock_of(good, bad)
    if format == "toml" and not lock:
        packages.label_requirements(good)
        packages.label_requirements(bad)
    root, placed = compare_entries(good, bad)
    piece_like = functools.partial(piece_of, root)
    if lock:
        trees = npm_trees.trees_of(good.source, bad.source)
        changes = locks.joined_by_package(placed, lock, good)
        return Splice(changes, piece_like, trees.completed if trees else None)
    changes = [change for change, _ in placed]
    if format == "yaml":
        changes = _joined(changes, yaml_keys.tied_by_anchors(changes, good, bad))
    elif format == "toml" and (tables := toml_keys.laid_out_otherwise(good, bad)):
        by_table: dict[str, list[Change]] = {}
        for change, place in placed:
            path = toml_keys.with_any_index(place.path)
            if ends := [end for end in range(len(path) + 1) if path[:end] in tables]:
                by_table.setdefault(dotted(path[: ends[0]]), []).append(change)
        changes = _joined(changes, by_table.values())
    return Splice(changes, piece_like)


def _joined(changes: list[Change], groups: Iterable[list[Change]]) -> list[Change]:
    """Return the changes, with one in place of each group. Groups that overlap become one."""
    members: dict[Change, list[Change]] = {change: [change] for change in changes}
    for group in groups:
        together = list(dict.fromkeys(each for change in group for each in members[change]))
        members.update(dict.fromkeys(together, together))
    return [_as_one(group) for change, group in members.items() if group[0] is change]


def _as_one(group: list[Change]) -> Change:
    if len(group) == 1:
        return group[0]
    good = "; ".join(change.good for change in group if change.good is not None)
    bad = "; ".join(change.bad for change in group if change.bad is not None)
    name = shortened(" + ".join(dict.fromkeys(change.name for change in group)))
    return Change(name, good or None, bad or None, records=group[0].records, followers=group)
