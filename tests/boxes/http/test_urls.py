"""A URL is sent as it was written, and shown without its secrets."""

import base64
import shlex
import subprocess

import pytest

import samcal
from samcal.secrets.masking import Masker, line_to_paste

POINT = {"a": True}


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
    "word",
    ["--url=https://me:s@cr't@host/a?x=1 2", "http://s@cr't@host", "http://h/?api-key=s@cr't&b"],
)
def test_a_line_to_paste_holds_no_secret_and_fails_without_it(word):
    masker = Masker()
    masker.take_arguments([word])
    line = ["/bin/sh", "-c", line_to_paste(shlex.join(["printf", "%s", masker.marked(word)]))]
    assert "cr" not in line[-1]
    assert subprocess.run(line, env={}, capture_output=True).returncode
    env = dict.fromkeys(["URL_PASSWORD", "URL_API_KEY"], "s@cr't")
    assert subprocess.check_output(line, env=env, text=True) == word
