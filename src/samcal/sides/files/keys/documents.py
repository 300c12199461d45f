"""Compare two whole documents, with the rules that their formats add to the plain comparison."""

from __future__ import annotations

from collections.abc import Callable

from samcal.sides.files.keys import (
    ini_keys,
    json_keys,
    locks,
    manifests,
    npm_trees,
    outline_keys,
    toml_keys,
    xml_keys,
    yaml_keys,
)
from samcal.sides.files.keys.comparing import compare_entries
from samcal.sides.files.keys.entries import KeyEntry, ValueStyle
from samcal.sides.files.splice import Splice

# Each reader raises `LineProblem` for a text that is not in its format.
READERS: dict[str, Callable[[str], KeyEntry]] = {
    "json": json_keys.read,
    "yaml": yaml_keys.read,
    "toml": toml_keys.read,
    "ini": ini_keys.read,
    "flat-ini": ini_keys.read_flat,
    "xml": xml_keys.read,
    "yarn-lock": outline_keys.read,
    "pnpm-lock": outline_keys.read,
}


def compare_documents(format: str, good: KeyEntry, bad: KeyEntry, notes: list[str]) -> Splice:
    """Return the splice of two documents, and add to `notes` what the user should know of it."""
    if format == "toml" and not toml_keys.can_splice(good, bad):
        notes.append("The files lay their tables out differently, so mixtures have inline tables.")
        good, bad = toml_keys.read(toml_keys.inline(good)), toml_keys.read(toml_keys.inline(bad))
    if ValueStyle.DOCUMENTS in (good.style, bad.style):
        good, bad = yaml_keys.as_list_of_documents(good), yaml_keys.as_list_of_documents(bad)
    if lock := locks.lock_of(good, bad):
        root, changes = compare_entries(good, bad)
        packages = locks.joined_by_package(changes, lock, good)
        trees = npm_trees.trees_of(good.source, bad.source)
        return Splice(root, packages, complete=trees.completed if trees else None)
    if format == "toml":
        manifests.label_requirements(good)
        manifests.label_requirements(bad)
    root, changes = compare_entries(good, bad)
    for change in changes:
        manifests.mark_package(change)
    if format == "yaml":
        return Splice(root, yaml_keys.joined_by_anchors(changes, good, bad))
    return Splice(root, [change.edit for change in changes])
