"""A web service as a black box.

`Http` decides what to send, when to try again, and what the label is. Below it are `Pace`, which
keeps requests apart, and the wording of replies that are no success. `http_exchange` sends one
request. That needs httpx, which is an extra, so both are imported only where they are used.
"""

from __future__ import annotations

import base64
import contextlib
import datetime
import functools
import hashlib
import json
import os
import re
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from http import HTTPStatus
from typing import TYPE_CHECKING, Any
from urllib.parse import unquote, unquote_plus, urlencode, urlsplit

from samcal.boxes.base import Box, Reply, caller, lock_file
from samcal.boxes.command.template import text_of
from samcal.boxes.description import BoxDescription, HttpDescription
from samcal.boxes.labels import (
    both_ends,
    label_from_json,
    message_as_label,
    one_member_to_a_line,
    outputs_from_json,
    valid_text,
)
from samcal.errors import BlackBoxError, UsageError, import_extra
from samcal.search.labels import RETURNED, read_ending
from samcal.search.messages import LineKind, excerpt, kind_of, telling_line
from samcal.search.settings import check_positive, check_whole
from samcal.secrets import Text
from samcal.secrets.masking import Masker
from samcal.space.values import Point, show_point
from samcal.space.wording import counted

if TYPE_CHECKING:
    from samcal.boxes.http_exchange import Connections, Exchange

_TOKEN = re.compile(r"[\w!#$%&'*+.^`|~-]+", re.ASCII)  # the name of a method or a header
_DEFAULT_METHODS = {"json": "POST", "query": "GET"}  # by the way in which a point is sent
_IDEMPOTENT_METHODS = ("GET", "HEAD", "OPTIONS", "TRACE", "PUT", "DELETE")  # RFC 9110, 9.2.2
# A proxy, or a network, asks for a login. These statuses are never the service's own.
_INTERCEPTED = (
    HTTPStatus.PROXY_AUTHENTICATION_REQUIRED,
    HTTPStatus.NETWORK_AUTHENTICATION_REQUIRED,
)
# A gateway passed the request on, and got no good answer. The service may have acted on it.
_OUTCOME_UNKNOWN = (HTTPStatus.BAD_GATEWAY, HTTPStatus.GATEWAY_TIMEOUT)
# The wait doubles with each try, so these retries outlast about six seconds of trouble.
_DEFAULT_RETRIES = 6
_FIRST_BACKOFF_SECONDS = 0.1
_LONGEST_BACKOFF_SECONDS = 30.0
# If a service asks for a longer wait, the user is told, and can resume later.
_LONGEST_WAIT_SECONDS = 3600.0
_LONGEST_SLEEP_SECONDS = 0.05  # so that a stop is noticed at once
_CONNECTING = threading.Lock()  # so that the threads of a box come to share its connections

# A journal keeps a reply's status only as this headline, so its form must not change.
_PROXIED = ", through a proxy"
_HEADLINE = re.compile(rf"(?P<status>status (?P<code>\d+)[\w '-]*)(?P<proxied>{_PROXIED})?")
_PHRASES = {status.value: status.phrase for status in HTTPStatus}
_MARKUP = re.compile(r"</?[A-Za-z!][^<>]*>")
_MESSAGE_MEMBER = re.compile(
    r'"(error\w*|message|msg|detail|reason|title)": "(?P<text>.*)",?', re.I
)
_BOOKKEEPING = re.compile(r'"(\w*_?id|time\w*|date|status|path)":|".*": [\[{]$', re.IGNORECASE)


class _Retry(Exception):
    """A request failed in a way that may pass, and it is safe to send it again."""

    def __init__(self, reason: str, wait_seconds: float = 0.0) -> None:
        super().__init__(reason)
        self.wait_seconds = wait_seconds  # as the service asked


class Http(Box):
    """A URL that gets each point as a JSON body (`send="json"`) or as query parameters.

    `label` is "status" (the default), "error", "json:FIELD" (dots go deeper) or, for `learn_many`,
    "json". `headers` maps a header to the *name* of the environment variable that holds its value.
    `rate` is the most requests a second, and `timeout` the seconds for one, in all.

    A transport failure, 429, 502, 503 or 504 is never a label, and is retried, by default 6 times.
    But a POST or PATCH may have been carried out if it timed out, lost its connection, or got 502
    or 504. Then it is sent again only if `retries` is given.
    """

    stops_at_once = True

    def __init__(
        self,
        url: str,
        *,
        send: str = "json",
        method: str | None = None,
        label: str | None = None,
        headers: Mapping[str, str] | None = None,
        rate: float | None = None,
        retries: int | None = None,
        timeout: float = 60.0,
    ) -> None:
        self._url = url
        self._public_url = _public_part(url)
        if send not in ("json", "query"):
            raise UsageError(f"send must be json or query, not {send!r}")
        self.label_decides = label is not None
        label = "status" if label is None else label
        if not re.fullmatch(r"status|error|json(:.+)?", label):
            raise UsageError(
                f"a service's label is status, error, json:FIELD or json, not {label!r}"
            )
        if method and not _TOKEN.fullmatch(method):
            raise UsageError(f"{method!r} is no HTTP method")
        self._retries = _DEFAULT_RETRIES if retries is None else retries
        check_whole("retries", self._retries, 0)
        check_positive("timeout", timeout)
        if rate is not None:
            check_positive("rate", rate)

        self._send = send
        self._label = label
        self._timeout = timeout
        self._method = (method or _DEFAULT_METHODS[send]).upper()
        self._may_send_twice = retries is not None or self._method in _IDEMPOTENT_METHODS
        self._variables_by_header = dict(headers or {})
        self._pace = Pace(1 / rate if rate else 0.0)
        self.many = label == "json"
        self.label_type = {"status": int, "error": str}.get(label)

        import_extra("httpx", "http")
        self._headers()  # so that a variable that is not set is an error before the first run
        self._connections: Connections | None = None

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the connections, which another process makes for itself."""
        return {**self.__dict__, "_connections": None}

    def run(self, point: Point) -> Reply:
        try:
            return self._run_with_retries(point)
        except (ValueError, InterruptedError) as error:
            reason = str(error) or "it was stopped"
        raise BlackBoxError(f"no label from {self._public_url} at {show_point(point)}: {reason}")

    def describe(self) -> HttpDescription:
        # The digest is short so that it shows a change, and gives away no secret in the query.
        query_digest = hashlib.sha256(urlsplit(self._url).query.encode()).hexdigest()[:4]
        return HttpDescription(
            url=self._public_url,
            query_digest=query_digest,
            method=self._method,
            send=self._send,
            label=self._label,
        )

    def stop(self) -> None:
        super().stop()
        if self._connections is not None:
            self._connections.close()
        self._connections = None
        self._pace.close()

    def _run_with_retries(self, point: Point) -> Reply:
        """Ask until there is a label. Raise `ValueError` with the reason if there will be none."""
        stopped = self._watch_for_stop()
        backoff_seconds = _FIRST_BACKOFF_SECONDS
        for tries in range(1, self._retries + 2):
            try:
                return self._read(self._request(point, stopped))
            except _Retry as retry:
                reason = f"{retry}, at the last of {tries} tries" if tries > 1 else str(retry)
                if retry.wait_seconds > _LONGEST_WAIT_SECONDS:
                    reason += f"; it asks for a wait of {retry.wait_seconds:,.0f} s"
                    break
                self._pace.hold_back(max(retry.wait_seconds, backoff_seconds))
                backoff_seconds = min(2 * backoff_seconds, _LONGEST_BACKOFF_SECONDS)
        raise ValueError(reason)

    def _request(self, point: Point, stopped: Callable[[], bool]) -> Exchange:
        """Send a point once, when its turn has come, and return the exchange with its reply."""
        import httpx

        from samcal.boxes.http_exchange import Connections, reason_to_retry

        with _CONNECTING:
            connections = self._connections = self._connections or Connections()
        url = self._url if self._send == "json" else _with_parameters(self._url, point)
        body = point if self._send == "json" else None
        exchange = connections.prepare(self._method, url, body, self._headers())
        self._pace.wait_for_turn(stopped)
        try:
            connections.send(
                exchange,
                needs_body=self._label.startswith("json"),
                timeout=self._timeout,
                stopped=stopped,
            )
        except TimeoutError:
            failure = f"timed out after {self._timeout:g} s"
            self._check_may_send_again(exchange, failure, remedy="Raise --timeout, or if")
            raise _Retry(f"it {failure}") from None
        except httpx.RequestError as error:
            failure = reason_to_retry(error)
            self._check_may_send_again(exchange, f"got no whole reply ({failure})")
            raise _Retry(failure) from error
        return exchange

    def _check_may_send_again(self, exchange: Exchange, failure: str, remedy: str = "If") -> None:
        """Raise `ValueError` if a failed request may have had an effect that must not be repeated.

        `remedy` starts the sentence that says what the user can do.
        """
        if exchange.was_sent and not self._may_send_twice:
            raise ValueError(
                f"the {self._method} {failure}. The service may have acted on it, so it was not "
                f"sent again. {remedy} sending it twice is harmless, give --retries N"
            ) from None

    def _read(self, exchange: Exchange) -> Reply:
        """Return the label of a reply, with its status and some of its body if it is an error."""
        reply = exchange.reply
        status = _headline(reply.status_code, exchange.is_proxied)
        if reply.status_code in _OUTCOME_UNKNOWN:
            self._check_may_send_again(exchange, f"got {status}")
        if exchange.is_busy:
            raise _Retry(status, retry_after(reply.headers))
        if reply.status_code in _INTERCEPTED:
            raise ValueError(f"{status}: the request did not reach the service")
        try:
            body = exchange.text()
        except ValueError:
            if self._label.startswith("json"):
                raise
            body = ""  # It would only have explained an error.
        # A service may repeat a key that it refuses, so all that is sent is masked.
        headers = (Text(*header, is_variable=True) for header in self._headers().items())
        masker = _masker_of((*_hidden_parts(self._url), *headers))
        output = both_ends(valid_text(masker.scrubbed(one_member_to_a_line(body))).encode())
        body_excerpt = error_text = ""
        if not reply.is_success:
            body_excerpt = excerpt(masker.scrubbed(body))
            error_text = f"{status}: {body_excerpt}" if body_excerpt else status
        if self._label == "status":
            return Reply(reply.status_code, error_text, output=output)
        if self._label == "error":
            label = RETURNED if reply.is_success else _error_label(reply.status_code, output)
            return Reply(label, error_text, output=output)
        try:
            # An ordinary value that was sent may be the answer.
            label = masker.scrubbed(self._label_in(body), secrets_only=True)
        except (ValueError, LookupError, TypeError, RecursionError):
            reason = f"the reply ({status}) has no {self._label}"
            if body_excerpt.strip():
                reason += f": {' '.join(body_excerpt.split())}"
            raise ValueError(reason) from None
        return Reply(label, error_text, ending=read_ending(label), output=output)

    def _label_in(self, body: str) -> Any:
        """Return the label, or the label of each output, that a JSON body holds."""
        if self._label == "json":
            return outputs_from_json(body)
        field = json.loads(body)
        for key in self._label.removeprefix("json:").split("."):
            field = field[int(key)] if isinstance(field, list) else field[key]
        return label_from_json(field)

    def _headers(self) -> dict[str, str]:
        """Return the value of each header. They are read each time, so the box holds no secret."""
        return {
            header: _header_value(header, variable)
            for header, variable in self._variables_by_header.items()
        }


_masker_of = functools.lru_cache(maxsize=4)(Masker)


def _header_value(header: str, variable: str) -> str:
    """Return a header's value from the environment.

    A user may have given the secret itself in place of a name, so an error shows a name only if it
    looks like one.
    """
    if not _TOKEN.fullmatch(header):
        raise UsageError("a header is given as NAME=VARIABLE, and one name is not valid")
    value = os.environ.get(variable, "").strip()
    if value and value.isascii() and value.isprintable():
        return value
    shown = f"variable {variable}" if re.fullmatch(r"[A-Z][A-Z0-9_]*", variable) else "variable"
    fault = "is not printable ASCII" if value else "is not set"
    raise UsageError(f"the environment {shown} for the header {header} {fault}")


def _public_part(url: str) -> str:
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


def _with_parameters(url: str, point: Point) -> str:
    """Add a point to a URL's query. Its own parameters stay as written, unless given again."""
    parameters = {name: text_of(value) for name, value in point.items()}
    base, _, query = url.partition("#")[0].partition("?")
    pairs = query.split("&") if query else []
    kept_pairs = [pair for pair in pairs if unquote_plus(pair.partition("=")[0]) not in parameters]
    return f"{base}?{'&'.join([*kept_pairs, urlencode(parameters)])}"


def _hidden_parts(url: str) -> Iterator[Text]:
    """Yield what `_public_part` leaves out: the login and each value of the query."""
    parts = urlsplit(url)
    for name, _, value in (pair.rpartition("=") for pair in parts.query.split("&")):
        yield from (Text(name, form, is_variable=True) for form in (value, unquote_plus(value)))
    if parts.username or parts.password:
        login = unquote(f"{parts.username}:{parts.password or ''}")
        as_in_the_header = base64.b64encode(login.encode()).decode()
        for secret in (parts.password or parts.username or "", as_in_the_header):
            yield Text("password", secret, is_variable=True)


class Pace:
    """Keeps requests a gap apart, and holds them all back while a service is busy.

    Threads share one of these, and so know when the next turn is. A *copy*, sent to another
    process, cannot know that. Copies take turns by holding a named lock for the gap instead, so no
    two clocks need agree.
    """

    def __init__(self, gap_seconds: float, lock_name: str | None = None) -> None:
        """Start pacing requests. Only a copy is given `lock_name`."""
        self._gap_seconds = gap_seconds
        self._is_copy = lock_name is not None
        self._lock_name = lock_name or f"samcal-rate-{os.urandom(8).hex()}"
        self._thread_lock = threading.Lock()
        self._next_turn = 0.0  # on the monotonic clock

    def __reduce__(self) -> tuple[Any, ...]:
        return Pace, (self._gap_seconds, self._lock_name)

    def hold_back(self, seconds: float) -> None:
        """Give no turn for this long, to any thread: a busy service is busy for them all."""
        with self._thread_lock:
            self._next_turn = max(self._next_turn, time.monotonic() + seconds)

    def wait_for_turn(self, stopped: Callable[[], bool]) -> None:
        """Return when a request may be sent, or raise `InterruptedError` if stopped first."""
        _wait(self._take_turn, stopped)
        if self._is_copy and self._gap_seconds:
            with caller.get().lock(self._lock_name):
                end = time.monotonic() + self._gap_seconds
                _wait(lambda: end - time.monotonic(), stopped)

    def close(self) -> None:
        """Forget any wait, and remove the file by which copies took turns."""
        self._next_turn = 0.0
        if not self._is_copy:
            with contextlib.suppress(OSError):
                os.remove(lock_file(self._lock_name))

    def _take_turn(self) -> float:
        """Take the next turn and return 0 if its time has come, or else the seconds until then."""
        with self._thread_lock:
            now = time.monotonic()
            if now < self._next_turn:
                return self._next_turn - now
            self._next_turn = now if self._is_copy else now + self._gap_seconds
            return 0


def _wait(seconds_left: Callable[[], float], stopped: Callable[[], bool]) -> None:
    """Sleep until no time is left, or raise `InterruptedError` if stopped first."""
    while not stopped():
        seconds = seconds_left()
        if seconds <= 0:
            return
        time.sleep(min(seconds, _LONGEST_SLEEP_SECONDS))
    raise InterruptedError


def retry_after(headers: Mapping[str, str]) -> float:
    """Return the seconds that a reply asks us to wait, or 0.

    A date is read on the service's own clock, if the reply gives that.
    """
    asked = headers.get("Retry-After", "").strip()
    if re.fullmatch(r"\d+(\.\d+)?", asked):
        return float(asked)
    retry_time = _timestamp(asked)
    now = _timestamp(headers.get("Date", "")) or time.time()
    return retry_time - now if retry_time else 0.0


def _timestamp(date: str) -> float | None:
    """Read a date of HTTP, which is in UTC also where it names no zone (RFC 9110, 5.6.7)."""
    import email.utils  # late, for a quick start

    try:
        moment = email.utils.parsedate_to_datetime(date)
        return moment.replace(tzinfo=moment.tzinfo or datetime.UTC).timestamp()
    except (ValueError, OverflowError):
        return None


def _headline(status: int, is_proxied: bool) -> str:
    """Return the words with which the record of a reply starts, such as "status 404 Not Found"."""
    words = f"status {status} {_PHRASES.get(status, '')}".strip()
    return words + _PROXIED if is_proxied else words


def _error_label(status: int, body: str) -> str:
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
