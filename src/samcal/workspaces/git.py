"""Runs git so that it starts nothing else, and takes no lock in the user's repository."""

from __future__ import annotations

import os
import subprocess
from collections.abc import Mapping, Sequence

from samcal.errors import FileError

# A hook sets these for its repository. With them, git would act on that one from any folder.
REPOSITORY_VARIABLES = ("GIT_DIR", "GIT_WORK_TREE", "GIT_INDEX_FILE", "GIT_PREFIX")
# With these, git starts no hook or daemon, and keeps all of a temporary index in its one file.
_SETTINGS = (
    f"core.hooksPath={os.devnull}",
    "core.fsmonitor=false",
    "core.splitIndex=false",
    "core.sparseCheckout=false",
    "core.safecrlf=false",
    "diff.autoRefreshIndex=true",
)


def run_git(
    arguments: Sequence[str], folder: str, variables: Mapping[str, str], stdin: bytes = b""
) -> bytes:
    """Return what git prints, or raise a `FileError` with its complaint."""
    settings = [word for setting in _SETTINGS for word in ("-c", setting)]
    command = ["git", "--no-optional-locks", *settings, *arguments]
    try:
        done = subprocess.run(command, input=stdin, capture_output=True, cwd=folder, env=variables)
    except OSError as error:
        raise FileError(f"git cannot be run: {error.strerror}") from error
    if done.returncode:
        complaint = " ".join(done.stderr.decode(errors="replace").split())
        raise FileError(f"`git {arguments[0]}` says: {complaint}")
    return done.stdout


def variables_with(**own: str) -> dict[str, str]:
    """Return the environment, with these variables in place of any that name a repository."""
    return {name: os.environ[name] for name in os.environ.keys() - REPOSITORY_VARIABLES} | own


def repository_folders(folder: str, variables: Mapping[str, str], *options: str) -> list[str]:
    """Return the folders that options of `rev-parse` ask for, and then the repository's own.

    Those are the one with its index, and the shared one if that is another.
    """
    printed = run_git(["rev-parse", *options, "--git-dir", "--git-common-dir"], folder, variables)
    lines = os.fsdecode(printed).splitlines()
    paths = [os.path.realpath(os.path.join(folder, line)) for line in lines]
    return paths[:-1] if paths[-1] == paths[-2] else paths
