"""Services that are slow, huge, packed or untrusted are asked within bounds."""

import gzip
import json
import shutil
import ssl
import subprocess
import tracemalloc
import zlib

import pytest

import samcal

POINT = {"a": True}


def test_no_cookie_reaches_the_next_run(server):
    server.answer = lambda handler: handler.give(
        status=500 if handler.headers["Cookie"] else 200, Set_Cookie="s=1"
    )
    box = samcal.Http(server.url)
    assert [box(POINT), box(POINT)] == [200, 200]


@pytest.mark.slow
@pytest.mark.parametrize("opening", [b"Slow:", b"Content-Length: 999\r\n\r\n"])
@pytest.mark.parametrize(
    ("options", "resent"), [({}, False), ({"retries": 1}, True), ({"send": "query"}, True)]
)
def test_what_timed_out_is_sent_again_if_that_is_safe_or_asked_for(
    server, opening, options, resent
):
    server.answer = lambda handler: (
        handler.drip(opening) if len(server.seen) == 1 else handler.give()
    )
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
        lambda handler: handler.give(b" " * 20_000_000),
        lambda handler: handler.drip(b"Content-Length: 999\r\n\r\n"),
        lambda handler: handler.give(b"junk", Content_Encoding="gzip"),
    ],
)
def test_a_status_needs_no_body(server, answer):
    server.answer = answer
    assert samcal.Http(server.url)(POINT) == 200
    assert len(server.seen) == 1


def test_a_packed_reply_is_bounded_in_memory(server):
    bomb = gzip.compress(gzip.compress(bytes(10**7)) * 30)
    server.answer = lambda handler: handler.give(bomb, Content_Encoding="gzip, gzip")
    tracemalloc.start()
    with pytest.raises(samcal.BlackBoxError, match="longer than 16 MiB"):
        samcal.Http(server.url, label="json:v")(POINT)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 80_000_000


@pytest.mark.slow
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
    server.answer = lambda handler: handler.give(body, **headers)
    assert samcal.Http(server.url, label="json:v")(POINT) == "café"
    assert samcal.Http(server.url, label="json")(POINT) == {"v": "café"}
