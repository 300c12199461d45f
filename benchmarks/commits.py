"""python -m benchmarks.commits: the runs to the first bad commit, beside `git bisect run`."""

import json
import random
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import mean

from benchmarks.common import table

COMMITS = 200
# A run counts itself. Only git is told by exit 125 that a commit does not build.
RUN = 'echo >> "$1"; test ! -e broken || { echo "error: no build"; exit $2; }; test ! -e bug'
KINDS = {
    "a line": (0, 0, 1),
    "merges": (0.15, 0, 1),
    "merges; a tenth do not build": (0.15, 0.1, 1),
    "merges; stretches of 8 do not build": (0.15, 0.02, 8),
}


def make_history(folder: Path, seed: int, merges: float, breaks: float, stretch: int) -> str:
    """Make a repository with the tags good and bad. Return the id of the guilty commit."""
    rng = random.Random(seed)
    guilty = rng.randrange(1, COMMITS + 1)
    has_bug, broken_for = {0: False}, {0: 0}
    tips, stream = [0], []
    for number in range(COMMITS + 1):
        parents = []
        if number:
            place = rng.randrange(len(tips))
            parents = [tips[place]]
            if number == COMMITS or (len(tips) > 1 and rng.random() < merges):
                others = [tip for tip in tips if tip not in parents]
                parents += others if number == COMMITS else [rng.choice(others)]
            forks = len(parents) == 1 and rng.random() < merges
            tips = [tip for tip in tips if forks or tip not in parents] + [number]
            has_bug[number] = number == guilty or any(has_bug[parent] for parent in parents)
            starts = stretch if rng.random() < breaks else 0
            broken_for[number] = max(starts, broken_for[parents[0]] - 1) * (number < COMMITS)
        files = ["count", *["bug"] * has_bug[number], *["broken"] * bool(broken_for[number])]
        stream += ["commit refs/heads/main", f"mark :{number + 1}"]
        stream += [f"committer a <a@example.org> {10**9 + number} +0000", "data 0"]
        stream += [f"{'merge' if n else 'from'} :{parent + 1}" for n, parent in enumerate(parents)]
        stream.append("deleteall")
        for name in files:
            content = str(number) if name == "count" else name
            stream += [f"M 644 inline {name}", f"data {len(content)}", content]
    stream += ["reset refs/tags/good", "from :1", "reset refs/tags/bad", f"from :{COMMITS + 1}", ""]
    marks = folder.parent / "marks"
    git(folder.parent, "init", folder)
    git(folder, "fast-import", f"--export-marks={marks}", input="\n".join(stream))
    git(folder, "checkout", "--force", "main")
    return dict(map(str.split, marks.read_text().splitlines()))[f":{guilty + 1}"]


def git(folder: Path, *arguments, **options) -> str:
    command = ["git", *arguments]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, **options).stdout


def one_history(seed: int, kind: tuple) -> tuple[int, bool, int, bool]:
    """Return the runs of git and whether it named the guilty commit, and the same of samcal."""
    with tempfile.TemporaryDirectory() as scratch:
        folder, log, journal = (Path(scratch, name) for name in ("repository", "log", "journal"))
        guilty = make_history(folder, seed, *kind)
        why = [sys.executable, "-m", "samcal", "why", "--good-rev", "good", "--json"]
        command = [*why, "--journal", journal, "--", "sh", "-c", RUN, "sh", "/dev/null", "1"]
        cause = json.loads(subprocess.run(command, cwd=folder, capture_output=True).stdout)
        lines = map(json.loads, journal.read_text().splitlines())
        runs = sum(
            line.get("role") == "question" and "revision" in line and "left_out" not in line
            for line in lines
        )
        assert cause["commit"] in (guilty, None), f"seed {seed} blames an innocent commit"

        log.touch()
        git(folder, "bisect", "start", "bad", "good")
        said = git(folder, "bisect", "run", "sh", "-c", RUN, "sh", log, "125")
        git_has_it = f"{guilty} is the first bad commit" in said
        return len(log.read_text()), git_has_it, runs, cause["commit"] == guilty


def measure(repeats: int = 30) -> str:
    rows = []
    for name, kind in KINDS.items():
        results = [one_history(seed, kind) for seed in range(repeats)]
        by_git, named_by_git, by_samcal, named = zip(*results, strict=True)
        excess = [ours - theirs for ours, theirs in zip(by_samcal, by_git, strict=True)]
        cells = [
            f"{mean(by_git):.1f} ({sum(named_by_git)})",
            f"{mean(by_samcal):.1f} ({sum(named)})",
        ]
        rows.append([name, *cells, sum(more <= 1 for more in excess), max(excess)])
    head = ["git: mean runs (named)", "samcal: the same", "within git's + 1", "most above git's"]
    return table([f"{repeats} histories of {COMMITS} commits", *head], rows)


if __name__ == "__main__":
    print(measure(*map(int, sys.argv[1:])))
