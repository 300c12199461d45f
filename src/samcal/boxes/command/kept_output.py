"""A numbered folder for the command, the output and the ending of each run."""

from __future__ import annotations

import os
from pathlib import Path

from samcal.boxes.command.process import FinishedProcess, Streams


def new_run_folder(parent: str, command: str) -> Path:
    """Make the next numbered folder in `parent`, and write the command into it.

    Making the folder claims its number, so runs side by side and later ones never clash.
    """
    os.makedirs(parent, 0o700, exist_ok=True)
    number = max((int(name) for name in os.listdir(parent) if name.isdecimal()), default=0)
    while True:
        number += 1
        folder = Path(parent, f"{number:04}")
        try:
            folder.mkdir(0o700)
        except FileExistsError:
            continue
        for name in ("command", "status", *Streams._fields):
            (folder / name).touch(0o600)  # since what a program prints is kept with its secrets
        (folder / "command").write_bytes(os.fsencode(f"{command}\n"))
        return folder


def write_ending(folder: Path, process: FinishedProcess) -> None:
    """Write a run's exit status, or why it was cut short, into its folder."""
    (folder / "status").write_text(f"{process.cut_short or process.status}\n")
