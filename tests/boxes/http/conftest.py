"""A real server on the loopback interface, which gives whatever answer a test sets."""

import os
import threading
import time
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

FINE = b'{"v": "fine"}'


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def do_GET(self):
        self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.server.seen.append((self.path, self.headers, time.monotonic()))
        with suppress(OSError):
            self.server.answer(self)

    do_POST = do_CONNECT = do_GET

    def give(self, body=FINE, status=200, **headers):
        self.send_response(status)
        for name, value in {"Content_Length": len(body), **headers}.items():
            self.send_header(name.replace("_", "-"), str(value))
        self.end_headers()
        self.wfile.write(body)

    def drip(self, opening):
        """Send a space now and then for ten seconds, unless the client hangs up."""
        self.close_connection = True
        self.wfile.write(b"HTTP/1.1 200 OK\r\n" + opening)
        for _ in range(200):
            time.sleep(0.05)
            self.wfile.write(b" ")

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.seen, server.answer = [], Handler.give
        server.url = f"http://127.0.0.1:{server.server_port}/x"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()
