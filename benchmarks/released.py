"""This checkout beside the first release, on the same work."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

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
        f"{old['runs']:,} and {new['runs']:,}" if "runs" in old else "",
        f"{old['peak'] / 1e6:.0f} and {new['peak'] / 1e6:.0f}",
    ]


def measure() -> str:
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE, "src"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        sources = Path(folder, "src"), ROOT / "src"
        for source in sources:  # compiling would count towards the peak memory
            _run(source, "full 50 5")
        names = [*PROOFS, *OTHERS, "long run"]
        found = {name: [_run(source, name) for source in sources] for name in names}
    head = ["work", "released, seconds", "now", "times faster", "runs", "peak MB"]
    rows = [_row(title, *found[name]) for name, title in {**PROOFS, **OTHERS}.items()]
    shallow = [
        found[f"shallow {size}"][1]["seconds"] / found[f"full {size}"][1]["seconds"]
        for size in ("200 4", "50 5")
    ]
    old, new = found["long run"]
    return table(head, rows) + (
        f"\n\nThe two shallow targets take {shallow[0]:.1f} and {shallow[1]:.1f} times as long as "
        f"the full ones; the first has a memory estimate of {memory_needed(200, 4) / 1e6:.0f} MB. "
        f'On "more than 5 of 11 flags" among 25, own time for a run is {1e3 * new["early"]:.1f} ms '
        f"over 500 runs and {1e3 * new['late']:.1f} ms over {new['runs']:,}: "
        f"{new['late'] / new['early']:.2f} times as much (released: {1e3 * old['early']:.1f} and "
        f"{1e3 * old['late']:.1f} ms, {old['late'] / old['early']:.2f} times)."
    )
