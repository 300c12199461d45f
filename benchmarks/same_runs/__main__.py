"""Show where the working tree first runs each seeded problem differently from a revision."""

import argparse
import hashlib
import itertools
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from filelock import FileLock

from benchmarks import revisions
from benchmarks.same_runs.record import PROBLEMS

# Both sides get the same number of threads, and more than one so that threaded code is covered.
KERNEL_THREADS = 2
# How much of a long line is shown before and after the place where it differs.
CHARACTERS_BEFORE = 80
CHARACTERS_AFTER = 200


def record(source: Path, names: list[str], folder: Path) -> None:
    """Write the recordings of these problems into `folder`, all from one process."""
    environment = revisions.environment_for(source)
    environment["NUMBA_NUM_THREADS"] = str(KERNEL_THREADS)
    command = [sys.executable, "-P", "-m", "benchmarks.same_runs.record", folder, *names]
    subprocess.run(command, env=environment, stdin=subprocess.DEVNULL, check=True)


def recordings_of(revision: str, names: list[str]) -> Path:
    """Return the folder of a revision's recordings, after making those that it lacks.

    Another Python, or any edit to the problems, starts a new folder.
    """
    digest = hashlib.sha256(f"{sys.executable} {sys.version}".encode())
    for path in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(path.read_bytes())
    folder = revisions.folder_for(revision) / f"recordings-{digest.hexdigest()[:12]}"
    folder.mkdir(exist_ok=True)
    with FileLock(folder / "lock"):
        missing = [name for name in names if not (folder / name).exists()]
        if missing:
            print(f"Recording {revision} in {folder}", flush=True)
            # Ctrl-C makes a search return early, so only a batch that ran to its end is kept.
            with tempfile.TemporaryDirectory(dir=folder) as batch:
                record(revisions.source_of(revision), missing, Path(batch))
                for name in missing:
                    Path(batch, name).rename(folder / name)
    return folder


def first_difference(before: str, after: str) -> str | None:
    """Describe the first line in which two recordings differ, if there is one."""
    pairs = itertools.zip_longest(before.splitlines(), after.splitlines(), fillvalue="(the end)")
    for number, (old_line, new_line) in enumerate(pairs, start=1):
        if old_line != new_line:
            column = len(os.path.commonprefix([old_line, new_line]))  # noqa: RUF071 (not paths)
            shown = slice(max(0, column - CHARACTERS_BEFORE), column + CHARACTERS_AFTER)
            return f"line {number}\n  was: {old_line[shown]}\n  now: {new_line[shown]}"
    return None


def main() -> int:
    """Compare the chosen problems, and return the exit status: 1 if any of them differs."""
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.same_runs",
        description=__doc__,
        epilog=f"The problems: {', '.join(PROBLEMS)}.",
    )
    parser.add_argument("revision", help="a commit to compare with")
    parser.add_argument(
        "prefixes",
        nargs="*",
        metavar="name",
        help="the start of problems' names; `why` needs no compiled kernel; by default all",
    )
    parser.add_argument("--keep", type=Path, help="a folder for the working tree's recordings")
    arguments = parser.parse_args()
    prefixes = tuple(arguments.prefixes or PROBLEMS)
    for prefix in prefixes:
        if not any(name.startswith(prefix) for name in PROBLEMS):
            parser.error(f"no problem's name starts with {prefix}")
    names = [name for name in PROBLEMS if name.startswith(prefixes)]

    try:
        old_folder = recordings_of(arguments.revision, names)
    except revisions.UnknownRevisionError as error:
        parser.error(str(error))
    changed = 0
    with tempfile.TemporaryDirectory() as scratch:
        new_folder = (arguments.keep or Path(scratch)).resolve()
        new_folder.mkdir(parents=True, exist_ok=True)
        record(revisions.WORKING_SOURCE, names, new_folder)
        for name in names:
            before = (old_folder / name).read_text()
            after = (new_folder / name).read_text()
            if difference := first_difference(before, after):
                print(f"{name} differs at {difference}")
                changed += 1
    print(f"Unchanged: {len(names) - changed} of {len(names)}. The old recordings: {old_folder}")
    return 1 if changed else 0


if __name__ == "__main__":
    sys.exit(main())
