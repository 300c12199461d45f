"""A real Dask cluster on the loopback interface."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import dask
import pytest
from distributed import Client, LocalCluster
from support import alive, exact, wait_until

import samcal
from samcal.run.cluster import as_executor

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        yield cluster


def test_a_killed_worker_loses_no_answer(cluster, tmp_path):
    def box(point):
        if sum(point.values()) == 3 and not (tmp_path / "killed").exists():
            (tmp_path / "killed").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return point["x1"] and point["x4"]

    with Client(cluster) as client:
        result = samcal.learn(box, 6, jobs=2, executor=client.get_executor(pure=False))
    assert Path("killed").exists()
    assert samcal.rules(result)[0].condition == "x1 and x4"
    assert exact(result, box)


def test_a_call_gets_lambdas_and_tuples_on_a_worker(cluster):
    # Dask would take the tuple for a task of its own, and run it.
    features = {"key": [None, lambda word: 1 / 0, (len, "text")]}
    with Client(cluster) as client:
        result = samcal.learn(samcal.Call(sorted, ["b", "a"]), features, jobs=2, executor=client)
    labels = [result.tree.predict({"key": key}) for key in features["key"]]
    assert labels == ["ok", "ZeroDivisionError", "TypeError"]


@pytest.mark.parametrize("engine", ["exact", "approxmc"])
def test_commands_and_counts_run_on_the_scheduler(cluster, cli, engine):
    options = ["--flags", "-n -g -r", "--depth", "2", "--engine", engine, "--json"]
    with Client(cluster) as client:
        before = client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)
        done = cli(
            "learn",
            *options,
            "--scheduler",
            cluster.scheduler_address,
            "--",
            "sort",
            "{flags}",
            "/dev/null",
        )
        tasks = client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks) - before
    result = json.loads(done.stdout)
    assert samcal.Tree.from_dict(result["tree"]).predict({"-n": True, "-g": True}) == 2
    assert tasks >= result["queries"] * (1 if engine == "exact" else 4)


def test_a_client_is_an_executor_and_programs_run_in_the_current_folder(cluster):
    Path("here").touch()
    box = samcal.Command(["sh", "-c", "echo >> log; test -f here && exit $#", "sh", "{flags}"])
    with Client(cluster) as client:
        result = samcal.learn(box, ["-a", "-b"], jobs=2, executor=client)
    assert exact(result, lambda point: sum(point.values()))
    assert Path("log").read_text().count("\n") == result.queries


def test_a_repeat_is_never_answered_from_dasks_cache(cluster):
    with Client(cluster) as client:
        executor = as_executor(client.get_executor())
        assert len(set(executor.map(os.urandom, [16] * 3))) == 3


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_no_run_outlives_samcal(cluster, how):
    options = ["--flags", "-a -b", "--scheduler", cluster.scheduler_address, "--"]
    command = ["sh", "-c", "timeout 99 sleep 99 & echo $! >> pids; wait", "sh", "{flags}"]
    with subprocess.Popen([sys.executable, "-m", "samcal", "learn", *options, *command]) as run:
        wait_until(lambda: Path("pids").exists() and Path("pids").read_text())
        run.send_signal(how)
    wait_until(lambda: not any(alive(int(pid)) for pid in Path("pids").read_text().split()), 30)


def test_the_rate_is_kept_among_workers(cluster):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            seen.append(time.monotonic())
            self.send_error(404)

    seen = []
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server, Client(cluster) as client:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        client.run(lambda: os.environ.update(NO_PROXY="127.0.0.1"))
        box = samcal.Http(f"http://127.0.0.1:{server.server_port}", send="query", rate=8)
        samcal.learn(box, 6, budget=12, jobs=2, executor=client)
        server.shutdown()
    assert seen[-1] - seen[0] > 1


def test_a_cluster_without_workers_is_named(caplog):
    options = {"n_workers": 0, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(**options) as empty,
        Client(empty) as client,
        dask.config.set({"distributed.scheduler.no-workers-timeout": "0.5s"}),
        pytest.raises(samcal.BlackBoxError, match=r"^the Dask scheduler at .* has had no worker"),
    ):
        samcal.learn(len, 3, executor=client)
    assert "Waiting for a worker" in caplog.text


def test_a_dead_scheduler_is_not_blamed_on_the_black_box():
    start = [sys.executable, "-m", "distributed.cli.dask_scheduler", "--host", "127.0.0.1"]
    options = ["--port", "0", "--dashboard-address", "127.0.0.1:0", "--scheduler-file", "s.json"]
    with subprocess.Popen([*start, *options]) as scheduler:
        try:
            wait_until(lambda: Path("s.json").exists() and Path("s.json").read_text())
            address = json.loads(Path("s.json").read_text())["address"]
            learn = ["learn", "--flags", "-a", "--scheduler", address, "--", "true", "{flags}"]
            run = subprocess.Popen(
                [sys.executable, "-m", "samcal", *learn], stderr=subprocess.PIPE, text=True
            )
            assert any("Waiting for a worker" in line for line in run.stderr)
        finally:
            scheduler.kill()
    stderr = run.communicate(timeout=100)[1]
    assert run.returncode == 1
    assert f"Dask scheduler at {address}" in stderr
    assert "lost" in stderr
    assert "black box" not in stderr
    assert "Traceback" not in stderr


def test_a_client_makes_the_papers_counts(cluster):
    with Client(cluster) as client:
        result = samcal.learn(lambda p: p["x1"], 2, depth=1, engine="approxmc", executor=client)
    assert exact(result, lambda p: p["x1"])
