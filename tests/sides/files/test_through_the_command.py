"""`samcal why` on two files, from the command line to the words on the screen."""

import json
import shutil
import sys
from pathlib import Path

import pytest

import samcal

pytestmark = pytest.mark.slow


def why(cli, suffix, good, bad, *command):
    for name, text in (("good", good), ("bad", bad)):
        Path(name + suffix).write_text(text)
    files = ["--good-file", f"good{suffix}", "--bad-file", f"bad{suffix}"]
    return cli("why", *files, "--journal", "j", "--", *command).stdout


def test_the_element_with_the_bad_value_is_the_cause(cli):
    bad = "<l>\n<p>\n<v>2</v>\n</p>\n<q>\n<v>three</v>\n</q>\n<v>1</v>\n</l>\n"
    script = "import sys, xml.etree.ElementTree as E\n"
    script += "for v in E.parse(sys.argv[1]).iter('v'): int(v.text)"
    shown = why(cli, ".xml", "<l>\n<v>1</v>\n</l>\n", bad, sys.executable, "-c", script, "{file}")
    assert "    add l.q\n" in shown
    assert "+<v>three</v>" in shown


def test_a_locked_package_is_shown_with_its_versions(cli):
    def lock(**versions):
        records = {f"node_modules/{name}": {"version": v} for name, v in versions.items()}
        return json.dumps({"lockfileVersion": 3, "packages": records}, indent=2)

    good, bad = lock(b="1.0", c="1.0"), lock(a="1.0", b="1.1", c="2.0")
    shown = why(cli, ".json", good, bad, "sh", "-c", '! grep -qF 2.0 "$0"', "{file}")
    assert "1 of the 3 changes:\n    c from 1.0 to 2.0\n" in shown


@pytest.mark.skipif(not shutil.which("nginx"), reason="needs nginx")
def test_the_directive_is_found_in_a_balanced_block(cli):
    here = Path.cwd()
    folders = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    site = f"pid {here}/pid;\nevents {{}}\nhttp {{\naccess_log off;\n"
    site += "".join(f"{name}_temp_path {here}/{name};\n" for name in folders)
    site += "server {\nlisten 127.0.0.1:18231;\n%s}\n}\n"
    added = "location /a {\nexpires 1h;\n}\nlocation /b {\nindex a;\nexpires soon;\nroot /b;\n}\n"
    shown = why(
        cli, ".conf", site % "", site % added, "nginx", "-e", "stderr", "-t", "-c", "{file}"
    )
    assert "    add location /b { ... }\n" in shown
    assert "\n+location /b {\n+expires soon;\n+}\n" in shown


@pytest.mark.parametrize(
    ("suffix", "good", "added", "mend"),
    [
        (".conf", "x 1;\n", "twin {\n y 1;\n z 2;\n}\n", "remove twin { ... }"),
        (".yaml", "x: 1\n", "l:\n- name: twin\n  y: 1\n- name: b\n", "in l:\n        remove twin"),
    ],
)
def test_a_block_at_fault_whatever_it_holds_is_undone_whole(cli, suffix, good, added, mend):
    shown = why(cli, suffix, good, good + added, "sh", "-c", '! grep -q twin "$0"', "{file}")
    assert "(without its contents)" in shown
    assert f"It then gave exit 0:\n    {mend}\n" in shown


def test_a_record_whose_keys_must_agree_is_the_cause(cli):
    def lock(version):
        locked = {"rev": version, "hash": version, "time": version}
        return json.dumps({"nodes": {f"n{number}": {"locked": locked} for number in range(40)}})

    script = """
import json, sys
nodes = json.load(open(sys.argv[1]))["nodes"]
nodes = {name: {*node["locked"].values()} for name, node in nodes.items()}
if any(len(values) > 1 for values in nodes.values()): sys.exit("error: hash mismatch")
if 2 in nodes["n23"]: sys.exit("error: attribute missing")
"""
    why(cli, ".lock", lock(1), lock(2), sys.executable, "-IS", "-c", script, "{file}")
    cause = samcal.load("j")
    assert list(cause.changes) == [f"nodes.n23.locked.{key}" for key in ("rev", "hash", "time")]
    assert sum(run.role != "control" for run in cause.runs) <= 12
