"""A real Dask cluster on the loopback interface."""

import json
import os
import signal
from pathlib import Path

import pytest
from distributed import Client, LocalCluster
from support import exact

import samcal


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
    assert result.status == "proved"
    assert exact(result, box)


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
