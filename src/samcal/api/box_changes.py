"""Whether a journal's runs came from the black box that is now in use."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from typing import Any

from samcal.errors import FileError
from samcal.files.records import Entry
from samcal.model.wording import shorten


def changed_box(entries: Sequence[Entry], box: Mapping[str, Any] | None, journal: str) -> list[str]:
    """A note for as long as any run is from another. Labels of another rule cannot be mixed in."""
    if box is None:
        return []
    others = [entry.box for entry in entries if entry.box and _changes(entry.box, box)]
    if not others:
        return []
    for other in others:
        if other.get("label", box.get("label")) != box.get("label", other.get("label")):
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
    return [
        f"The black box has changed since {len(others):,} of the runs in {journal}: its {key} was "
        f"{was}, and is now {now}. They are still used, so unless it behaves just as it did, this "
        "result is wrong: start a new journal."
    ]


def _changes(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    keys = [key for key in {**old, **new} if key != "timeout"]
    if "source" not in old or "source" not in new:
        keys = [key for key in keys if key != "source"]
    return [key for key in keys if old.get(key) != new.get(key)]
