"""python -m benchmarks.upgrades CASES.json [CASE...]: `why` on real upgrades, beside picire.

A case names a `good` and a `bad` release of a library, the releases that it `needs`, and the lines
of a `script` that passes with the first and fails with the second.
"""

import argparse
import json
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import mean
from typing import NamedTuple

import samcal
from benchmarks.common import table
from samcal.sides.changes import Mixture
from samcal.sides.folders.side import FolderSide, open_folders
from samcal.workspaces.copies import Copies

PYTHON = [sys.executable, "-S", "-B"]
SECONDS_FOR_A_RUN = 10  # Some mixtures hang.
MOST_PICIRE_RUNS = 3000


class SearchOutcome(NamedTuple):
    runs: int
    patch: bytes | None  # None if the search was given up
    undo: bytes | None = None  # if samcal says that it mends the bad release


class _TooManyRuns(Exception):
    pass


def install(case: dict, folder: Path) -> None:
    """Put the two releases, what they need and the script in a folder, unless they are there."""
    if (folder / "script.py").exists():
        return
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--no-compile"]
    releases_by_folder = {"old": [case["good"]], "new": [case["bad"]], "needs": case["needs"]}
    for name, releases in releases_by_folder.items():
        if releases:
            subprocess.run([*pip, "--target", folder / name, *releases], check=True)
    (folder / "script.py").write_text("\n".join(case["script"]) + "\n")


def error_with(library: Path, folder: Path) -> str | None:
    """Return the last line of the script's error with a library, or None if it passes."""
    variables = {**os.environ, "PYTHONPATH": f"{library}:needs"}
    try:
        done = subprocess.run(
            [*PYTHON, "script.py"],
            cwd=folder,
            env=variables,
            capture_output=True,
            text=True,
            timeout=SECONDS_FOR_A_RUN,
        )
    except subprocess.TimeoutExpired:
        return "it hangs"
    if done.returncode == 0:
        return None
    return done.stderr.strip().rpartition("\n")[2].replace(str(library), "")


def error_after(patch: bytes, release: str, folder: Path) -> str | None:
    """Return the script's error once git has applied a patch to a release, or None if it passes."""
    with tempfile.TemporaryDirectory() as scratch:
        patched = shutil.copytree(folder / release, Path(scratch, "patched"))
        applying = subprocess.run(["git", "apply"], input=patch, cwd=patched, capture_output=True)
        return "it does not apply" if applying.returncode else error_with(patched, folder)


def ask_samcal(folder: Path) -> SearchOutcome:
    """Run the real command, and count its runs without the controls."""
    with tempfile.TemporaryDirectory() as scratch:
        journal = Path(scratch, "why.jsonl")
        command = [sys.executable, "-m", "samcal"]
        sides = ["--good-dir", "old", "--bad-dir", "new"]
        line = f"PYTHONPATH={{dir}}:needs {shlex.join(PYTHON)} script.py"
        why = [*command, "why", *sides, "--journal", journal, "--shell", line]
        finished = subprocess.run(why, cwd=folder, capture_output=True).returncode == 0
        cause = samcal.load(journal)
        export = [*command, "export", journal, "--format"]
        patch, undo = (
            subprocess.run([*export, form], cwd=folder, capture_output=True).stdout
            for form in ("patch", "undo")
        )
    runs = sum(run.role != "control" for run in cause.runs)
    return SearchOutcome(runs, patch if finished else None, undo if cause.undo else None)


def hunks_of(side: FolderSide) -> list[tuple[str, ...]]:
    """Return the path of each hunk, and of each file that is added or removed whole."""
    paths = []
    for change in side.changes:
        parts = change.parts
        paths += [(change.name, part) for part in parts] or [(change.name,)]
    return paths


def ask_picire(side: FolderSide, folder: Path) -> SearchOutcome:
    """Reduce the same hunks as one flat list. Only the bad release's error counts as failing."""
    import picire

    hunks = hunks_of(side)
    bad_error = error_with(folder / "new", folder)
    copies = Copies(side.place(), say=print)
    errors = {frozenset(hunks): bad_error}

    def mixture(chosen) -> Mixture:
        files = frozenset(path[0] for path in chosen)
        left_out = frozenset(path for path in hunks if path[0] in files) - frozenset(chosen)
        return Mixture(files, left_out)

    def test(chosen, _):
        if frozenset(chosen) not in errors:
            if len(errors) > MOST_PICIRE_RUNS:
                raise _TooManyRuns
            with copies.lay_out(side.holding(mixture(chosen)), fresh=False) as layout:
                errors[frozenset(chosen)] = error_with(Path(layout.placeholders["dir"]), folder)
        fails = errors[frozenset(chosen)] == bad_error
        return picire.Outcome.FAIL if fails else picire.Outcome.PASS

    try:
        patch = side.patch(mixture(picire.DD(test)(hunks)))
    except _TooManyRuns:
        patch = None
    return SearchOutcome(len(errors) - 1, patch)


def cells(answer: SearchOutcome, folder: Path) -> list:
    """Return the runs, and what the patch is and does."""
    if answer.patch is None:
        return [answer.runs, "no cause is claimed"]
    lines = answer.patch.decode(errors="replace").splitlines()
    files = [line.rpartition("/")[2] for line in lines if line.startswith("diff --git ")]
    hunk_count = sum(line.startswith("@@ ") for line in lines)
    where = ", ".join(files) if len(files) <= 3 else f"{len(files)} files"
    facts = []
    if error_after(answer.patch, "old", folder) == error_with(folder / "new", folder):
        facts.append("same error")
    if answer.undo:
        facts.append("WRONG mend" if error_after(answer.undo, "new", folder) else "mend passes")
    return [answer.runs, f"{hunk_count} in {where}; {', '.join(facts) or 'WRONG'}"]


def measure(cases: dict, releases: Path, with_picire: bool = True) -> str:
    """Return the table of all the cases, whose releases are installed in a folder."""
    head = ["case", "files, hunks", "samcal: runs", "hunks of its patch"]
    if with_picire:
        head += ["picire: runs", "hunks of its patch"]
    rows = []
    for name, case in cases.items():
        folder = releases.resolve() / name
        install(case, folder)
        side = open_folders(str(folder / "old"), str(folder / "new"))
        row = [name, f"{len(side.changes)}, {len(hunks_of(side)):,}"]
        row += cells(ask_samcal(folder), folder)
        if with_picire:
            row += cells(ask_picire(side, folder), folder)
        rows.append(row)
        print(*row, sep=" | ", file=sys.stderr)
    means = ["mean", "", f"{mean(row[2] for row in rows):.1f}", ""]
    if with_picire:
        means += [f"{mean(row[4] for row in rows):.1f}", ""]
    return table(head, [*rows, means])


def section(cases_file: Path) -> str:
    """Return the table for the docs, from releases that are installed for the purpose."""
    with tempfile.TemporaryDirectory() as releases:
        return measure(json.loads(cases_file.read_text()), Path(releases))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases_file", type=Path, metavar="CASES.json")
    parser.add_argument("names", nargs="*", metavar="CASE", help="by default all")
    parser.add_argument("--releases", type=Path, help="a folder in which to keep the releases")
    parser.add_argument("--without-picire", action="store_true")
    arguments = parser.parse_args()
    cases = json.loads(arguments.cases_file.read_text())
    if unknown := set(arguments.names) - cases.keys():
        parser.error(f"there is no case {min(unknown)}")
    chosen = {name: cases[name] for name in arguments.names or cases}
    with tempfile.TemporaryDirectory() as scratch:
        print(measure(chosen, arguments.releases or Path(scratch), not arguments.without_picire))


if __name__ == "__main__":
    main()
