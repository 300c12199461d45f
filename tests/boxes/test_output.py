"""A reply has what the run printed, and a run keeps to the terms that it is given."""

import pickle
import sys

import pytest

import samcal
from samcal.boxes.base import RunTerms, run_box
from samcal.boxes.command.process import BYTES_AT_EACH_END
from samcal.boxes.labels import both_ends, one_member_to_a_line
from samcal.search.labels import Ending
from samcal.sides.points import Objects


def test_errors_come_first_and_scratch_paths_are_named():
    reply = samcal.Command("echo in {tmp}/a; echo oops >&2", shell=True).run({})
    assert reply.output == "oops\nin {tmp}/a\n"
    assert reply.elapsed > 0


@pytest.mark.slow
def test_both_ends_of_a_long_stream_are_kept_whatever_the_label():
    script = "for n in range(200_000): print('line', n)"
    for label in ("status", "stdout"):
        output = samcal.Command([sys.executable, "-c", script], label=label).run({}).output
        lines = output.splitlines()
        assert (lines[0], lines[-1]) == ("line 0", "line 199999")
        assert {"line 20000", "line 180000"} <= set(lines)
        assert all(line.startswith("line ") for line in lines)
        assert len(output) <= 2 * BYTES_AT_EACH_END


def test_one_long_line_is_cut_between_words():
    assert set(both_ends(b"words " * BYTES_AT_EACH_END).split()) == {"words"}


def test_bytes_that_are_no_text_are_replaced():
    assert samcal.Command(["printf", r"a\377b"]).run({}).output == "a\ufffdb"


def test_a_run_past_its_time_limit_is_killed_also_behind_objects_on_a_worker():
    box = pickle.loads(pickle.dumps(samcal.Command(["sleep", "60"])))
    reply = run_box(box, False, Objects({}, {}, []), {}, RunTerms(time_limit=0.05))
    assert reply.ending is Ending.TIMEOUT


def test_json_gets_a_line_for_each_member():
    assert one_member_to_a_line('{"id": 7, "error": "é"}') == '{\n"id": 7,\n"error": "é"\n}'
    assert one_member_to_a_line("<p>no</p>") == "<p>no</p>"
