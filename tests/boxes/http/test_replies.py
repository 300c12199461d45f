"""Services that are slow, huge, packed, guarded or forgetful, on a real loopback server."""

import base64
import gzip
import json
import os
import shutil
import ssl
import subprocess
import threading
import time
import tracemalloc
import zlib
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from multiprocessing import get_context

import pytest

import samcal
from samcal.boxes.http.error_replies import reply_notes
from samcal.boxes.http.pacing import retry_after
from samcal.boxes.http.urls import shell_word

POINT = {"a": True}
FINE = b'{"v": "fine"}'


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def do_GET(self):
        self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.at = time.monotonic()
        self.server.seen.append((self.path, self.headers, self.at))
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
        """For ten seconds, unless the client hangs up."""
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


def test_no_cookie_reaches_the_next_run(server):
    server.answer = lambda h: h.give(status=500 if h.headers["Cookie"] else 200, Set_Cookie="s=1")
    box = samcal.Http(server.url)
    assert [box(POINT), box(POINT)] == [200, 200]


def test_an_error_body_taken_as_the_answer_is_pointed_out_without_its_secret(server, monkeypatch):
    monkeypatch.setenv("KEY", "Bearer swordfish")
    server.answer = lambda h: h.give(b'{"v": "no", "why": "swordfish and hunter2 are old"}', 401)
    box = samcal.Http(f"{server.url}?k=hunter2", label="json:v", headers={"Authorization": "KEY"})
    reply = box.run(POINT)
    assert reply.label == "no"
    assert reply.error_text == 'status 401 Unauthorized: {"v": "no", "why": "*** and *** are old"}'
    (note,) = reply_notes(box.describe(), [reply.error_text, "", reply.error_text])
    assert note.startswith("2 runs had status 401 Unauthorized, and the body was taken")
    assert not reply_notes(samcal.Http(server.url).describe(), [reply.error_text])


def test_a_proxys_refusal_is_not_passed_off_as_the_services(server, monkeypatch):
    box = samcal.Http(server.url)
    server.answer = lambda h: h.give(b"", 403)
    assert not reply_notes(box.describe(), [box.run(POINT).error_text])
    monkeypatch.setenv("ALL_PROXY", server.url.removesuffix("/x"))
    (note,) = reply_notes(box.describe(), [samcal.Http(server.url).run(POINT).error_text])
    assert "403 Forbidden, through a proxy" in note
    with pytest.raises(samcal.BlackBoxError, match="the proxy refused the connection: 403"):
        samcal.Http(server.url.replace("http", "https"))(POINT)
    server.answer = lambda h: h.give(b"", 407)
    with pytest.raises(samcal.BlackBoxError, match="did not reach the service"):
        samcal.Http(server.url)(POINT)
    assert len(server.seen) == 4


@pytest.mark.parametrize("opening", [b"Slow:", b"Content-Length: 999\r\n\r\n"])
@pytest.mark.parametrize(
    ("options", "resent"), [({}, False), ({"retries": 1}, True), ({"send": "query"}, True)]
)
def test_what_timed_out_is_sent_again_if_that_is_safe_or_asked_for(
    server, opening, options, resent
):
    server.answer = lambda h: h.drip(opening) if len(server.seen) == 1 else h.give()
    box = samcal.Http(server.url, label="json:v", timeout=0.5, **options)
    if resent:
        assert box(POINT) == "fine"
    else:
        with pytest.raises(samcal.BlackBoxError, match=r"POST timed out.*--retries"):
            box(POINT)
    assert len(server.seen) == 1 + resent


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl")
def test_a_certificate_failure_is_not_retried(server, monkeypatch):
    make = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key -out cert"
    names = "-subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    subprocess.run(["openssl", *f"{make} {names}".split()], check=True, capture_output=True)
    context, accept, connections = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), server.get_request, []
    context.load_cert_chain("cert", "key")

    def accept_tls():
        connections.append(accept())
        return context.wrap_socket(connections[-1][0], server_side=True), connections[-1][1]

    server.get_request, url = accept_tls, server.url.replace("http", "https")
    with pytest.raises(samcal.BlackBoxError, match="certificate is not trusted"):
        samcal.Http(url)(POINT)
    assert len(connections) == 1
    monkeypatch.setenv("SSL_CERT_FILE", "cert")
    assert samcal.Http(url)(POINT) == 200


@pytest.mark.parametrize(
    "answer",
    [
        lambda h: h.give(b" " * 20_000_000),
        lambda h: h.drip(b"Content-Length: 999\r\n\r\n"),
        lambda h: h.give(b"junk", Content_Encoding="gzip"),
    ],
)
def test_a_status_needs_no_body(server, answer):
    server.answer = answer
    assert samcal.Http(server.url)(POINT) == 200
    assert len(server.seen) == 1


def test_a_packed_reply_is_bounded_in_memory(server):
    bomb = gzip.compress(gzip.compress(bytes(10**7)) * 30)
    server.answer = lambda h: h.give(bomb, Content_Encoding="gzip, gzip")
    tracemalloc.start()
    with pytest.raises(samcal.BlackBoxError, match="longer than 16 MiB"):
        samcal.Http(server.url, label="json:v")(POINT)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 80_000_000


@pytest.mark.parametrize(
    ("encoding", "declared", "coding", "pack"),
    [
        ("latin-1", "; charset=ISO-8859-1", "identity", bytes),
        ("latin-1", "", "gzip", gzip.compress),
        ("cp850", "; charset=cp850", "deflate", zlib.compress),
        ("utf-8", "; charset=ISO-8859-1", "deflate", lambda data: zlib.compress(data)[2:-4]),
        ("utf-8-sig", "", "deflate, GZIP", lambda data: gzip.compress(zlib.compress(data))),
        ("utf-16", "; charset=nonsense", "identity", bytes),
    ],
)
def test_a_reply_is_read_in_any_encoding(server, encoding, declared, coding, pack):
    body = pack(json.dumps({"v": "café"}, ensure_ascii=False).encode(encoding))
    headers = {"Content_Type": f"application/json{declared}", "Content_Encoding": coding}
    server.answer = lambda h: h.give(body, **headers)
    assert samcal.Http(server.url, label="json:v")(POINT) == "café"
    assert samcal.Http(server.url, label="json")(POINT) == {"v": "café"}


@pytest.mark.parametrize(
    ("send", "query"), [("json", "wsdl&k=%FF+%20&a=0&k=2"), ("query", "wsdl&k=%FF+%20&k=2&a=true")]
)
def test_the_urls_own_query_is_sent_as_written(server, send, query):
    samcal.Http(f"{server.url}?wsdl&k=%FF+%20&a=0&k=2#part", send=send)(POINT)
    assert server.seen[0][0] == f"/x?{query}"


def test_a_header_overrides_the_urls_password(server, monkeypatch):
    monkeypatch.setenv("KEY", "Bearer t")
    url = server.url.replace("//", "//me:pw@")
    samcal.Http(url)(POINT)
    samcal.Http(url, headers={"authorization": "KEY"})(POINT)
    basic = f"Basic {base64.b64encode(b'me:pw').decode()}"
    assert [headers["Authorization"] for _, headers, _ in server.seen] == [basic, "Bearer t"]


@pytest.mark.parametrize(
    "date",
    ["Sun, 06 Nov 1994 08:49:37 GMT", "Sunday, 06-Nov-94 08:49:37 GMT", "Sun Nov  6 08:49:37 1994"],
)
def test_every_form_of_date_is_in_utc(date, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "JST-9")
        time.tzset()
        wait = retry_after({"Retry-After": date, "Date": "Sun, 06 Nov 1994 08:49:30 GMT"})
    time.tzset()
    assert wait == 7


@pytest.mark.parametrize(
    "word",
    ["--url=https://me:s@cr't@host/a?x=1 2", "http://s@cr't@host", "http://h/?api-key=s@cr't&b"],
)
def test_a_line_to_paste_holds_no_secret_and_fails_without_it(word):
    line = ["/bin/sh", "-c", f"printf %s {shell_word(word)}"]
    assert "cr" not in line[-1]
    assert subprocess.run(line, env={}, capture_output=True).returncode
    env = dict.fromkeys(["URL_PASSWORD", "URL_API_KEY"], "s@cr't")
    assert subprocess.check_output(line, env=env, text=True) == word


def test_the_rate_is_kept_among_processes(server):
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        samcal.learn(samcal.Http(server.url, rate=10), 6, budget=12, jobs=2, executor=pool)
    assert server.seen[-1][2] - server.seen[0][2] > 0.8


def test_the_result_names_error_replies_and_the_hint_hides_the_password(server, cli):
    server.answer = lambda h: h.give(b'{"v": "no"}', 401) if "x1=true" in h.path else h.give()
    url, note = server.url.replace("//", "//me:hunter2@"), "had status 401 Unauthorized, and the"
    options = ["--send", "query", "--label", "json:v", "--features", "6", "--budget", "8"]
    done = cli("learn", "--url", url, *options, status=3)
    assert note in " ".join(done.stdout.split())
    assert "URL_PASSWORD" in done.stderr
    assert "hunter2" not in done.stdout + done.stderr
    box = samcal.Http(url, send="query", label="json:v")
    assert note in " ".join(samcal.why(box, {"x1": False}, {"x1": True}).notes)
