"""Run code on the source of any commit, so that it can be compared with the working tree."""

import os
import subprocess
import tempfile
from pathlib import Path

from filelock import FileLock

ROOT = Path(__file__).resolve().parent.parent
WORKING_SOURCE = ROOT / "src"


class UnknownRevisionError(Exception):
    """Git knows no commit by the given name."""


def folder_for(revision: str) -> Path:
    """Return the temporary folder that keeps whatever is worked out once for a commit."""
    lookup = subprocess.run(
        ["git", "rev-parse", "--verify", "--quiet", "--end-of-options", f"{revision}^{{commit}}"],
        cwd=ROOT,
        capture_output=True,
        text=True,
    )
    if lookup.returncode != 0:
        raise UnknownRevisionError(f"there is no commit {revision}")
    # What is kept here gets imported, so each user has a folder that only they can write to.
    cache = Path(tempfile.gettempdir(), f"samcal-revisions-{os.getuid()}")
    cache.mkdir(mode=0o700, exist_ok=True)
    if cache.stat().st_uid != os.getuid():
        raise PermissionError(f"{cache} belongs to another user")
    folder = cache / lookup.stdout.strip()
    folder.mkdir(exist_ok=True)
    return folder


def source_of(revision: str) -> Path:
    """Return the `src` folder of a commit. It is unpacked once, so its compiled kernels last."""
    folder = folder_for(revision)
    source = folder / "src"
    with FileLock(folder / "source.lock"):
        if not source.exists():
            archive = subprocess.check_output(["git", "archive", folder.name, "src"], cwd=ROOT)
            with tempfile.TemporaryDirectory(dir=folder) as unpacked:
                subprocess.run(["tar", "-x", "-C", unpacked], input=archive, check=True)
                Path(unpacked, "src").rename(source)
    return source


def environment_for(source: Path) -> dict[str, str]:
    """Return an environment in which Python finds these benchmarks, and samcal in `source`."""
    return {**os.environ, "PYTHONPATH": os.pathsep.join([str(source), str(ROOT)])}
