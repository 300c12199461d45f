"""Writes and reads small folders and repositories for the tests."""

import contextlib
import os
import shutil
import subprocess
from pathlib import Path
from typing import NamedTuple

import pytest

from samcal.boxes.command.process import entering
from samcal.search.interface import Freshness
from samcal.sides.changes import Mixture
from samcal.sides.mixing import Sides

needs_git = pytest.mark.skipif(not shutil.which("git"), reason="needs git")
needs_make = pytest.mark.skipif(not shutil.which("make"), reason="needs make")

# Asked of util-linux, so that a fault in samcal cannot pass for a machine with no overlays.
_TRY_OVERLAY = (
    'cd "$(mktemp -d)" && mkdir l u w && '
    "mount -t overlay -o userxattr,volatile,lowerdir=l,upperdir=u,workdir=w overlay l"
)
HAS_OVERLAY = bool(shutil.which("unshare")) and not (
    subprocess.run(["unshare", "-Urm", "sh", "-c", _TRY_OVERLAY], capture_output=True).returncode
)
needs_overlay = pytest.mark.skipif(not HAS_OVERLAY, reason="this machine has no overlays")
_FORBID = 'for kind in user mnt; do echo 0 > /proc/sys/user/max_${kind}_namespaces; done; exec "$@"'
# Put before a command, these words leave it no namespaces.
WITHOUT_OVERLAY = ["unshare", "-Ur", "sh", "-c", _FORBID, "sh"] if HAS_OVERLAY else []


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
def side_of(options, say=print, command=()):
    """Yield the side that some options ask for, with the `Sides` that lay it out as `sides`."""
    sides = Sides(options.split(), command)
    (side,) = sides.by_key.values()
    side.keep_for_command(command)
    side.sides = sides
    with side.sides.in_use(say):
        yield side


def lay_out(side, chosen, freshness=Freshness.REUSED):
    sides = getattr(side, "sides", side)
    return sides.lay_out(dict.fromkeys(sides.by_key, chosen), freshness)


def run_in(side, line, *applied, freshness=Freshness.REUSED):
    """Return what a shell line prints in a mixture."""
    variables = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}
    with lay_out(side, mixture(*applied), freshness) as layout:
        argv, changes = layout.applied_to(["sh", "-c", line], {})
        variables = {k: v for k, v in (variables | changes).items() if v is not None}
        folder = layout.folder or layout.placeholders.get("dir") or side.place().root
        start = {"preexec_fn": entering(layout.enter, folder)} if layout.enter else {"cwd": folder}
        return subprocess.check_output(
            argv, stderr=subprocess.STDOUT, env=variables, text=True, **start
        )


def names(side):
    return [change.name for change in side.changes]


def mixture(*applied, left_out=()):
    return Mixture(frozenset(applied), frozenset(left_out))


def laid_out(side, *applied, left_out=()):
    """Return the files of a mixture."""
    with lay_out(side, mixture(*applied, left_out=left_out)) as layout:
        return read(layout.placeholders["dir"])
