"""Time the same work on a revision and on the working tree, and print both. No file is changed."""

import argparse
from pathlib import Path

from benchmarks import revisions
from benchmarks.common import MEGABYTE
from benchmarks.workloads import WORKLOADS, Figures, compile_for, run_workload

ROW = "{:<21}{:>18}{:>9}{:>15}{:>15}{:>13}"


def best_figures(name: str, sources: list[Path], arguments: argparse.Namespace) -> list[Figures]:
    """Return the fastest repeat of a workload for each source.

    The sources take turns, because the speed of a shared machine drifts.
    """
    repeats = [[] for _ in sources]
    for _ in range(arguments.repeats):
        for source, measured in zip(sources, repeats, strict=True):
            measured.append(run_workload(name, source, arguments.targets))
    return [min(measured, key=lambda figures: figures.seconds) for measured in repeats]


def row(name: str, old: Figures, new: Figures) -> str:
    """Return the line that compares the figures of one workload."""
    return ROW.format(
        name,
        f"{old.seconds:.3g} > {new.seconds:.3g}",
        f"{new.seconds / old.seconds:.2f}",
        f"{new.cpu_seconds / old.cpu_seconds:.2f}",
        "" if old.runs is None else f"{old.runs} > {new.runs}",
        f"{old.peak_bytes / MEGABYTE:.0f} > {new.peak_bytes / MEGABYTE:.0f}",
    )


def main() -> None:
    """Compare the workloads that the command line chooses."""
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.compare_speed",
        description=__doc__,
        epilog=f"The workloads: {', '.join(WORKLOADS)}.",
    )
    parser.add_argument("revision", help="a commit to compare with")
    parser.add_argument(
        "prefixes", nargs="*", metavar="name", help="the start of workloads' names; by default all"
    )
    parser.add_argument("--targets", type=Path, help="the folder of real targets")
    parser.add_argument("--repeats", type=int, default=1, help="the fastest repeat is shown")
    arguments = parser.parse_args()
    prefixes = tuple(arguments.prefixes or WORKLOADS)
    for prefix in prefixes:
        if not any(name.startswith(prefix) for name in WORKLOADS):
            parser.error(f"no workload's name starts with {prefix}")
    if arguments.repeats < 1:
        parser.error("--repeats must be at least 1")
    if arguments.targets and not (arguments.targets / "targets.py").is_file():
        parser.error(f"{arguments.targets} has no targets.py")
    try:
        sources = [revisions.source_of(arguments.revision), revisions.WORKING_SOURCE]
    except revisions.UnknownRevisionError as error:
        parser.error(str(error))

    print(f"Each pair is {arguments.revision} > the working tree. A ratio above 1 is a slowdown.")
    print(ROW.format("", "seconds", "ratio", "process's CPU", "runs", "peak MB"), flush=True)
    prepared = {None}
    for name, workload in WORKLOADS.items():
        if not name.startswith(prefixes):
            continue
        if workload.needs_targets and arguments.targets is None:
            print(f"{name} is left out: it needs --targets")
            continue
        if workload.prepare not in prepared:
            prepared.add(workload.prepare)
            for source in sources:
                compile_for(name, source)
        print(row(name, *best_figures(name, sources, arguments)), flush=True)


if __name__ == "__main__":
    main()
