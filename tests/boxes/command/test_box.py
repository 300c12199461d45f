"""Real subprocesses that misbehave."""

import json
import os
import pickle
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from support import alive, records, wait_until

import samcal


def shell(script, **options):
    return samcal.Command(["sh", "-c", script, "sh", "{flags}"], **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("script", "options", "label"),
    [
        ("exit 3", {}, 3),
        ("exit 125", {}, "cannot test"),
        ("echo x; exit 125", {"label": "stdout"}, "cannot test"),
        ("kill -SEGV $$", {}, "signal SIGSEGV"),
        ("sleep 99", {"timeout": 0.1}, "timeout"),
        ("exec >&- 2>&-; sleep 99", {"timeout": 0.1}, "timeout"),
        ("yes", {"label": "stdout"}, "too much output"),
        ("yes >&2", {}, "too much output"),
        ("cat; echo ' done '", {"label": "stdout"}, "done"),
        (r"printf 'a\377'", {"label": "stdout"}, r"a\xff"),
        ("echo 'error: x' >&2", {"label": "regex:^error"}, True),
        ("echo fine", {"label": "regex:^error"}, False),
        ("echo version 12", {"label": r"regex:version (\d+)"}, "12"),
        ("echo a; echo; echo b; echo a", {"label": "lines"}, {"a": True, "b": True}),
        ("""echo '{"a": 1, "b": [2.5]}'""", {"label": "json"}, {"a": 1, "b": "[2.5]"}),
    ],
)
def test_labels(script, options, label):
    assert shell(script, **options)({"-a": True}) == label


@pytest.mark.parametrize(("ending", "label"), [("wait", "timeout"), ("exit 0", 0)])
def test_no_child_outlives_its_run(ending, label):
    assert shell(f"sleep 99 & echo $! > pid; {ending}", timeout=1)({"-a": False}) == label
    wait_until(lambda: not alive(int(Path("pid").read_text())))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("how", "jobs"),
    [(signal.SIGINT, 1), (signal.SIGINT, 3), (signal.SIGTERM, 1), (signal.SIGKILL, 3)],
)
def test_no_child_outlives_samcal(how, jobs):
    arguments = ["learn", "--flags", "-a -b -c", "--jobs", str(jobs), "--journal", "j", "--"]
    command = ["sh", "-c", "sleep 99 & echo $! >> pids; wait", "sh", "{flags}"]
    with subprocess.Popen(
        [sys.executable, "-m", "samcal", *arguments, *command], start_new_session=True
    ) as run:
        wait_until(lambda: Path("pids").exists() and len(Path("pids").read_text().split()) == jobs)
        if how == signal.SIGKILL:  # which cannot be held back while a run is being registered
            time.sleep(0.5)
        os.killpg(run.pid, how)
        assert run.wait(60) == (-9 if how == signal.SIGKILL else 130)
    wait_until(lambda: not any(alive(int(pid)) for pid in Path("pids").read_text().split()))
    assert not any("point" in record for record in records("j"))


@pytest.mark.slow
def test_a_longer_limit_runs_timed_out_points_again():
    def learn(timeout):
        box = shell('echo "$*" >> log; test "$*" = "-a -b" && sleep 1.5; true', timeout=timeout)
        return samcal.learn(box, ["-a", "-b"], journal="j")

    for _ in range(2):
        assert learn(0.7).tree.predict({"-a": True, "-b": True}) == "timeout"
    before, result = samcal.load("j").queries, learn(30)
    assert (result.tree.to_dict(), result.notes) == ({"label": 0}, ())
    new = [record for record in records("j") if "point" in record][before:]
    assert [r["point"] for r in new if r["role"] != "control"] == [{"-a": True, "-b": True}]
    assert len(Path("log").read_text().splitlines()) == result.queries
    assert samcal.verify("j")


def test_each_run_has_its_own_scratch_folder():
    box = samcal.Command(["sh", "-c", 'echo "$1" >> log; mkdir "$1/new"', "sh", "{tmp}", "{flags}"])
    result = samcal.learn(box, ["-a", "-b"])
    assert result.tree.to_dict() == {"label": 0}
    folders = Path("log").read_text().split()
    assert len(set(folders)) == result.queries >= 4
    assert not any(map(os.path.exists, folders))


def test_values_stay_text_also_in_the_line_to_paste():
    values = ["$(touch ran)", "{tmp}", "{other}", 'it\'s; "two"\nlines\\', ""]
    box = samcal.Command(
        [sys.executable, "-c", "import json, sys; print(json.dumps(sys.argv[1]))", "{v}", "{tmp}"],
        label="stdout",
    )
    result = samcal.learn(box, {"v": values})
    assert [json.loads(result.tree.predict({"v": value})) for value in values] == values
    for rule in samcal.rules(result):
        assert (
            subprocess.check_output(
                ["bash", "-c", rule.command], text=True, env={"TMPDIR": "."}
            ).strip()
            == rule.label
        )
    assert not Path("ran").exists()


@pytest.mark.parametrize(
    ("program", "message"),
    [
        ("no-such-program", "was not found"),
        ("./data", "is not executable"),
        ("./garbage", "format error"),
    ],
)
def test_a_program_that_cannot_run_is_an_error(program, message):
    Path("data").write_text("")
    Path("garbage").write_bytes(b"\0\1")
    Path("garbage").chmod(0o755)
    with pytest.raises(samcal.BlackBoxError, match=f"`{program}.*{message}"):
        samcal.learn(samcal.Command([program, "{flags}"]), ["-a"])


def test_output_that_is_not_json_is_an_error():
    with pytest.raises(samcal.BlackBoxError, match="expected one JSON object"):
        samcal.learn_many(shell("echo oops", label="json"), ["-a"])


@pytest.mark.slow
def test_ctrl_c_does_not_wait_for_a_function_on_a_thread():
    Path("slow.py").write_text("import time\ndef f(p):\n    open('begun', 'w'); time.sleep(999)")
    options = ["--function", "slow:f", "--features", "3", "--jobs", "2", "--json"]
    with subprocess.Popen(
        [sys.executable, "-m", "samcal", "learn", *options], stdout=subprocess.PIPE
    ) as run:
        try:
            wait_until(Path("begun").exists)
            run.send_signal(signal.SIGINT)
            assert json.loads(run.communicate(timeout=60)[0])["reason"] == "interrupted"
        finally:
            run.kill()
    assert run.returncode == 130


def test_ctrl_c_while_a_program_starts_leaves_no_child(monkeypatch):
    start, started = subprocess.Popen, []

    def interrupted(*arguments, **options):
        started.append(start(*arguments, **options))
        signal.raise_signal(signal.SIGINT)
        return started[0]

    monkeypatch.setattr(subprocess, "Popen", interrupted)
    assert samcal.learn(shell("exec sleep 20"), ["-a"]).reason == "interrupted"
    assert started[0].poll() == -signal.SIGKILL


def test_a_stop_ends_the_run_in_flight_and_no_later_one():
    box = shell('test -z "$1" || { touch begun; sleep 99; }')
    with ThreadPoolExecutor() as pool:
        in_flight = pool.submit(box, {"-a": True})
        wait_until(Path("begun").exists)
        box.stop()
        assert "it was stopped" in str(in_flight.exception(60))
    assert box({"-a": False}) == pickle.loads(pickle.dumps(box))({}) == 0


def test_a_command_does_not_change_when_it_is_used():
    def command():
        return samcal.Command(["test", "{flags:,}", "!=", "c"])

    used = command()
    samcal.learn(used, ["a", "b"])
    samcal.learn(used, ["c", "d"], journal="j", budget=2)
    assert used.describe() == command().describe()
    assert samcal.learn(command(), ["c", "d"], journal="j").claim == "proved"
