"""Choose the format in which two files are compared, and compare them in it."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import PurePath

from samcal.errors import FileError, UsageError
from samcal.sides.files.keys import ini_keys, json_keys, toml_keys, yaml_keys
from samcal.sides.files.keys.entries import KeyEntry, compare_entries
from samcal.sides.files.saved import Saved, SavedForm, double_byte_readings, form_of_mixtures
from samcal.sides.files.splice import Edit, Splice
from samcal.sides.files.text.hunks import compare_text
from samcal.sides.files.text.lines import Language, language_of
from samcal.textfiles import LineProblem

TEXT = "text"
_READERS: dict[str, Callable[[str], KeyEntry]] = {
    "json": json_keys.read,
    "yaml": yaml_keys.read,
    "toml": toml_keys.read,
    "ini": ini_keys.read,
}
FORMATS = (*_READERS, TEXT)
_BY_SUFFIX = {
    ".json": "json",
    ".jsonc": "json",
    ".yaml": "yaml",
    ".yml": "yaml",
    ".toml": "toml",
    ".ini": "ini",
}
# These are tried, in this order, for endings that name no format, such as .cfg and .conf.
_TOLD_BY_CONTENT = ("json", "ini", "toml")
# Helm and Jinja put these where a key or a value would start.
_TEMPLATE_MARK = re.compile(r"(?:^|: |- )[ \t]{0,80}\{[{%]", re.MULTILINE)


@dataclass(frozen=True)
class Comparison:
    """Two texts, the format in which they were compared, and their splice."""

    good: Saved
    bad: Saved
    format: str
    splice: Splice
    form: SavedForm
    notes: list[str] = field(default_factory=list)

    def mixture(
        self,
        made: Iterable[Edit],
        left_out: Collection[Edit] = (),
        versions: Mapping[Edit, str] | None = None,
    ) -> bytes:
        """Return a mixture with the comments, layout and form of the good file."""
        return self.form.encode(self.splice.text(made, left_out, versions))

    def mixture_laid_out_as_bad(
        self, made: Iterable[Edit], left_out: Collection[Edit], versions: Mapping[Edit, str]
    ) -> bytes:
        """Return a mixture with the comments, layout and form of the bad file.

        That is the bad file, with all the changes made that lead from it to the usual mixture.
        """
        text = self.splice.text(made, left_out, versions)
        with contextlib.suppress(FileError):
            back = _compare_as(self.format, self.bad, replace(self.bad, text=text), in_folder=True)
            text = back.splice.text(back.splice.changes)
        try:
            return self.bad.form.encode(text)
        except UnicodeError:
            return self.form.encode(text)


def suffix_of(paths: tuple[str, str]) -> str:
    """Return the ending that names the files' format, as `.json` does in `app.json.bak`."""
    suffixes = [suffix for path in paths for suffix in reversed(PurePath(path).suffixes)]
    known = (suffix for suffix in suffixes if suffix.lower() in _BY_SUFFIX)
    return next(known, PurePath(paths[0]).suffix)


def compare(good: Saved, bad: Saved, format: str | None, in_folder: bool) -> Comparison:
    """Compare two files in the given format, or else in the one that they seem to have."""
    if format is not None:
        if format not in FORMATS:
            raise UsageError(f"there is no format {format!r}; choose one of {', '.join(FORMATS)}")
        return _compare_in_any_encoding(format, good, bad, in_folder, lossless=True)
    format = _BY_SUFFIX.get(suffix_of((good.path, bad.path)).lower())
    if format is None:
        return _compare_by_content(good, bad, in_folder)
    if format == "yaml" and any(_TEMPLATE_MARK.search(file.text) for file in (good, bad)):
        return _as_text_because("The files seem to be templates", good, bad, in_folder)
    try:
        return _compare_in_any_encoding(format, good, bad, in_folder)
    except FileError as error:
        # The program reads the good file, so if samcal cannot, it is a dialect and no mistake.
        if in_folder or not _parses(format, good):
            return _as_text_because(str(error), good, bad, in_folder)
        raise FileError(f"{error}; --format text compares the files line by line") from None


def _as_text_because(reason: str, good: Saved, bad: Saved, in_folder: bool) -> Comparison:
    comparison = _compare_as(TEXT, good, bad, in_folder)
    comparison.notes.append(f"{reason}. So they are compared as text.")
    return comparison


def _parses(format: str, file: Saved) -> bool:
    try:
        _parsed(format, file)
    except FileError:
        return False
    return True


def _compare_by_content(good: Saved, bad: Saved, in_folder: bool) -> Comparison:
    if language_of(good.path, good.text) is not Language.PYTHON:
        for format in _TOLD_BY_CONTENT:
            with contextlib.suppress(FileError):
                # Without a section, NAME=VALUE lines may as well be a script or a kernel's .config.
                if all(_has_tables(_parsed(format, file)) for file in (good, bad)):
                    return _compare_as(format, good, bad, in_folder)
    return _compare_as(TEXT, good, bad, in_folder)


def _has_tables(root: KeyEntry) -> bool:
    return root.style == "flow" or any(entry.key for entry in root.members)


def _compare_in_any_encoding(
    format: str, good: Saved, bad: Saved, in_folder: bool, lossless: bool = False
) -> Comparison:
    """Compare the files. If they do not parse in a Western code page, try the East Asian ones."""
    try:
        return _compare_as(format, good, bad, in_folder, lossless)
    except FileError as error:
        for reading in double_byte_readings(good, bad):
            with contextlib.suppress(FileError):
                return _compare_as(format, *reading, in_folder, lossless)
        if good.is_unicode and bad.is_unicode:
            raise
        raise FileError(f"{error}, or its encoding, which is not Unicode, was misread") from None


def _compare_as(
    format: str, good: Saved, bad: Saved, in_folder: bool, lossless: bool = False
) -> Comparison:
    notes: list[str] = []
    if format == TEXT:
        name = PurePath(good.path).name + "".join(PurePath(bad.path).suffixes)
        splice = compare_text(name, good.text, bad.text, by_hunks=in_folder, lossless=lossless)
    else:
        splice = _compare_keys(format, good, bad, notes)
    return Comparison(good, bad, format, splice, form_of_mixtures(good, bad), notes)


def _compare_keys(format: str, good: Saved, bad: Saved, notes: list[str]) -> Splice:
    roots = [_parsed(format, file) for file in (good, bad)]
    if format == "toml" and not toml_keys.can_splice(*roots):
        notes.append("The files lay their tables out differently, so mixtures have inline tables.")
        roots = [toml_keys.read(toml_keys.inline(root)) for root in roots]
    root, changes = compare_entries(*roots)
    if format == "yaml":
        changes = yaml_keys.joined_by_anchors(changes, *roots)
    return Splice(root, changes)


def _parsed(format: str, file: Saved) -> KeyEntry:
    try:
        return _READERS[format](file.text)
    except LineProblem as problem:
        raise problem.of(file.path) from None
    except RecursionError:
        raise LineProblem(1, "this is nested too deeply").of(file.path) from None
