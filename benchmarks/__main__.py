"""python -m benchmarks TARGETS [SECTION...]: measure, and rewrite the tables in the docs."""

import argparse
import os
import platform
import re
import sys
import tempfile
from pathlib import Path

from filelock import FileLock

from benchmarks import (
    approxmc,
    causes,
    checking,
    commits,
    engine,
    fitted,
    guesses,
    large_tree,
    many,
    models,
    noise,
    peers,
    picture,
    programs,
    real,
    speed,
    synthetic,
    timing,
    upgrades,
    why,
)
from benchmarks.common import beside_targets

PAGE = Path(__file__).parent.parent / "docs" / "benchmarks.md"
SECTIONS = {
    "why": why.planted,
    "pairs": why.real_pairs,
    "messages": why.messages,
    "commits": commits.measure,
    "upgrades": lambda: upgrades.section(beside_targets("upgrades/cases.json")),
    "tree": large_tree.measure,
    "flaky": why.flaky,
    "background": why.background,
    "large": why.large,
    "programs": programs.measure,
    "check": checking.measure,
    "causes": causes.measure,
    "past": guesses.past_runs,
    "budget": guesses.on_a_budget,
    "sums": guesses.on_sums,
    "models": lambda: models.models(beside_targets("models")),
    "fitted": fitted.models,
    "thresholds": fitted.thresholds,
    "timing": timing.timing,
    "scale": speed.large_problems,
    "random": synthetic.given_depth,
    "wide": synthetic.wide,
    "targets": real.one_output,
    "many": many.systems,
    "copies": many.copies,
    "peers": peers.learners,
    "noise": noise.measure,
    "parallel": speed.parallel,
    "startup": speed.startup,
    "first": speed.first_time,
    "paper": approxmc.measure,
    "engine": engine.against_dense,
    "limits": engine.limits,
    "closing": real.closing_proofs,
    "picture": picture.draw_sort,
}


def machine() -> str:
    """Return the sentence that says where the figures were measured."""
    info = Path("/proc/cpuinfo")
    name = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    processor = name[1] if name else platform.machine()
    return f"Measured on {os.cpu_count()} cores of {processor}, Python {platform.python_version()}."


def publish(name: str, text: str) -> None:
    """Print a section, and put it between its two markers on the page."""
    print(f"\n{name}\n{text}", flush=True)
    block = re.compile(rf"(?<=<!-- {name} -->\n).*?(?=<!-- /{name} -->)", re.DOTALL)
    with FileLock(Path(tempfile.gettempdir(), "samcal-benchmarks.lock")):  # Sections may overlap.
        PAGE.write_text(block.sub(lambda _: text + "\n", PAGE.read_text()))


def main() -> None:
    """Measure and publish the sections that the command line chooses."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("targets", type=Path, help="the folder of real targets")
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; by default all")
    arguments = parser.parse_args()
    if not (arguments.targets / "targets.py").is_file():
        parser.error(f"{arguments.targets} has no targets.py")
    if unknown := set(arguments.sections) - SECTIONS.keys():
        parser.error(f"there is no section {min(unknown)}")
    sys.path.append(str(arguments.targets.resolve()))
    publish("machine", machine())
    for name in arguments.sections or SECTIONS:
        publish(name, SECTIONS[name]())


if __name__ == "__main__":
    main()
