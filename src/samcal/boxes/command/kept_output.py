"""A numbered folder for the command, the output and the ending of each run."""

from __future__ import annotations

import itertools
import os
from pathlib import Path

from samcal.boxes.command.process import FinishedProcess


def new_run_folder(parent: str, command: str) -> Path:
    """Making the folder claims its number, so runs side by side and later ones never clash."""
    os.makedirs(parent, exist_ok=True)
    last = max((int(name) for name in os.listdir(parent) if name.isdecimal()), default=0)
    numbers = itertools.count(last + 1)
    while True:
        folder = Path(parent, f"{next(numbers):04}")
        try:
            folder.mkdir()
        except FileExistsError:
            continue
        (folder / "command").write_bytes(os.fsencode(f"{command}\n"))
        return folder


def write_ending(folder: Path, ending: FinishedProcess) -> None:
    (folder / "status").write_text(f"{ending.cut_short or ending.status}\n")
