"""Add a point to a service's URL, and tell what of that URL may be shown."""

from __future__ import annotations

import base64
import re
import shlex
from collections.abc import Mapping
from urllib.parse import unquote, unquote_plus, urlencode, urlsplit

from samcal.errors import UsageError

_LOGIN = re.compile(r"(?i)https?://(?:[^/?#:]*:)?(?P<secret>[^/?#]+)@")
_SECRET_PARAMETER = re.compile(
    r"(?i)[?&](?P<name>[\w-]*(?:key|token|secret|password|signature|sig|auth))=(?P<secret>[^&#]+)"
)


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


def secrets_in(url: str) -> list[str]:
    """Return the login and each value of the query, as they are sent and as they are decoded."""
    parts = urlsplit(url)
    secrets = [pair.rpartition("=")[2] for pair in parts.query.split("&")]
    if parts.username or parts.password:
        login = unquote(f"{parts.username}:{parts.password or ''}")
        secrets.append(parts.password or parts.username or "")
        secrets.append(base64.b64encode(login.encode()).decode())  # as the header has it
    return [form for secret in secrets for form in (secret, unquote(secret), unquote_plus(secret))]


def shell_word(word: str) -> str:
    """Quote a word for a shell, with a variable in place of each secret of a URL in it.

    If that variable is not set, the shell stops, and so sends no request without the secret.
    """
    if not re.search(r"(?i)https?://", word):
        return shlex.quote(word)
    pieces = []
    position = 0
    for match in (*_LOGIN.finditer(word), *_SECRET_PARAMETER.finditer(word)):
        start, end = match.span("secret")
        if start >= position:
            name = match.groupdict().get("name", "password").upper().replace("-", "_")
            pieces += [shlex.quote(word[position:start]), f'"${{URL_{name}:?}}"']
            position = end
    if position < len(word):
        pieces.append(shlex.quote(word[position:]))
    return "".join(pieces)
