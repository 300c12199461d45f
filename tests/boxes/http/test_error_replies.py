"""A reply that is no success is pointed out, and kept without its secrets."""

import pytest

import samcal
from samcal.boxes.http import reply_notes

POINT = {"a": True}


def test_an_error_body_taken_as_the_answer_is_pointed_out_without_its_secret(server, monkeypatch):
    monkeypatch.setenv("KEY", "Bearer swordfish")
    server.answer = lambda handler: handler.give(
        b'{"v": "no", "why": "swordfish and hunter2 are old"}', 401
    )
    box = samcal.Http(f"{server.url}?k=hunter2", label="json:v", headers={"Authorization": "KEY"})
    reply = box.run(POINT)
    assert reply.label == "no"
    assert reply.error_text.endswith(
        'Unauthorized: {"v": "no", "why": "«secret_1» and «k» are old"}'
    )
    (note,) = reply_notes(box.describe(), [reply.error_text, "", reply.error_text])
    assert note.startswith("2 runs had status 401 Unauthorized, and the body was taken")
    assert not reply_notes(samcal.Http(server.url).describe(), [reply.error_text])


def test_a_proxys_refusal_is_not_passed_off_as_the_services(server, monkeypatch):
    box = samcal.Http(server.url)
    server.answer = lambda handler: handler.give(b"", 403)
    assert not reply_notes(box.describe(), [box.run(POINT).error_text])
    monkeypatch.setenv("ALL_PROXY", server.url.removesuffix("/x"))
    (note,) = reply_notes(box.describe(), [samcal.Http(server.url).run(POINT).error_text])
    assert "403 Forbidden, through a proxy" in note
    with pytest.raises(samcal.BlackBoxError, match="the proxy refused the connection: 403"):
        samcal.Http(server.url.replace("http", "https"))(POINT)
    server.answer = lambda handler: handler.give(b"", 407)
    with pytest.raises(samcal.BlackBoxError, match="did not reach the service"):
        samcal.Http(server.url)(POINT)
    assert len(server.seen) == 4


@pytest.mark.slow
def test_the_result_names_error_replies_and_the_hint_hides_the_password(server, cli):
    server.answer = lambda handler: (
        handler.give(b'{"v": "no"}', 401) if "x1=true" in handler.path else handler.give()
    )
    url, note = server.url.replace("//", "//me:hunter2@"), "had status 401 Unauthorized, and the"
    options = ["--send", "query", "--label", "json:v", "--features", "6", "--budget", "8"]
    done = cli("learn", "--url", url, *options, status=3)
    assert note in " ".join(done.stdout.split())
    assert "URL_PASSWORD" in done.stderr
    assert "hunter2" not in done.stdout + done.stderr
    box = samcal.Http(url, send="query", label="json:v")
    assert note in " ".join(samcal.why(box, {"x1": False}, {"x1": True}).notes)


def test_a_secret_that_is_echoed_escaped_reaches_neither_the_record_nor_the_label(
    server, monkeypatch
):
    monkeypatch.setenv("KEY", "Bearer sword/fish+1")
    monkeypatch.setenv("LANGUAGE", "de-CH")
    body = rb'{"v": "de-CH: bad sword\/fish+1", "login": "/in?t=sword%2Ffish%2B1"}'
    server.answer = lambda handler: handler.give(body, 401)
    headers = {"Authorization": "KEY", "Accept-Language": "LANGUAGE"}
    reply = samcal.Http(server.url, label="json:v", headers=headers).run(POINT)
    assert reply.label == "de-CH: bad «secret_1»"
    assert "fish" not in repr(reply)
    outputs = samcal.Http(server.url, label="json", headers=headers)(POINT)
    assert outputs["login"].startswith("/in?t=«Authorization")


def test_the_output_is_the_body_by_member_without_secrets(server, monkeypatch):
    monkeypatch.setenv("KEY", "hunter22")
    server.answer = lambda handler: handler.give(b'{"id": 1, "bad key": "\\u0068unter22"}', 400)
    reply = samcal.Http(server.url, headers={"X-Key": "KEY"}).run({"a": 1})
    assert reply.output.splitlines() == ["{", '"id": 1,', '"bad key": "«X-Key»"', "}"]


@pytest.mark.parametrize(
    ("body", "status", "label"),
    [
        (b'{"error": "none"}', 200, "ok"),
        (b"", 404, "HTTP 404"),
        (
            b'{"request_id": "a1b2", "error": "Bad Request", "message": "size 90 is over 64"}',
            400,
            "HTTP 400: size # is over #",
        ),
        (b'{"errors": {"a": ["cannot go with b"]}}', 422, 'HTTP 422: "cannot go with b"'),
        (b"<!DOCTYPE html>\n<h1>No such page</h1>", 404, "HTTP 404: No such page"),
        (b'{"detail": "swordfish is old"}', 401, "HTTP 401: «X-Key» is old"),
    ],
)
def test_the_label_error_is_the_status_with_the_message(server, monkeypatch, body, status, label):
    monkeypatch.setenv("KEY", "swordfish")
    server.answer = lambda handler: handler.give(body, status)
    box = samcal.Http(server.url, label="error", headers={"X-Key": "KEY"})
    reply = box.run(POINT)
    assert reply.label == label
    assert not reply_notes(box.describe(), [reply.error_text])
