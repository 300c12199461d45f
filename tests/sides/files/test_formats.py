"""Which format is chosen, and what happens to a file that does not parse."""

import pytest

from samcal.errors import FileError, UsageError


@pytest.mark.parametrize(
    ("suffix", "good", "bad"),
    [
        (".json", "{}", '{\n"a": }'),
        (".toml", "", "a = 1\nb = \n"),
        (".yaml", "", "a: 1\nb: c: d\n"),
        (".ini", "", "[a]\n[b\n"),
        (".json", "{}", "\n" + "[" * 200 + "]" * 200),
    ],
)
def test_what_cannot_be_read_is_named_by_its_line(compared, suffix, good, bad):
    with pytest.raises(FileError, match=rf"bad\{suffix}, line 2: "):
        compared(suffix, good, bad)


def test_a_refusal_says_how_to_go_by_lines(compared):
    with pytest.raises(FileError, match="--format text"):
        compared(".json", '{"a": 1}\n', '{"a": }\n')
    assert compared(".json", '{"a": 1}\n', '{"a": }\n', "text").names == ['{"a": }']
    with pytest.raises(UsageError, match="json, yaml"):
        compared(".json", "{}", "{}", "jsn")


def test_a_dialect_that_the_good_file_has_too_goes_by_lines(compared):
    files = compared(".json", "{\n  a: 1,\n}\n", "{\n  a: 2,\n}\n")
    assert (files.names, files.pair.format) == (["a"], "text")
    assert "good.json, line 2: this is not valid JSON" in files.pair.notes[0]


def test_a_template_goes_by_lines(compared):
    files = compared(".yaml", "n: 1\n", "{{- if .on }}\nn: 1\n{{- end }}\n")
    assert (files.pair.format, len(files.pair.notes)) == ("text", 1)


def test_an_inline_table_of_toml_may_have_several_lines(compared):
    text = "t = {\n  a = '}', # note\n  b = %d,\n}\n"
    assert compared(".toml", text % 1, text % 2).changes == {"t.b": ("1", "2")}


def test_bytes_that_are_not_understood_pass_through(compared):
    text = 'title = "表ソ"\nn = %d\nm = %d\n'
    files = compared(".toml", (text % (1, 1)).encode("cp932"), (text % (2, 2)).encode("cp932"))
    assert files.content("n") == (text % (2, 1)).encode("cp932")
