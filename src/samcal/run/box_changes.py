"""Whether a journal's runs came from the black box that is now in use."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from typing import Any

from samcal.errors import FileError
from samcal.run.journal.records import RunRecord
from samcal.search.measures import measure_of
from samcal.search.stale import CHANGED
from samcal.space.wording import shorten


def changed_box(
    entries: Sequence[RunRecord], box: Mapping[str, Any] | None, journal: str
) -> list[str]:
    """A note for as long as any run is from another. Labels of another rule cannot be mixed in."""
    if box is None:
        return []
    box = _comparable(box, entries)
    boxes = {id(entry.box): entry.box for entry in entries if entry.box}
    changed = {key for key, other in boxes.items() if _changes(other, box)}
    # A control only confirms an earlier run, so nothing rests on the black box that made it.
    first = {entry.row: entry for entry in reversed(entries)}
    used = (e for e in entries if e.role != "control" or first[e.row] is e)
    others = [entry.box for entry in used if entry.box and id(entry.box) in changed]
    if not others:
        return []
    for other in others:
        if "label" in other and "label" in box and _rule(other) != _rule(box):
            raise FileError(
                f"{journal} has runs labelled by {other['label']!r}, not {box['label']!r}; "
                "use another file"
            )
        if other.get("sides", box.get("sides")) != box.get("sides", other.get("sides")):
            raise FileError(
                f"{journal} has runs of other values than the good and the bad side now have; "
                "use another file"
            )
    key = _changes(others[-1], box)[0]
    was, now = (
        shorten(json.dumps(own.get(key), ensure_ascii=False), 400) for own in (others[-1], box)
    )
    what = f"its {key} was {was}, and is now {now}"
    if key == "programs":
        what = f"{' and '.join(_rebuilt(others[-1], box))} has been rebuilt, edited or replaced"
    return [
        f"{CHANGED} since {len(others):,} of the runs in {journal}: {what}. They "
        "are still used, so unless it behaves just as it did, this result is wrong: start a new "
        "journal."
    ]


def _comparable(box: Mapping[str, Any], entries: Sequence[RunRecord]) -> Mapping[str, Any]:
    """Without the programs that the runs themselves were seen to rewrite."""
    boxes = {id(entry.box): entry.box for entry in entries if entry.box}.values()
    made = {word for own in boxes for word, digest in own.get("programs", {}).items() if not digest}
    kept = {word: digest for word, digest in box.get("programs", {}).items() if word not in made}
    return {**box, "programs": kept} if made else box


def _rule(box: Mapping[str, Any]) -> object:
    """Measurements serve any threshold."""
    measure = measure_of(box)
    return (measure.kind, measure.pattern) if measure else box.get("label")


def _rebuilt(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    was = old.get("programs", {})
    return [word for word, now in new.get("programs", {}).items() if was.get(word, now) != now]


def _changes(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    """What an older journal did not record is no change."""
    unknown = {key for key in ("source", "folder") if key not in old or key not in new}
    keys = [key for key in {**old, **new} if key not in {"timeout", "label", "programs", *unknown}]
    return [
        *(key for key in keys if old.get(key) != new.get(key)),
        *["label"] * (_rule(old) != _rule(new)),
        *["programs"] * bool(_rebuilt(old, new)),
    ]
