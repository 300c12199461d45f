"""XML goes by element."""

import pytest

from samcal.errors import FileError


def pom(*dependencies):
    listed = "".join(
        f"\n    <dependency><groupId>g</groupId><artifactId>{name}</artifactId>"
        f"<version>{version}</version></dependency>"
        for name, version in dependencies
    )
    return f"<project>\n  <dependencies>{listed}\n  </dependencies>\n</project>\n"


def test_an_added_element_is_one_change_with_its_elements_as_parts(compared):
    bad = "<list>\n<p>\n<v>2</v>\n</p>\n<q>\n<v>no</v>\n<w/>\n</q>\n<v>1</v>\n</list>\n"
    files = compared(".xml", "<list>\n<v>1</v>\n</list>\n", bad)
    assert files.names == ["list.p", "list.q"]
    assert files.only("list.q", "v") == "<list>\n<q>\n<v>no</v>\n</q>\n<v>1</v>\n</list>\n"


def test_dependencies_are_matched_by_artifact(compared):
    files = compared(".xml", pom(("b", 1), ("c", 1)), pom(("a", 1), ("b", 1), ("c", 2)))
    added, updated = files.names
    assert added == "project.dependencies.dependency[a]"
    assert updated == "project.dependencies.dependency[c].version"
    assert files.text(added) == pom(("a", 1), ("b", 1), ("c", 1))
    assert files.parts(added) == []


def test_attributes_are_the_parts_of_their_tag(compared):
    files = compared(".config", '<s a="1" b="1"><t>x</t></s>', '<s a="2" b="2"><t>y</t></s>')
    assert files.names == ["s", "s.t"]
    assert files.only("s", "b") == '<s a="1" b="2"><t>x</t></s>'


def test_markup_inside_comments_data_and_attributes_is_no_element(compared):
    text = (
        '<?xml version="1.0" encoding="ISO-8859-1"?><!DOCTYPE a [<!ENTITY e "<b>]</b>">]>'
        '<a><!-- <b> --><c t="/>">&nbsp;é<![CDATA[</c>]]></c><d>{}</d></a>'
    )
    good, bad = (text.format(n).encode("latin-1") for n in "12")
    files = compared(".xml", good, bad)
    assert (files.changes, files.content("a.d")) == ({"a.d": ("1", "2")}, bad)


def test_a_bad_file_that_is_not_well_formed_is_named_by_its_line(compared):
    with pytest.raises(FileError, match=r"bad\.xml, line 2: this is not valid XML"):
        compared(".xml", "<a/>", "<a>\n</b>")


def test_a_declaration_is_a_change(compared):
    files = compared(".xml", "<a>1</a>\n", '<?xml version="1.0"?>\n<!DOCTYPE a>\n<a>1</a>\n')
    assert files.names == ["?xml", "!DOCTYPE"]
    assert files.text("!DOCTYPE") == "<!DOCTYPE a>\n<a>1</a>\n"
