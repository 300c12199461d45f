"""A claim that rests on runs from before the black box changed is not about today's box."""

from __future__ import annotations

from collections.abc import Iterable

CHANGED = "The black box has changed"  # how the note begins; notes are what journals store


def stale_notes(notes: Iterable[str]) -> list[str]:
    return [note for note in notes if note.startswith(CHANGED)]


def hedged(summary: str, notes: Iterable[str]) -> str:
    """The summary of a claim, with a first word that does not mislead."""
    if not stale_notes(notes) or summary.startswith("Stopped"):
        return summary
    return (
        "Unconfirmed: runs from before the black box changed are used. If it behaves just as it "
        f"did, this stands as {summary[0].lower()}{summary[1:]}"
    )
