"""Add a point to a service's URL, and tell what of that URL may be shown."""

from __future__ import annotations

import base64
from collections.abc import Iterator, Mapping
from urllib.parse import unquote, unquote_plus, urlencode, urlsplit

from samcal.errors import UsageError
from samcal.sides.interface import Text


def public_part(url: str) -> str:
    """Check a URL, and return it without its login and its query, which may hold secrets."""
    try:
        parts = urlsplit(url)
        is_valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        is_valid = False
    if not is_valid or not url.isprintable():
        raise UsageError("the URL must be http://HOST/... or https://HOST/...")
    host_and_port = parts.netloc.rpartition("@")[2]
    return f"{parts.scheme}://{host_and_port}{parts.path}"


def with_parameters(url: str, parameters: Mapping[str, str]) -> str:
    """Add parameters to a URL. Its own stay as they were written, unless they are given again."""
    without_fragment = url.partition("#")[0]
    base, _, query = without_fragment.partition("?")
    pairs = query.split("&") if query else []
    kept_pairs = [pair for pair in pairs if unquote_plus(pair.partition("=")[0]) not in parameters]
    return f"{base}?{'&'.join([*kept_pairs, urlencode(parameters)])}"


def hidden_parts(url: str) -> Iterator[Text]:
    """Yield what `public_part` leaves out: the login and each value of the query."""
    parts = urlsplit(url)
    for name, _, value in (pair.rpartition("=") for pair in parts.query.split("&")):
        yield from (Text(name, form, is_variable=True) for form in (value, unquote_plus(value)))
    if parts.username or parts.password:
        login = unquote(f"{parts.username}:{parts.password or ''}")
        as_in_the_header = base64.b64encode(login.encode()).decode()
        for secret in (parts.password or parts.username or "", as_in_the_header):
            yield Text("password", secret, is_variable=True)
