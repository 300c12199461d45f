"""Patches are judged by git itself."""

import random
import shutil
import subprocess

import pytest

from samcal.sides.patches import unified_diff


def test_a_patch_reads_as_one_of_diff():
    assert unified_diff("x/a.txt", b"a\nb", b"a\nc\n") == (
        b"--- a/x/a.txt\n+++ b/x/a.txt\n@@ -1,2 +1,2 @@\n a\n-b\n\\ No newline at end of file\n+c\n"
    )
    assert unified_diff("a.txt", b"a\n", b"a\n") == b""


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
def test_git_applies_a_patch_and_gives_the_new_bytes(tmp_path):
    rng = random.Random(0)
    lines = [b"a\n", b"b\r\n", b"\n", b"\xe9\rx\n", b"-- a\n", *(b"%d\n" % n for n in range(9))]
    wanted, patch = {}, b""
    for number in range(200):
        old = rng.choices(lines, k=rng.randint(1, 30))
        new = [rng.choice(lines) * rng.randrange(3) if rng.random() < 0.15 else x for x in old]
        old, new = (b"".join(side) + rng.choice([b"", b"end"]) for side in (old, new))
        old, new = rng.choice([(old, new)] * 8 + [(None, old), (old, None)])
        name = rng.choice(["f{}", "with space {}", "café{}"]).format(number)
        if old is not None:
            (tmp_path / name).write_bytes(old)
        if new is not None:
            wanted[name] = new
        patch += unified_diff(name, old, new)
    command = ["git", "-c", "core.autocrlf=false", "apply", "--whitespace=nowarn"]
    subprocess.run(command, input=patch, cwd=tmp_path, check=True)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == wanted
