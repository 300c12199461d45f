"""A web service as a black box."""

from __future__ import annotations

import contextlib
import hashlib
import json
import os
import re
import threading
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit

from samcal.boxes.base import Box, Reply
from samcal.boxes.caller import caller
from samcal.boxes.command.labelling import label_from_json, outputs_from_json
from samcal.boxes.command.template import text_of
from samcal.boxes.description import HttpDescription
from samcal.boxes.http.pacing import Pace, retry_after
from samcal.boxes.http.urls import public_part, secrets_in, with_parameters
from samcal.errors import BlackBoxError, UsageError, import_extra
from samcal.search.labels import read_ending
from samcal.search.settings import check_positive, check_whole
from samcal.space.values import Point, show_point

if TYPE_CHECKING:
    from samcal.boxes.http.exchange import Connections, Exchange

_TOKEN = re.compile(r"[\w!#$%&'*+.^`|~-]+", re.ASCII)
_IDEMPOTENT = ("GET", "HEAD", "OPTIONS", "TRACE", "PUT", "DELETE")  # RFC 9110, 9.2.2
_NEVER_THE_SERVICES = (407, 511)  # a proxy, or a network, asks for a login
_RETRIES = 6
_FIRST_WAIT, _LONGEST_BACKOFF, _LONGEST_WAIT = 0.1, 30.0, 3600.0


class _Retry(Exception):
    def __init__(self, why: str, after: float = 0.0) -> None:
        super().__init__(why)
        self.after = after


class Http(Box):
    """A URL that gets each point as a JSON body (`send="json"`) or as query parameters.

    `label` is "status", "json:FIELD" (dots go deeper) or, for `learn_many`, "json". `headers` maps
    a header to the *name* of the environment variable that holds its value. `rate` is the most
    requests a second, and `timeout` the seconds for one, in all. A transport failure, 429, 502, 503
    or 504 is never a label, and is retried, by default 6 times. A POST or PATCH that timed out may
    have been carried out, so it is sent again only if `retries` is given.
    """

    stops_at_once = True

    def __init__(
        self,
        url: str,
        *,
        send: str = "json",
        method: str | None = None,
        label: str = "status",
        headers: Mapping[str, str] | None = None,
        rate: float | None = None,
        retries: int | None = None,
        timeout: float = 60.0,
    ) -> None:
        self._url, self._shown = url, public_part(url)
        if send not in ("json", "query"):
            raise UsageError(f"send must be json or query, not {send!r}")
        if not re.fullmatch(r"status|json(:.+)?", label):
            raise UsageError(f"a service's label is status, json:FIELD or json, not {label!r}")
        if method and not _TOKEN.fullmatch(method):
            raise UsageError(f"{method!r} is no HTTP method")
        self._retries = _RETRIES if retries is None else retries
        check_whole("retries", self._retries, 0)
        check_positive("timeout", timeout)
        if rate is not None:
            check_positive("rate", rate)
        self._send, self._label, self._timeout = send, label, timeout
        self._method = (method or ("POST" if send == "json" else "GET")).upper()
        self._resends = retries is not None or self._method in _IDEMPOTENT
        self._variables, self._pace = dict(headers or {}), Pace(1 / rate if rate else 0.0)
        self.many, self.label_type = label == "json", int if label == "status" else None
        import_extra("httpx", "http")
        self._headers()
        self._reset()

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_lock": None, "_stopping": None, "_connections": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._reset()

    def run(self, point: Point) -> Reply:
        stopping, gone, why = self._stopping, caller.get().gone, ""
        for attempt in range(self._retries + 1):
            try:
                return self._read(self._request(point, lambda: stopping.is_set() or gone()))
            except _Retry as retry:
                why = f"{retry}, at the last of {attempt + 1} tries" if attempt else str(retry)
                if retry.after > _LONGEST_WAIT:
                    why += f"; it asks for a wait of {retry.after:,.0f} s"
                    break
                backoff = min(_FIRST_WAIT * 2 ** min(attempt, 20), _LONGEST_BACKOFF)
                self._pace.hold_back(max(retry.after, backoff))
            except (ValueError, InterruptedError) as error:
                why = str(error) or "it was stopped"
                break
        raise BlackBoxError(f"no label from {self._shown} at {show_point(point)}: {why}")

    def _reset(self) -> None:
        self._lock, self._stopping = threading.Lock(), threading.Event()
        self._connections: Connections | None = None

    def _request(self, point: Point, stopped: Callable[[], bool]) -> Exchange:
        import httpx

        from samcal.boxes.http.exchange import Connections, lasting_cause

        with self._lock:
            connections = self._connections = self._connections or Connections()
        url, body = self._url, point if self._send == "json" else None
        if body is None:
            url = with_parameters(url, {name: text_of(value) for name, value in point.items()})
        exchange = connections.prepare(self._method, url, body, self._headers())
        self._pace.wait_for_turn(stopped)
        try:
            whole = self._label != "status"
            connections.send(exchange, whole=whole, timeout=self._timeout, stopped=stopped)
        except TimeoutError:
            why = f"timed out after {self._timeout:g} s"
            if self._resends or not exchange.sent:
                raise _Retry(f"it {why}") from None
            raise ValueError(
                f"the {self._method} {why}. The service may have acted on it, so it was not sent "
                "again. Raise --timeout, or if sending it twice is harmless, give --retries N"
            ) from None
        except httpx.RequestError as error:
            if lasting := lasting_cause(error):
                raise ValueError(lasting) from error
            raise _Retry(f"{type(error).__name__}: {_innermost(error)}") from error
        return exchange

    def _read(self, exchange: Exchange) -> Reply:
        from samcal.boxes.http.error_replies import headline, said_by
        from samcal.boxes.http.exchange import is_busy

        reply, said = exchange.reply, ""
        assert reply is not None
        status = headline(reply.status_code, exchange.proxied)
        if is_busy(reply):
            raise _Retry(status, retry_after(reply.headers))
        if reply.status_code in _NEVER_THE_SERVICES:
            raise ValueError(f"{status}: the request did not reach the service")
        if not reply.is_success:
            body = ""
            with contextlib.suppress(ValueError):
                body = exchange.text()
            said = said_by(reply.status_code, exchange.proxied, body, self._secrets())
        if self._label == "status":
            return Reply(reply.status_code, said)
        text = exchange.text()
        try:
            label = self._answer_in(text)
            return Reply(label, said, ending=read_ending(label))
        except (ValueError, LookupError, TypeError, RecursionError):
            words = " ".join(said.partition(": ")[2].split())
            why = f"the reply ({status}) has no {self._label}"
            raise ValueError(f"{why}: {words}" if words else why) from None

    def _answer_in(self, text: str) -> Any:
        if self._label == "json":
            return outputs_from_json(text)
        found = json.loads(text)
        for key in self._label.removeprefix("json:").split("."):
            found = found[int(key)] if isinstance(found, list) else found[key]
        return label_from_json(found)

    def _secrets(self) -> list[str]:
        values = self._headers().values()
        return [*secrets_in(self._url), *values, *(value.split()[-1] for value in values)]

    def _headers(self) -> dict[str, str]:
        """Messages name the header only: what was given as a variable's name may be the secret."""
        headers = {}
        for header, variable in self._variables.items():
            if not _TOKEN.fullmatch(header):
                raise UsageError("a header is given as NAME=VARIABLE, and one name is not valid")
            value = headers[header] = os.environ.get(variable, "").strip()
            if not value or not (value.isascii() and value.isprintable()):
                named = f" {variable}" if re.fullmatch(r"[A-Z][A-Z0-9_]*", variable) else ""
                state = "is not printable ASCII" if value else "is not set"
                raise UsageError(f"the environment variable{named} for the header {header} {state}")
        return headers

    def describe(self) -> HttpDescription:
        digest = hashlib.sha256(urlsplit(self._url).query.encode()).hexdigest()[:4]
        return HttpDescription(
            url=self._shown,
            query_digest=digest,
            method=self._method,
            send=self._send,
            label=self._label,
        )

    def stop(self) -> None:
        self._stopping.set()
        if self._connections is not None:
            self._connections.close()
        self._pace.close()
        self._reset()


def _innermost(error: BaseException) -> str:
    """httpx's own message is often empty, or just says that all attempts failed."""
    cause = error.__cause__ or error.__context__
    if isinstance(error, OSError) and error.errno and error.errno > 0 and cause is None:
        return os.strerror(error.errno) if isinstance(error, ConnectionError) else str(error)
    return (_innermost(cause) if cause else "") or str(error)
