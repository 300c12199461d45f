"""Items of lists are matched by what identifies them."""

import json


def as_list(*items):
    return json.dumps({"hosts": items})


def test_an_inserted_item_does_not_shift_the_others(compared):
    good = "pods:\n- name: web\n  port: 1\n"
    files = compared(
        ".yaml", good, "pods:\n  - name: db\n    port: 5\n  - name: web\n    port: 2\n"
    )
    assert files.names == ["pods[db]", "pods[web].port"]
    assert files.text("pods[db]") == "pods:\n- name: db\n  port: 5\n- name: web\n  port: 1\n"


def test_an_array_of_tables_is_matched_by_name(compared):
    table = '[[rule]]\nname = "{}"\nlevel = {}\n'
    good = table.format("m", 1) + table.format("n", 1)
    files = compared(
        ".toml", good, table.format("a", 1) + table.format("m", 1) + table.format("n", 2)
    )
    assert files.names == ["rule[a]", "rule[n].level"]
    assert files.changes["rule[n].level"] == ("1", "2")


def test_items_that_keep_their_places_are_named_by_position(compared):
    good, bad = (as_list({"name": "a"}, {"name": "b", "port": port}) for port in (1, 2))
    assert compared(".json", good, bad).names == ["hosts[1].port"]


def test_a_renamed_item_is_one_edit_and_a_replaced_one_is_two(compared):
    rest = {"port": 1, "user": "me"}
    renamed = compared(".json", as_list({"name": "a"} | rest), as_list({"name": "b"} | rest))
    assert renamed.names == ["hosts[0].name"]
    replaced = compared(
        ".json", as_list({"name": "a", "port": 1}), as_list({"name": "b", "port": 2})
    )
    assert replaced.names == ["hosts[a]", "hosts[b]"]


def test_items_without_a_label_are_matched_by_what_they_share(compared):
    step = {"run": "make", "shell": "sh"}
    files = compared(".json", as_list(step), as_list({"uses": "x"}, step | {"retry": 1}))
    assert files.names == ["hosts[0]", "hosts[1].retry"]


def test_moving_an_item_and_editing_it_are_separate_changes(compared):
    one, two, edited = {"id": 1, "n": 0}, {"id": 2}, {"id": 1, "n": 9}
    files = compared(".json", as_list(one, two), as_list(two, edited))
    mixtures = [json.loads(files.text(*applied))["hosts"] for applied in files.subsets()]
    assert sorted(mixtures, key=str) == [[one, two], [edited, two], [two, one], [two, edited]]
