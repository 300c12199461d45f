"""Send one request and read its reply, bounded in time and memory, and with no cookies.

httpx limits each read, not their sum, and only its asynchronous client can be stopped half way.
So requests run on an event loop in a thread of its own, while the thread that asked keeps the time.
"""

from __future__ import annotations

import asyncio
import concurrent.futures
import contextlib
import functools
import gzip
import io
import os
import ssl
import threading
import weakref
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from http import HTTPStatus
from http.cookiejar import CookieJar, DefaultCookiePolicy
from typing import Any

import httpx

from samcal.boxes.command.meter import TICK_SECONDS, AwakeClock
from samcal.boxes.command.process import BYTES_AT_EACH_END, KEPT_BYTES
from samcal.textfiles import WESTERN, decode

# Each layer of compression takes time to unpack, and no honest service uses this many.
_MOST_CODINGS = 4
# A body that is not needed for the label may still explain an error, so it gets a short glance.
_GLANCE_BYTES = 2 * BYTES_AT_EACH_END
_GLANCE_SECONDS = 0.2
# Common servers close a connection that has been idle for 2 or 5 seconds. A POST that is sent
# at that moment is lost and cannot safely be sent again, so we give the connection up sooner.
_IDLE_SECONDS = 1.0
_BUSY_STATUSES = (
    HTTPStatus.TOO_MANY_REQUESTS,
    HTTPStatus.BAD_GATEWAY,
    HTTPStatus.SERVICE_UNAVAILABLE,
    HTTPStatus.GATEWAY_TIMEOUT,
)


@dataclass
class Exchange:
    """A request and its reply. It is filled in as it goes, to show how far a failed one got."""

    request: httpx.Request
    was_sent: bool = False  # whether any of it may have reached the service
    is_proxied: bool = False  # whether a proxy could have answered in the service's place
    reply: Any = None  # the `httpx.Response`, once its headers have come
    body: bytes = b""

    @property
    def is_busy(self) -> bool:
        """Return whether the status says that there is no answer now, and may be one later."""
        return self.reply.status_code in _BUSY_STATUSES

    def text(self) -> str:
        """Return the body as text, or raise `ValueError` if it cannot be unpacked within bounds."""
        data = self.body
        codings = self.reply.headers.get_list("Content-Encoding", split_commas=True)
        if len(codings) > _MOST_CODINGS:
            raise ValueError(f"the reply is compressed {len(codings)} times over")
        for coding in reversed(codings):
            data = _bounded(_unpacked(data, coding.lower()))
        # JSON is Unicode whatever a header says; the declared charset counts for what is not.
        if (text := decode(data)) is not None:
            return text
        try:
            return data.decode(self.reply.encoding, "replace")
        except LookupError:  # Python also knows some codecs that are not for text.
            raise ValueError(f"the reply's charset is {self.reply.encoding}") from None


class Connections:
    """The open connections of one box in one process. `close()` ends them."""

    def __init__(self) -> None:
        self._client = httpx.AsyncClient(
            timeout=None,
            default_encoding=WESTERN,
            limits=httpx.Limits(max_connections=None, keepalive_expiry=_IDLE_SECONDS),
            headers={"Accept-Encoding": "gzip, deflate"},
            cookies=CookieJar(DefaultCookiePolicy(allowed_domains=[])),
        )
        self._loop = _loop_of(os.getpid())
        self.close = weakref.finalize(self, _close, self._client, self._loop)

    def prepare(self, method: str, url: str, body: Any, headers: dict[str, str]) -> Exchange:
        """Return an exchange that is ready to be sent, with `body` as JSON unless it is None."""
        return Exchange(self._client.build_request(method, url, json=body, headers=headers))

    def send(
        self, exchange: Exchange, *, needs_body: bool, timeout: float, stopped: Callable[[], bool]
    ) -> None:
        """Send the request, and fill in the reply.

        Raise `TimeoutError`, `InterruptedError` once `stopped()` holds, an error of httpx's, or
        `ValueError` if the reply is too long.
        """
        future = asyncio.run_coroutine_threadsafe(self._send(exchange, needs_body), self._loop)
        clock = AwakeClock()
        try:
            while not concurrent.futures.wait([future], TICK_SECONDS).done:
                if stopped():
                    raise InterruptedError
                lacks_label = needs_body or exchange.reply is None
                if clock.read() > timeout and lacks_label:
                    raise TimeoutError
            future.result()
        finally:
            future.cancel()

    async def _send(self, exchange: Exchange, needs_body: bool) -> None:
        """Do the work of `send` on the event loop."""

        async def trace(event: str, info: dict[str, Any]) -> None:
            if event.endswith("send_request_headers.started"):
                outgoing = info["request"]
                # CONNECT only asks for a tunnel. Other requests to a proxy name a whole URL.
                exchange.was_sent = outgoing.method != b"CONNECT"
                exchange.is_proxied = exchange.was_sent and not outgoing.url.target.startswith(b"/")

        request = exchange.request
        request.extensions["trace"] = trace
        # Unless it is told of another way, httpx puts a URL's password in place of the header.
        auth = httpx.Auth() if "Authorization" in request.headers else None
        reply = exchange.reply = await self._client.send(request, stream=True, auth=auth)
        try:
            if needs_body and not exchange.is_busy:
                exchange.body = _bounded(await _read_raw(reply, KEPT_BYTES))
                return
            with contextlib.suppress(TimeoutError, httpx.RequestError):
                async with asyncio.timeout(_GLANCE_SECONDS):
                    exchange.body = await _read_raw(reply, _GLANCE_BYTES)
        finally:
            await reply.aclose()


def reason_to_retry(error: BaseException) -> str:
    """Say why a request failed. Raise that as `ValueError` if trying again would not help."""
    # httpx gives a proxy's status only as the start of its message.
    if isinstance(error, httpx.ProxyError) and not str(error).startswith(("429", "50")):
        raise ValueError(f"the proxy refused the connection: {error}")
    message = ""  # of the innermost cause that has one, as httpx's own is often empty or vague
    cause: BaseException | None = error
    while cause is not None:
        if isinstance(cause, ssl.SSLCertVerificationError):
            raise ValueError(
                f"its certificate is not trusted ({cause.verify_message}); "
                "SSL_CERT_FILE names a file of certificates to trust"
            )
        if type(cause) is ssl.SSLError and isinstance(error, httpx.ConnectError):
            raise ValueError(f"TLS failed ({cause.reason}); does it speak https?")
        message = str(cause) or message
        if isinstance(cause, ConnectionError) and cause.errno and cause.errno > 0:
            message = os.strerror(cause.errno)
        cause = cause.__cause__ or cause.__context__
    return f"{type(error).__name__}: {message}"


async def _read_raw(reply: httpx.Response, most_bytes: int) -> bytes:
    """Read a body to just past a limit, still packed, as httpx would unpack it without bound."""
    data = bytearray()
    async for chunk in reply.aiter_raw():
        data += chunk
        if len(data) > most_bytes:
            break
    return bytes(data)


def _unpacked(data: bytes, coding: str) -> bytes:
    """Undo one content coding, to just past the limit. An unknown one is left as it is."""
    try:
        if coding in ("gzip", "x-gzip"):
            return gzip.GzipFile(fileobj=io.BytesIO(data)).read(KEPT_BYTES + 1)
        if coding == "deflate":
            with contextlib.suppress(zlib.error):  # some servers leave out zlib's wrapper
                return zlib.decompressobj().decompress(data, KEPT_BYTES + 1)
            return zlib.decompressobj(-zlib.MAX_WBITS).decompress(data, KEPT_BYTES + 1)
    except (OSError, EOFError, zlib.error):
        raise ValueError(f"the reply is not valid {coding}") from None
    return data


def _bounded(data: bytes) -> bytes:
    """Return the data, or raise `ValueError` if it is past the limit."""
    if len(data) > KEPT_BYTES:
        raise ValueError(f"the reply is longer than {KEPT_BYTES >> 20} MiB")
    return data


@functools.cache
def _loop_of(_process_id: int) -> asyncio.AbstractEventLoop:
    """Return the event loop of a process. A forked child lacks the thread of its parent's."""
    loop = asyncio.new_event_loop()
    threading.Thread(target=loop.run_forever, name="samcal-http", daemon=True).start()
    return loop


def _close(client: httpx.AsyncClient, loop: asyncio.AbstractEventLoop) -> None:
    loop.call_soon_threadsafe(lambda: loop.create_task(client.aclose()))
