"""Choose the format in which two files are compared, and compare them in it."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import PurePath

from samcal.errors import FileError, UsageError
from samcal.sides.files.keys import ini_keys
from samcal.sides.files.keys.documents import READERS, compare_documents
from samcal.sides.files.keys.entries import KeyEntry, ValueStyle
from samcal.sides.files.saved import Saved, SavedForm, double_byte_readings, form_of_mixtures
from samcal.sides.files.splice import FileEdit, Splice
from samcal.sides.files.text.hunks import compare_text
from samcal.sides.files.text.lines import Language, language_of
from samcal.sides.secrets import Scrubber, scrubber_of
from samcal.textfiles import LineProblem

TEXT = "text"
FORMATS = (*READERS, TEXT)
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


@dataclass(frozen=True)
class Comparison:
    """Two texts, the format in which they were compared, and their splice."""

    good: Saved
    bad: Saved
    format: str
    splice: Splice
    form: SavedForm  # of the mixtures
    scrubber: Scrubber  # of the secrets that only one of the files has
    notes: list[str] = field(default_factory=list)

    def mixture(
        self,
        made: Iterable[FileEdit],
        left_out: Collection[FileEdit] = (),
        versions: Mapping[FileEdit, str] | None = None,
    ) -> bytes:
        """Return a mixture with the comments, layout and form of the good file."""
        return self.form.encode(self.splice.text(made, left_out, versions))

    def mixture_laid_out_as_bad(
        self,
        made: Iterable[FileEdit],
        left_out: Collection[FileEdit],
        versions: Mapping[FileEdit, str],
    ) -> bytes:
        """Return a mixture with the comments, layout and form of the bad file.

        That is the bad file, with all the changes made that lead from it to the usual mixture.
        """
        text = self.splice.text(made, left_out, versions)
        with contextlib.suppress(FileError):
            comparer = _Comparer(self.bad, replace(self.bad, text=text), lossless=True)
            back = comparer.compare_as(self.format)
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
    if format is None:
        return _Comparer(good, bad, in_folder).compare_as_they_seem()
    if format not in FORMATS:
        raise UsageError(f"there is no format {format!r}; choose one of {', '.join(FORMATS)}")
    return _Comparer(good, bad, in_folder, lossless=True).compare_in_any_encoding(format)


@dataclass(frozen=True)
class _Comparer:
    """Two files that are yet to be compared. `compare_text` explains the two switches."""

    good: Saved
    bad: Saved
    in_folder: bool = False
    lossless: bool = False

    def compare_as_they_seem(self) -> Comparison:
        """Go by a lock file's signature, or else by the files' ending, or else by their content."""
        for format, signature in _BY_SIGNATURE.items():
            if all(signature.search(text, 0, _SIGNATURE_WITHIN) for text in self._texts):
                return self.compare_as(format)
        format_of_suffix = _BY_SUFFIX.get(suffix_of((self.good.path, self.bad.path)).lower())
        if format_of_suffix is None:
            return self._compare_by_content()
        if format_of_suffix == "yaml" and any(map(_TEMPLATE_MARK.search, self._texts)):
            return self._compare_as_text_because("The files seem to be templates")
        try:
            return self._compare_in_dialect(format_of_suffix)
        except FileError as error:
            # The program reads the good file, so if samcal cannot, it is a dialect and no mistake.
            if self.in_folder or _parsed_or_none(format_of_suffix, self.good) is None:
                return self._compare_as_text_because(str(error))
            raise FileError(f"{error}; --format text compares the files line by line") from None

    def compare_in_any_encoding(self, format: str) -> Comparison:
        """Compare the files. If they do not parse in a Western code page, try the Asian ones."""
        try:
            return self.compare_as(format)
        except FileError as error:
            for good, bad in double_byte_readings(self.good, self.bad):
                with contextlib.suppress(FileError):
                    return replace(self, good=good, bad=bad).compare_as(format)
            if self.good.is_unicode and self.bad.is_unicode:
                raise
            raise FileError(
                f"{error} (or its encoding, which is not Unicode, is misread)"
            ) from None

    def compare_as(self, format: str) -> Comparison:
        """Compare the files in this format, or raise a `FileError` that says why they are not."""
        good, bad = self.good, self.bad
        notes: list[str] = []
        if format == TEXT:
            name = PurePath(good.path).name + "".join(PurePath(bad.path).suffixes)
            splice = compare_text(
                name, good.text, bad.text, by_hunks=self.in_folder, lossless=self.lossless
            )
        else:
            splice = compare_documents(format, _parsed(format, good), _parsed(format, bad), notes)
        scrubber = scrubber_of(good.secrets ^ bad.secrets)
        splice.settle_names(scrubber, changes_are_keys=format != TEXT)
        return Comparison(good, bad, format, splice, form_of_mixtures(good, bad), scrubber, notes)

    @property
    def _texts(self) -> tuple[str, str]:
        return self.good.text, self.bad.text

    def _compare_as_text_because(self, reason: str) -> Comparison:
        comparison = self.compare_as(TEXT)
        comparison.notes.append(f"{reason}. So they are compared as text.")
        return comparison

    def _compare_by_content(self) -> Comparison:
        if language_of(self.good.path, self.good.text) is Language.PYTHON:
            return self.compare_as(TEXT)
        formats: tuple[str, ...] = _TOLD_BY_CONTENT
        if any(map(_ARRAY_OF_TABLES.search, self._texts)):
            formats = ("toml",)  # INI would take [[package]] for a section, and read on.
        for format in formats:
            if all(_has_tables(_parsed_or_none(format, file)) for file in (self.good, self.bad)):
                return self._compare_in_dialect(format)
        return self.compare_as(TEXT)

    def _compare_in_dialect(self, format: str) -> Comparison:
        """Compare the files, and for INI say which dialect was assumed, where that matters."""
        if format != "ini":
            return self.compare_in_any_encoding(format)
        assumed, other = "ini", "flat-ini"
        assumption = "an indented line goes on with the value above it, as for Python"
        if any(map(ini_keys.seems_flat, self._texts)):
            assumed, other = other, assumed
            assumption = "indentation means nothing, as for git and systemd"
        comparison = self.compare_in_any_encoding(assumed)
        with contextlib.suppress(FileError):
            if _names(self.compare_as(other)) != _names(comparison):
                comparison.notes.append(
                    f"It is assumed that {assumption}; if not, use --format {other}."
                )
        return comparison


def _names(comparison: Comparison) -> list[str]:
    return [edit.name for edit in comparison.splice.changes]


def _has_tables(root: KeyEntry | None) -> bool:
    """Tell whether a text has a structure. NAME=VALUE lines alone may as well be a script."""
    if root is None:
        return False
    return root.style is ValueStyle.FLOW_TABLE or any(entry.key for entry in root.members)


def _parsed_or_none(format: str, file: Saved) -> KeyEntry | None:
    try:
        return _parsed(format, file)
    except FileError:
        return None


def _parsed(format: str, file: Saved) -> KeyEntry:
    try:
        return READERS[format](file.text)
    except LineProblem as problem:
        raise problem.of(file.path) from None
    except RecursionError:
        raise LineProblem(1, "this is nested too deeply").of(file.path) from None
