"""All outputs of each program and gene network, from shared runs."""

import samcal
from benchmarks.common import alone, in_processes, own_time, peak_bytes, table, targets

# Runs and exact outputs as published for GenTree (Nguyen and Nguyen, ICSE 2021; medians of 11).
GENTREE = {
    "id": (609, 32),
    "uname": (189, 22),
    "cat": (1_660, 27),
    "mv": (4_532, 21),
    "ln": (2_143, 24),
    "date": (12_050, 17),
    "join": (4_001, 33),
    "grin": (1_828, 17),
    "ngircd": (28_711, 64),
    "vsftpd": (10_920, ""),
}


def _learn(task):
    system, copies = task
    outputs = targets(system)
    names = [[f"{target.name} {copy}" for copy in range(copies)] for target in outputs]

    def box(point):
        labels = [target(point) for target in outputs]
        return {name: label for own, label in zip(names, labels, strict=True) for name in own}

    many, seconds = own_time(samcal.learn_many, box, outputs[0].features)
    right = sum(t.equals(many.outputs[f"{t.name} 0"].tree.to_dict()) for t in outputs)
    return many.queries, f"{right} of {len(outputs)}", seconds, peak_bytes()


def systems() -> str:
    programs = [f"program-{name}" for name in GENTREE]
    genes = sorted({target.name.partition("/")[0] for target in targets("gene-*")})
    found = in_processes(_learn, [(system, 1) for system in programs + genes])
    rows = [
        [
            system.partition("-")[2],
            runs,
            right,
            *GENTREE.get(system.partition("-")[2], ("", "")),
            f"{seconds:.0f}",
        ]
        for system, (runs, right, seconds, _) in zip(programs + genes, found, strict=True)
    ]
    ours, theirs = (sum(row[column] for row in rows[: len(programs)]) for column in (1, 3))
    rows.insert(len(programs), ["**the ten programs**", ours, "", theirs, "", ""])
    head = ["system", "runs", "exact", "GenTree's runs", "GenTree's exact", "own seconds"]
    return f"{table(head, rows)}\n\nNo process passed {max(own[3] for own in found) / 1e6:.0f} MB."


def copies() -> str:
    once, often = (alone(_learn, ("program-vsftpd", count)) for count in (1, 50))
    return (
        f"With each output of vsftpd repeated 50 times, the learner takes {often[2] / once[2]:.2f} "
        f"times the time and {often[3] / once[3]:.2f} times the peak memory."
    )
