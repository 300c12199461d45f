"""Secrets are found by what stands around them, and taken out of what programs print."""

import html
import json
import random
import re
from urllib.parse import quote, quote_plus

import pytest

from samcal.sides.secrets import MASK, Scrubber, looks_secret, masked_text, secrets_set_in

PLACES = [
    "--extra-index-url https://me:{}@pkgs.example/simple",
    "lib @ git+https://{}@git.example/x@v1",
    "https://{}:x-oauth-basic@git.example/x",
    "redis://:{}@cache:6379/0",
    "https://api.example/v1?api_key={}&page=2",
    "//r.example/:_authToken={}",
    "requirepass {}",
    "db_pass {} ",
    "client-key-data: {}",
    '  masterauth "{}" # of the primary',
    '#define WIFI_PASSWORD "{}"',
    "machine example login me password {}",
    "run --db-password {} --verbose",
    '["run", "--db-password", "{}", "--verbose"]',
    "- --api-token\n- {}\n- --verbose",
    "args: [--user, me, --password, {}]",
    'x = {api_keys = ["{}"]}',
    "passwords:\n  - {}\nport: 1",
    "define('DB_PASSWORD', '{}');",
    "RUN curl -sS -u me:{} example",
    "<password>{}</password>",
    '<db:Password kind="plain"><![CDATA[{}]]></db:Password>',
    '<add key="ApiKey" value="{}"/>',
    "Uid=a;Pwd={}",
    "Pwd={};Initial Catalog=shop",
    "UID=a;PWD={};",
    "- name: DB_PASSWORD\n  value: {}\n- name: MODE\n  value: quick",
    "- value: {}\n  name: DB_PASSWORD",
    '[{"name": "API_TOKEN", "value": "{}"}]',
    '{"user": "me", "password": "{}", "port": 1}',
    "password: |\n  {}\nport: 1",
    "Authorization: Bearer {}",
    "curl -H 'Authorization: Basic {}' example",
]


@pytest.mark.parametrize("place", PLACES)
def test_just_the_secret_is_found_and_masked(place):
    line = place.replace("{}", "hunter-two")
    assert masked_text(line) == place.replace("{}", MASK)
    assert secrets_set_in(f"first = 1\n{line}\nlast = 2\n") == ["hunter-two"]
    assert looks_secret("line", line)
    assert masked_text(masked_text(line)) == masked_text(line)


@pytest.mark.parametrize(
    "place",
    [
        "password = {}",
        "  db.password: {}  # rotated\r",
        "password='{}' user=me",
        "Server=db;Password={};Uid=a",
        "<password>\n  {}\n</password>",
        "- name: DB_PASSWORD\n  value: {}",
    ],
)
def test_a_password_may_have_spaces(place):
    assert secrets_set_in(place.format("open sesame now") + "\nport = 1") == ["open sesame now"]


def test_a_password_in_a_url_may_have_an_at_sign():
    assert masked_text("https://me:p@ss@host/a@b") == f"https://me:{MASK}@host/a@b"


@pytest.mark.parametrize(
    "line",
    [
        "max_tokens = 100",
        "passlib==1.7.4",
        '"jsonwebtoken": "^9.0.2",',
        "http://localhost:4873/@scope/name",
        "git+ssh://git@git.example/x",
        "proxy_pass http://backend;",
        "PWD=/home/me",
        "password: ${DB_PASSWORD}",
        "    pass  # nothing to do",
        "password must have eight letters",
        "- name: MODE\n  value: quick",
        "auth: {",
        "PasswordAuthentication=yes",
        "names.sort(key=len); max(rows, key=lambda row: row[0])",
        "token = tokens[0]",
        "api_keys:\n  - name: first",
    ],
)
def test_other_text_is_left_alone(line):
    assert masked_text(line) == line


@pytest.mark.slow
@pytest.mark.parametrize(
    "piece",
    [
        *("pass", "://:", "://a:b@", "key=", 'token="', "<key>", "<", " ", "--", "name:a value:"),
        *("eyJ", "curl ", "passwords=[", "]"),
    ],
)
def test_a_long_repetitive_line_is_searched_to_its_end(piece):
    assert "hunter-two" in secrets_set_in(piece * 10_000 + "\nrequirepass hunter-two")


@pytest.mark.parametrize(
    "escape",
    [
        lambda text: json.dumps(text)[1:-1],
        lambda text: json.dumps(text)[1:-1].replace("/", "\\/"),
        lambda text: json.dumps(text, ensure_ascii=False)[1:-1].replace("&", "\\u0026"),
        lambda text: quote(text, safe=""),
        quote,
        quote_plus,
        html.escape,
    ],
)
def test_an_escaped_secret_is_scrubbed(escape):
    secret = 'a/b+c "é"&d'
    scrubber = Scrubber({"«T»": ("API_TOKEN", secret)})
    assert scrubber.scrubbed(f"refused {escape(secret)}.") == "refused «T»."


def test_the_password_of_an_address_is_scrubbed_alone_and_decoded():
    scrubber = Scrubber({"«U»": ("DB", "postgres://me:p%40ssw@db/x"), "«M»": ("MODE", "fast")})
    scrubbed = scrubber.scrubbed("p@ssw is wrong in fast mode, at breakfast")
    assert scrubbed == "«U» is wrong in «M» mode, at breakfast"
    assert scrubber.shown(scrubbed) == f"{MASK} is wrong in fast mode, at breakfast"


def test_many_values_are_scrubbed_as_one_plain_pattern_would():
    rng = random.Random(0)
    values = {"".join(rng.choices("abc", k=rng.randint(1, 9))) for _ in range(300)}
    scrubber = Scrubber({f"«{value.upper()}»": ("password", value) for value in values})
    longest_first = sorted(values, key=len, reverse=True)
    plain = "|".join(value if len(value) >= 4 else rf"\b{value}\b" for value in longest_first)
    text = "".join(rng.choices("aaabbbccc ", k=5_000))
    assert scrubber.scrubbed(text) == re.sub(plain, lambda match: f"«{match[0].upper()}»", text)


@pytest.mark.parametrize(
    ("name", "value", "secret"),
    [
        ("GITHUB_TOKEN", "abc", True),
        ("DATABASE_URL", "postgres://me:pw@db/x", True),
        ("ANYTHING", "AKIAIOSFODNN7EXAMPLE", True),
        ("max_tokens", "100", False),
        ("BYPASS_CACHE", "yes", False),
        ("PWD", "/home/me", False),
    ],
)
def test_what_looks_like_a_secret(name, value, secret):
    assert looks_secret(name, value) == secret


def test_a_line_of_sql_with_the_word_key_is_no_secret():
    line = "CREATE TABLE t(id INTEGER PRIMARY KEY, b INT);"
    assert not looks_secret(line, line)
    assert looks_secret("license key", "abcdef")
    assert looks_secret("key of the billing service", "abcdef")
