"""What a problem uses to run samcal and to write down everything that samcal does."""

import contextlib
import io
import json
import re
import shlex
import threading
from collections.abc import Callable, Iterator
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

JOURNAL = "journal.jsonl"
# The programs of the problems append what they were given to this file.
PROGRAM_LOG = "asked.log"
# The only things that differ between two runs of the same source, besides the problem's folder.
MASKS = {
    r'"seconds": [-+.e\d]+': '"seconds": SECONDS',
    r"127\.0\.0\.1:\d+": "127.0.0.1:PORT",
}
# How often the server looks whether it should stop, which each of its problems waits for.
SERVER_POLL_SECONDS = 0.01


class Recorder:
    """Collects the recording of one problem, which runs in the current folder."""

    def __init__(self) -> None:
        self._lines: list[str] = []

    def note(self, kind: str, text: object) -> None:
        """Add each line of `text` to the recording, marked with its kind."""
        self._lines.extend(f"{kind}: {line}" for line in str(text).splitlines())

    def note_result(self, result) -> None:
        """Add a result in the form that `--json` prints."""
        self.note("result", json.dumps(result.to_dict(), indent=1))

    def call(self, function: Callable, black_box: Callable, *arguments, **options):
        """Record `samcal.learn`, `learn_many` or `why` on a Python function, with a journal."""

        def watched(point):
            self.note("asked", point)
            return black_box(point)

        result = function(watched, *arguments, journal=JOURNAL, **options)
        self.note_result(result)
        return result

    def command(self, line: str) -> str:
        """Record the command `samcal LINE`, run in this process, and return what it printed.

        Standard error is left out, since its progress lines depend on the clock.
        """
        from samcal.cli import main

        output = io.StringIO()
        status = 0
        with contextlib.redirect_stdout(output), contextlib.redirect_stderr(io.StringIO()):
            try:
                main(shlex.split(line), prog_name="samcal")
            except SystemExit as ending:
                status = ending.code
        self.note("command", line)
        log = Path(PROGRAM_LOG)
        if log.exists():
            self.note("asked", log.read_text())
            log.unlink()
        self.note("printed", output.getvalue())
        self.note("exit status", status)
        return output.getvalue()

    def search(self, question: str, options: str) -> None:
        """Record `samcal why` or `samcal learn` with a journal and `--json`."""
        self.command(f"{question} --journal {JOURNAL} --json {options}")

    def write_program(self, body: str) -> None:
        """Write `box.sh`, which logs its arguments and then runs `body`."""
        Path("box.sh").write_text(f'echo "$*" >> {PROGRAM_LOG}\n{body}\n')

    @contextlib.contextmanager
    def service(self, black_box: Callable[[dict], bool]) -> Iterator[str]:
        """Serve on the loopback address, and yield the URL. A failing point gets status 500."""
        note = self.note

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                point = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
                note("asked", point)
                self.send_response(500 if black_box(point) else 200)
                self.send_header("Content-Length", "0")
                self.end_headers()

            def log_message(self, *arguments):
                """Keep requests off standard error."""

        with HTTPServer(("127.0.0.1", 0), Handler) as server:
            threading.Thread(target=server.serve_forever, args=[SERVER_POLL_SECONDS]).start()
            try:
                yield f"http://127.0.0.1:{server.server_port}/"
            finally:
                server.shutdown()

    def finish(self) -> str:
        """Add the journal, and return the recording with whatever varies masked."""
        if Path(JOURNAL).exists():
            self.note("journal", Path(JOURNAL).read_text())
        text = "\n".join(self._lines).replace(str(Path.cwd()), "FOLDER")
        for pattern, mask in MASKS.items():
            text = re.sub(pattern, mask, text)
        return text + "\n"
