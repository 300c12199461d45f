"""Find the secrets in a text that nobody has parsed, by their names, places and forms.

`masking` hides what is found here. Whole files are searched, so every pattern here must take
linear time: a repeat that could be tried again from many starts is bounded.
"""

from __future__ import annotations

import functools
import re
from collections.abc import Iterator
from enum import Enum, IntEnum, auto
from typing import NamedTuple


class Syntax(Enum):
    """What kind of text is searched, which decides what a value with no quotes is."""

    SETTINGS = auto()  # It is the rest of the line.
    COMMAND = auto()  # It is one word.
    CODE = auto()  # It is an expression, and so no secret.
    PRINTED = auto()  # It may be the next word of a sentence, so it must look made up.


class Found(NamedTuple):
    """The place of a secret in a text, and what it is called there."""

    start: int
    end: int
    name: str


class _Sign(IntEnum):
    """How surely a name marks its value as a secret."""

    NONE = 0
    WEAK = 1  # as `session`, which often holds something else
    LIKELY = 2  # as `token`, which does so in code
    SURE = 3  # as `password`


_CREDENTIAL_FILE = re.compile(
    r"(?:^|/)(?:\.env(?:\.[^/]*)?|\.(?:envrc|npmrc|netrc|pypirc|pgpass|git-credentials|my\.cnf))$"
)
_CODE_FILE = re.compile(
    r"\.(?:py[ix]?|[cm]?[jt]sx?|vue|svelte|[ch](?:c|h|pp|xx)?|mm?|cs|fs|go|rs|java|kts?|scala"
    r"|groovy|swift|dart|rb|php|p[lm]|lua|r|jl|exs?|erl|hs|mli?|clj|zig|nim|sql|html?|s?css|md|rst)$",
    re.IGNORECASE,
)
_SCRIPT_FILE = re.compile(r"(?:\.(?:(?:ba|z)?sh|mk)|Makefile|Dockerfile)$")
_SPANS_LINES = re.compile(r"PRIVATE KEY|(?:secrets|SECRETS|passwords|PASSWORDS)\W{1,6}\{")
_MOST_BYTES = 2**20  # A longer file is data or a lock file, and slow to search.

# These are matched against the words of a name, in lower case and with spaces between them.
_SURE_NAME = re.compile(
    r"(?<!by)(?<!com)(?<!low)(?<!high)(?<!band)pass(?:word|wd|phrase)?\b|passwords\b|\bpwd?\b"
    r"|secrets?\b|credentials?\b"
    r"|(?:api|access|secret|private|licen[cs]e|master|signing|encryption) ?keys?\b|masterauth"
)
_LIKELY_NAME = re.compile(r"(?:token|authorization|key data|\bpin)(?: \d+)?$|webhook")
_WEAK_NAME = re.compile(
    r"(?<!sort )(?<!cache )(?<!public )(?<!primary )(?<!foreign )(?<!partition )"
    r"\b(?:keys?|tokens|auth|cookie|session(?: ?id)?|private|sig|signature|dsn|salt)(?: \d+)?$"
    r"|token\b"
)
# A name that ends in one of these is about a secret, and holds none.
_ABOUT = re.compile(
    r"\b(?:file|path|dir|ur[il]|host|port|user|(?:user)?name|type|method|mode|length|policy|prompt"
    r"|field|label|header|description|timeout|ttl|version|resolved|integrity|image|ref|region"
    r"|env|environment|var|command|stdin|driver|provider|encryption|algorithm|source|target)$"
)
_WORD_OF_A_NAME = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+")
# Every secret but a random word has one of these near it, so most text is passed over quickly.
_CLUE = re.compile(
    r"pass|pw|secret|cred|token|key|auth|pin|webhook|cookie|sess|private|sig|dsn|salt|bearer"
    r"|://|curl|mysql|mariadb|login|redis-cli|gh[pousr]_|_pat_|glpat|xox|sk[_-]|pypi-|npm_|akia|eyj"
)
_CLUE_OF_A_PLURAL = re.compile(
    r"secret|passwords|credentials|keys|stringdata|(?:api|ss|th).?tokens"
)
_CLUE_OF_A_WORD = re.compile(
    r"(?:pass|password|passwd|passphrase|secret|token|key|auth|bearer)[\"']?[\s,]"
    r"|curl |mysql|mariadb|login|redis-cli"
)

# These stand where a secret could, and are none: a reference to a variable, a placeholder or a
# mark, the start of a nested structure, a switch, a count, a version, a checksum and a path.
_NOT_A_SECRET = re.compile(
    r"\$[A-Z_][A-Z_\d]*|\$[a-z_]+\d?|\$[({].*|\{\{.*|.*\{[\w:,.!-]*\}.*|.*«.*|%\w|<[\w -]+>|\*+"
    r"|[\[{(|>]+[-+\]})]*|(?i:null|none|nil|true|false|yes|no|on|off)|-?\d{1,3}(?:\.\d+)?"
    r"|[\^~<>=]+ ?\d[\d.]*|\d+\.\d+\.\d+(?:-[\w.]+)?|sha\d+[-:].*|(?:~|\.\.?)?(?:/[a-z_.-]+)+/?|"
)
_MADE_UP = re.compile(r"(?=.*[A-Za-z])(?=.*\d)\S{6,}")
_KEY_IN_CODE = re.compile(r"(?=.*[A-Za-z])(?=.*\d)[\w+/=.:-]{8,}")
_EXPRESSION = re.compile(r"lambda\b|[A-Za-z_][\w.]{0,100}[(\[]|[A-Za-z_.]{1,100}\)")
_RANDOM = r"(?![0-9a-fA-F/-]+\b(?![+/-])|/|sha\d)[\w+/-]{20,200}+={0,2}"
_RANDOM_VALUE = re.compile(rf"""[=:][ \t]{{0,8}}["']?(?P<value>{_RANDOM})(?![^\s"',;])""")
_NAME_OF_A_CHECKSUM = re.compile(r"(?i)(?:sha\d*|hash|sum|digest|h1|rev|commit|id)\W*$")
_MOST_LETTERS_IN_A_RANDOM_RUN = 3.0  # on average; the words of an identifier are longer

_TYPE = r":[ \t]?&?[Ss]tr(?:ing)?[ \t]?"
_ASSIGNS = rf"""["']?\]?[ \t]{{0,80}}(?:=>|:=|(?:{_TYPE}|\?)?=(?!=)|:(?!:))[ \t]{{0,80}}"""
# Each of these patterns ends where the value starts.
_SETTING = re.compile(
    rf"(?<![\w.-])(?P<name>[\w.-]++){_ASSIGNS}"
    r"(?P<block>[|>][-+]?\r?\n(?P<indent>[ \t]+))?"  # YAML's block scalar
    r"""(?:["']?(?i:bearer|basic|token) (?=\S))?"""
)
_PASSWORD_WORD = r"[\w.-]{0,40}(?:\wpass|password|passwd|passphrase|secret|token|api.?key|rauth)"
_IN_THAT_COMMAND = r"\b[^\n|;&]{0,300}?[ \t]"
_WORD_BEFORE_VALUE = re.compile(
    # A directive with a single value, as in redis.conf. nginx's proxy_pass takes an address.
    r"(?P<directive>^[ \t#;]{0,80}(?:(?:define|env|set|setenv)[ \t]+)?"
    r"(?!(?:proxy|fastcgi|uwsgi|scgi|grpc|memcached)_pass[ \t]+\S{1,200};)"
    rf"""{_PASSWORD_WORD}[ \t]+(?=["']|[^\s=:#]\S*[ \t\r]*(?:$|[ \t]\#)))"""
    # An option, also as an item of a list in JSON or in YAML.
    rf"|(?<![\w-])--(?!no-|ask-)(?P<option>pass|{_PASSWORD_WORD})"
    r"""(?:[ \t]+(?![-=:])|["']?(?:,\s{0,80}|\r?\n[ \t]*- +)(?!["']?-))"""
    rf"""|\bdefine\([ \t]*["']{_PASSWORD_WORD}["'],[ \t]*(?=["'])"""  # PHP
    rf"""|\bcurl{_IN_THAT_COMMAND}(?:-u|--user)[ \t]+["']?[^\s:"']{{1,100}}:"""
    rf"|\b(?:mysql|mariadb)\w{{0,9}}{_IN_THAT_COMMAND}(?-i:-p)(?=\S)"
    rf"|\b(?:sshpass[ \t]+|login{_IN_THAT_COMMAND})(?-i:-p)[ \t]+|\bredis-cli{_IN_THAT_COMMAND}-a +"
    r"|\blogin[ \t]+\S{1,200}[ \t]+password[ \t]+"  # .netrc
    r"|\bbearer (?=[\w.~+/-]{8})(?![a-z]{8,14}\s)",
    re.IGNORECASE | re.MULTILINE,
)
# A name and a value as two fields, as Kubernetes and .NET list their settings.
_NAME_FIELD = rf"""\b(?:name|key){_ASSIGNS}["']?(?P<name>[\w.:-]{{1,100}})["']?"""
_NAME_THEN_VALUE = re.compile(rf"""{_NAME_FIELD}[\s,]{{1,200}}["']?value{_ASSIGNS}""", re.I)
_VALUE_THEN_NAME = re.compile(rf"- value: +(?=[^\n]{{1,1000}}\n[ \t]+{_NAME_FIELD})", re.I)

# A table, all of whose values are secrets: in YAML, in braces, in XML, or as a section.
_PLURAL = r"(?:secrets|passwords|credentials|api[_-]?keys|stringData)"
_TABLE_OF_SECRETS = re.compile(
    rf"^(?P<indent>[ \t]*+)[\w.-]{{0,40}}{_PLURAL}:[ \t\r]*(?:\n(?:(?P=indent)[ \t].*|\r?$))+"
    rf"|{_PLURAL}{_ASSIGNS}\{{(?:[^{{}}]|\{{[^{{}}]{{0,8000}}+\}}){{1,8000}}+"
    rf"|<{_PLURAL}>(?s:.){{0,8000}}?</{_PLURAL}>"
    rf"|^\[[\w.-]{{0,80}}{_PLURAL}(?:\.[\w.-]+)?\].*(?:\n(?!\[).*)*",
    re.IGNORECASE | re.MULTILINE,
)
_YAML_DOCUMENT = re.compile(r"(?:^(?!---).*\n?)+", re.MULTILINE)
_DATA_OF_A_DOCUMENT = re.compile(r"^data:.*(?:\n[ \t].*)+", re.MULTILINE)
# A list whose name is the plural of a secret's. Plain `keys` are more often those of a table.
_LIST_OF_SECRETS = re.compile(
    r"(?:passwords|(?:api|access|auth|secret)[_.-]?(?:keys|tokens|secrets))"
    rf"{_ASSIGNS}(?:\[(?P<items>[^\[\]{{}}]{{1,8000}})\]|(?P<lines>(?:\r?\n[ \t]*- [^\n]*)+))",
    re.IGNORECASE,
)
_ITEM = re.compile(r"""(?:\n[ \t]*+- +|[,\s]*+)("[^"\n]*"|'[^'\n]*'|[^,\n]*[^,\s])""")

_QUOTED_VALUE = re.compile(
    r"""[bru]?(?:(?:\"{3}|'{3})\s{0,80}+(?P<triple>(?s:.){0,8000}?)\s{0,80}(?:\"{3}|'{3})"""
    r"""|"(?P<double>(?:[^"\\\n]|\\.){0,8000})"|'(?P<single>[^'\n]{0,8000})')"""
)
_WORD_VALUE = re.compile(
    r"""["']?(?P<value>(?:(?!&[\w-]{1,40}=|[\]}]+(?:\s|\Z))(?:[^\s"',;]|\b'\b))*)"""
)
# A value with spaces ends at a comment, at the next setting, or with its line.
_END_OF_PHRASE = re.compile(r"[ \t]#|[;&, ][A-Za-z][\w-]{1,40}=|;[A-Za-z ]{2,40}=|[\r\n]|\Z")
_END_OF_PARAMETER = re.compile(r"""[&#\s"]|'\B|\Z""")
_END_OF_FIELD = re.compile(r"""[;"'\r\n]|\Z""")
_IN_A_STRING = (";", '"', "'")  # what stands before a setting in code that is no assignment
_START_OF_LINE = re.compile(r"[ \t#;-]*(?:export[ \t]+)?[\w./:@-]*")
_LONGEST_START_OF_LINE = 200

_XML_ELEMENT = re.compile(
    r"<(?P<name>[\w:.-]{1,100}+)(?:\s[^<>]{0,200})?>\s{0,200}+(?:<!\[CDATA\[)?"
    r"(?P<value>[^<\n]{1,1000}?)(?:\]\]>)?\s{0,200}</"
)
_PGPASS_LINE = re.compile(r"^(?!#)(?:(?:[^:\\\n]|\\.)*+:){4}([^\r\n]+)", re.MULTILINE)
_URL_LOGIN = re.compile(
    r"""://(?P<user>[^/\s:"<>?#,]*)"""
    # Digits and a slash are a port and a path. A password may hold an @ that was not encoded.
    r"""(?::(?!\d+/)(?P<password>(?:(?!://)[^\s@"])*(?:@[^\s/@",]*(?=@))*))?@"""
)
_PASSWORDS_BESIDE_A_TOKEN = (None, "", "x-oauth-basic")
# Tokens that their issuers mark with a prefix, JSON Web Tokens, and the body of a private key.
_SELF_EVIDENT = re.compile(
    r"(?<![\w-])(?P<token>(?:gh[pousr]_|github_pat_|glpat-|xox[abps]-|sk_live_|pypi-AgE)[\w-]{16,}"
    r"|sk-(?:ant|proj)-[\w-]{16,}|npm_[A-Za-z0-9]{36}|AKIA[A-Z0-9]{16}"
    r"|eyJ[\w-]{8,}\.eyJ[\w-]+\.[\w-]+)"
    r"|PRIVATE KEY-----\s*(?P<key>[A-Za-z0-9+/=]{16}[A-Za-z0-9+/=\s]*(?<!\s))"
)


def worth_searching(path: str, size: int, differs: bool) -> bool:
    """Return whether a folder's file may hold a secret that a result could show."""
    return size <= _MOST_BYTES and (differs or _CREDENTIAL_FILE.search(path) is not None)


def secrets_of_file(path: str, text: str) -> list[str]:
    """Return the secrets in a file, whose name tells how to read it."""
    syntax = Syntax.COMMAND if _SCRIPT_FILE.search(path) else Syntax.SETTINGS
    if _CODE_FILE.search(path):
        syntax = Syntax.CODE
    if syntax is Syntax.CODE and not _SPANS_LINES.search(text):
        lines = zip(text.split("\n"), text.lower().split("\n"), strict=True)
        text = "\n".join(line for line, lowered in lines if _CLUE.search(lowered))
    values = [text[start:end] for start, end, _ in find(text, syntax)]
    return values + _PGPASS_LINE.findall(text) if "pgpass" in path else values


def is_secret(name: str, value: str, syntax: Syntax = Syntax.SETTINGS) -> bool:
    """Return whether all of a value is a secret, going by its name and its form."""
    sign = _sign_of(name)
    if _NOT_A_SECRET.fullmatch(value):
        return False
    if sign is _Sign.NONE:
        return _is_random(value) and not _NAME_OF_A_CHECKSUM.search(name)
    if syntax is Syntax.CODE and sign is not _Sign.SURE:  # where most keys are those of tables
        return _KEY_IN_CODE.fullmatch(value) is not None
    if _MADE_UP.fullmatch(value):
        return not value.startswith("/") or sign > _Sign.WEAK
    if syntax is Syntax.CODE:  # where a sentence about a password is a message
        return not (" " in value and _CLUE.search(value.lower()))
    if syntax is Syntax.PRINTED:
        return False
    if sign is _Sign.WEAK:
        return re.fullmatch(r"\S{8,}", value) is not None
    return sign is _Sign.SURE or not value.isdigit() or len(value) > 6 or "pin" in name.lower()


def find(text: str, syntax: Syntax) -> list[Found]:
    """Return the secrets in a text, from left to right. They may overlap."""
    found = [] if syntax in (Syntax.CODE, Syntax.COMMAND) else list(_random_values(text))
    lowered = text.lower()
    if _CLUE.search(lowered):
        has_plurals = _CLUE_OF_A_PLURAL.search(lowered) is not None
        found += _in_settings(text, syntax, _tables_in(text) if has_plurals else [])
        found += _in_lists(text, syntax) if has_plurals else ()
        found += _after_words(text, syntax) if _CLUE_OF_A_WORD.search(lowered) else ()
        found += _in_paired_fields(text) if "value" in lowered else ()
        found += self_evident(text)
    return sorted({place for place in found if not _NOT_A_SECRET.fullmatch(text, *place[:2])})


def self_evident(text: str) -> Iterator[Found]:
    """Find what is a secret in any text: a marked token, a private key, or the login of a URL."""
    for match in _SELF_EVIDENT.finditer(text):
        yield Found(*match.span(match.lastgroup or 0), "token")
    for login in _URL_LOGIN.finditer(text):
        part = "user" if login["password"] in _PASSWORDS_BESIDE_A_TOKEN else "password"
        is_web = text.endswith(("http", "https"), 0, login.start()) and len(login["user"]) > 3
        if (part == "password" or is_web) and not _NOT_A_SECRET.fullmatch(login[part]):
            yield Found(*login.span(part), "url_password")


@functools.lru_cache(maxsize=4096)
def _sign_of(name: str) -> _Sign:
    """Judge a name. Of a path of keys, the last two count."""
    if not _CLUE.search(name.lower()) or name in ("PWD", "OLDPWD"):
        return _Sign.NONE
    words = " ".join(_WORD_OF_A_NAME.findall(".".join(name.split(".")[-2:]))).lower()
    if _ABOUT.search(words) and not words.endswith("webhook url"):
        return _Sign.NONE
    if sure := list(_SURE_NAME.finditer(words)):
        return _Sign.SURE if sure[-1].end() == len(words) else _Sign.LIKELY
    if _LIKELY_NAME.search(words):
        return _Sign.LIKELY
    return _Sign.WEAK if _WEAK_NAME.search(words) else _Sign.NONE


def _is_random(value: str) -> bool:
    """Return whether a value is a jumble of letters and digits, but not hexadecimal, as ids are."""
    if not re.fullmatch(_RANDOM, value) or not _MADE_UP.fullmatch(value):
        return False
    runs = _WORD_OF_A_NAME.findall(value)
    is_a_jumble = sum(map(len, runs)) < _MOST_LETTERS_IN_A_RANDOM_RUN * len(runs)
    return is_a_jumble and re.search(r"[A-Za-z0-9+]{16}", value) is not None


def _random_values(text: str) -> Iterator[Found]:
    for match in _RANDOM_VALUE.finditer(text):
        before = text[max(0, match.start() - 20) : match.start()]
        if _is_random(match["value"]) and not _NAME_OF_A_CHECKSUM.search(before):
            yield Found(*match.span("value"), "secret")


def _tables_in(text: str) -> list[tuple[int, int]]:
    """Return the places of the tables whose values are all secrets."""
    tables = [table.span() for table in _TABLE_OF_SECRETS.finditer(text)]
    for document in _YAML_DOCUMENT.finditer(text) if "kind: Secret" in text else ():
        if "kind: Secret" in document[0]:
            tables += [data.span() for data in _DATA_OF_A_DOCUMENT.finditer(text, *document.span())]
    return tables


def _in_settings(text: str, syntax: Syntax, tables: list[tuple[int, int]]) -> Iterator[Found]:
    """Find the secrets that are written as `name = value`, `name: value` or `<name>value`."""
    field_names = {match.start("name") for match in _NAME_THEN_VALUE.finditer(text)}
    position = 0
    while setting := _SETTING.search(text, position):
        name, position = setting["name"], setting.end()
        before = text[max(0, setting.start() - 1) : setting.start()]
        name = _name_within(tables, name, setting.start())
        is_in_a_table = name != setting["name"]
        if name == "PWD" and before == ";":  # and otherwise it is the working directory
            name = "password"
        if not _sign_of(name):
            continue
        start, end = _value_of(setting, syntax)
        is_quoted = start > position and text[start - 1] in "\"'\n"
        if start in field_names or (not is_quoted and _EXPRESSION.match(text, position)):
            continue
        is_tight = setting[0] == f"{setting['name']}="  # as no sentence has it
        if before in ("?", "&") and is_tight:
            name = f"url_{name}"
        elif syntax is Syntax.CODE and not is_quoted and not (is_tight and before in _IN_A_STRING):
            continue
        reading = syntax
        if (syntax is Syntax.PRINTED and is_tight) or (syntax is Syntax.CODE and is_in_a_table):
            reading = Syntax.COMMAND
        elif syntax is Syntax.PRINTED and (
            is_quoted or (" = " in setting[0] and text[start:end].isalpha())
        ):
            reading = Syntax.CODE
        if is_secret(name, text[start:end], reading):
            yield Found(start, end, name)
            position = end
    for element in _XML_ELEMENT.finditer(text):
        name = _name_within(tables, element["name"], element.start())
        if _sign_of(name) and is_secret(name, element["value"], syntax):
            yield Found(*element.span("value"), name)


def _name_within(tables: list[tuple[int, int]], name: str, position: int) -> str:
    is_within = any(start < position < end for start, end in tables)
    return f"secrets.{name}" if is_within and not _sign_of(name) else name


def _value_of(setting: re.Match[str], syntax: Syntax) -> tuple[int, int]:
    text, start = setting.string, setting.end()
    if setting["block"]:
        return _value_at(text, start, re.compile(rf"\r?\n(?!{setting['indent']})|\Z"))
    if text.endswith(("?", "&"), 0, setting.start()):
        return _value_at(text, start, _END_OF_PARAMETER)
    if text.endswith(";", 0, setting.start()):  # in a connection string
        return _value_at(text, start, _END_OF_FIELD)
    before = text[max(0, setting.start() - _LONGEST_START_OF_LINE) : setting.start()]
    is_phrase = syntax is Syntax.SETTINGS and _START_OF_LINE.fullmatch(before.rpartition("\n")[2])
    return _value_at(text, start, _END_OF_PHRASE if is_phrase else None)


def _after_words(text: str, syntax: Syntax) -> Iterator[Found]:
    """Find the secrets that follow a word and a space, as in `requirepass X` or `--token X`."""
    for word in _WORD_BEFORE_VALUE.finditer(text):
        start, end = _value_at(text, word.end())
        may_be_prose = syntax is Syntax.CODE or (syntax is Syntax.PRINTED and word["directive"])
        reading = Syntax.PRINTED if may_be_prose and start == word.end() else Syntax.COMMAND
        if is_secret(name := word["option"] or "password", text[start:end], reading):
            yield Found(start, end, name)


def _in_lists(text: str, syntax: Syntax) -> Iterator[Found]:
    """Find the secrets that are written as `api_keys = ["X", "Y"]`, or as YAML's list."""
    for listing in _LIST_OF_SECRETS.finditer(text):
        for item in _ITEM.finditer(text, *listing.span(listing.lastgroup or 0)):
            quotes = int(item[1][0] in "\"'")
            if ": " not in item[1] and (quotes or syntax is not Syntax.CODE):  # nor is it a table
                yield Found(item.start(1) + quotes, item.end(1) - quotes, "secret")


def _in_paired_fields(text: str) -> Iterator[Found]:
    """Find the secrets whose name is in a field beside them, as `name: DB_PASSWORD` is."""
    for pattern in (_NAME_THEN_VALUE, _VALUE_THEN_NAME):
        position = 0
        while fields := pattern.search(text, position):
            is_yaml_block = "\n" in fields[0] or pattern is _VALUE_THEN_NAME
            start, position = _value_at(
                text, fields.end(), _END_OF_PHRASE if is_yaml_block else None
            )
            if is_secret(fields["name"], text[start:position]):
                yield Found(start, position, fields["name"])


def _value_at(text: str, start: int, ending: re.Pattern[str] | None = None) -> tuple[int, int]:
    """Return the place of the value that starts here, without its quotes.

    A value that has no quotes goes on to `ending`, or without that is one word.
    """
    if quoted := _QUOTED_VALUE.match(text, start):
        return quoted.span(quoted.lastgroup or 0)
    if ending is None:
        word = _WORD_VALUE.match(text, start)
        assert word is not None  # the word may be empty
        return word.span("value")
    end = ending.search(text, start)
    assert end is not None  # the end of the text is an ending
    return start, start + len(text[start : end.start()].rstrip(" \t,;\\"))
