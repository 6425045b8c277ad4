"""The runner's promises, with jobs that misbehave on purpose."""

import os
import signal
import time
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
from command_line import has_ended

from nlpsolve.batch import supervisor
from nlpsolve.batch.local import LocalRunner
from nlpsolve.batch.runner import Failure, in_order
from nlpsolve.core.errors import InputError, Place


@dataclass
class Antic:
    kind: str
    patience: float = 120.0

    def run(self, allow):
        match self.kind:
            case "hang":
                allow(0.2)
                time.sleep(1000)
            case "crash":
                os.kill(os.getpid(), signal.SIGKILL)
            case "exit":
                os._exit(3)
            case "hoard":
                return np.ones(2**55)
            case "raise":
                raise ZeroDivisionError("oops")
            case "refuse":
                raise InputError("no good", Place("m.yaml", 3, 1), "Mend it.")
            case "chatter":
                os.write(1, b"a library prints\n")
        return os.getpid()


def test_a_bad_job_costs_only_its_own_outcome():
    kinds = ["hang", "crash", "exit", "hoard", "raise", "refuse"]
    jobs = [Antic(kind) for bad in kinds for kind in (bad, "chatter")]
    with LocalRunner(2) as runner:
        outcomes = list(in_order(runner.run(jobs)))
    assert all(isinstance(outcome, int) for outcome in outcomes[1::2])
    failures = dict(zip(kinds, outcomes[::2], strict=True))
    assert [failure.status for failure in failures.values()] == ["time_limit"] + ["error"] * 5
    assert "signal 9" in failures["crash"].message
    assert "status 3" in failures["exit"].message
    assert "out of memory" in failures["hoard"].message
    assert "ZeroDivisionError: oops" in failures["raise"].message
    assert failures["refuse"].refusal.place.line == 3


def test_workers_last_from_job_to_job_and_end_with_the_runner():
    with LocalRunner(2) as runner:
        identifiers = {pid for _, pid in runner.run([Antic("plain")] * 12)}
        identifiers |= {pid for _, pid in runner.run([Antic("plain")])}
        workers = [psutil.Process(pid) for pid in identifiers]
    assert len(workers) == 2
    assert all(map(has_ended, workers))


def test_a_worker_that_is_frozen_before_it_reads_its_job_is_replaced():
    with LocalRunner(1) as runner:
        [(_, first)] = runner.run([Antic("plain")])
        os.kill(first, signal.SIGSTOP)
        lost, second = in_order(runner.run([Antic("x" * 10**6, patience=0.2), Antic("plain")]))
    assert isinstance(lost, Failure) and lost.status == "time_limit"
    assert isinstance(second, int) and second != first


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 0, 1), (2, 1, 0)])
def test_outcomes_are_put_in_the_order_of_their_jobs(order):
    assert list(in_order((position, "abc"[position]) for position in order)) == ["a", "b", "c"]


@pytest.mark.parametrize(
    ("platform", "expected"),
    [("win32", {"creationflags": 0x200}), ("darwin", {"start_new_session": True})],
)
def test_a_worker_is_started_beyond_the_reach_of_ctrl_c(platform, expected, monkeypatch):
    given = {}
    system = SimpleNamespace(platform=platform, executable="python", path=[])
    processes = SimpleNamespace(
        Popen=lambda command, **keywords: given.update(keywords),
        PIPE=None,
        CREATE_NEW_PROCESS_GROUP=0x200,
    )
    monkeypatch.setattr(supervisor, "sys", system)
    monkeypatch.setattr(supervisor, "subprocess", processes)
    supervisor.Supervisor()._living_process()
    assert {k: v for k, v in given.items() if k not in ("stdin", "stdout", "env")} == expected
