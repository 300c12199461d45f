"""What is kept of a reply that is no success, and what the user is told of such runs."""

from __future__ import annotations

import collections
import re
from collections.abc import Iterable
from http.client import responses

from samcal.boxes.description import BoxDescription, HttpDescription
from samcal.search.excerpts import excerpt
from samcal.space.wording import counted

_PROXIED = ", through a proxy"
_HEADLINE = re.compile(rf"(status \d+[\w '-]*)({_PROXIED})?")
_SHORTEST_SECRET = 4


def headline(status: int, proxied: bool) -> str:
    return f"status {status} {responses.get(status, '')}".strip() + _PROXIED * proxied


def said_by(status: int, proxied: bool, body: str, secrets: Iterable[str]) -> str:
    """A service may repeat the key that it refuses, and this goes into the journal."""
    for secret in sorted(secrets, key=len, reverse=True):
        if len(secret) >= _SHORTEST_SECRET:
            body = body.replace(secret, "***")
    return ": ".join(filter(None, [headline(status, proxied), excerpt(body)]))


def reply_notes(box: BoxDescription, said: Iterable[str]) -> list[str]:
    """`box` is as the journal describes it, and `said` has what each run said."""
    if not isinstance(box, HttpDescription):
        return []
    found = collections.Counter(match.groups() for text in said if (match := _HEADLINE.match(text)))
    notes = []
    for (status, proxied), runs in found.items():
        had = f"{counted(runs, 'run')} had {status}"
        if proxied and status.startswith("status 403"):
            notes.append(
                f"{had}{proxied}, which may have answered in the service's place. "
                "NO_PROXY names the hosts to reach directly."
            )
        elif box.label != "status":
            advice = "the credentials" if status.startswith("status 401") else "that this is meant"
            notes.append(f"{had}, and the body was taken as the answer: check {advice}.")
    return notes
