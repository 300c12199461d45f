"""A good and a bad file, the changes between them, and the files that lie between.

A mixture is spliced from the two texts and never written anew from parsed values, so whatever is
not changed stays as it was spelt.
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path

from samcal.sides.files import ini_keys, json_keys, toml_keys, yaml_keys
from samcal.sides.files.entries import KeyEntry, compare_entries
from samcal.sides.files.lines import compare_lines
from samcal.sides.files.saved import Saved, SavedForm, common_form, read_saved
from samcal.sides.files.splice import FileChange, Splice
from samcal.textfiles import LineProblem, PathLike

__all__ = ["FileChange", "FilePair", "read_pair"]

_Reader = Callable[[str], KeyEntry]
_BY_ENDING: dict[str, _Reader] = {
    **dict.fromkeys((".json", ".jsonc"), json_keys.read),
    **dict.fromkeys((".yaml", ".yml"), yaml_keys.read),
    ".toml": toml_keys.read,
    ".ini": ini_keys.read,
}


@dataclass(frozen=True)
class FilePair:
    changes: list[FileChange]
    suffix: str
    notes: list[str]
    _splice: Splice
    _form: SavedForm

    def mixture(self, applied: Collection[str]) -> bytes:
        """The good file with the named changes made, in its encoding and with its line ends."""
        return self._form.encode(self._splice.text(applied))


def read_pair(good_path: PathLike, bad_path: PathLike) -> FilePair:
    good, bad = read_saved(good_path), read_saved(bad_path)
    form, notes = common_form(good, bad)
    endings = [suffix for path in (good_path, bad_path) for suffix in Path(path).suffixes[::-1]]
    suffix = next((e for e in endings if e.lower() in _BY_ENDING), Path(good_path).suffix)
    reader = _BY_ENDING.get(suffix.lower()) or _by_content(good, bad)
    if reader is None:
        splice = compare_lines(good.text, bad.text)
    else:
        splice = _compare_keys(reader, good, bad, notes)
    if not splice.changes and good.text != bad.text:
        notes.append("The files differ only in comments, order or layout, which are not changes.")
    return FilePair(splice.changes, suffix, notes, splice, form)


def _by_content(good: Saved, bad: Saved) -> _Reader | None:
    """For endings that name no format, such as .cfg, .conf and .lock."""
    for reader in (json_keys.read, ini_keys.read, toml_keys.read):
        try:
            roots = [reader(saved.text) for saved in (good, bad)]
        except (LineProblem, RecursionError):
            continue
        # Without a section, NAME=VALUE lines may as well be a script or a kernel's .config.
        if all(root.style == "flow" or any(entry.key for entry in root.members) for root in roots):
            return reader
    return None


def _compare_keys(reader: _Reader, good: Saved, bad: Saved, notes: list[str]) -> Splice:
    roots = [_parsed(reader, saved) for saved in (good, bad)]
    if reader is toml_keys.read and not toml_keys.can_splice(*roots):
        notes.append("The files lay their tables out differently, so mixtures have inline tables.")
        roots = [reader(toml_keys.inline(root)) for root in roots]
    splice = compare_entries(*roots)
    if reader is yaml_keys.read:
        splice.join(yaml_keys.bound_by_anchors(splice.changes, *roots))
    return splice


def _parsed(reader: _Reader, saved: Saved) -> KeyEntry:
    try:
        return reader(saved.text)
    except LineProblem as problem:
        raise problem.of(saved.path) from None
    except RecursionError:
        raise LineProblem(1, "this is nested too deeply").of(saved.path) from None
