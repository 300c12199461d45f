"""Writes and reads small folders and repositories for the tests."""

import contextlib
import itertools
import os
import shutil
import subprocess
from pathlib import Path
from typing import NamedTuple

import pytest

from samcal.sides.interface import Mixture
from samcal.sides.registry import open_sides

needs_git = pytest.mark.skipif(not shutil.which("git"), reason="needs git")
needs_make = pytest.mark.skipif(not shutil.which("make"), reason="needs make")


class Link(NamedTuple):
    target: str


class Script(NamedTuple):
    """An executable file."""

    text: str


def write(root, files):
    """Write a dict from path to text, bytes, `Link` or `Script`. None is an empty folder."""
    Path(root).mkdir(parents=True, exist_ok=True)
    for name, content in files.items():
        path = Path(root, name)
        path.parent.mkdir(parents=True, exist_ok=True)
        if content is None:
            path.mkdir()
        elif isinstance(content, Link):
            path.symlink_to(content.target)
        elif isinstance(content, Script):
            path.write_text(content.text)
            path.chmod(0o755)
        else:
            path.write_bytes(content if isinstance(content, bytes) else content.encode())


def read(root):
    """Return a folder as `write` takes it, without any .git."""
    files = {}
    for path in Path(root).iterdir():
        if path.name == ".git":
            continue
        if path.is_symlink():
            files[path.name] = Link(os.readlink(path))
        elif path.is_dir():
            inner = {f"{path.name}/{name}": content for name, content in read(path).items()}
            files.update(inner or {path.name: None})
        elif b"\0" in (data := path.read_bytes()):
            files[path.name] = data
        elif path.stat().st_mode & 0o100:
            files[path.name] = Script(data.decode())
        else:
            files[path.name] = data.decode()
    return files


def git(folder, *arguments, **options):
    settings = ["user.name=a", "user.email=a@example.org", "protocol.file.allow=always"]
    command = ["git", *(word for setting in settings for word in ("-c", setting)), *arguments]
    done = subprocess.run(command, cwd=folder, capture_output=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout.decode()


def commit(root, files):
    """Write some files in a repository, which is made if need be, and commit everything."""
    write(root, files)
    git(root, "init")
    git(root, "add", "--all")
    git(root, "commit", "--allow-empty", "--message", "Edit")


@contextlib.contextmanager
def side_of(options, say=print):
    """Yield the side that some options ask for, ready for runs."""
    words = [*options.split(), "--"]
    given = {
        word: "" if after.startswith("--") else after
        for word, after in itertools.pairwise(words)
        if word.startswith("--")
    }
    (side,) = open_sides(given).values()
    try:
        side.set_up(say)
        yield side
    finally:
        side.close()


def names(side):
    return [change.name for change in side.changes]


def mixture(*applied, left_out=()):
    return Mixture(frozenset(applied), frozenset(left_out))


def laid_out(side, *applied, left_out=()):
    """Return the files of a mixture."""
    with side.lay_out(mixture(*applied, left_out=left_out)) as layout:
        return read(layout.placeholders["dir"])
