"""A web service as a black box."""

from __future__ import annotations

import email.utils
import hashlib
import json
import os
import re
import threading
import time
from collections.abc import Mapping
from typing import Any
from urllib.parse import urlsplit

from samcal.boxes.base import Box, Reply
from samcal.boxes.labelling import label_from_json, outputs_from_json
from samcal.boxes.process import KEPT_BYTES
from samcal.boxes.template import text_of
from samcal.errors import BlackBoxError, UsageError, import_extra
from samcal.learning.settings import check_positive, check_whole
from samcal.model.values import Point, show_point

_BUSY = frozenset({429, 502, 503, 504})
_FIRST_WAIT, _LONGEST_BACKOFF, _LONGEST_WAIT = 0.1, 30.0, 3600.0


class _Retry(Exception):
    def __init__(self, why: str, after: float = 0.0) -> None:
        super().__init__(why)
        self.after = after


class Http(Box):
    """A URL that gets each point as a JSON body (`send="json"`) or as query parameters.

    `label` is "status", "json:FIELD" (dots go deeper) or, for `learn_many`, "json". `headers` maps
    a header to the *name* of the environment variable that holds its value. `rate` is the most
    requests a second. A transport failure, 429, 502, 503 or 504 is retried, and is never a label.
    """

    _next: float  # the earliest time for a request

    def __init__(
        self,
        url: str,
        *,
        send: str = "json",
        method: str | None = None,
        label: str = "status",
        headers: Mapping[str, str] | None = None,
        rate: float | None = None,
        retries: int = 6,
        timeout: float = 60.0,
    ) -> None:
        self._url, self._shown = url, _public_part(url)
        if send not in ("json", "query"):
            raise UsageError(f"send must be json or query, not {send!r}")
        if not re.fullmatch(r"status|json(:.+)?", label):
            raise UsageError(f"a service's label is status, json:FIELD or json, not {label!r}")
        check_whole("retries", retries, 0)
        check_positive("timeout", timeout)
        if rate is not None:
            check_positive("rate", rate)
        self._send, self._label = send, label
        self._method = (method or ("POST" if send == "json" else "GET")).upper()
        self._variables = dict(headers or {})
        self._gap, self._retries, self._timeout = 1 / rate if rate else 0.0, retries, timeout
        self.many, self.label_type = label == "json", int if label == "status" else None
        import_extra("httpx", "http")
        self._headers()
        self._reset()

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_lock": None, "_stopping": None, "_client": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._reset()

    def run(self, point: Point) -> Reply:
        stopping, why = self._stopping, ""
        for attempt in range(self._retries + 1):
            if not self._wait_for_turn(stopping):
                break
            try:
                return Reply(self._read(*self._request(point)))
            except _Retry as retry:
                why = f"{retry}, at the last of {attempt + 1} tries"
                if retry.after > _LONGEST_WAIT:
                    why += f"; it asks for a wait of {retry.after:,.0f} s"
                    break
                backoff = min(_FIRST_WAIT * 2 ** min(attempt, 20), _LONGEST_BACKOFF)
                with self._lock:  # a busy service is busy for every thread
                    self._next = max(self._next, time.monotonic() + max(retry.after, backoff))
            except ValueError as error:
                why = str(error)
                break
        raise BlackBoxError(f"no label from {self._shown} at {show_point(point)}: {why}")

    def _reset(self) -> None:
        self._lock, self._stopping = threading.Lock(), threading.Event()
        self._client: Any = None
        self._next = 0.0

    def _wait_for_turn(self, stopping: threading.Event) -> bool:
        import httpx

        while True:
            with self._lock:
                self._client = self._client or httpx.Client(timeout=self._timeout)
                wait = self._next - time.monotonic()
                if wait <= 0:
                    self._next = time.monotonic() + self._gap
                    return True
            if stopping.wait(wait):
                return False

    def _request(self, point: Point) -> tuple[int, bytes]:
        import httpx

        url, body = httpx.URL(self._url), point if self._send == "json" else None
        if body is None:
            url = url.copy_merge_params({name: text_of(value) for name, value in point.items()})
        deadline, content = time.monotonic() + self._timeout, bytearray()
        try:
            with self._client.stream(
                self._method, url, json=body, headers=self._headers()
            ) as reply:
                if reply.status_code in _BUSY:
                    after = _retry_after(reply.headers.get("Retry-After", ""))
                    raise _Retry(f"status {reply.status_code}", after)
                for chunk in reply.iter_bytes():
                    content += chunk
                    if len(content) > KEPT_BYTES or time.monotonic() > deadline:
                        raise ValueError("the reply is too long or too slow")
                return reply.status_code, bytes(content)
        except httpx.RequestError as error:
            raise _Retry(f"{type(error).__name__}: {error}") from error

    def _read(self, status: int, content: bytes) -> Any:
        if self._label == "status":
            return status
        try:
            if self._label == "json":
                return outputs_from_json(content)
            found = json.loads(content)
            for key in self._label.removeprefix("json:").split("."):
                found = found[int(key)] if isinstance(found, list) else found[key]
        except (ValueError, LookupError, TypeError, RecursionError):
            raise ValueError(f"the reply (status {status}) has no {self._label}") from None
        return label_from_json(found)

    def _headers(self) -> dict[str, str]:
        """Messages name the header only: what was given as a variable's name may be the secret."""
        headers = {}
        for header, variable in self._variables.items():
            if not re.fullmatch(r"[\w!#$%&'*+.^`|~-]+", header, re.ASCII):
                raise UsageError("a header is given as NAME=VARIABLE, and one name is not valid")
            value = headers[header] = os.environ.get(variable, "").strip()
            if not value or not (value.isascii() and value.isprintable()):
                named = f" {variable}" if re.fullmatch(r"[A-Z][A-Z0-9_]*", variable) else ""
                state = "is not printable ASCII" if value else "is not set"
                raise UsageError(f"the environment variable{named} for the header {header} {state}")
        return headers

    def describe(self) -> dict[str, Any]:
        digest = hashlib.sha256(urlsplit(self._url).query.encode()).hexdigest()[:4]
        how = {"method": self._method, "send": self._send, "label": self._label}
        return {"url": self._shown, "query": digest, **how}

    def stop(self) -> None:
        self._stopping.set()
        if self._client is not None:
            self._client.close()
        self._reset()


def _public_part(url: str) -> str:
    """The URL without a password or a query, either of which may be a secret."""
    try:
        parts = urlsplit(url)
        valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        valid = False
    if not valid or not url.isprintable():
        raise UsageError("the URL must be http://HOST/... or https://HOST/...")
    return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path}"


def _retry_after(header: str) -> float:
    """Seconds, or a date."""
    if re.fullmatch(r"\d+(\.\d+)?", header.strip()):
        return float(header)
    try:
        return email.utils.parsedate_to_datetime(header).timestamp() - time.time()
    except ValueError:
        return 0.0
