"""One `samcal learn`, from its options to its exit status."""

from __future__ import annotations

import contextlib
import json
import os
import shlex
import sys
import tempfile
import threading
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click
import platformdirs

from samcal.api.load import Learned
from samcal.api.run_study import RUN_THREADS, drive, finish, open_study
from samcal.api.study import Study
from samcal.boxes.cluster import connect
from samcal.boxes.prompt import interview
from samcal.cli.group import FAILED, INTERRUPTED, UNFINISHED, complain, output_kept_clean, say
from samcal.cli.problem import black_box, describe
from samcal.cli.progress import showing_progress
from samcal.errors import FlakyError, SamcalError, UsageError
from samcal.files.model_file import Model
from samcal.learning.settings import Settings
from samcal.model.domain import Domain
from samcal.model.wording import counted, printable
from samcal.report.text import as_text


def run_learn(path: str | None, given: dict[str, Any], arguments: Sequence[str]) -> int:
    as_json, chosen, scheduler = (given.pop(key) for key in ("as_json", "journal", "scheduler"))
    model = describe(path, given)
    box, domain = black_box(model), domain_of(model)
    Settings.among(model.options)
    journal = Path(chosen) if chosen else _new_journal()
    with contextlib.ExitStack() as stack:
        stack.enter_context(output_kept_clean())
        executor = None
        if scheduler:
            executor, threads = stack.enter_context(connect(scheduler))
            model.options.setdefault("jobs", min(threads, 64))
        study = open_study(
            domain,
            Settings.among(model.options),
            box,
            many=bool(box and box.many),
            known=model.options.get("known", ()),
            journal=journal,
            executor=executor,
        )
        _announce(study, journal, model.notes)
        try:
            if box is None:
                result = finish(study, lambda: interview(study, say, _hear))
            else:
                with showing_progress(study, box):
                    result = drive(study, box, executor)
        except SamcalError as error:
            complain(error)
            extra = ["--noise", "0.1"] if isinstance(error, FlakyError) else []
            say(f"The runs so far are kept. To resume: {_resume(arguments, journal, extra)}")
            return FAILED
    status = show(result, as_json)
    if status:
        say(_advice(result, arguments, journal, model))
    if status == INTERRUPTED and any(t.name.startswith(RUN_THREADS) for t in threading.enumerate()):
        os._exit(status)  # Python would wait for the runs on those threads, which cannot be stopped
    return status


def domain_of(model: Model) -> Domain:
    if not model.features:
        raise UsageError("there are no features: give --flags, --features or a model file")
    return Domain(model.features, model.require)


def show(result: Learned, as_json: bool) -> int:
    """Print a result, and return its exit status."""
    click.echo(json.dumps(result.to_dict()) if as_json else as_text(result).rstrip("\n"))
    return exit_status(result)


def exit_status(result: Learned) -> int:
    if result.reason == "interrupted":
        return INTERRUPTED
    return UNFINISHED if result.status in ("refuted", "stopped") else 0


def _new_journal() -> Path:
    name = f"{time.strftime('%Y%m%d-%H%M%S')}-{os.getpid()}-{os.urandom(2).hex()}.jsonl"
    folder = platformdirs.user_state_path("samcal")
    with contextlib.suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    return (folder if os.access(folder, os.W_OK) else Path(tempfile.gettempdir())) / name


def _announce(study: Study, journal: Path, notes: Sequence[str]) -> None:
    resumed = study.session.queries
    say(
        f"Journal: {printable(str(journal))}"
        + f" (resuming after {counted(resumed, 'run')})" * bool(resumed)
    )
    for note in (*notes, *study.notes, *study.session.notes):
        say(f"Note: {printable(note)}")


def _hear() -> str | None:
    click.echo("label> ", err=True, nl=False)
    return sys.stdin.readline() or None


def _advice(result: Learned, arguments: Sequence[str], journal: Path, model: Model) -> str:
    if result.status == "refuted":
        deeper = ["--depth", str(model.options["depth"] + 1)]
        return f"To go on from these runs: {_resume(arguments, journal, deeper)}"
    raised = {
        "budget": ["--budget", str(max(2 * result.queries, result.queries + 100))],
        "round limit": ["--max-rounds", str(2 * result.queries)],
    }
    if result.reason == "size limit":
        return "Try a coarser label, or fewer features."
    return f"To resume: {_resume(arguments, journal, raised.get(result.reason or '', []))}"


def _resume(arguments: Sequence[str], journal: Path, option: Sequence[str]) -> str:
    """The same command line with this journal, and with `option` in place of its old value."""
    end = arguments.index("--") if "--" in arguments else len(arguments)
    replaced, kept, words = {"--journal", *option[:1]}, [], iter(arguments[:end])
    for word in words:
        if word in replaced:
            next(words, None)
        elif word.partition("=")[0] not in replaced:
            kept.append(word)
    return shlex.join(["samcal", *kept, *option, "--journal", str(journal), *arguments[end:]])
