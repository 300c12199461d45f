"""Recognise secrets, and keep them out of journals, reports and exports.

There are three jobs. `looks_secret` judges a whole value by its name and its form.
`secrets_set_in` and `masked_text` find the secrets inside a text that nobody has parsed, by what
stands around them. A `Scrubber` takes known values out of what a program printed.

Whole files are searched, so every pattern here must take linear time: a repeat that could be
tried again from many starts is bounded.
"""

from __future__ import annotations

import html
import json
import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple
from urllib.parse import quote, quote_plus, unquote

from samcal.sides.finding import worth_searching as worth_searching

MASK = "********"

# Taking out a value such as 1 or C would garble a message, and hide nothing.
_SHORTEST_HIDDEN = 4
# A shorter value that is no secret is often part of an unrelated word, as "user" is of "users".
_SHORTEST_HIDDEN_INSIDE_WORDS = 8

# A name with a strong word nearly always holds a secret. One with a weak word often holds a count
# or a switch, as max_tokens does.
_STRONG_WORDS = r"(?<!by)pass(?!ive|es|ed|thr)|secret|[_.-]pwd|credential|(?<![a-z])pin(?![a-z])"
_WEAK_WORDS = (
    r"token|keys?(?![a-z])|auth(?!or(?!iz))|cookie|session|private|signature|dsn|salt|webhook"
)
# In capitals, PWD is the working directory. Otherwise it is a connection string's password.
_STRONG_NAME = re.compile(rf"{_STRONG_WORDS}|^(?-i:[Pp]wd)$", re.IGNORECASE)
_WEAK_NAME = re.compile(_WEAK_WORDS, re.IGNORECASE)
_MOST_WORDS_OF_A_NAME = 3
_SWITCHES = ("", "0", "1", "true", "false")
_COUNT_OR_SWITCH = re.compile(r"-?[\d.]{0,6}|true|false|yes|no|on|off|null", re.IGNORECASE)
_LONG_WORD = re.compile(r"[A-Za-z0-9+]{16,}")
_SIGN_OF_A_SECRET = re.compile(
    rf"-----BEGIN|\bbearer |(?:{_STRONG_WORDS}|{_WEAK_WORDS})\w{{0,64}}[\"']?\s*[=:]", re.IGNORECASE
)

_SECRET_NAME = rf"(?:{_STRONG_WORDS}|pwd)\w{{0,20}}|authorization|key-data|{_WEAK_WORDS}"
_ASSIGNS = r"""["']?[ \t]{0,80}(?:=>|:=|=(?!=)|:(?!:))[ \t]{0,80}"""
# Each of these patterns ends where the value starts.
_SETTING = re.compile(
    rf"(?P<name>{_SECRET_NAME}){_ASSIGNS}"
    r"(?:[|>][-+]?\r?\n[ \t]+)?"  # YAML's block scalar, of which the first line is taken
    r"""(?:["']?(?:bearer|basic|token) (?=\S))?""",
    re.IGNORECASE,
)
_PASSWORD_WORD = r"[\w.-]{0,40}(?:\wpass|password|passwd|passphrase|secret|token|api.?key|rauth)"
_WORD_BEFORE_VALUE = re.compile(
    # A directive with a single value, as in redis.conf. nginx's proxy_pass takes an address.
    r"(?:^[ \t#;]{0,80}(?:(?:define|env|set|setenv)[ \t]+)?"
    r"(?!(?:proxy|fastcgi|uwsgi|scgi|grpc|memcached)_pass[ \t]+\S{1,200};)"
    rf"""{_PASSWORD_WORD}[ \t]+(?=["']|[^\s=:#]\S*[ \t\r]*(?:$|[ \t]\#))"""
    rf"|(?<![\w-])--{_PASSWORD_WORD}[ \t]+(?![-=:])"
    # The same as two items of a list, in JSON or in YAML.
    rf"""|(?<![\w-])--{_PASSWORD_WORD}["']?(?:,\s{{0,80}}|\r?\n[ \t]*- +)(?!["']?-)"""
    rf"""|\bdefine\([ \t]*["']{_PASSWORD_WORD}["'],[ \t]*(?=["'])"""  # PHP
    r"""|\bcurl\b[^\n]{0,200}?[ \t](?:-u|--user)[ \t]+["']?[^\s:"']{1,100}:"""
    r"|\blogin[ \t]+\S{1,200}[ \t]+password[ \t]+"  # .netrc
    r"|\bbearer (?=[\w.~+/-]{8}))",
    re.IGNORECASE | re.MULTILINE,
)
# A name and a value as two fields, as Kubernetes and .NET list their settings.
_NAME_FIELD = rf"""\b(?:name|key){_ASSIGNS}["']?(?P<name>[\w.:-]{{1,100}})["']?"""
_NAME_THEN_VALUE = re.compile(rf"""{_NAME_FIELD}[\s,]{{1,200}}["']?value{_ASSIGNS}""", re.I)
_VALUE_THEN_NAME = re.compile(rf"- value: +(?=[^\n]{{1,1000}}\n[ \t]+{_NAME_FIELD})", re.I)

# A list whose name is the plural of a secret's. Plain `keys` are more often those of a table.
_LIST_OF_SECRETS = re.compile(
    r"(?:passwords|(?:api|access|auth|secret)[_.-]?(?:keys|tokens|secrets))"
    rf"{_ASSIGNS}(?:\[(?P<items>[^\[\]{{}}]{{1,8000}})\]|(?P<lines>(?:\r?\n[ \t]*- [^\n]*)+))",
    re.IGNORECASE,
)
_ITEM = re.compile(r"""(?:\n[ \t]*+- +|[,\s]*+)("[^"\n]*"|'[^'\n]*'|[^,\n]*[^,\s])""")

_QUOTED_VALUE = re.compile(
    r'"(?P<double>(?:[^"\\\n]|\\.){0,8000})"' r"|'(?P<single>[^'\n]{0,8000})'"
)
_WORD_VALUE = re.compile(r"""["']?(?P<value>(?:(?!&[\w-]{1,40}=|\]+(?:\s|\Z))[^\s"',;])*)""")
# A value with spaces ends at a comment, at the next setting, or with its line.
_END_OF_PHRASE = re.compile(r"[ \t]#|[;&, ][A-Za-z][\w-]{1,40}=|;[A-Za-z ]{2,40}=|[\r\n]|\Z")
_END_OF_FIELD = re.compile(r"""[;"'\r\n]|\Z""")
_START_OF_LINE = re.compile(r"[ \t#;-]*(?:export[ \t]+)?[\w./:@-]*")
_LONGEST_START_OF_LINE = 200
# These stand where a secret could, and are none: a reference to a variable, the start of a
# nested structure, a switch, and the version of a package with a name such as jsonwebtoken.
_NOT_A_SECRET = re.compile(
    r"\$\{\w+\}|\$?\{\{.*|[\[{(|>]+[\]})]*|null|yes|no|on|off|\*+|[\^~<>=]+\d[\d.]*|\d+\.\d+\.\d+"
)
# In source code, words such as key and token name variables, and are set to expressions.
_EXPRESSION = re.compile(r"lambda\b|[A-Za-z_][\w.]{0,100}[(\[]|[A-Za-z_.]{1,100}\)")

_XML_ELEMENT = re.compile(
    rf"<[\w:.-]{{0,60}}?(?P<name>{_SECRET_NAME})(?:\s[^<>]{{0,200}})?>\s{{0,200}}"
    r"(?:<!\[CDATA\[(?P<raw>[^\n]{1,1000}?)\]\]>|(?P<text>[^<\s](?:[^<\n]*[^<\s])?))",
    re.IGNORECASE,
)
_URL_LOGIN = re.compile(
    r"""(?P<web>https?)?://(?P<user>[^/\s:@"<>?#]*)"""
    # Digits and a slash are a port and a path. A password may hold an @ that was not encoded.
    r"""(?::(?!\d+/)(?P<password>(?:(?!://)[^\s@"])*(?:@[^\s/@"',]*(?=@))*))?@""",
    re.IGNORECASE,
)
_PASSWORDS_BESIDE_A_TOKEN = (None, "", "x-oauth-basic")
# Tokens that their issuers mark with a prefix, JSON Web Tokens, and the body of a private key.
_SELF_EVIDENT = re.compile(
    r"(?<![\w-])(?P<token>(?:gh[pousr]_|github_pat_|glpat-|xox[abps]-|sk_live_|pypi-AgE)[\w-]{16,}"
    r"|npm_[A-Za-z0-9]{36}|AKIA[A-Z0-9]{16}|eyJ[\w-]{8,}\.eyJ[\w-]+\.[\w-]+)"
    r"|PRIVATE KEY-----\s*(?P<key>[A-Za-z0-9+/=]{16}[A-Za-z0-9+/=\s]*(?<!\s))"
)
_MARK = re.compile("«[^«»]*»")


class _Span(NamedTuple):
    """The place of a value in a text."""

    start: int
    end: int


def looks_secret(name: str, value: str) -> bool:
    """Return whether a value may be a secret or hold one, going by its name and its form."""
    # A line of text, such as `id INTEGER PRIMARY KEY`, is both the name and the value of a change.
    is_a_line = all(len(text.split()) > _MOST_WORDS_OF_A_NAME for text in (name, value))
    if _STRONG_NAME.search(name) or (_WEAK_NAME.search(name) and not is_a_line):
        return is_secret_by_name(name, value)
    has_random_word = any(not word.isalpha() for word in _LONG_WORD.findall(value))
    return has_random_word or bool(_SIGN_OF_A_SECRET.search(value) or _secret_spans(value))


def masked(name: str, value: str) -> str:
    """Return the value, or the mask in place of all of it if it looks like a secret."""
    return MASK if looks_secret(name, value) else value


def masked_text(text: str) -> str:
    """Return a line or a name with the mask in place of each secret, and the rest as it was."""
    pieces = []
    position = 0
    for span in _secret_spans(text):
        if span.start >= position:
            pieces += [text[position : span.start], MASK]
        position = max(position, span.end)
    return "".join(pieces) + text[position:]


def masked_random_words(text: str) -> str:
    """Return the text with the mask in place of each long word that could be a key."""
    return _LONG_WORD.sub(lambda word: word[0] if word[0].isalpha() else MASK, text)


def secrets_set_in(text: str) -> list[str]:
    """Return the values in a configuration's text whose name or place marks them as secrets."""
    values = dict.fromkeys(text[start:end] for start, end in _secret_spans(text))
    return [value for value in values if len(value) >= _SHORTEST_HIDDEN]


def echoed_forms(secret: str) -> list[str]:
    """Return a secret as it is, and as programs escape it in JSON, URLs, HTML and Python."""
    if secret.isascii() and secret.isalnum():
        return [secret]
    forms = [secret, repr(secret)[1:-1], html.escape(secret), html.escape(secret, quote=False)]
    for ascii_only in (True, False):
        in_json = json.dumps(secret, ensure_ascii=ascii_only)[1:-1]
        as_php_writes = in_json.replace("/", "\\/")
        as_go_writes = re.sub("[<>&]", lambda char: f"\\u{ord(char[0]):04x}", in_json)
        as_dotnet_writes = re.sub("[<>&+'`]", lambda char: f"\\u{ord(char[0]):04X}", in_json)
        forms += [in_json, as_php_writes, as_go_writes, as_dotnet_writes]
    data = secret.encode("utf-8", "replace")
    for in_url in (quote(data), quote(data, safe=""), quote_plus(data)):
        forms += [in_url, re.sub("%..", lambda code: code[0].lower(), in_url)]
    forms.append(unquote(secret))
    return list(dict.fromkeys(forms))


def is_secret_by_name(name: str, value: str) -> bool:
    """Return whether the name marks a secret, and the value is no mere count or switch."""
    if _STRONG_NAME.search(name):
        return value.lower() not in _SWITCHES
    return bool(_WEAK_NAME.search(name)) and not _COUNT_OR_SWITCH.fullmatch(value)


def _secret_spans(text: str) -> list[_Span]:
    """Return the places of the secrets in a text, from left to right. They may overlap."""
    spans = {
        *_in_settings(text),
        *_after_words(text),
        *_in_lists(text),
        *_in_paired_fields(text),
        *_in_xml_elements(text),
        *_in_urls(text),
        *(_Span(*match.span(match.lastgroup or 0)) for match in _SELF_EVIDENT.finditer(text)),
    }
    return sorted(
        span
        for span in spans
        if span.start < span.end and not _NOT_A_SECRET.fullmatch(text, span.start, span.end)
    )


def _in_settings(text: str) -> Iterator[_Span]:
    """Find the secrets that are written as `name = value` or `name: value`."""
    field_names = {match.start("name") for match in _NAME_THEN_VALUE.finditer(text)}
    position = 0
    while setting := _SETTING.search(text, position):
        name = setting["name"]
        if text.endswith(";", 0, setting.start()):  # in a connection string
            span = _value_at(text, setting.end(), _END_OF_FIELD)
        elif _starts_line(text, setting.start()):
            span = _value_at(text, setting.end(), _END_OF_PHRASE)
        else:
            span = _value_at(text, setting.end())
        value = text[span.start : span.end]
        if name.lower().startswith("pwd"):
            is_secret = not value.startswith("/")  # which would be the working directory
        elif _WEAK_NAME.fullmatch(name) and _EXPRESSION.match(text, setting.end()):
            is_secret = False
        else:
            is_secret = is_secret_by_name(name, value)
        if is_secret and span.start not in field_names:
            yield span
        position = max(setting.end(), span.end)


def _after_words(text: str) -> Iterator[_Span]:
    """Find the secrets that follow a word and a space, as in `requirepass X` or `--token X`."""
    for word in _WORD_BEFORE_VALUE.finditer(text):
        span = _value_at(text, word.end())
        if not _COUNT_OR_SWITCH.fullmatch(text, *span) or "pass" in word[0].lower():
            yield span


def _in_lists(text: str) -> Iterator[_Span]:
    """Find the secrets that are written as `api_keys = ["X", "Y"]`, or as YAML's list."""
    for listing in _LIST_OF_SECRETS.finditer(text):
        start, end = listing.span(listing.lastgroup or 0)
        for item in _ITEM.finditer(text, start, end):
            if ": " not in item[1]:  # which would make it a table
                quotes = int(item[1][0] in "\"'")
                yield _Span(item.start(1) + quotes, item.end(1) - quotes)


def _in_paired_fields(text: str) -> Iterator[_Span]:
    """Find the secrets whose name is in a field beside them, as `name: DB_PASSWORD` is."""
    for pattern in (_NAME_THEN_VALUE, _VALUE_THEN_NAME):
        position = 0
        while fields := pattern.search(text, position):
            is_yaml_block = "\n" in fields[0] or pattern is _VALUE_THEN_NAME
            span = _value_at(text, fields.end(), _END_OF_PHRASE if is_yaml_block else None)
            if is_secret_by_name(fields["name"], text[span.start : span.end]):
                yield span
            position = span.end


def _in_xml_elements(text: str) -> Iterator[_Span]:
    """Find the secrets that are written as `<password>X</password>`."""
    for element in _XML_ELEMENT.finditer(text):
        content = "raw" if element["raw"] else "text"
        if is_secret_by_name(element["name"], element[content]):
            yield _Span(*element.span(content))


def _in_urls(text: str) -> Iterator[_Span]:
    """Find the passwords of URLs, and the tokens that web URLs have in place of a user."""
    for login in _URL_LOGIN.finditer(text):
        if login["password"] not in _PASSWORDS_BESIDE_A_TOKEN:
            yield _Span(*login.span("password"))
        elif login["web"] and len(login["user"]) >= _SHORTEST_HIDDEN:
            yield _Span(*login.span("user"))


def _starts_line(text: str, position: int) -> bool:
    """Return whether the name that goes on at this position is the first thing on its line."""
    before = text[max(0, position - _LONGEST_START_OF_LINE) : position]
    return bool(_START_OF_LINE.fullmatch(before.rpartition("\n")[2]))


def _value_at(text: str, start: int, ending: re.Pattern[str] | None = None) -> _Span:
    """Return the place of the value that starts here, without its quotes.

    A value that has no quotes goes on to `ending`, or without that is one word.
    """
    if quoted := _QUOTED_VALUE.match(text, start):
        return _Span(*quoted.span(quoted.lastgroup or 0))
    if ending is None:
        word = _WORD_VALUE.match(text, start)
        assert word is not None  # the word may be empty
        return _Span(*word.span("value"))
    end = ending.search(text, start)
    assert end is not None  # the end of the text is an ending
    return _Span(start, start + len(text[start : end.start()].rstrip(" \t,;\\")))


class _Replacement(NamedTuple):
    """What a `Scrubber` does where it finds one form of a value."""

    mark: str
    whole_words_only: bool


class Scrubber:
    """Replaces known values in a text by marks, such as «bad API_TOKEN».

    The values need not be secrets: `shown` puts back all but those. `values` maps each mark to
    a name and its value. Of two values that start at the same place, the longer is replaced.

    One pattern of all the values would try each at every place. So a pattern finds only their
    *heads*, the first few characters, and the rest is looked up in a dict.
    """

    def __init__(self, values: Mapping[str, tuple[str, str]]) -> None:
        self._shown_by_mark: dict[str, str] = {}
        self._replacements: dict[str, _Replacement] = {}
        for mark, (name, value) in values.items():
            self._add(mark, name, value)
        self._lengths_by_head: dict[str, set[int]] = defaultdict(set)
        for form in self._replacements:
            self._lengths_by_head[form[:_SHORTEST_HIDDEN]].add(len(form))
        self._heads = _pattern_of_any(self._lengths_by_head)

    def scrubbed(self, text: str) -> str:
        """Return the text with a mark in place of each value."""
        pieces = []
        copied_to = search_from = 0
        while head := self._heads.search(text, search_from):
            form = self._longest_form_at(text, head.start())
            if form is None:
                search_from = head.start() + 1
            else:
                pieces += [text[copied_to : head.start()], self._replacements[form].mark]
                copied_to = search_from = head.start() + len(form)
        return "".join(pieces) + text[copied_to:]

    def shown(self, text: str) -> str:
        """Return a scrubbed text for the terminal: the values are back, and secrets masked."""
        return _MARK.sub(lambda mark: self._shown_by_mark.get(mark[0], mark[0]), text)

    def _add(self, mark: str, name: str, value: str) -> None:
        """Register each form in which a program may print this value."""
        is_secret = looks_secret(name, value)
        self._shown_by_mark[mark] = MASK if is_secret else value
        forms = [value, value.strip(), repr(value)[1:-1]]
        if is_secret:
            # A program may print one line of a key, or just the password of an address.
            lines = [line.strip() for line in value.splitlines()]
            for part in dict.fromkeys([value, *lines, *secrets_set_in(value)]):
                forms += echoed_forms(part)
        shortest_inside_words = _SHORTEST_HIDDEN if is_secret else _SHORTEST_HIDDEN_INSIDE_WORDS
        for form in filter(None, forms):
            if len(form) >= _SHORTEST_HIDDEN or (is_secret and form == value):
                # Where values share a form, the first names it and the most secret one rules.
                whole_words_only = len(form) < shortest_inside_words
                earlier = self._replacements.setdefault(form, _Replacement(mark, whole_words_only))
                if not whole_words_only:
                    self._replacements[form] = _Replacement(earlier.mark, False)

    def _longest_form_at(self, text: str, start: int) -> str | None:
        """Return the longest form of a value that is to be replaced at this place, if any."""
        for head_length in range(_SHORTEST_HIDDEN, 0, -1):
            lengths = self._lengths_by_head.get(text[start : start + head_length], ())
            for length in sorted(lengths, reverse=True):
                form = text[start : start + length]
                replacement = self._replacements.get(form)
                if replacement is None:
                    continue
                if not replacement.whole_words_only or _stands_alone(text, start, len(form)):
                    return form
        return None


def scrubber_of(secrets: Collection[str]) -> Scrubber:
    """Return a scrubber of values that are known to be secrets, and have no names."""
    # A Scrubber goes by a value's name, and this one makes it treat the value as a secret.
    return Scrubber({f"«{n}»": ("secret", value) for n, value in enumerate(sorted(secrets))})


def _pattern_of_any(texts: Collection[str]) -> re.Pattern[str]:
    """Return a pattern of any of these texts, grouped by first character so that few are tried."""
    rests_by_first: dict[str, list[str]] = defaultdict(list)
    for text in texts:
        rests_by_first[re.escape(text[0])].append(re.escape(text[1:]))
    branches = [f"{first}(?:{'|'.join(rests)})" for first, rests in rests_by_first.items()]
    return re.compile("|".join(branches) or r"\A(?!)")


def _stands_alone(text: str, start: int, length: int) -> bool:
    """Return whether this part of the text has no letter, digit or underscore on either side."""
    neighbours = text[max(0, start - 1) : start] + text[start + length : start + length + 1]
    return not re.search(r"\w", neighbours)
