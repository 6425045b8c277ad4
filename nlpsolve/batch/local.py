"""Jobs on this machine's processors. Workers last from job to job, so they import only once."""

import os
from collections.abc import Iterable, Iterator
from itertools import islice
from queue import SimpleQueue
from threading import Thread
from typing import Any

from nlpsolve.batch.runner import Failure, Job, OutcomeT, Runner
from nlpsolve.batch.supervisor import Supervisor


class LocalRunner(Runner):
    def __init__(self, size: int) -> None:
        self._size = size
        self._supervisors: list[Supervisor] = []
        self._waiting: SimpleQueue[tuple[int, Job[Any]] | None] = SimpleQueue()
        self._finished: SimpleQueue[tuple[int, Any]] = SimpleQueue()

    def run(self, jobs: Iterable[Job[OutcomeT]]) -> Iterator[tuple[int, OutcomeT | Failure]]:
        numbered = enumerate(jobs)
        running = self._submit(islice(numbered, self._size), 0)
        while running:
            position, outcome = self._finished.get()
            running = self._submit(islice(numbered, 1), running - 1)
            yield position, outcome

    def close(self) -> None:
        for supervisor in self._supervisors:
            supervisor.close()
            self._waiting.put(None)

    def _submit(self, entries: Iterable[tuple[int, Job[Any]]], running: int) -> int:
        for entry in entries:
            running += 1
            if len(self._supervisors) < running:
                self._supervisors.append(Supervisor())
                Thread(target=self._attend, args=(self._supervisors[-1],), daemon=True).start()
            self._waiting.put(entry)
        return running

    def _attend(self, supervisor: Supervisor) -> None:
        while entry := self._waiting.get():
            position, job = entry
            try:
                outcome = supervisor.run(job)
            except Exception as error:  # Were this thread to die, the command would wait for ever.
                supervisor.stop()
                outcome = Failure("error", f"The job was lost: {type(error).__name__}: {error}")
            self._finished.put((position, outcome))


def processor_count() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
