"""Secrets are found by what stands around them, and taken out of what programs print."""

import html
import json
import random
import re
from pathlib import Path
from urllib.parse import quote, quote_plus

import pytest

from samcal.boxes.labels import message_as_label
from samcal.secrets import MASK, Text
from samcal.secrets.finding import is_secret, secrets_of_file
from samcal.secrets.masking import Masker


def secrets_set_in(text, name="settings"):
    return list(dict.fromkeys(secrets_of_file(name, text)))


def masked_text(text, name="settings"):
    return Masker([Text(name, text)]).masked(text)


def masker_of(**variables):
    return Masker(Text(name, value, is_variable=True) for name, value in variables.items())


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
    "DB_PW: {}",
    "command: mysql -h db -P3306 -p{} shop",
    "run: docker login -u me -p {} example",
    'password = """{}"""',
    "password = '''\n{}\n'''",
    "secrets:\n  file: db.txt\n\n  db: {}\nmode: quick",
    '{"secrets": {"db": "{}"}, "mode": "quick"}',
    "<c><secrets>\n<db>{}</db></secrets><mode>quick</mode></c>",
    "[secrets]\ndb = {}\n[main]\nmode = quick",
    "kind: Secret\nstringData:\n  db: {}\ntype: Opaque",
    "---\ndata:\n  db: {}\nkind: Secret\n---\nkind: ConfigMap\ndata:\n  mode: quick",
]


@pytest.mark.parametrize("place", PLACES)
def test_just_the_secret_is_found_and_masked(place):
    line = place.replace("{}", "hunter-two")
    assert masked_text(line) == place.replace("{}", MASK)
    assert secrets_set_in(f"first = 1\n{line}\nlast = 2\n") == ["hunter-two"]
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
        "rev = 5f0c8a1d9b7e4c3a2f1e0d9c8b7a6f5e4d3c2b1a",
        'source = "git+https://git.example/x#5f0c8a1d9b7e4c3a2f1e0d9c8b7a6f5e4d3c2b1a"',
        '"integrity": "sha512-Zx8Kq2Lm9Vb3Nc7Rt5Yw1Ha4Jd6Fg0Ps+Ue2Io8Ak3Wl==",',
        "example.com/x v1.0.0 h1:Zx8Kq2Lm9Vb3Nc7Rt5Yw1Ha4Jd6Fg0PsUe2Io8Ak3Wl=",
        "id: 123e4567-e89b-12d3-a456-426614174000",
        "handler: parseUtf8StringValueFromFile",
        "password_file: /run/secrets/db",
        "secretName: database",
        "sort_key = created_at",
        "mysql -p shop",
    ],
)
def test_other_text_is_left_alone(line):
    assert masked_text(line) == line


@pytest.mark.parametrize(
    ("name", "text", "secrets"),
    [
        (".pgpass", "# host:port:db:user:password\ndb:5432:shop:me:swordfish\n", ["swordfish"]),
        ("a.py", 'PASSWORD = "letters"\n', ["letters"]),
        ("a.py", 'secrets = {\n  "db": "letters",\n  "n": count,\n}\n', ["letters"]),
        ("a.js", 'const passwords = {db: "letters"}, other = {db: "main"}', ["letters"]),
        ("a.py", 'connect(user="me", password="open sesame")', ["open sesame"]),
        ("a.rs", 'const DB_PASSWORD: &str = "letters";', ["letters"]),
        ("a.py", 'token = "name"\nTOKEN = "a1b2c3d4"', ["a1b2c3d4"]),
        ("a.py", "password = args.password\ndef f(secret: bytes, key=sha256): pass", []),
        ("a.js", 'errors = {password: "Your password is too short"}', []),
        ("run.sh", "PGPASSWORD=swordfish psql -c select", ["swordfish"]),
        ("a.yaml", "stripe: Zx8Kq2Lm9Vb3Nc7Rt5Yw1Ha4", ["Zx8Kq2Lm9Vb3Nc7Rt5Yw1Ha4"]),
    ],
)
def test_a_file_is_read_by_its_kind(name, text, secrets):
    assert secrets_set_in(text, name) == secrets


@pytest.mark.slow
@pytest.mark.parametrize(
    "piece",
    [
        *("pass", "://:", "://a:b@", "key=", 'token="', "<key>", "<", " ", "--", "name:a value:"),
        *("eyJ", "curl ", "passwords=[", "]", "secrets={", "secrets:\n ", "=a1", 'pw="""'),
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
    scrubbed = masker_of(API_TOKEN=secret).scrubbed(f"refused {escape(secret)}.")
    assert re.fullmatch(r"refused «API_TOKEN( form_\d+)?»\.", scrubbed)


def test_the_password_of_an_address_is_scrubbed_alone_and_decoded():
    masker = masker_of(DB="postgres://me:p%40ssw@db/x", MODE="fast")
    scrubbed = masker.scrubbed("p@ssw is wrong in fast mode, at breakfast")
    assert re.fullmatch(r"«secret_1 form_\d» is wrong in «MODE» mode, at breakfast", scrubbed)
    assert masker.shown(scrubbed).endswith("» is wrong in fast mode, at breakfast")
    assert masker.shown(masker.scrubbed("postgres://me:p%40ssw@db/x")) == (
        "postgres://me:«secret_1»@db/x"
    )


def test_texts_that_differ_are_scrubbed_to_texts_that_differ():
    rng = random.Random(0)
    values = {"".join(rng.choices("ab1/", k=rng.randint(3, 7))) for _ in range(100)}
    masker = masker_of(**{f"PASSWORD_{number}": value for number, value in enumerate(values)})
    texts = {"".join(rng.choices(["a", "b", "1", "/", "%2F", " "], k=6)) for _ in range(3000)}
    scrubbed = set(map(masker.scrubbed, texts))
    assert len(scrubbed) == len(texts)
    assert len(scrubbed - texts) > 100


def test_errors_that_differ_only_in_a_secret_keep_different_labels():
    masker = Masker([Text("a.ini", "password = sword/fish\nold_password = opensesame")])
    errors = [f"refused {secret}" for secret in ("sword/fish", "sword%2Ffish", "opensesame")]
    assert len({message_as_label(masker.scrubbed(error)) for error in errors}) == 3


def test_a_plain_word_is_left_in_names_and_a_default_password_in_sentences():
    masker = Masker([Text("a.yaml", "DB_PASSWORD: shop\npassword: test")])
    harmless = "test failed in shop/main.py: no shop.orders or workshop"
    assert masker.scrubbed(harmless) == masker.masked(harmless) == harmless
    assert masker.masked("password: test\nlogin shop") == f"password: {MASK}\nlogin {MASK}"
    assert "test" not in masker.scrubbed("password: test")


def test_a_name_has_no_piece_of_a_secret():
    masker = masker_of(DB="postgres://me:sword,fish77@db/x")
    assert masker.masked_name("fish77@db/x") == f"{MASK}@db/x"
    assert masker.masked_value("DB", "postgres://me:sword,fish77@db/x") == MASK
    masker = masker_of(API_TOKEN="abcdef123456")
    assert masker.masked_name("send abcdef12…") == f"send {MASK}…"


@pytest.mark.parametrize(
    ("name", "value", "secret"),
    [
        ("GITHUB_TOKEN", "abc", True),
        ("PGPASSWORD", "abc", True),
        ("SECRET_KEY_BASE", "5f0c8a1d9b7e4c3a2f1e0d9c8b7a6f5e4d3c2b1a", True),
        ("license key", "abcdef", True),
        ("GITHUB_SHA", "5f0c8a1d9b7e4c3a2f1e0d9c8b7a6f5e4d3c2b1a", False),
        ("SSH_AUTH_SOCK", "/tmp/ssh-X1/agent.7", False),
        ("XDG_SESSION_TYPE", "wayland", False),
        ("max_tokens", "100", False),
        ("BYPASS_CACHE", "always", False),
        ("PWD", "/home/me2", False),
    ],
)
def test_what_is_a_secret(name, value, secret):
    assert is_secret(name, value) == secret


def test_the_mend_of_a_secret_says_whose_value_it_needs(cli):
    Path("good.env").write_text("API_TOKEN=first-made-up-token\n")
    Path("bad.env").write_text("API_TOKEN=other-made-up-token\n")
    sides = ["--good-env", "good.env", "--bad-env", "bad.env"]
    done = cli("why", *sides, "--shell", 'case "$API_TOKEN" in o*) exit 1;; esac')
    assert "API_TOKEN = its good value" in done.stdout
