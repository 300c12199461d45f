"""INI in its two dialects."""

import configparser


def test_ini_sections_come_and_go_with_their_keys(compared):
    files = compared(".ini", "[a]\nx = 1\n[old]\ny = 2\n", "[new]\n  z = 3\n    4\n[a]\n  w = 0\n")
    assert set(files.names) == {"a.x", "a.w", "old.y", "new.z"}
    for applied in files.subsets():
        parser = configparser.ConfigParser()
        parser.read_string(files.content(*applied).decode())
        keys_read = {f"{name}.{key}" for name in parser.sections() for key in parser[name]}
        assert keys_read == {"a.x", "old.y"} ^ set(applied)
    assert parser["new"]["z"] == "3\n4"


def test_an_ini_key_in_another_case_is_not_a_second_key(compared):
    files = compared(".ini", "[a]\nSize = 1\n", "[a]\nsize = 2\n")
    assert (files.names, files.content("a.Size")) == (["a.Size"], b"[a]\nsize = 2\n")


def test_a_repeated_key_is_matched_by_its_value(compared):
    files = compared(".ini", "load=a\nload=b\nload=c\n", "load=b\nload=c\n")
    assert files.changes == {"load[a]": ("a", None)}


def test_a_repeated_key_that_is_edited_in_place_is_named_by_its_key(compared):
    files = compared(".ini", "[s]\nset=A=1\nset=B=1\n", "[s]\nset=A=1\nset=B=2\n")
    assert files.changes == {"s.set": ("B=1", "B=2")}


def test_the_order_of_a_repeated_key_is_a_change(compared):
    files = compared(".ini", "[s]\nrun=a\nrun=b\n", "[s]\nrun=b\nrun=a\n")
    assert [name.endswith("(moved)") for name in files.names] == [True]
    assert files.text(*files.names) == "[s]\nrun=b\nrun=a\n"


def test_a_backslash_continues_a_line_of_systemd(compared):
    unit = "[Service]\nExecStart=run \\\n--level={}\nUser=me\n"
    files = compared(".service", unit.format(1), unit.format(2))
    assert files.names == ["Service.ExecStart"]


def test_a_windows_path_continues_no_line(compared):
    files = compared(".ini", "[a]\ndir=C:\\x\\\nn=1\n", "[a]\ndir=C:\\x\\\nn=2\n")
    assert files.names == ["a.n"]


def test_the_dialect_that_was_assumed_is_said_and_can_be_chosen(compared):
    good, bad = (f"[pull]\n  a = {n}\n    b = {n}\n" for n in "12")
    files = compared("", good, bad)
    assert files.names == ["pull.a", "pull.b"]
    assert "--format ini" in files.pair.notes[0]
    assert compared("", good, bad, "ini").names == ["pull.a"]


def test_the_lines_of_a_long_value_are_its_parts(compared):
    files = compared(".cfg", "[o]\nneeds =\n  a\n  b\n", "[o]\nneeds =\n  a\n  c\n  b\n  d\n")
    assert files.only("o.needs", "d") == "[o]\nneeds =\n  a\n  b\n  d\n"
