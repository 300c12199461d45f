"""A good and a bad file: their changes, and every mixture, judged by each format's own parser."""

import configparser
import copy
import itertools
import json
import pickle
import random
import tomllib

import pytest
from ruamel.yaml import YAML

from samcal.errors import FileError
from samcal.sides.files import read_pair


@pytest.fixture
def pair_of(tmp_path):
    def make(suffix, good, bad):
        paths = [tmp_path / f"{name}{suffix}" for name in ("good", "bad")]
        for path, text in zip(paths, (good, bad), strict=True):
            path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return pickle.loads(pickle.dumps(read_pair(*paths)))

    return make


def listed(pair):
    return {change.name: (change.good, change.bad) for change in pair.changes}


def subsets(pair):
    names = list(listed(pair))
    return [c for n in range(len(names) + 1) for c in itertools.combinations(names, n)]


def random_table(rng, depth=0):
    def value():
        if depth < 2 and rng.random() < 0.45:
            return random_table(rng, depth + 1)
        if depth < 2 and rng.random() < 0.2:
            return [random_table(rng, depth + 1) for _ in range(rng.randint(1, 2))]
        return rng.choice([1, 2, "x # y", "two\nlines\n", [1, 2], []])

    return {key: value() for key in rng.sample("abcd", rng.randint(depth == 0, 3))}


def edited(table, rng):
    new = {}
    for key, value in table.items():
        if isinstance(value, list) and value and isinstance(value[0], dict):
            new[key] = [edited(item, rng) for item in value] + [{"a": 1}] * (rng.random() < 0.2)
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
    for part in name.split(".") if name[0] != "(" else ():
        table = table.get(part) if isinstance(table, dict) else None
    return table


@pytest.mark.parametrize("suffix", FORMATS)
def test_a_mixture_has_the_bad_value_at_applied_keys_and_the_good_one_elsewhere(pair_of, suffix):
    write, parse = FORMATS[suffix]
    for seed in range(150):
        rng = random.Random(seed)
        good = random_table(rng)
        bad = edited(copy.deepcopy(good), rng)
        text = write(good, rng)
        pair = pair_of(suffix, text, write(bad, rng))
        names = list(listed(pair))
        assert parse(pair.mixture(names).decode()) == bad, seed
        assert parse(pair.mixture([]).decode()) == good, seed
        assert pair.notes or pair.mixture([]).decode() == text, seed
        for _ in range(3):
            applied = [name for name in names if rng.random() < 0.5]
            mixed = parse(pair.mixture(applied).decode())
            for name in (n for n in names if "[" not in n and f"[{n}]" not in listed(pair)[n]):
                wanted = at(bad if name in applied else good, name)
                assert at(mixed, name) == wanted or wanted == {}, (seed, name)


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
def test_only_the_changed_value_is_touched(pair_of, suffix, text, encoding):
    good, bad = (text.replace("SIZE", n).replace("\n", "\r\n").encode(encoding) for n in "58")
    pair = pair_of(suffix, good, bad)
    assert (listed(pair), pair.suffix) == ({"db.size": ("5", "8")}, suffix)
    assert len(pair.notes) == (encoding == "cp1252" and not text.isascii())
    assert (pair.mixture([]), pair.mixture(["db.size"])) == (good, bad)


def test_mixtures_are_saved_as_the_good_file_is(pair_of):
    pair = pair_of(".json", '{"a": 1}\n', '{"a": "é"}\r\n'.encode("utf-16"))
    assert pair.mixture(["a"]) == '{"a": "é"}\n'.encode()
    assert "UTF-16-LE, a byte-order mark and CRLF" in pair.notes[0]


def test_ini_sections_come_and_go_with_their_keys(pair_of):
    pair = pair_of(".ini", "[a]\nx = 1\n[old]\ny = 2\n", "[new]\n  z = 3\n    4\n[a]\n  w = 0\n")
    assert set(listed(pair)) == {"a.x", "a.w", "old.y", "new.z"}
    for applied in subsets(pair):
        parser = configparser.ConfigParser()
        parser.read_string(pair.mixture(applied).decode())
        found = {f"{name}.{key}" for name in parser.sections() for key in parser[name]}
        assert found == {"a.x", "old.y"} ^ set(applied)
    assert parser["new"]["z"] == "3\n4"


def test_an_ini_key_in_another_case_is_not_a_second_key(pair_of):
    pair = pair_of(".ini", "[a]\nSize = 1\n", "[a]\nsize = 2\n")
    assert (list(listed(pair)), pair.mixture(["a.Size"])) == (["a.Size"], b"[a]\nsize = 2\n")


def test_a_new_anchor_moves_with_its_aliases(pair_of):
    pair = pair_of(".yaml", "a: 1\nb: 2\nc:\n---\nd: 1\n", "a: &n 3\nb: *n\nc: 4\n---\nd: !Ref x\n")
    assert set(listed(pair)) == {"[0].a + [0].b", "[0].c", "[1].d"}
    assert pair.mixture(["[0].a + [0].b"]) == b"a: &n 3\nb: *n\nc:\n---\nd: 1\n"


def test_lines_that_set_the_same_thing_are_one_change(pair_of):
    pair = pair_of(".txt", "# old\nnumpy==1.26\nPyYAML==5\nsix\n", "pyyaml==6\nnumpy==2.0\nrich\n")
    assert listed(pair) == {
        "numpy": ("numpy==1.26", "numpy==2.0"),
        "pyyaml": ("PyYAML==5", "pyyaml==6"),
        "six": ("six", None),
        "rich": (None, "rich"),
    }
    pair = pair_of("", "CONFIG_X=y\nCONFIG_Y=m\n", "# CONFIG_X is not set\nCONFIG_Y=m\n")
    assert listed(pair) == {"CONFIG_X": ("CONFIG_X=y", "# CONFIG_X is not set")}


def test_all_line_changes_together_give_the_bad_file(pair_of):
    rng = random.Random(0)
    lines = ["a=1", "a=2", "b", "", "}", "listen 80;", "listen 81;", "# c", "x \\\n  y"]
    for _ in range(300):
        good, bad = ("\n".join(["}", *rng.choices(lines, k=rng.randrange(7)), ""]) for _ in "gb")
        pair = pair_of(".conf", good, bad)
        assert (pair.mixture([]).decode(), pair.mixture(listed(pair)).decode()) == (good, bad)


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
def test_what_cannot_be_read_is_named_by_its_line(pair_of, suffix, good, bad):
    with pytest.raises(FileError, match=rf"bad\{suffix}, line 2: "):
        pair_of(suffix, good, bad)
