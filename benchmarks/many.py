"""All outputs of each program and gene network, from shared runs."""

import functools
from typing import NamedTuple

import samcal
from benchmarks.common import (
    MEGABYTE,
    alone,
    in_processes,
    own_time,
    paragraphs,
    peak_bytes,
    table,
    targets,
)

COPIES = 50


class Published(NamedTuple):
    """GenTree's runs and exact outputs (Nguyen and Nguyen, ICSE 2021; medians of 11)."""

    runs: int
    exact: int | None


GENTREE = {
    "id": Published(609, 32),
    "uname": Published(189, 22),
    "cat": Published(1_660, 27),
    "mv": Published(4_532, 21),
    "ln": Published(2_143, 24),
    "date": Published(12_050, 17),
    "join": Published(4_001, 33),
    "grin": Published(1_828, 17),
    "ngircd": Published(28_711, 64),
    "vsftpd": Published(10_920, None),
}


class SystemOutcome(NamedTuple):
    """How the search for all outputs of one system went."""

    runs: int
    exact_outputs: int
    outputs: int
    seconds: float
    peak_bytes: int


def _learn(system: str, copies: int = 1) -> SystemOutcome:
    """Learn a system that gives each of its outputs under `copies` names."""
    outputs = targets(system)
    names = [[f"{target.name} {copy}" for copy in range(copies)] for target in outputs]

    def box(point):
        labels = {}
        for target, target_names in zip(outputs, names, strict=True):
            labels.update(dict.fromkeys(target_names, target(point)))
        return labels

    many, seconds = own_time(samcal.learn_many, box, outputs[0].features)
    exact = sum(
        target.equals(many.outputs[f"{target.name} 0"].tree.to_dict()) for target in outputs
    )
    return SystemOutcome(many.queries, exact, len(outputs), seconds, peak_bytes())


def _row(system: str, outcome: SystemOutcome) -> list:
    name = system.partition("-")[2]
    published_cells = ["", ""]
    if name in GENTREE:
        published_cells = [GENTREE[name].runs, GENTREE[name].exact or ""]
    exact = f"{outcome.exact_outputs} of {outcome.outputs}"
    return [name, outcome.runs, exact, *published_cells, f"{outcome.seconds:.0f}"]


def systems() -> str:
    """Return the table of runs for each system, beside GenTree's."""
    programs = [f"program-{name}" for name in GENTREE]
    genes = sorted({target.name.partition("/")[0] for target in targets("gene-*")})
    outcomes = dict(zip(programs + genes, in_processes(_learn, programs + genes), strict=True))
    total_runs = sum(outcomes[system].runs for system in programs)
    published_runs = sum(published.runs for published in GENTREE.values())
    rows = [
        *(_row(system, outcomes[system]) for system in programs),
        ["**the ten programs**", total_runs, "", published_runs, "", ""],
        *(_row(system, outcomes[system]) for system in genes),
    ]
    head = ["system", "runs", "exact", "GenTree's runs", "GenTree's exact", "own seconds"]
    megabytes = max(outcome.peak_bytes for outcome in outcomes.values()) / MEGABYTE
    return paragraphs(table(head, rows), f"No process passed {megabytes:.0f} MB.")


def copies() -> str:
    """Return a sentence on what outputs cost that only repeat others."""
    once = alone(_learn, "program-vsftpd")
    often = alone(functools.partial(_learn, copies=COPIES), "program-vsftpd")
    return (
        f"With each output of vsftpd repeated {COPIES} times, the learner takes "
        f"{often.seconds / once.seconds:.2f} times the time and "
        f"{often.peak_bytes / once.peak_bytes:.2f} times the peak memory."
    )
