"""A service's URL: what is added to it, and what of it may be shown."""

from __future__ import annotations

import base64
import re
import shlex
from collections.abc import Mapping
from urllib.parse import unquote, unquote_plus, urlencode, urlsplit

from samcal.errors import UsageError

_CREDENTIALS = re.compile(r"(?i)https?://(?:[^/?#:]*:)?(?P<secret>[^/?#]+)@")
_SECRET_PARAMETER = re.compile(
    r"(?i)[?&](?P<name>[\w-]*(?:key|token|secret|password|signature|sig|auth))=(?P<secret>[^&#]+)"
)


def public_part(url: str) -> str:
    """The URL without a password or a query, either of which may be a secret."""
    try:
        parts = urlsplit(url)
        valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        valid = False
    if not valid or not url.isprintable():
        raise UsageError("the URL must be http://HOST/... or https://HOST/...")
    return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path}"


def with_parameters(url: str, parameters: Mapping[str, str]) -> str:
    """The URL's own query stays as it was written, but for a parameter that is given again."""
    base, _, query = url.partition("#")[0].partition("?")
    pairs = query.split("&") if query else []
    own = [pair for pair in pairs if unquote_plus(pair.partition("=")[0]) not in parameters]
    return f"{base}?{'&'.join([*own, urlencode(parameters)])}"


def secrets_in(url: str) -> list[str]:
    """In each form in which a service might repeat them."""
    parts = urlsplit(url)
    found = [pair.rpartition("=")[2] for pair in parts.query.split("&")]
    if parts.username or parts.password:
        basic = unquote(f"{parts.username}:{parts.password or ''}").encode()
        found += [parts.password or parts.username or "", base64.b64encode(basic).decode()]
    return [form for text in found for form in (text, unquote(text), unquote_plus(text))]


def shell_word(word: str) -> str:
    """Quoted, with a variable for each secret of a URL in it. Unset, that stops the shell."""
    if not re.search(r"(?i)https?://", word):
        return shlex.quote(word)
    pieces, end = [], 0
    for match in (*_CREDENTIALS.finditer(word), *_SECRET_PARAMETER.finditer(word)):
        if match.start("secret") >= end:
            name = match.groupdict().get("name", "password").upper().replace("-", "_")
            pieces += [shlex.quote(word[end : match.start("secret")]), f'"${{URL_{name}:?}}"']
            end = match.end("secret")
    return "".join(pieces) + (shlex.quote(word[end:]) if word[end:] else "")
