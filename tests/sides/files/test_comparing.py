"""Mixtures of random documents, judged by each format's own parser."""

import json
import random
import re
import tomllib
from xml.etree import ElementTree

import pytest
from ruamel.yaml import YAML


def random_table(rng, depth=0):
    def value():
        if depth < 2 and rng.random() < 0.45:
            return random_table(rng, depth + 1)
        if depth < 2 and rng.random() < 0.2:
            return [random_item(rng, depth + 1) for _ in range(rng.randint(1, 3))]
        return rng.choice([1, 2, "x # y", "two\nlines\n", [1, 2], [2, "x", 1], "p,q", "q,r", []])

    return {key: value() for key in rng.sample("abcd", rng.randint(depth == 0, 3))}


def random_item(rng, depth):
    label = {"name": rng.choice("uvw")} if rng.random() < 0.6 else {}
    return label | random_table(rng, depth)


def edited_list(items, rng):
    items = [edited(item, rng) for item in items if rng.random() < 0.9]
    if rng.random() < 0.3:
        items.insert(rng.randint(0, len(items)), random_item(rng, 2))
    return items[::-1] if rng.random() < 0.2 else items


def edited(table, rng):
    new = {}
    for key, value in table.items():
        if isinstance(value, list) and value and isinstance(value[0], dict):
            new[key] = edited_list(value, rng)
        elif rng.random() < 0.85:
            new[key] = edited(value, rng) if isinstance(value, dict) else value
    return new | (random_table(rng, 1) if rng.random() < 0.6 else {})


def as_yaml(value, rng, indent=""):
    if isinstance(value, str) and "\n" in value:
        return f"|\n{indent}two\n{indent}lines"
    if not value or not isinstance(value, dict | list) or rng.random() < 0.1:
        return json.dumps(value) + rng.choice(["", " # note"])
    deeper = indent + " " * rng.choice([2, 4])
    if isinstance(value, list):
        return "".join(f"\n{indent}- {as_yaml(item, rng, deeper)}" for item in value)
    return "".join(f"\n{indent}{k}: {as_yaml(v, rng, deeper)}" for k, v in value.items())


def as_inline(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{k} = {as_inline(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(as_inline, value)) + "]"
    return json.dumps(value)


def as_toml(table, rng, path=""):
    keys, tables = "", ""
    for key, value in table.items():
        style = rng.random()
        if isinstance(value, dict) and style < 0.9:
            tables += f"\n[{path}{key}]\n{as_toml(value, rng, f'{path}{key}.')}"
        elif isinstance(value, dict) and value and style < 0.95:
            keys += "".join(f"{key}.{k} = {as_inline(v)}\n" for k, v in value.items())
        elif isinstance(value, list) and value and isinstance(value[0], dict) and style < 0.9:
            tables += "".join(f"[[{path}{key}]]\n{as_toml(v, rng, f'{path}{key}.')}" for v in value)
        else:
            keys += f"{key} = {as_inline(value)} # note\n"
    return keys + tables


FORMATS = {
    ".json": (lambda t, rng: json.dumps(t, indent=rng.choice([None, 2])), json.loads),
    ".yaml": (lambda t, rng: as_yaml(t, rng) + "\n", YAML(typ="safe", pure=True).load),
    ".toml": (as_toml, tomllib.loads),
}


def at(table, name):
    for step in name.split(".") if name[0] != "(" else ():
        table = table.get(step) if isinstance(table, dict) else None
    return table


def check_documents(compared, suffix, seed):
    write, parse = FORMATS[suffix]
    rng = random.Random(seed)
    good = random_table(rng)
    bad = edited(good, rng)
    texts = write(good, rng), write(bad, rng)
    files = compared(suffix, *texts)
    assert files.pair.format == suffix[1:], seed
    assert parse(files.text(*files.names)) == bad, seed
    assert (files.text(), files.text(*files.all_names)) == texts, seed
    assert files.spliced_ends() == tuple(source.text for source in files.pair.sources), seed
    plain_keys = [
        n for n in files.names if not re.search(r"[\[+]", n) and f"[{n}]" not in files.changes[n]
    ]
    for _ in range(3):
        applied = [name for name in files.names if rng.random() < 0.5]
        mixed = parse(files.text(*applied))
        for name in plain_keys:
            wanted = at(bad if name in applied else good, name)
            assert at(mixed, name) == wanted or wanted == {}, (seed, name)
        parse(files.random_mixture(rng))


@pytest.mark.slow
@pytest.mark.parametrize("suffix", FORMATS)
def test_a_mixture_has_the_bad_value_at_applied_keys_and_the_good_one_elsewhere(compared, suffix):
    for seed in range(60):
        check_documents(compared, suffix, seed)


def as_xml(value, rng, indent="\n"):
    if isinstance(value, list):
        return "".join(f"{indent}<i>{as_xml(item, rng, indent + ' ')}</i>" for item in value)
    if not isinstance(value, dict):
        return str(value)
    attribute = rng.choice(["", "", ' z="1"'])
    return "".join(
        f"{indent}<{key}{attribute}>{as_xml(inner, rng, indent + ' ')}</{key}>"
        for key, inner in value.items()
    )


def test_every_mixture_of_xml_is_well_formed_and_all_changes_give_the_bad_elements(compared):
    for seed in range(50):
        rng = random.Random(seed)
        table = random_table(rng)
        good, bad = (f"<r>{as_xml(each, rng)}</r>" for each in (table, edited(table, rng)))
        files = compared(".xml", good, bad)
        made, wanted = (
            ElementTree.canonicalize(text, strip_text=True)
            for text in (files.text(*files.names), bad)
        )
        assert made == wanted, seed
        assert files.spliced_ends() == (f"{good}\n", f"{bad}\n"), seed
        ElementTree.fromstring(files.random_mixture(rng))


def test_the_entries_of_a_list_are_its_parts(compared):
    files = compared(".toml", 'select = ["E", "F"]\n', 'select = ["E", "B", "UP"]\n')
    assert files.changes == {"select": ('["E", "F"]', '["E", "B", "UP"]')}
    assert files.parts("select") == ["F", "B", "UP"]
    assert files.only("select", "UP") == 'select = ["E", "F", "UP"]\n'
    assert files.only("select", "F") == 'select = ["E"]\n'


def test_a_new_list_may_be_at_fault_even_if_empty(compared):
    files = compared(".yaml", "a: 1\n", "a: 1\nskip:\n- x\n- y\n")
    empty, *entries = files.parts("skip")
    assert entries == ["x", "y"]
    assert FORMATS[".yaml"][1](files.only("skip", empty)) == {"a": 1, "skip": []}
    assert files.only("skip", "y") == "a: 1\nskip:\n- y\n"


def test_an_added_item_keeps_its_name_whichever_of_its_keys_are_made(compared):
    files = compared(".json", '[{"id": "a"}]', '[{"id": "b", "x": 1, "y": 2}, {"id": "a"}]')
    assert json.loads(files.only("[b]", "y")) == [{"id": "b", "y": 2}, {"id": "a"}]
