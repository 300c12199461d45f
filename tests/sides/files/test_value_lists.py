"""The entries of a value are the parts of its change."""

import pytest


@pytest.mark.parametrize(
    ("suffix", "text"), [(".env", "V=%s\n"), (".json", '{"V": "%s"}'), (".yaml", "V: '%s' # c\n")]
)
@pytest.mark.parametrize("separator", [",", ", ", ":", ";"])
def test_one_entry_can_be_added_alone(compared, suffix, text, separator):
    def listing(*entries):
        return text % separator.join(entries)

    files = compared(suffix, listing("/a", "/b", "/c"), listing("/new", "/a", "/c", "/last"))
    assert files.parts("V") == ["/new", "/b", "/last"]
    assert files.only("V", "/last") == listing("/a", "/b", "/c", "/last")


def test_an_entry_that_moved_is_one_part(compared):
    files = compared(".env", "V=a,b,c\n", "V=c,a,b,d\n")
    assert (files.parts("V"), files.only("V", "c")) == (["c", "d"], "V=c,a,b\n")


@pytest.mark.parametrize(
    ("good", "bad"), [("http://a/b", "http://a:80/b"), ("f(a, b)", "f(a, c)"), ("a,b", "c,d")]
)
def test_what_is_no_list_has_no_parts(compared, good, bad):
    assert compared(".env", f"V={good}\n", f"V={bad}\n").parts("V") == []


def test_the_lines_of_a_continued_value_are_parts(compared):
    unit = "[Service]\nExecStart=x \\\n  --a=%d \\\n  --b=%d\n"
    files = compared(".service", unit % (1, 1), unit % (2, 2))
    assert files.only("Service.ExecStart", "--b=2") == unit % (1, 2)


def test_a_comment_stays_on_the_line_of_its_entry(compared):
    good = '{"l": [\n  "a", // one\n  "b", /* two */\n  "c" // three\n]}\n'
    bad = '{"l": [\n  "a", // one\n  "c", // three\n  "d" // four\n]}\n'
    files = compared(".json", good, bad)
    assert files.only("l", "b") == good.replace('  "b", /* two */\n', "")
    assert files.only("l", "d") == good.replace('"c" // three', '"c", // three\n  "d" // four')
