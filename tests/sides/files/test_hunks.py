"""Text goes by statements, and no mixture unbalances a block."""

import ast
import inspect
import random
import textwrap

import pytest


def test_lines_that_set_the_same_thing_are_one_change(compared):
    files = compared(
        ".txt", "# old\nnumpy==1.26\nPyYAML==5\nsix\n", "pyyaml==6\nnumpy==2.0\nrich\n"
    )
    assert files.changes == {
        "numpy": ("numpy==1.26", "numpy==2.0"),
        "pyyaml": ("PyYAML==5", "pyyaml==6"),
        "six": ("six", None),
        "rich": (None, "rich"),
    }
    files = compared("", "CONFIG_X=y\nCONFIG_Y=m\n", "# CONFIG_X is not set\nCONFIG_Y=m\n")
    assert files.changes == {"CONFIG_X": ("CONFIG_X=y", "# CONFIG_X is not set")}


@pytest.mark.slow
def test_all_line_changes_together_give_the_bad_file(compared):
    rng = random.Random(0)
    lines = ["a=1", "a=2", "b", "", "}", "listen 80;", "listen 81;", "# c", "x \\\n  y"]
    for _ in range(300):
        good, bad = ("\n".join(["}", *rng.choices(lines, k=rng.randrange(7)), ""]) for _ in "gb")
        files = compared(".conf", good, bad)
        assert (files.content().decode(), files.content(*files.all_names).decode()) == (
            good,
            bad,
        )


SITE = "server {\n  listen 80;\n%s  location / {\n    root /www;\n  }\n}\n"


def test_an_added_block_is_one_change_and_its_directives_are_parts(compared):
    first = "  location /a {\n    root /www;\n  }\n"
    second = "  location /b {\n    gzip on; # }\n    return 200 '{';\n  }\n"
    files = compared(".conf", SITE % "", SITE % f"{first}\n{second}")
    assert files.names == ["location /a { ... }", "location /b { ... }"]
    name = files.names[1]
    assert files.parts(name) == ["(without its contents)", "line 8", "line 9"]
    assert files.only(name, "(without its contents)") == SITE % "  location /b {\n  }\n"
    assert files.only(name, "line 9") == SITE % "  location /b {\n    return 200 '{';\n  }\n"
    assert {"gzip", "server"} <= files.at(name).words


def test_blocks_of_one_name_are_told_apart_by_their_lines(compared):
    server = "server {\n  server_name %s;\n  listen %d;\n}\n"
    files = compared(".conf", server % ("b", 80), server % ("a", 70) + server % ("b", 81))
    assert files.names == ["server { ... }", "listen 81;"]


@pytest.mark.parametrize(
    ("suffix", "block"),
    [
        (".conf", "<VirtualHost *:80>\nListen 1\nListen 2\n</VirtualHost>\n"),
        (".sh", "if a; then\n  b\nelse\n  c\nfi\n"),
        (".c", "int f(void)\n{\n  char c = '}'; /* {\n  */\n  return 1;\n}\n"),
        (".h", "#ifdef A\nint a;\n#else\nint b;\n#endif\n"),
        (".js", "on('x', () => {\n  a(`\n}`);\n  b(/[{]/);\n});\n"),
    ],
)
def test_each_kind_of_block_is_added_whole(compared, suffix, block):
    files = compared(suffix, "first line;\nlast line;\n", f"first line;\n{block}last line;\n")
    (name,) = files.names
    assert len(files.parts(name)) == 3
    assert block.splitlines()[-1] in files.only(name, files.parts(name)[1])


def test_a_missing_brace_is_found_as_its_line(compared):
    files = compared(".conf", SITE % "", (SITE % "").replace("  }\n", ""))
    assert files.changes == {"}": ("  }", None)}


def test_a_directive_of_the_preprocessor_is_no_comment(compared):
    header = "# if %d\n#define A 1\n# endif\n"
    files = compared("", header % 0, header % 1)
    assert (files.changes, files.parts("# if 1")) == ({"# if 1": ("# if 0", "# if 1")}, [])


def test_a_comma_comes_with_the_item_that_needs_it(compared):
    assert len(compared(".js", "a = [\n  1\n];\n", "a = [\n  1,\n  2\n];\n").names) == 1


def test_a_comma_that_ends_a_long_item_comes_with_the_next_item(compared):
    item = "a = {\n  b: f(\n    1)\n    .g(\n    2)\n    .h()%s\n};\n"
    assert len(compared(".js", item % "", item % ",\n  c: 3").names) == 1


def test_in_a_folder_neighbours_are_one_hunk_named_by_its_lines(in_folder):
    good = "def keep():\n    return 1\n\ndef one():\n    pass\n\ndef two():\n    pass\n"
    files = in_folder("m.py", good, "def keep():\n    a = 1\n    b = 2\n    return 1\n")
    assert files.names == ["lines 2-3", "old lines 4-8"]
    assert files.parts("old lines 4-8") == ["old lines 4-5", "old lines 7-8"]
    assert files.at("lines 2-3").words == {"keep", "a", "b", "1", "2"}


def test_a_changed_signature_has_its_parameters_as_parts(in_folder):
    function = "def f(\n    a,\n%s):\n    pass\n"
    files = in_folder("m.py", function % "    b=1,\n    c=2,\n", function % "    d=3,\n")
    assert files.only(files.names[0], "old line 4") == function % "    b=1,\n"


def mutated(source, rng):
    """Return the source with some statements dropped, replaced or wrapped."""

    class Mutation(ast.NodeTransformer):
        def visit(self, node):
            node = self.generic_visit(node)
            if not isinstance(node, ast.stmt) or rng.random() < 0.9:
                return node
            other = ast.parse(f"x = {rng.random()}").body[0]
            wrapped = ast.If(ast.Name("y"), [node], rng.choice([[], [other]]))
            return rng.choice([other, wrapped, [other, node]])

    return ast.unparse(ast.fix_missing_locations(Mutation().visit(ast.parse(source)))) + "\n"


def test_every_mixture_of_python_parses(in_folder):
    rng = random.Random(0)
    for _ in range(4):
        good, bad = (mutated(inspect.getsource(textwrap), rng) for _ in "gb")
        files = in_folder("m.py", good, bad)
        assert len(files.names) > 1
        assert all(name.startswith(("line", "old line")) for name in files.names)
        assert files.text(*files.names) == bad
        for _ in range(10):
            ast.parse(files.random_mixture(rng))


def random_block(rng, depth=0):
    lines = []
    for _ in range(rng.randrange(4)):
        if depth < 3 and rng.random() < 0.4:
            other = ["} else {", *random_block(rng, depth + 1)] if rng.random() < 0.3 else []
            lines += [f"if ({rng.choice('abc')}) {{", *random_block(rng, depth + 1), *other, "}"]
        else:
            lines.append(rng.choice(["f();", "g(1);", "g(2);", "", "// note"]))
    return lines


def test_every_mixture_keeps_its_braces_balanced(in_folder):
    rng = random.Random(0)
    for _ in range(200):
        good, bad = ("".join(f"{line}\n" for line in ["a;", *random_block(rng)]) for _ in "gb")
        files = in_folder("m.c", good, bad)
        assert all(name.startswith(("line", "old line")) for name in files.names)
        assert files.text(*files.names) == bad
        depth = 0
        for character in files.random_mixture(rng):
            depth += {"{": 1, "}": -1}.get(character, 0)
            assert depth >= 0
        assert depth == 0


def test_the_lines_of_a_list_in_python_are_changes(compared):
    files = compared(
        ".py", "APPS = [\n    'a',\n]\n", "APPS = [\n    'b',\n    'a',\n    'c',\n]\n"
    )
    assert files.names == ["'b',", "'c',"]
    assert files.text("'c',") == "APPS = [\n    'a',\n    'c',\n]\n"


def test_lines_that_differ_only_in_a_secret_are_one_change(compared):
    line = "//example.org/:_authToken=%s\n"
    assert len(compared(".npmrc", line % "first", line % "second").names) == 1


def test_a_class_that_takes_over_the_body_of_another_is_compared_with_that(in_folder):
    methods = "".join(f"    def get{n}(self):\n        return {n}\n" for n in range(20))
    good = f"class Base:\n{methods}class Group(Base):\n    size = 1\n"
    bad = f"class Group:\n{methods.replace('return 7', 'return -7')}"
    files = in_folder("a.py", good, bad)
    assert good.replace("return 7", "return -7") in map(files.text, files.names)


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [
        ("m.py", "t = 0\nfor a in x:\n    t += a\n", "t = 0\nfor item in x:\n    t -= item\n"),
        ("m.c", "t = 0;\nwhile (a) {\n  t++;\n}\n", "t = 0;\nwhile (b) {\n  t--;\n}\n"),
    ],
)
def test_a_rewritten_loop_is_in_every_mixture_once(in_folder, name, good, bad):
    files = in_folder(name, good, bad)
    keyword = good.splitlines()[1].split()[0]
    rng = random.Random(0)
    assert {files.random_mixture(rng).count(keyword) for _ in range(40)} == {1}


def test_the_packages_of_an_explicit_conda_list_are_paired(compared):
    line = "https://c.test/linux-64/%s.conda#%s\n"
    good = line % ("lib-ssl-3.0-h1_0", "a1") + line % ("jq-1.6-h7f9", "b2") + line % ("x-1-h", "c")
    bad = line % ("jq-1.7.1-hd59", "d4") + line % ("lib-ssl-3.0-h2_1", "e5")
    files = compared(".txt", f"@EXPLICIT\n{good}", f"@EXPLICIT\n{bad}")
    assert files.changes == {
        "jq": ("1.6", "1.7.1"),
        "lib-ssl": ("3.0", "3.0 with other details"),
        "x": ("1", None),
    }
    assert files.text("jq").count("/jq-") == 1


def test_lines_that_differ_only_in_a_version_and_a_hash_are_one_change(compared):
    text = "fetch a v%s sum 0a1b2c3%d\nfetch b v%s sum 0a1b2c3%d\n"
    bad = "".join(reversed((text % ("1.1", 2, "2.1", 2)).splitlines(keepends=True)))
    assert len(compared(".lock", text % ("1.0", 1, "2.0", 1), bad).names) == 2


def test_the_words_of_a_statement_are_its_parts(compared):
    run = "FROM a\nRUN apt-get update && \\\n  apt-get install -y git%s\nCMD x\n"
    files = compared("", run % "", run % " \\\n  jq \\\n  # topology\n  hwloc vim")
    (name,) = files.names
    assert files.parts(name) == ["jq", "hwloc", "vim"]
    assert files.undone(name, "jq") == run % " \\\n  # topology\n  hwloc vim"


def test_the_continued_lines_of_a_new_statement_are_its_parts(compared):
    files = compared("", "FROM a\n", "FROM a\nRUN apk add \\\n  jq \\\n  hwloc\n")
    assert files.only(*files.names, "hwloc") == "FROM a\nRUN apk add \\\n  hwloc\n"


def test_a_missing_semicolon_is_not_blamed_on_a_word(compared):
    files = compared(".conf", "types a b;\n", "types a b c\n")
    assert files.parts(*files.names) == []


def test_a_line_that_many_blocks_have_is_named_by_its_block(compared):
    text = "zone a {\n rate 1;\n}\nserver {\n id b;\n rate 1;\n}\nserver {\n id c;\n rate 1;\n}\n"
    files = compared(".conf", text, text.replace("1", "2"))
    assert files.names == [
        f"rate 2; in {b}" for b in ("zone a", "server with id b", "server with id c")
    ]


def test_a_hunk_knows_its_lines_and_its_function(in_folder):
    text = (
        "class A:\n    def f(self):\n        a = 1\n        b()\n        c = 1\n    def g(self):\n"
    )
    good = f"{text}        d = 1\n"
    bad = "import x\n" + good.replace("1", "2")
    files = in_folder("m.py", good, bad)
    assert files.names == ["line 1", "lines 4-6", "line 8"]
    assert files.at("lines 4-6").lines == (range(3, 6), range(4, 7), "A.f")
    assert files.at("lines 4-6", "line 6").lines == (range(5, 6), range(6, 7), "A.f")
    assert files.undone("lines 4-6", "line 6") == bad.replace("c = 2", "c = 1")


def test_a_replaced_statement_is_one_part_of_its_hunk(in_folder):
    files = in_folder("m.c", "int f(int x);\na = 1;\n", "long f(long x);\nb();\nc();\n")
    assert files.parts("lines 1-3") == ["line 1", "line 2", "line 3"]
    assert files.undone("lines 1-3", "line 2") == "long f(long x);\na = 1;\nc();\n"


def test_any_statement_of_a_new_block_of_python_can_be_undone(in_folder):
    files = in_folder("m.py", "a = 1\n", "a = 1\nif a:\n    b = 2\n")
    assert files.undone("lines 2-3", "line 3") == "a = 1\nif a:\n    pass\n"
