"""Word what is kept of a reply that is no success, and tell the user of the runs that had one."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable
from http import HTTPStatus

from samcal.boxes.command.labelling import message_as_label
from samcal.boxes.description import BoxDescription, HttpDescription
from samcal.search.messages import LineKind, kind_of, telling_line
from samcal.space.wording import counted

# A journal keeps a reply's status only as this headline, so its form must not change.
_PROXIED = ", through a proxy"
_HEADLINE = re.compile(rf"(?P<status>status (?P<code>\d+)[\w '-]*)(?P<proxied>{_PROXIED})?")
_PHRASES = {status.value: status.phrase for status in HTTPStatus}
_MARKUP = re.compile(r"</?[A-Za-z!][^<>]*>")
_MESSAGE_MEMBER = re.compile(
    r'"(error\w*|message|msg|detail|reason|title)": "(?P<text>.*)",?', re.I
)
_BOOKKEEPING = re.compile(r'"(\w*_?id|time\w*|date|status|path)":|".*": [\[{]$', re.IGNORECASE)


def headline(status: int, is_proxied: bool) -> str:
    """Return the words with which the record of a reply starts, such as "status 404 Not Found"."""
    words = f"status {status} {_PHRASES.get(status, '')}".strip()
    return words + _PROXIED if is_proxied else words


def error_label(status: int, body: str) -> str:
    """Return a reply's status and message as one label. JSON comes with one member to a line."""
    lines = (_MARKUP.sub("", line).strip() for line in body.splitlines())
    members = [line for line in lines if line and not _BOOKKEEPING.match(line)]
    message_members = filter(None, map(_MESSAGE_MEMBER.fullmatch, members))
    # Of "error" and "message" together, the longer says more.
    message = max((match["text"] for match in message_members), key=len, default="")
    if not message:
        line = telling_line("\n".join(members))
        message = line.removesuffix(",") if kind_of(line) >= LineKind.PLAIN else ""
    return f"HTTP {status}: {message_as_label(message)}" if message else f"HTTP {status}"


def reply_notes(box: BoxDescription, error_texts: Iterable[str]) -> list[str]:
    """Warn of error replies that may not be the service's answer, given what each run recorded."""
    if not isinstance(box, HttpDescription):
        return []
    headlines = filter(None, map(_HEADLINE.match, error_texts))
    run_counts = Counter(match.group("status", "code", "proxied") for match in headlines)
    notes = []
    for (status, code, proxied), run_count in run_counts.items():
        opening = f"{counted(run_count, 'run')} had {status}"
        if proxied and int(code) == HTTPStatus.FORBIDDEN:
            notes.append(
                f"{opening}{proxied}, which may have answered in the service's place. "
                "NO_PROXY names the hosts to reach directly."
            )
        elif box.label.startswith("json"):
            needs_login = int(code) == HTTPStatus.UNAUTHORIZED
            to_check = "the credentials" if needs_login else "that this is meant"
            notes.append(f"{opening}, and the body was taken as the answer: check {to_check}.")
    return notes
