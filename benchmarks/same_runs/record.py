"""Record problems with whichever samcal Python finds. The arguments are FOLDER NAME..."""

import contextlib
import inspect
import os
import sys
import tempfile
import traceback
from pathlib import Path

from benchmarks.same_runs import learn_problems, why_problems
from benchmarks.same_runs.recorder import Recorder

# A problem is a function of a Recorder, and its name starts with its question.
PROBLEMS = {
    name: function
    for module in (why_problems, learn_problems)
    for name, function in inspect.getmembers(module, inspect.isfunction)
    if name.startswith(("why_", "learn_"))
}


def recording_of(name: str) -> str:
    """Run one problem in an empty folder, and return its recording."""
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        os.environ["XDG_STATE_HOME"] = str(Path(scratch, "state"))
        recorder = Recorder()
        try:
            PROBLEMS[name](recorder)
        except Exception as error:
            # A crash is a difference like any other, and must not hide those of later problems.
            print(f"{name} crashed:\n{traceback.format_exc()}", file=sys.stderr)
            recorder.note("crash", repr(error))
        return recorder.finish()


if __name__ == "__main__":
    os.environ["LC_ALL"] = "C"
    for problem in sys.argv[2:]:
        Path(sys.argv[1], problem).write_text(recording_of(problem))
