"""A real Dask scheduler and workers, on loopback only and with no dashboard."""

import json
import os
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
from command_line import has_ended, nlpsolve, read_lines, spawn, wait_until, without_times, write
from test_batch_runner import Antic

from nlpsolve.batch.cluster import ClusterRunner
from nlpsolve.batch.runner import in_order

FIT = """\
parameters:
  height: {csv: data.csv, column: height}
variables: {level: 0}
minimize: sum(cosh(level - height[i]) for i in 1..3)
"""
FIT_BY_NAME = """\
sets: {sites: [north]}
tables: {readings: {file: data.csv}}
variables:
  level[s in sites]: 0
minimize: sum(cosh(level[north] - r.height) for r in readings)
"""


@pytest.fixture
def cluster(tmp_path):
    """The scheduler's address and two workers, whose folder holds none of the models."""
    home = tmp_path / "cluster"
    home.mkdir()
    processes = []

    def dask(*arguments):
        command = [sys.executable, "-m", "dask", *arguments, "--host", "127.0.0.1"]
        command += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        environment = os.environ | {"PYTHONPATH": str(Path(__file__).parent)}
        options = {"cwd": home, "env": environment, "stderr": subprocess.DEVNULL}
        processes.append(subprocess.Popen(command, **options))

    try:
        contact = home / "scheduler.json"
        dask("scheduler", "--port", "0", "--scheduler-file", contact)
        for _ in range(2):
            dask("worker", "--scheduler-file", contact, "--nthreads", "1", "--no-nanny")
        wait_until(lambda: contact.exists() and contact.read_text().endswith("}"))
        yield contact, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_cluster_that_loses_a_worker_gives_the_local_records(cluster, tmp_path, monkeypatch):
    contact, workers = cluster
    address = json.loads(contact.read_text())["address"]
    monkeypatch.chdir(tmp_path)
    for number in range(12):
        write(Path(f"models/{number}/fit.yaml"), FIT_BY_NAME if number % 2 else FIT)
        write(Path(f"models/{number}/data.csv"), f"height\n0\n1\n{number / 4}\n")
    with ClusterRunner(str(contact), None) as runner:
        runner._client.wait_for_workers(2)
        bad, good = in_order(runner.run([Antic("crash"), Antic("plain")]))
    assert bad.status == "error" and isinstance(good, int)

    victim, survivor = (psutil.Process(worker.pid) for worker in workers)
    with spawn("batch", "models", "--scheduler", address, "--output", "remote.jsonl") as batch:
        [solving] = wait_until(victim.children)  # It has a job, and has not finished it.
        victim.kill()
        _, complaints = batch.communicate()
    assert (batch.returncode, complaints) == (0, "")
    assert wait_until(lambda: has_ended(solving)) and survivor.children() == []

    nlpsolve("batch", "models", "--output", "local.jsonl", "--jobs", 1)
    remote, local = (without_times(read_lines(Path(f"{n}.jsonl"))) for n in ("remote", "local"))
    assert remote == local and len({record["objective"] for record in remote}) > 6


def test_without_dask_the_message_has_the_install_command(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    shown = nlpsolve("batch", write(tmp_path / "m.yaml", FIT), "--scheduler", "tcp://127.0.0.1:0")
    assert shown.status == 2 and "pip install 'nlpsolve[cluster]'" in shown.err
