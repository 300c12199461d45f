"""What `learn` and `why` share: a black box and a journal, run to a result or to advice."""

from __future__ import annotations

import contextlib
import itertools
import json
import os
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, TypeVar

import click
import platformdirs

from samcal.boxes.command.box import Command
from samcal.boxes.http.urls import shell_word
from samcal.boxes.person import interview
from samcal.cli.group import INTERRUPTED, UNFINISHED, complain, output_kept_clean, say
from samcal.cli.problem import black_box, describe
from samcal.cli.two_sides import add_sides, take_sides
from samcal.errors import FlakyError, SamcalError, UsageError
from samcal.formats.problem import Problem
from samcal.report.cause_text import Words
from samcal.run.cluster import connect
from samcal.run.ledger import Found, Ledger
from samcal.run.run_study import RUN_THREADS, drive, finish
from samcal.search.settings import Settings
from samcal.space.constraints.domain import Domain
from samcal.space.wording import counted, printable

_REHEARSED = 5
_Study = TypeVar("_Study", bound=Ledger[Any])


class Job:
    """One command line. Making it finds whatever is wrong with that, and runs nothing."""

    def __init__(self, path: str | None, given: dict[str, Any], arguments: Sequence[str]) -> None:
        self.as_json, chosen, self._scheduler = map(given.pop, ("as_json", "journal", "scheduler"))
        self.dry = given.pop("dry_run")
        self._arguments, sides = arguments, take_sides(given)
        self.model = model = describe(path, given)
        self.sides = add_sides(model, sides) if sides else None
        self.box = black_box(model)
        self.domain = self.sides.between.domain if self.sides else domain_of(model)
        self.by_hand = {"passing": model.passing} if self.sides else None
        if self.sides and isinstance(self.box, Command):
            self.box.sides = self.sides.values
        Settings.among(model.options)
        self.journal = None if self.dry else Path(chosen) if chosen else _new_journal()

    def rehearse(self, begin: Callable[[Settings, Executor | None], Ledger[Any]]) -> int:
        """Print the first runs of a new start. Later ones would depend on the answers."""
        with contextlib.closing(begin(Settings.among(self.model.options), None)) as study:
            self._say_notes(study)
            words = Words(study.contents.box, self.sides.values if self.sides else None)
            points = list(itertools.islice(iter(study.ask, None), _REHEARSED))
            lines = [words.command(point) or json.dumps(point) for point in points]
        whole = json.dumps({"points": points, "commands": list(map(words.command, points))})
        click.echo(whole if self.as_json else "\n".join(lines))
        say("Nothing was run. Later runs depend on the answers.")
        return 0

    def run(
        self,
        begin: Callable[[Settings, Executor | None], _Study],
        progress: Callable[[_Study], AbstractContextManager[None]],
    ) -> Any:
        """The result; or None after an error, which has been shown."""
        with contextlib.ExitStack() as stack:
            stack.enter_context(output_kept_clean())
            executor = None
            if self._scheduler:
                executor, threads = stack.enter_context(connect(self._scheduler))
                self.model.options.setdefault("jobs", min(threads, 64))
            study = begin(Settings.among(self.model.options), executor)
            self._announce(study)
            try:
                if self.box is None:
                    return self._interview(study)
                with progress(study):
                    return drive(study, self.box, executor)
            except SamcalError as error:
                complain(error)
                if isinstance(error, FlakyError) and error._lasting:
                    return None  # the runs since the change are of another black box
                noisy = isinstance(error, FlakyError) and not study.contents.settings.flaky
                if noisy and not study.contents.settings.noise:
                    say(f"If a failure comes only sometimes: {self.again(switch='--flaky')}")
                extra = ["--noise", "0.1"] if noisy else []
                when = "If any run may be wrong" if noisy else "To resume"
                if not study.withdrawn:
                    say(f"The runs so far are kept. {when}: {self.again(extra)}")
                return None

    def again(
        self, option: Sequence[str] = (), verb: str = "", drop: Sequence[str] = (), switch: str = ""
    ) -> str:
        """The same command line with this journal, and with `option` in place of its old value."""
        arguments = self._arguments
        end = arguments.index("--") if "--" in arguments else len(arguments)
        replaced, kept, words = {"--journal", *option[:1], *drop}, [], iter(arguments[1:end])
        for word in words:
            if word in replaced:
                next(words, None)
            elif word.partition("=")[0] not in replaced:
                kept.append(word)
        own = [*kept, *option, *filter(None, [switch]), "--journal", str(self.journal)]
        return " ".join(map(shell_word, ["samcal", verb or arguments[0], *own, *arguments[end:]]))

    def resumption(self, queries: int, reason: str | None) -> str:
        raised = {
            "budget": ["--budget", str(max(2 * queries, queries + 100))],
            "round limit": ["--max-rounds", str(2 * queries)],
        }
        return f"To resume: {self.again(raised.get(reason or '', []))}"

    def _announce(self, study: Ledger[Any]) -> None:
        resumed = f" (resuming after {counted(study.queries, 'run')})" * bool(study.queries)
        say(f"Journal: {printable(str(self.journal))}{resumed}")
        self._say_notes(study)

    def _say_notes(self, study: Ledger[Any]) -> None:
        for note in (*self.model.notes, *study.opening_notes):
            say(f"Note: {printable(note)}")

    def _interview(self, study: Ledger[Found]) -> Found:
        words = Words(self.by_hand, self.sides.values if self.sides else None).setting
        own, decode = study.contents.ends, study.domain.space.decode
        ends = own and (decode(own.good), decode(own.bad))
        return finish(study, lambda: interview(study, say, _hear, words, ends))


def domain_of(model: Problem) -> Domain:
    if not model.features:
        raise UsageError("there are no features: give --flags, --features or a model file")
    return Domain(model.features, model.require)


def exit_status(result: Any) -> int:
    if result.reason == "interrupted":
        return INTERRUPTED
    return UNFINISHED if result.status in ("refuted", "stopped") else 0


def leave(status: int) -> int:
    if status == INTERRUPTED and any(t.name.startswith(RUN_THREADS) for t in threading.enumerate()):
        os._exit(status)  # Python would wait for the runs on those threads, which cannot be stopped
    return status


def _new_journal() -> Path:
    name = f"{time.strftime('%Y%m%d-%H%M%S')}-{os.getpid()}-{os.urandom(2).hex()}.jsonl"
    folder = platformdirs.user_state_path("samcal")
    with contextlib.suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    return (folder if os.access(folder, os.W_OK) else Path(tempfile.gettempdir())) / name


def _hear() -> str | None:
    click.echo("label> ", err=True, nl=False)
    return sys.stdin.readline() or None
