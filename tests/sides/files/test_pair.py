"""What a pair of files promises, whatever their format."""

import pytest

from samcal.errors import UsageError


@pytest.mark.slow
@pytest.mark.parametrize(
    ("suffix", "text"),
    [
        (".json", '// c\n{"v": 1.10, "e": 1e3, "db": {"size": SIZE,}, "n": 1' + "0" * 5000 + "}"),
        (".yml", "v: 1.10 # c\nh: 0x10\non: yes\nd: 2024-01-01\ndb:\n    size: SIZE\nq: 'x'\n"),
        (".toml", "v = 1.10\nd = 1979-05-27 07:32:00Z\n[db] # c\nsize=SIZE\nq = '''a\n[b]'''\n"),
        (".ini", "; c\n[a]\nV: 1.10\n  more\n[db]\nsize = SIZE\nbare\n"),
        (".cfg", "[db]\nsize = SIZE\nname = 100% café\n"),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_only_the_changed_value_is_touched(compared, suffix, text, encoding):
    good, bad = (text.replace("SIZE", n).replace("\n", "\r\n").encode(encoding) for n in "58")
    files = compared(suffix, good, bad)
    assert (files.changes, files.pair.suffix) == ({"db.size": ("5", "8")}, suffix)
    assert len(files.pair.notes) == (encoding == "cp1252" and not text.isascii())
    assert (files.pair.mixture([]), files.pair.mixture(["db.size"])) == (good, bad)


def test_mixtures_are_saved_as_the_good_file_is(compared):
    files = compared(".json", '{"a": 1}\n', '{"a": "é"}\r\n'.encode("utf-16"))
    assert files.pair.mixture(["a"]) == '{"a": "é"}\n'.encode()
    assert "UTF-16-LE, a byte-order mark and CRLF" in files.pair.notes[0]


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [
        ("a.json", b'{"a": 1, "b": 1}', b'// note\n{"b": 2,\n "a": 1}'),
        ("a.json", b"{}", b"{"),
        ("a.txt", b"# old\na==1\n", b"# new\na==2"),
        ("a.c", b"a;\r\nb;\r\n", b"a;\r\nb;\r\nc;\n"),
        ("a.c", b"a;\nb;\n", "a;\r\nc;\r\n".encode("utf-16")),
        ("a.md", b"caf\xe9\n", "表\n".encode()),
        ("a.png", b"\x89\0\1", b"\x89\0\2"),
        ("a.yaml", b"", b"a: 1\n"),
    ],
)
def test_a_pair_in_a_folder_reaches_both_files_exactly(in_folder, name, good, bad):
    files = in_folder(name, good, bad)
    assert (files.pair.mixture([]), files.pair.mixture(files.names)) == (good, bad)
    assert len(files.names) <= 3


def test_the_layout_can_be_changed_apart_from_the_values(in_folder):
    files = in_folder("a.toml", "a = 1\nb = 1\n", "# note\nb=2\na = 2\n")
    assert files.names == ["a", "b", "(comments and layout)"]
    assert files.text("a", "(comments and layout)") == "# note\nb = 1\na = 2\n"


def test_the_text_format_tries_comments_and_line_ends(compared):
    files = compared(".txt", "a=1\n", "# note\r\na=1\r\n", "text")
    assert files.names == ["# note", "(encoding and line ends)"]
    assert files.text("(encoding and line ends)") == "a=1\r\n"


def test_an_unknown_name_is_refused(compared):
    with pytest.raises(UsageError, match="no change named 'b'"):
        compared(".txt", "a=1\n", "a=2\n").text("b")


@pytest.mark.parametrize(
    ("suffix", "text"),
    [
        (".txt", "--extra-index-url https://me:%s@example.org/simple\n"),
        (".txt", "git+https://%s@example.org/x\n"),
        (".npmrc", "//example.org/:_authToken=%s\n"),
        (".conf", "requirepass %s\n"),
        (".conf", "Server=db;Uid=a;Pwd=%s\n"),
        (".tpl", "db:\n  password: |\n    %s\n  port: 1\n"),
        (".tpl", "- name: DB_PASSWORD\n  value: %s\n"),
        (".xml", "<a><password>%s</password></a>"),
        (".xml", '<a><add key="ApiKey" value="%s"/></a>'),
        (".yaml", "env:\n- name: DB_PASSWORD\n  value: %s\n"),
        (".json", '{"mirrors": ["a", "https://me:%s@example.org"]}'),
        (".json", '{"args": ["run", "--password", "%s"]}'),
        (".ini", "[a]\ntoken = same\ntoken = %s\ntoken = more-%s\n"),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_no_name_holds_a_secret_and_its_values_are_marked(compared, suffix, text, encoding):
    good, bad = (text.replace("%s", word).encode(encoding) for word in ("hunter-one", "hunter-two"))
    files = compared(suffix, good, bad)
    for change in files.pair.changes:
        assert change.secret
        assert "hunter" not in " ".join([change.name, *files.parts(change.name)])
    assert {"hunter-one", "hunter-two"} <= set(files.pair.secrets())
