"""python -m benchmarks.large_tree: samcal's own time and memory on a tree of 20,000 files."""

import itertools
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import samcal
from benchmarks.common import MEGABYTE, table

FILES = 20_000
IGNORED_FILES = 100_000
HUNKS_IN_A_FILE = 10
HUNKS = 2_000
LINES_IN_A_FILE = 100
CLOCK_TICKS = os.sysconf("SC_CLK_TCK")

# Each run notes the time, and samcal's line of /proc, which has the CPU time of it and of git.
RUN = 'echo "$(date +%s.%N) $(cat /proc/$PPID/stat)" >> "$1"; ! grep -q guilty "$2"'
# Put before a command, this leaves it no namespaces, so that samcal works in a copy.
FORBID = 'for kind in user mnt; do echo 0 > /proc/sys/user/max_${kind}_namespaces; done; exec "$@"'
WITHOUT_OVERLAY = ["unshare", "-Ur", "sh", "-c", FORBID, "sh"]


def path_of(number: int) -> str:
    return f"package{number // 1000}/part{number // 50}/module{number}.py"


def write_tree(root: Path, numbers, edited=()) -> None:
    """Write these files. Each edited one has its hunks, and the middle one the guilty hunk."""
    for number in numbers:
        lines = [f"value_{number}_{line} = {line}\n" for line in range(LINES_IN_A_FILE)]
        if number in edited:
            for line in range(0, LINES_IN_A_FILE, LINES_IN_A_FILE // HUNKS_IN_A_FILE):
                lines[line] = f"value_{number}_{line} = 'edited'\n"
        if number in edited and number == FILES // 2:
            lines[LINES_IN_A_FILE // 2] = "value = 'guilty'\n"
        path = root / path_of(number)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("".join(lines))


def search(folder: Path, sides: list[str], guilty_file: str, prefix=()) -> list:
    """Run the real command, and return the cells of its row."""
    with tempfile.TemporaryDirectory() as scratch:
        log, journal = Path(scratch, "log"), Path(scratch, "why.jsonl")
        why = [*prefix, sys.executable, "-m", "samcal", "why", *sides, "--journal", journal]
        command = [*why, "--", "sh", "-c", RUN, "sh", log, guilty_file]
        started = time.time()
        process = subprocess.Popen(
            command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = status
        lines = log.read_text().splitlines()
        exact = list(samcal.load(journal).changes) == [path_of(FILES // 2)]
    clock = [float(line.split()[0]) - started for line in lines]
    cpu = [sum(map(int, line.rpartition(")")[2].split()[11:15])) / CLOCK_TICKS for line in lines]

    def seconds(times) -> list[str]:
        gaps = [after - before for before, after in itertools.pairwise(times)]
        return [f"{times[0]:.1f}", f"{median(gaps):.2f}, {max(gaps):.2f}"]

    peak = round(usage.ru_maxrss * 1024 / MEGABYTE)
    return ["yes" if exact else "no", len(lines), *seconds(clock), *seconds(cpu), peak]


def measure() -> str:
    """Return the table for the docs (Linux only)."""
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        root = Path(scratch)
        for name in ("old", "new"):
            write_tree(root / name, range(FILES))
        git = ["git", "-c", "user.name=samcal", "-c", "user.email=samcal@example.org"]
        for arguments in (["init"], ["add", "."], ["-c", "gc.auto=0", "commit", "-m", "Good"]):
            subprocess.run([*git, *arguments], cwd=root / "new", check=True, capture_output=True)

        guilty = path_of(FILES // 2)
        edited = range(0, FILES, FILES * HUNKS_IN_A_FILE // HUNKS)
        write_tree(root / "new", edited, edited)
        two_folders = ["--good-dir", "old", "--bad-dir", "new"]
        rows.append(["two folders, `{dir}`", *search(root, two_folders, f"{{dir}}/{guilty}")])

        (root / "new/.git/info/exclude").write_text("installed\n")
        for number in range(IGNORED_FILES):
            path = root / f"new/installed/library{number // 50}/file{number}.js"
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(f"exports.number = {number}\n" * 20)
        head = ["--good-rev", "HEAD"]
        rows.append(["git, overlay", *search(root / "new", head, guilty)])
        rows.append(["git, copy", *search(root / "new", head, guilty, WITHOUT_OVERLAY)])
        rows.append(["git, in place", *search(root / "new", [*head, "--in-place"], guilty)])
    times = ["s before the first run", "s a run: median, most"]
    head = [f"{FILES:,} files", "exact", "runs", *times, *(f"CPU {t}" for t in times)]
    return table([*head, "peak MB"], rows)


if __name__ == "__main__":
    print(measure())
