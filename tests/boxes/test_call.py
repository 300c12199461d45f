"""`Call` turns what a function raises into labels."""

import functools
import io
import json
import multiprocessing
import re
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from support import points

import samcal

KEYWORDS = {"strict": [False, True], "width": [None, 4, 80], "pad": ["", "."]}


def wrap(text, strict=False, width=None, pad=""):
    if pad and width is None:
        raise TypeError("padding needs a width")
    if strict and width:
        raise ValueError(f"{width} columns are not allowed at {object()}")
    return text


def expected(point):
    if point["pad"] and point["width"] is None:
        return "TypeError"
    return "ValueError" if point["strict"] and point["width"] else "ok"


@pytest.mark.parametrize("jobs", [1, 3])
def test_the_label_is_the_type_of_what_was_raised(jobs):
    result = samcal.learn(samcal.Call(wrap, "text"), KEYWORDS, jobs=jobs)
    assert all(result.tree.predict(point) == expected(point) for point in points(KEYWORDS))
    text = samcal.export(result, "rules")
    assert "TypeError: padding needs a width" in text
    assert "otherwise ok" in text


def test_a_message_is_one_label_whatever_varies_in_it():
    call = samcal.Call(wrap, "text", label="message")
    assert {call(point) for point in points(KEYWORDS)} == {
        "ok",
        "TypeError: padding needs a width",
        "ValueError: # columns are not allowed at <object object at #>",
    }


def test_the_order_of_a_set_in_a_message_makes_no_difference():
    def refuse(among):
        raise ValueError(f"must be one of {among}")

    call = samcal.Call(refuse, label="message")
    assert call({"among": "{'b', 'a'}"}) == call({"among": "{'a', 'b'}"})


def test_a_reply_has_the_type_and_the_message():
    reply = samcal.Call(wrap, "text").run({"pad": "."})
    assert reply.error_text == reply.output == "TypeError: padding needs a width"


def test_an_exception_that_cannot_be_printed_is_still_a_label():
    class UnprintableError(Exception):
        def __str__(self):
            raise RuntimeError

    def fail():
        raise UnprintableError

    assert samcal.Call(fail, label="message")({}) == "UnprintableError"


def test_only_an_exit_that_fails_is_a_label():
    call = samcal.Call(lambda status: sys.exit(status))
    assert [call({"status": status}) for status in (None, 0, 2)] == ["ok", "ok", "SystemExit"]


def test_ctrl_c_stops_the_search_and_is_no_label():
    def interrupted(x1, x2):
        if x1:
            raise KeyboardInterrupt

    result = samcal.learn(samcal.Call(interrupted), 2)
    assert result.reason == "interrupted"
    assert {run.label for run in result.runs} <= {"ok"}


def test_each_run_reads_a_file_in_memory_from_its_start():
    call = samcal.Call(json.load, io.StringIO("[1]"))
    assert [call({}), call({})] == ["ok", "ok"]


async def fetch(): ...


def lines():
    yield


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: samcal.Call(wrap("text")), "the function itself"),
        (lambda: samcal.Call(wrap, label="mesage"), "did you mean 'message'"),
        (lambda: samcal.Call(fetch), "asyncio.run"),
        (lambda: samcal.Call(lines), "is a generator"),
        (lambda: samcal.Call(wrap, lines()), "use up"),
        (lambda: samcal.learn(samcal.Call(wrap, ""), ["strikt"]), "did you mean 'strict'"),
        (lambda: samcal.learn(samcal.Call(wrap, ""), ["text"]), "multiple values"),
        (lambda: samcal.learn_many(samcal.Call(wrap, ""), KEYWORDS), "one label"),
    ],
)
def test_what_could_never_work_is_refused_before_a_run(make, message):
    with pytest.raises(samcal.UsageError, match=message):
        make()


def test_a_function_that_raises_without_call_gets_a_hint():
    with pytest.raises(samcal.BlackBoxError, match=r"ValueError(.|\n)*samcal.Call") as caught:
        samcal.why(lambda point: wrap("", **point), {"width": 4}, {"width": 4, "strict": True})
    assert isinstance(caught.value.__cause__, ValueError)
    with pytest.raises(samcal.BlackBoxError, match="label must be") as caught:
        samcal.learn(lambda point: 0.5, 1)
    assert "Call" not in str(caught.value)


def resample(rule=None, origin=None, closed=None, offset=None, limit=None):
    if origin and not rule:
        raise ValueError("an anchor means nothing without a frequency")
    if closed and limit:
        raise ValueError(f"cannot fill {limit} gaps in a half-open interval")


@pytest.mark.parametrize("label", ["type", "message"])
@pytest.mark.parametrize("jobs", [1, 3])
def test_why_keeps_to_the_bad_sides_exception(label, jobs):
    bad = {"origin": "start", "offset": (1, 2), "closed": "left", "rule": "1h", "limit": 3}
    call = samcal.Call(resample, label=label)
    cause = samcal.why(call, {}, bad, jobs=jobs, journal="j")
    assert cause.changes == samcal.load("j").changes == {"closed": "left", "limit": 3}
    assert "cannot fill" in samcal.export(cause, "rules")


def test_why_may_blame_a_keyword_that_the_function_does_not_take():
    cause = samcal.why(samcal.Call(wrap, ""), {"width": 4}, {"width": 8, "colour": "red"})
    assert (cause.label, cause.changes) == ("TypeError", {"colour": "red"})


def test_a_journal_resumes_and_notices_another_label_or_other_arguments():
    first = samcal.learn(samcal.Call(wrap, "hunter2"), KEYWORDS, journal="j")
    again = samcal.learn(samcal.Call(wrap, "hunter2"), KEYWORDS, journal="j")
    assert (again.queries, again.claim) == (first.queries + 4, first.claim)  # with controls
    assert samcal.export("j", "rules") == samcal.export(again, "rules")
    assert "hunter2" not in Path("j").read_text()
    with pytest.raises(samcal.FileError, match="labelled by 'type'"):
        samcal.learn(samcal.Call(wrap, "hunter2", label="message"), KEYWORDS, journal="j")
    other = samcal.learn(samcal.Call(functools.partial(wrap, "other")), KEYWORDS, journal="j")
    assert other.claim == "unconfirmed"


@pytest.mark.slow
def test_a_process_pool_gets_the_call_and_the_objects():
    features = {"obj": [(1, 2), {1, 2}, float("nan")], "allow_nan": [False, True]}
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        result = samcal.learn(samcal.Call(json.dumps), features, executor=pool, jobs=2)
    labels = [result.tree.predict(point) for point in points(features)]
    assert labels == ["ok", "ok", "TypeError", "TypeError", "ValueError", "ok"]


def test_the_command_takes_a_call_as_its_function(cli):
    Path("box.py").write_text("import samcal\ncall = samcal.Call(int, '12')")
    done = cli("why", "--good", "base=10", "--bad", "base=2", "--function", "box:call")
    assert "ValueError: invalid literal" in done.stdout


@pytest.mark.slow
def test_real_conflicts_of_pandas_are_found():
    import pandas as pd

    call = samcal.Call(pd.read_csv, io.StringIO("a,b\n1,2\n3,4\n"), label="message")
    features = {"index_col": [None, 0, False], "header": [0, [0, 1]], "usecols": [None, [0, 1]]}
    result = samcal.learn(call, features)
    assert all(result.tree.predict(point) == call(point) for point in points(features))
    conditions = [rule.condition for rule in samcal.rules(result)]
    assert any("index_col == False and header == [0, 1]" in text for text in conditions)


def test_an_example_shows_its_objects_as_they_are_written():
    def total(axis, start):
        if axis == (0, 1):
            raise TypeError("one axis at most")

    result = samcal.learn(samcal.Call(total), {"axis": [None, (0, 1)], "start": [None, 1]})
    assert "    at axis=(0, 1), start=None\n" in str(result)


def test_the_function_gets_numpy_scalars_and_enums_as_they_were_listed():
    call = samcal.Call(json.dumps)
    result = samcal.learn(call, {"obj": [1, np.int64(2)], "indent": [None, 2]})
    assert result.tree.predict({"obj": np.int64(2), "indent": 2}) == "TypeError"
    assert result.tree.predict({"obj": 1, "indent": 2}) == "ok"
    assert samcal.why(call, {"obj": 1}, {"obj": np.int64(2)}).label == "TypeError"
    assert call({"obj": 2}) == "ok"
    named = samcal.learn(samcal.Call(lambda flags: flags.name), {"flags": [re.I, re.M]})
    assert {run.label for run in named.runs} == {"ok"}
    with pytest.raises(samcal.UsageError, match="cannot be told from an equal value"):
        samcal.why(call, {"obj": 2, "indent": 1}, {"obj": np.int64(2), "indent": 2})


def test_an_example_of_many_keywords_can_be_pasted_into_the_call():
    def call(mode, **switches):
        if mode == "b" and not switches["s0"]:
            raise ValueError("no")

    keywords = {"mode": ["a", "b"], **{f"s{n}": [True, False] for n in range(7)}}
    example = str(samcal.learn(samcal.Call(call), keywords)).splitlines()[1]
    with pytest.raises(ValueError, match="no"):
        eval(f"call({example.strip().removeprefix('at ')})")
