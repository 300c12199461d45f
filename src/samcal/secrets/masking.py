"""The one masker, which keeps secrets out of all that is recorded, shown or exported.

It first learns *values*: the secrets that `finding` finds in the sides' texts, in the arguments and
in samcal's own environment. It then replaces those values wherever they stand, so what is hidden in
one place is hidden in all. It has two ways to do so:

- What a program printed is *scrubbed*: each value becomes a *mark* of its own, such as «bad TOKEN»,
  so texts that differ still do. The mark of an argument, such as «$SAMCAL_PASSWORD», names the
  variable from which a pasted line or a journal's command gets the value back.
- The user's own text, such as a name or a patch, is *masked*: each secret becomes stars.
"""

from __future__ import annotations

import base64
import html
import itertools
import json
import os
import re
import shlex
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple, TypeVar, cast
from urllib.parse import quote, quote_plus, unquote

from samcal.errors import UsageError
from samcal.secrets import MASK, Text
from samcal.secrets.finding import Found, Syntax, find, is_secret, secrets_of_file, self_evident
from samcal.textfiles import exact_text

_Data = TypeVar("_Data")

# In a patch: the new and the old bytes of a file that is no plain text, packed and in base 85.
BINARY_DATA = re.compile(r"^(GIT binary patch\n(?:literal \d+\n(?:.+\n)+\n)+)", re.MULTILINE)

_SHORTEST = 3  # Replacing a value such as 1 or C would garble a message, and hide nothing.
# Anybody would guess these, and errors and code are full of them. Where one is set as a password it
# is masked, and nowhere else.
_ORDINARY = re.compile(
    r"pass(?:word)?|secrets?|token|key|test(?:ing)?|admin|root|user|guest|dev|demo|example|default"
    r"|changeme|dummy|postgres|mysql|redis|app|local(?:host)?|error|string|str|required|optional"
    r"|inherit|include|omit|same-origin|read|write|.{0,2}",
    re.IGNORECASE,
)
# Such a value may by chance be part of a word, a path or a dotted name, and is left alone there.
_PLAIN_WORD = re.compile(r"[A-Za-z]{1,11}|\d{1,7}")
_JOINED_BEFORE = re.compile(r"(?:\w|/|\w\.)(?<!\dm)(?<!\\[nt])(?<!-p)\Z")
_JOINED_AFTER = re.compile(r"\w|/|\.\w")

_MARK = re.compile("«[^«»]*»")
_OWN_MARK = r"«(?:\$|good |bad |secret[ _]|hidden )[\w .-]{1,100}»"  # and not a quotation in French
_MARK_OF_A_VARIABLE = re.compile(r"«\$(\w+)»")
_KEY_PATH = re.compile(r"[^=(){};\"']*(?: \(\d+\))?")
_CUT_OFF = re.compile(r"…|\.\.\.")
_HUNK = re.compile(
    r"^@@ -(?P<old>\d+)(?:,\d+)? \+(?P<new>\d+)(?:,\d+)? @@.*\n"
    r"(?P<body>(?:(?!--- .*\n\+\+\+ .*\n@@ )[ +\\-].*\n)*)",
    re.MULTILINE,
)


class Masker:
    """Knows the values that no journal may hold, and takes them out of texts."""

    def __init__(
        self, texts: Iterable[Text] = (), keys: Iterable[tuple[str, str | None, str | None]] = ()
    ) -> None:
        """Learn from some texts, and from the `keys` of two files, with their two values."""
        self._secrets: dict[str, str] = {}  # the name of each, for its mark
        self._variables: dict[str, str] = {}  # the same of the values that seem to be no secrets
        self._typed: dict[str, str] = {}  # the secrets in arguments, by the names of variables
        texts = list(texts)
        paths = {text.name for text in texts}  # A change of a whole file has no real values.
        for key, good, bad in (k for k in keys if k[0] not in paths and _KEY_PATH.fullmatch(k[0])):
            for whose, value in (("good", good), ("bad", bad)):
                value = _unquoted(value or "")
                is_one = is_secret(key, value) and "\n" not in value and key not in value
                if is_one and any(value in text.content for text in texts):
                    self._secrets.setdefault(value, f"{whose} {key}")
        found = []
        for name, content, is_variable, end in texts:
            if is_variable:
                known = self._secrets if is_secret(name, content) else self._variables
                known.setdefault(content, f"{end} {name}" if end else name)
            found += _secrets_within(content) if is_variable else secrets_of_file(name, content)
        for number, value in enumerate(dict.fromkeys(found), 1):
            # An error's label drops any number that stands alone.
            self._secrets.setdefault(value, f"secret_{number}")

    def __getstate__(self) -> dict[str, Any]:
        """Leave out what has this machine's environment. A worker reads its own."""
        return {name: value for name, value in vars(self).items() if name != "_tables"}

    def take_files(self, texts: Iterable[Text]) -> None:
        """Learn from more files. The marks do not depend on the order in which they come."""
        found = {value for text in texts for value in secrets_of_file(text.name, text.content)}
        if new := sorted(found - self._secrets.keys()):
            self._secrets = self._secrets | {value: f"secret_{_crc(value)}" for value in new}
            self._tables = self._new_tables()

    def take_arguments(self, words: Sequence[str]) -> None:
        """Learn the secrets in a command's words, and give each a variable to stand for it."""
        names_by_value: dict[str, str] = {}
        for text in (" ".join(shlex.quote(w) if " " in w else w for w in words), *words):
            for start, end, name in find(text, Syntax.COMMAND):
                names_by_value.setdefault(text[start:end], name)
        for word in words:
            for variable in os.environ.keys() & _MARK_OF_A_VARIABLE.findall(word):
                self._typed.setdefault(variable, os.environ[variable])  # in a journal's command
            name, _, value = word.partition("=")
            if re.fullmatch(r"-[\w.-]+", name) and " " in value and is_secret(name, value):
                names_by_value[value] = name
            for _, _, value in self._tables.secrets.places(word):
                names_by_value.setdefault(value, "secret")
        for value, name in names_by_value.items():
            is_new = value not in self._typed.values() and not _ORDINARY.fullmatch(value)
            if is_new and any(value in word for word in words):
                self._typed[self._variable_for(name, value)] = value
        vars(self).pop("_tables", None)

    def marked(self, arguments: _Data) -> _Data:
        """Put marks for the secrets that were taken, in a word or throughout plain data."""
        return _in_each_text(arguments, self._tables.typed.replaced) if self._typed else arguments

    def unmarked(self, arguments: _Data) -> _Data:
        """Undo `marked`. A secret that only a journal's mark stands for is in the environment."""

        def value_of(mark: re.Match[str]) -> str:
            if value := self._typed.get(mark[1]) or os.environ.get(mark[1]):
                return value
            raise UsageError(f"no journal holds the secret in this command: put it in ${mark[1]}")

        return _in_each_text(arguments, lambda text: _MARK_OF_A_VARIABLE.sub(value_of, text))

    @property
    def unset_variables(self) -> list[str]:
        """Return the variables that marks name, and that the user has yet to set."""
        return [variable for variable in self._typed if variable not in os.environ]

    @property
    def digest_of_arguments(self) -> str | None:
        """Return enough to notice that a secret has changed, and too little to tell which it is."""
        return f"{_crc(repr(sorted(self._typed.items()))) % 2**12:03x}" if self._typed else None

    def scrubbed(self, printed: _Data, secrets_only: bool = False) -> _Data:
        """Put marks in what a program printed, or in a label, or the labels of many outputs.

        No rule tells all the secrets of an environment, so every variable of a side gets a mark.
        """
        table = self._tables.secrets if secrets_only else self._tables.all

        def scrub(text: str) -> str:
            text = table.replaced(text)
            return _replaced(
                text, sorted([*self_evident(text), *self._set_in(text)]), _mark_by_digest
            )

        return _in_each_text(printed, scrub)

    def shown(self, scrubbed_text: str) -> str:
        """Return a scrubbed text for the screen, with the values that are no secrets back."""
        values = self._tables.harmless_by_mark
        return _MARK.sub(
            lambda mark: self.scrubbed(values.get(mark[0], mark[0]), True), scrubbed_text
        )

    def masked(self, text: str) -> str:
        """Put stars for the secrets in a piece of the user's own text."""
        text = self._tables.secrets.replaced(text, MASK)
        places = find(text, Syntax.CODE)  # in case its file was too long to be searched
        return _replaced(text, sorted([*places, *self._set_in(text)]), lambda _: MASK)

    def masked_name(self, name: str) -> str:
        """Mask the name of a change or a part, which may have only a piece of a secret."""
        name = self._tables.pieces.replaced(self.masked(name), MASK)
        if cut := _CUT_OFF.search(name):
            kept = name[: cut.start()]
            for start in range(len(kept) - _SHORTEST):
                if any(secret.startswith(kept[start:]) for secret in self._secrets):
                    return kept[:start] + MASK + name[cut.start() :]
        return name

    def masked_value(self, name: str, value: str) -> str:
        """Mask the value of a change or a part."""
        if _unquoted(value) in self._tables.ordinary and is_secret(name, _unquoted(value)):
            return MASK
        masked = self.masked(value)
        secrets = "".join(place.name for place in self._tables.secrets.places(value))
        would_be_split = "\n" not in value and re.search("[,:;]", secrets)  # if taken for a list
        return MASK if would_be_split or _unquoted(masked) == MASK else masked

    def masked_patch(self, patch: str) -> tuple[str, bool]:
        """Return a patch without secrets, and whether any had to be masked for that."""
        exact = BINARY_DATA.split(patch)  # texts, with binary data between them
        exact[::2] = (_HUNK.sub(self._without_secret_context, text) for text in exact[::2])
        masked = list(exact)
        masked[::2] = ("".join(map(self._masked_line, t.splitlines(True))) for t in exact[::2])
        masked[1::2] = map(self._masked_data, exact[1::2])
        return "".join(masked), masked != exact

    def _set_in(self, text: str) -> list[Found]:
        """Return where a text sets one of the secrets that are ordinary words."""
        ordinary = self._tables.ordinary
        places = find(text, Syntax.SETTINGS) if any(word in text for word in ordinary) else []
        return [place for place in places if text[place.start : place.end] in ordinary]

    def _masked_line(self, line: str) -> str:
        return line[0] + self.masked(line[1:]) if line[0] in "+- " else self.masked(line)

    def _masked_data(self, data: str) -> str:
        """Leave out the two files of a binary patch if either has a secret, as UTF-16 text may."""
        for literal in re.findall(r"^literal \d+\n((?:.+\n)+)", data, re.MULTILINE):
            packed = base64.b85decode("".join(line[1:] for line in literal.split()))
            text, _ = exact_text(zlib.decompress(packed))
            if self.masked(text) != text:
                return f"GIT binary patch\n{MASK}\n\n"
        return data

    def _without_secret_context(self, hunk: re.Match[str]) -> str:
        """Shorten a hunk's context so that it stops short of a secret, and `git apply` takes it.

        One line must stay after the changes, or git takes the hunk for the end of the file.
        """
        lines = re.findall(r".*\n", hunk["body"])
        changed = [index for index, line in enumerate(lines) if line.startswith(("+", "-"))]
        secret = [index for index, line in enumerate(lines) if self._masked_line(line) != line]
        if not changed or not secret:
            return hunk[0]
        start = max((index + 1 for index in secret if index < changed[0]), default=0)
        stop = min((index for index in secret if index > changed[-1] + 1), default=len(lines))
        kept = lines[start:stop]
        old_count = sum(line.startswith((" ", "-")) for line in kept)
        new_count = sum(line.startswith((" ", "+")) for line in kept)
        if not old_count or not new_count:  # the header of an empty range is counted in another way
            return hunk[0]
        old_start, new_start = int(hunk["old"]) + start, int(hunk["new"]) + start
        return f"@@ -{old_start},{old_count} +{new_start},{new_count} @@\n{''.join(kept)}"

    def _variable_for(self, name: str, value: str) -> str:
        """Return a variable that holds a secret or, if none does, a free one that could."""
        stem = "_".join(re.findall(r"[A-Z\d]+", name.upper()))
        stem = stem if stem.startswith("URL_") else f"SAMCAL_{stem}"
        holders = [variable for variable, held in os.environ.items() if held == value]
        if holders := sorted(filter(str.isidentifier, holders)):
            return min(holders, key=lambda variable: not variable.startswith(stem))
        names = itertools.chain([stem], (f"{stem}_{number}" for number in itertools.count(2)))
        return next(name for name in names if name not in self._typed and name not in os.environ)

    @cached_property
    def _tables(self) -> _Tables:
        return self._new_tables()

    def _new_tables(self) -> _Tables:
        typed = {value: f"${variable}" for variable, value in self._typed.items() if value}
        secrets = {**self._secrets, **typed}
        for name, value in sorted(os.environ.items()):
            for secret in [value] if is_secret(name, value) else _secrets_within(value):
                secrets.setdefault(secret, f"${name}" if secret == value else f"part of ${name}")
        ordinary = set(filter(_ORDINARY.fullmatch, secrets))
        marks: dict[str, str] = {}
        counts: dict[str, int] = defaultdict(int)

        def add(form: str, name: str) -> None:
            if form not in marks and len(form) >= _SHORTEST:
                counts[name] += 1
                marks[form] = f"«{name}»" if counts[name] == 1 else f"«{name} form_{counts[name]}»"

        # A value outranks another's echo. The last form is that of a UTF-16 file, printed as it is.
        for forms_of in (lambda value: [value], _echoed_forms, lambda value: ["\0".join(value)]):
            for value, name in secrets.items():
                for form in forms_of(value):
                    if not _ORDINARY.fullmatch(form):
                        add(form, name)
        of_secrets = dict(marks)
        for value, name in self._variables.items():
            for form in (value, value.strip(), repr(value)[1:-1]):
                if len(form) > _SHORTEST:
                    add(form, name)
        pieces = (piece for value in self._secrets for piece in re.split(r"[\s,:;]+", value))
        return _Tables(
            all=_Table(marks),
            secrets=_Table(of_secrets),
            typed=_Table({value: f"«{name}»" for value, name in typed.items()}),
            pieces=_Table({piece: MASK for piece in pieces if not _ORDINARY.fullmatch(piece)}),
            ordinary=ordinary,
            harmless_by_mark={mark: form for form, mark in marks.items() if form not in of_secrets},
        )


def line_to_paste(line: str) -> str:
    """Put its variable for each mark in a shell line, where quoting has put it in single quotes.

    If that variable is not set, the shell stops, and so runs nothing without the secret.
    """
    line = _MARK_OF_A_VARIABLE.sub(lambda mark: f"'\"${{{mark[1]}:?}}\"'", line)
    return re.sub(r"""(?<!\S)''(?="\$\{\w+:\?\}")|(?<=:\?\}")''(?!\S)""", "", line)


def masked_page(page: str) -> str:
    """Take out of a finished report whatever still looks like a secret, since it is sent on.

    Here, what a program merely printed like one counts too, and so does an old journal's command.
    """
    start, body = page.split("</head>", 1)
    values = []
    for piece in re.split(r"(<pre\b.*?</pre>)", body, flags=re.DOTALL):
        text = html.unescape(re.sub(r"<[^<>]*>", "\n", re.sub(r"</?span[^<>]*>", "", piece)))
        syntax = Syntax.CODE if piece.startswith("<pre") else Syntax.PRINTED
        values += [text[at.start : at.end] for at in find(text, syntax)]
    masker = Masker()
    masker._secrets = {value: f"hidden {n}" for n, value in enumerate(dict.fromkeys(values), 1)}

    def masked_text(node: re.Match[str]) -> str:
        text = html.unescape(node[0])
        scrubbed = masker.scrubbed(text)
        return node[0] if scrubbed == text else html.escape(scrubbed)

    return f"{start}</head>{re.sub(r'(?<=>)[^<>]+', masked_text, body)}"


class _Table:
    """Replaces many values at once. Of two that start at the same place, the longer is taken.

    One pattern of all the values would try each at every place. So a pattern finds only their
    *heads*, the first few characters, and the rest is looked up in a dict.
    """

    def __init__(self, marks_by_value: Mapping[str, str]) -> None:
        self._marks = marks_by_value
        self._lengths_by_head: dict[str, set[int]] = defaultdict(set)
        for value in marks_by_value:
            self._lengths_by_head[value[:_SHORTEST]].add(len(value))

    @cached_property
    def _heads(self) -> re.Pattern[str]:
        groups = itertools.groupby(sorted(self._lengths_by_head), key=lambda head: head[0])
        branches = [
            f"{re.escape(first)}(?:{'|'.join(re.escape(head[1:]) for head in heads)})"
            for first, heads in groups
        ]
        return re.compile("|".join([_OWN_MARK, *branches]))

    def replaced(self, text: str, by: str | None = None) -> str:
        return _replaced(text, self.places(text), lambda value: by or self._marks[value])

    def places(self, text: str) -> Iterator[Found]:
        position = 0
        while self._marks and (head := self._heads.search(text, position)):
            start = head.start()
            position = start + 1 if head[0] in self._lengths_by_head else head.end()  # past a mark
            for length in sorted(self._lengths_by_head.get(head[0], ()), reverse=True):
                value = text[start : start + length]
                if value in self._marks and not _is_part_of_a_name(text, start, value):
                    position = start + len(value)
                    yield Found(start, position, value)
                    break


class _Tables(NamedTuple):
    all: _Table
    secrets: _Table
    typed: _Table
    pieces: _Table  # of secrets that have a separator in them, at which a list may be split
    ordinary: set[str]  # the secrets that are masked only where they are set
    harmless_by_mark: dict[str, str]


def _is_part_of_a_name(text: str, start: int, value: str) -> bool:
    if not _PLAIN_WORD.fullmatch(value) or text.startswith("@", start + len(value)):
        return False
    before = text[max(0, start - 2) : start]
    return bool(_JOINED_BEFORE.search(before) or _JOINED_AFTER.match(text, start + len(value)))


def _replaced(text: str, places: Iterable[Found], replacement: Callable[[str], str]) -> str:
    pieces = []
    position = 0
    for start, end, _ in places:
        if start >= position:
            pieces += [text[position:start], replacement(text[start:end])]
        position = max(position, end)
    return "".join(pieces) + text[position:]


def _in_each_text(data: _Data, change: Callable[[str], str]) -> _Data:
    """Change a text, or each text in lists and dicts, whose keys are texts too."""
    changed: Any = data
    if type(data) is str:
        changed = change(changed)
    elif isinstance(data, Mapping):
        changed = {_in_each_text(k, change): _in_each_text(v, change) for k, v in data.items()}
    elif isinstance(data, list | tuple):
        items = [_in_each_text(item, change) for item in data]
        changed = getattr(data, "_make", type(data))(items)  # a named tuple has `_make`
    return cast(_Data, changed)


def _secrets_within(value: str) -> list[str]:
    """Return the secrets in a variable's value, such as the password of an address."""
    return [value[start:end] for start, end, _ in find(value, Syntax.COMMAND)]


def _unquoted(value: str) -> str:
    value = value.strip()
    return value[1:-1] if value[:1] in "\"'" and value[:1] == value[-1:] else value


def _crc(text: str) -> int:
    return zlib.crc32(text.encode("utf-8", "replace"))


def _mark_by_digest(secret: str) -> str:
    """Return the mark of a secret that is known only by its place in a program's output."""
    return f"«secret {_crc(secret) % 90_000 + 10_000}»"


def _echoed_forms(secret: str) -> Iterator[str]:
    """Yield each line and inner secret of a secret, also as programs escape and unescape them."""
    if secret.isascii() and secret.isalnum():
        return
    lines = [line.strip() for line in secret.splitlines()]
    token = re.sub(r"^[A-Z][\w-]+ (?=\S{6,}$)", "", secret)  # without a word such as Bearer
    for part in dict.fromkeys([secret, *lines, token, *_secrets_within(secret)]):
        yield from (part, repr(part)[1:-1], html.escape(part), html.escape(part, quote=False))
        yield from (unquote(part), html.unescape(part), re.sub(r"\\(.)", r"\1", part))
        for ascii_only in (True, False):
            in_json = json.dumps(part, ensure_ascii=ascii_only)[1:-1]
            yield from (in_json, in_json.replace("/", "\\/"))  # the second as PHP writes it
            yield re.sub("[<>&]", lambda char: f"\\u{ord(char[0]):04x}", in_json)  # Go
            yield re.sub("[<>&+'`]", lambda char: f"\\u{ord(char[0]):04X}", in_json)  # .NET
        data = part.encode("utf-8", "replace")
        for in_url in (quote(data), quote(data, safe=""), quote_plus(data)):
            yield from (in_url, re.sub("%..", lambda code: code[0].lower(), in_url))
