"""The corners of YAML."""

import pytest
from ruamel.yaml import YAML

load = YAML(typ="safe", pure=True).load


def test_a_new_anchor_moves_with_its_aliases(compared):
    files = compared(
        ".yaml", "a: 1\nb: 2\nc:\n---\nd: 1\n", "a: &n 3\nb: *n\nc: 4\n---\nd: !Ref x\n"
    )
    assert set(files.names) == {"[0].a + [0].b", "[0].c", "[1].d"}
    assert files.content("[0].a + [0].b") == b"a: &n 3\nb: *n\nc:\n---\nd: 1\n"


def test_an_anchored_block_goes_with_its_alias(compared):
    files = compared(".yaml", "n: 1\nshared: &s\n  k: 1\n  j: 2\nuser: *s\n", "n: 1\n")
    assert files.names == ["shared + user"]


@pytest.mark.parametrize("text", ["a: {}\t# note\n", "a:\t{}\n", "%YAML 1.3\n---\na: {}\n"])
def test_valid_yaml_that_the_parser_refuses_is_read(compared, text):
    files = compared(".yaml", text.format(1), text.format(2))
    assert (files.changes, files.text("a")) == ({"a": ("1", "2")}, text.format(2))


def test_a_tab_in_a_text_is_not_a_space(compared):
    assert compared(".yaml", "a: 'x\ty'\n", "a: 'x y'\n").names == ["a"]


def test_explicit_keys_come_and_go_whole(compared):
    files = compared(".yaml", "? a\n: 1\nz: 0\n", "? b\n: 2\nz: 0\n")
    assert [load(files.text(*applied)) for applied in files.subsets()] == [
        {"a": 1, "z": 0},
        {"z": 0},
        {"a": 1, "b": 2, "z": 0},
        {"b": 2, "z": 0},
    ]


@pytest.mark.parametrize("value", [" x", "\n  k: 1"])
def test_quotes_around_a_numeric_key_are_a_change(compared, value):
    files = compared(".yaml", f'"404":{value}\n', f"404:{value}\n")
    assert list(load(files.text("404"))) == [404]


def test_a_block_of_text_does_not_swallow_an_indented_comment(compared):
    files = compared(".yaml", "a: 1\n\n    # note\nz: 1\n", "a: |\n  one\nm: |\n  two\nz: 1\n")
    assert load(files.text("a")) == {"a": "one\n", "z": 1}
    assert load(files.text("m")) == {"a": 1, "m": "two\n", "z": 1}


def test_documents_are_matched_by_kind_and_name(compared):
    service = "kind: Service\nmetadata:\n  name: web\nport: {}\n"
    job = "kind: Job\nmetadata:\n  name: web\n---\n"
    files = compared(".yaml", service.format(1), job + service.format(2))
    assert files.names == ["[Job/web]", "[Service/web].port"]
    assert files.text("[Job/web]") == job + service.format(1)
