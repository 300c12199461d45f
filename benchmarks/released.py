"""This checkout beside the first release, on the same work."""

import contextlib
import json
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import mean

from benchmarks.common import beside_targets, table
from samcal.engines.exact.limits import memory_needed

RELEASE = "11c975e"
ROOT = Path(__file__).parent.parent
PROOFS = {
    "full 200 4": "`depth=4`, 200 features, a full target",
    "shallow 200 4": "the same, a target of depth 1",
    "full 50 5": "`depth=5`, 50 features, a full target",
    "shallow 50 5": "the same, a target of depth 2",
    "full 100 5": "a full target at (100, 5)",
    "full 40 6": "at (40, 6)",
    "full 20 8": "at (20, 8)",
}
OTHERS = {
    "many rules": '`rules` on "more than 6 of 12 flags" among 30',
    "constrained": "one run on a planted failure in financial.dimacs",
    "known runs": "100,000 known runs over 40 features",
    "known file": "the same from a CSV file, with a journal",
}


def _run(source, name):
    command = [sys.executable, "-P", ROOT / "benchmarks/workloads.py", name, beside_targets("")]
    env = {**os.environ, "PYTHONPATH": str(source)}
    return json.loads(subprocess.run(command, env=env, capture_output=True, check=True).stdout)


def _row(title, old, new):
    return [
        title,
        f"{old['seconds']:.3g}",
        f"{new['seconds']:.3g}",
        f"{old['seconds'] / new['seconds']:.1f}",
        f"{old['runs']:,.0f} and {new['runs']:,.0f}" if "runs" in old else "",
        f"{old['peak'] / 1e6:.0f} and {new['peak'] / 1e6:.0f}",
    ]


@contextlib.contextmanager
def _sources():
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE, "src"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        yield Path(folder, "src"), ROOT / "src"


def closing_proofs() -> str:
    with _sources() as sources, ThreadPoolExecutor(2) as pool:
        old, new = (own["found"] for own in pool.map(_run, sources, ["depths"] * 2))
    rows = [
        [
            title,
            sum(d > 0 for d, _ in own),
            sum(d >= 4 for d, _ in own),
            round(mean(n for _, n in own)),
        ]
        for title, own in (("released", old), ("now", new))
    ]
    gains = [now - before for (before, _), (now, _) in zip(old, new, strict=True)]
    return table([f"of {len(new)} targets", "proved", "to depth 4 or more", "mean runs"], rows) + (
        f"\n\n{sum(gain > 0 for gain in gains)} targets are proved deeper than they were, and "
        f"{sum(gain < 0 for gain in gains)} less deep."
    )


def measure() -> str:
    with _sources() as sources:
        for source in sources:  # compiling would count towards the peak memory
            _run(source, "shallow 50 5")
        names = [*PROOFS, *OTHERS, "long run"]
        found = {name: [_run(source, name) for source in sources] for name in names}
    head = ["work", "released, seconds", "now", "times faster", "runs", "peak MB"]
    rows = [_row(title, *found[name]) for name, title in {**PROOFS, **OTHERS}.items()]
    shallow = [
        found[f"shallow {size}"][1]["seconds"] / found[f"full {size}"][1]["seconds"]
        for size in ("200 4", "50 5")
    ]
    old, new = found["long run"]
    own = " and ".join(f"{side['own'] / 1e6:.0f}" for side in found["known runs"])
    return table(head, rows) + (
        f"\n\nThe two shallow targets take {shallow[0]:.1f} and {shallow[1]:.1f} times as long as "
        f"the full ones; the first has a memory estimate of {memory_needed(200, 4) / 1e6:.0f} MB. "
        f"Beyond the process and its input, the known runs take {own} MB. "
        f'On "more than 5 of 11 flags" among 25, own time for a run is {1e3 * new["early"]:.1f} ms '
        f"over 500 runs and {1e3 * new['late']:.1f} ms over {new['runs']:,}: "
        f"{new['late'] / new['early']:.2f} times as much (released: {1e3 * old['early']:.1f} and "
        f"{1e3 * old['late']:.1f} ms, {old['late'] / old['early']:.2f} times)."
    )
