"""What a pair of files promises, whatever their format."""

import pytest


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
    assert (files.content(), files.content("db.size")) == (good, bad)


def test_mixtures_are_saved_as_the_good_file_is(compared):
    files = compared(".json", '{"a": 1}\n', '{"a": "é"}\r\n'.encode("utf-16"))
    assert files.content("a") == '{"a": "é"}\n'.encode()
    assert files.content("(encoding and line ends)") == '{"a": 1}\r\n'.encode("utf-16")


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [
        ("a.json", b'{"a": 1, "b": 1}', b'// note\n{"b": 2,\n "a": 1}'),
        ("a.json", b"{}", b"{"),
        ("a.txt", b"# old\na==1\n", b"# new\na==2"),
        ("a.c", b"a;\r\nb;\r\n", b"a;\r\nb;\r\nc;\n"),
        ("a.c", b"a;\nb;\n", "a;\r\nc;\r\n".encode("utf-16")),
        ("a.md", b"caf\xe9\n", "表\n".encode()),
        ("a.yaml", b"", b"a: 1\n"),
    ],
)
def test_a_pair_in_a_folder_reaches_both_files_exactly(in_folder, name, good, bad):
    files = in_folder(name, good, bad)
    assert (files.content(), files.content(*files.all_names)) == (good, bad)
    assert len(files.names) <= 3


def test_the_layout_can_be_changed_apart_from_the_values(in_folder):
    files = in_folder("a.toml", "a = 1\nb = 1\n", "# note\nb=2\na = 2\n")
    assert files.all_names == ["a", "b", "(comments and layout)"]
    assert files.text("a", "(comments and layout)") == "# note\nb = 1\na = 2\n"


def test_the_text_format_tries_comments_and_line_ends(compared):
    files = compared(".txt", "a=1\n", "# note\r\na=1\r\n", "text")
    assert files.names == ["# note", "(encoding and line ends)"]
    assert files.text("(encoding and line ends)") == "a=1\r\n"


def test_a_last_comma_is_tried(compared):
    files = compared(".json", '{"a": 1}', '{"a": 2,}')
    assert (files.text("a"), files.text("(comments and layout)")) == ('{"a": 2}', '{"a": 1,}')


@pytest.mark.parametrize(
    ("suffix", "good", "bad", "line"),
    [
        (".yaml", "a: 1\nz: 1\n", "# top\nz: 2\n# why\nnew: 1\n\na: 1  # same\n", "new: 1\n"),
        (".yaml", "a:\n  b: 1\n", "a:\n    new: 1\n    # why\n    b: 1\n", "    new: 1\n"),
        (".toml", "a = 1\n", "a=1\n# why\nnew = 1\n", "new = 1\n"),
        (".json", '{"a": 1}', '{\n  // one\n  "a": 1,\n  // why\n  "new": 1,\n}', '  "new": 1,\n'),
        (".txt", "# old\na==1\n", "# why\nnew==1\na==2\n", "new==1\n"),
    ],
)
def test_undoing_a_key_touches_nothing_else(compared, suffix, good, bad, line):
    files = compared(suffix, good, bad)
    (name,) = (name for name in files.names if name.endswith("new"))
    assert files.undone(name) == bad.replace(line, "")
