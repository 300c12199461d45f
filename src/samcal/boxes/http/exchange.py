"""One request and its reply, bounded in time and memory, and sharing nothing with the last.

httpx limits each read, not their sum, and only its asynchronous client can be stopped half way.
"""

from __future__ import annotations

import asyncio
import concurrent.futures
import contextlib
import functools
import gzip
import io
import json
import os
import ssl
import threading
import weakref
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from http.cookiejar import CookieJar, DefaultCookiePolicy
from typing import Any

import httpx

from samcal.boxes.command.meter import TICK_SECONDS, AwakeClock
from samcal.boxes.command.process import KEPT_BYTES

_MOST_CODINGS = 4
_GLANCE_BYTES, _GLANCE_SECONDS = 2**16, 0.2  # for a body that is not needed, but may explain


@dataclass
class Exchange:
    """Filled in as it goes, so that after a failure it shows how far the request got."""

    request: httpx.Request
    sent: bool = False
    proxied: bool = False  # whether a proxy could have answered in the service's place
    reply: httpx.Response | None = None
    body: bytes = b""

    def text(self) -> str:
        """Raises ValueError if the body cannot be unpacked within bounds."""
        assert self.reply is not None
        data, codings = self.body, self.reply.headers.get_list("Content-Encoding", True)
        if len(codings) > _MOST_CODINGS:
            raise ValueError(f"the reply is compressed {len(codings)} times over")
        for coding in reversed(codings):
            data = _bounded(_unpacked(data, coding.lower())) if data else data
        # JSON is Unicode whatever a header says; the header counts for what is not.
        for encoding in (json.detect_encoding(data), self.reply.charset_encoding):
            with contextlib.suppress(ValueError, LookupError):
                return data.decode(encoding or "utf-8")
        return data.decode("latin-1")


class Connections:
    def __init__(self) -> None:
        self._client = httpx.AsyncClient(
            timeout=None,
            limits=httpx.Limits(max_connections=None),
            headers={"Accept-Encoding": "gzip, deflate"},
            cookies=CookieJar(DefaultCookiePolicy(allowed_domains=[])),
        )
        self._loop = _loop_of(os.getpid())
        self.close = weakref.finalize(self, _close, self._client, self._loop)

    def prepare(self, method: str, url: str, body: Any, headers: dict[str, str]) -> Exchange:
        return Exchange(self._client.build_request(method, url, json=body, headers=headers))

    def send(
        self, exchange: Exchange, *, whole: bool, timeout: float, stopped: Callable[[], bool]
    ) -> None:
        """Raises TimeoutError, InterruptedError, httpx's errors, or ValueError for a long reply."""
        future = asyncio.run_coroutine_threadsafe(self._send(exchange, whole), self._loop)
        clock = AwakeClock()
        try:
            while not concurrent.futures.wait([future], TICK_SECONDS).done:
                if stopped():
                    raise InterruptedError
                if clock.read() > timeout and (whole or exchange.reply is None):
                    raise TimeoutError
            future.result()
        finally:
            future.cancel()

    async def _send(self, exchange: Exchange, whole: bool) -> None:
        async def trace(event: str, info: dict[str, Any]) -> None:
            if event.endswith("send_request_headers.started"):
                tunnel = info["request"].method == b"CONNECT"
                exchange.sent = not tunnel
                exchange.proxied = not tunnel and not info["request"].url.target.startswith(b"/")

        request = exchange.request
        request.extensions["trace"] = trace
        # Unless it is told of another way, httpx puts a URL's password in place of the header.
        auth = httpx.Auth() if "Authorization" in request.headers else None
        reply = exchange.reply = await self._client.send(request, stream=True, auth=auth)
        try:
            if whole and not is_busy(reply):
                exchange.body = _bounded(await _read(reply, KEPT_BYTES))
                return
            with contextlib.suppress(TimeoutError, httpx.RequestError):
                async with asyncio.timeout(_GLANCE_SECONDS):
                    exchange.body = await _read(reply, _GLANCE_BYTES)
        finally:
            await reply.aclose()


def is_busy(reply: httpx.Response) -> bool:
    return reply.status_code in (429, 502, 503, 504)


def lasting_cause(error: BaseException) -> str | None:
    """Why trying again would not help, if it would not."""
    if isinstance(error, httpx.ProxyError) and not str(error).startswith(("429", "50")):
        return f"the proxy refused the connection: {error}"
    cause: BaseException | None = error
    while cause is not None:
        if isinstance(cause, ssl.SSLCertVerificationError):
            return (
                f"its certificate is not trusted ({cause.verify_message}); "
                "SSL_CERT_FILE names a file of certificates to trust"
            )
        if type(cause) is ssl.SSLError and isinstance(error, httpx.ConnectError):
            return f"TLS failed ({cause.reason}); does it speak https?"
        cause = cause.__cause__ or cause.__context__
    return None


async def _read(reply: httpx.Response, most: int) -> bytes:
    """As it was sent, since httpx would unpack it without any bound."""
    data = bytearray()
    async for chunk in reply.aiter_raw():
        data += chunk
        if len(data) > most:
            break
    return bytes(data)


def _unpacked(data: bytes, coding: str) -> bytes:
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
    if len(data) > KEPT_BYTES:
        raise ValueError(f"the reply is longer than {KEPT_BYTES >> 20} MiB")
    return data


@functools.cache
def _loop_of(_process: int) -> asyncio.AbstractEventLoop:
    loop = asyncio.new_event_loop()
    threading.Thread(target=loop.run_forever, name="samcal-http", daemon=True).start()
    return loop


def _close(client: httpx.AsyncClient, loop: asyncio.AbstractEventLoop) -> None:
    loop.call_soon_threadsafe(lambda: loop.create_task(client.aclose()))
