"""A service is learned through its troubles, on a real server on the loopback interface."""

import json
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qsl, urlsplit

import pytest
from support import exact

import samcal

FEATURES = {"fast": [False, True], "plan": ["a&b=c", "é /?#", "free"], "n": range(4)}


def rule(point):
    return "deny" if point["plan"] == "a&b=c" and point["n"] > 1 else "allow"


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        query = dict(parse_qsl(urlsplit(self.path).query))
        self.answer({**query, "n": int(query["n"])})

    def do_POST(self):
        self.answer(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))

    def answer(self, point):
        self.server.seen.append((time.monotonic(), self.headers.get("X-Key"), point))
        trouble = self.server.troubles.pop(0) if self.server.troubles else None
        if trouble == "drop":
            return
        status, wait = trouble or (200 if rule(point) == "allow" else 403, None)
        body = json.dumps({"verdict": {"text": rule(point)}, "big": point["n"] > 2}).encode()
        self.send_response(status)
        if wait:
            self.send_header("Retry-After", wait)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.seen = []
        server.troubles = []
        server.url = f"http://127.0.0.1:{server.server_port}/x"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.mark.slow
@pytest.mark.parametrize("send", ["json", "query"])
def test_troubles_are_retried_and_never_labels(server, send):
    server.troubles += [(429, None), None, (503, "junk"), "drop", None, "drop"]
    result = samcal.learn(samcal.Http(server.url, send=send, retries=6), FEATURES, jobs=2)
    assert exact(result, lambda point: 200 if rule(point) == "allow" else 403)
    assert len(server.seen) == result.queries + 4


def test_retry_after_and_the_rate_limit_are_honoured(server):
    server.troubles.append((429, "1"))
    started = time.monotonic()
    samcal.learn(samcal.Http(server.url, rate=20), FEATURES, budget=6)
    assert server.seen[1][0] - server.seen[0][0] >= 1
    assert server.seen[-1][0] - started >= 1 + 5 / 20


@pytest.mark.parametrize("trouble", ["drop", (503, None), (429, "Fri, 01 Jan 2100 00:00:00 GMT")])
def test_a_lasting_failure_is_an_error(server, trouble):
    server.troubles += [None, *[trouble] * 9]
    with pytest.raises(samcal.BlackBoxError, match="no label from http") as caught:
        samcal.learn(samcal.Http(server.url, retries=1), FEATURES)
    assert caught.value.result.queries == 1


@pytest.mark.slow
@pytest.mark.parametrize("trouble", ["drop", (502, None), (504, None)])
def test_a_post_that_may_have_been_carried_out_is_sent_once_unless_allowed(server, trouble):
    point = {"plan": "free", "n": 0}
    server.troubles += [trouble]
    with pytest.raises(samcal.BlackBoxError, match=r"the POST got .* may have acted .*--retries"):
        samcal.Http(server.url)(point)
    assert len(server.seen) == 1
    for options in ({"retries": 1}, {"send": "query"}):
        server.troubles += [trouble]
        assert samcal.Http(server.url, **options)(point) == 200
    assert len(server.seen) == 5


@pytest.mark.parametrize("status", [429, 503])
def test_a_post_that_was_turned_away_is_sent_again(server, status):
    server.troubles += [(status, None)]
    assert samcal.Http(server.url)({"plan": "free", "n": 0}) == 200
    assert len(server.seen) == 2


@pytest.mark.slow
def test_json_labels(server):
    assert exact(samcal.learn(samcal.Http(server.url, label="json:verdict.text"), FEATURES), rule)
    assert exact(
        samcal.learn_many(samcal.Http(server.url, label="json"), FEATURES).outputs["big"],
        lambda p: p["n"] > 2,
    )
    with pytest.raises(samcal.BlackBoxError, match="has no json:nothing"):
        samcal.learn(samcal.Http(server.url, label="json:nothing"), FEATURES)


@pytest.mark.slow
def test_secrets_reach_the_service_and_nothing_else(server, cli, monkeypatch):
    arguments = [
        "learn",
        "--url",
        f"{server.url}?key=hunter2",
        "--send",
        "query",
        "--header",
        "X-Key=MY_KEY",
        "--features",
        "plan=a,b n=0..3",
        "--journal",
        "j",
    ]
    assert "MY_KEY for the header X-Key is not set" in cli(*arguments, status=2).stderr
    monkeypatch.setenv("MY_KEY", "swordfish")
    done = cli(*arguments)
    assert {(key, point["key"]) for _, key, point in server.seen} == {("swordfish", "hunter2")}
    for secret in ("swordfish", "hunter2"):
        assert secret not in Path("j").read_text() + done.stdout + done.stderr + samcal.export(
            "j", "html"
        )
