"""One worker process, as its owner sees it: started when needed, and replaced when it dies."""

import os
import pickle
import subprocess
import sys
from contextlib import suppress
from threading import TIMEOUT_MAX, Event, Lock, Timer
from typing import Any

from nlpsolve.batch.runner import Failure, Job
from nlpsolve.batch.worker import receive, send

_COMMAND = ("-P", "-c", "from nlpsolve.batch.worker import serve; serve()")


class Supervisor:
    """One thread calls `run`. Any thread may call `stop` or `close`."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._lock = Lock()
        self._is_closed = False

    def run(self, job: Job[Any]) -> Any:
        try:
            process = self._living_process()
        except OSError as error:
            return Failure("error", f"No worker could be started: {error}.")
        assert process.stdin and process.stdout
        watchdog = _Watchdog(process)
        try:
            watchdog.allow(job.patience)
            send(process.stdin, job)
            while True:
                kind, content = pickle.loads(receive(process.stdout))
                if kind == "done":
                    return content
                watchdog.allow(content)
        except (EOFError, OSError, ValueError):  # The last, if `stop` has closed the pipes.
            self.stop()
            return watchdog.failure()
        finally:
            watchdog.cancel()

    def stop(self) -> None:
        """End the process. The next job starts another."""
        with self._lock:
            process, self._process = self._process, None
            if process:
                _reap(process)

    def close(self) -> None:
        self._is_closed = True
        self.stop()

    def _living_process(self) -> "subprocess.Popen[bytes]":
        if self._process and self._process.poll() is not None:
            self.stop()
        with self._lock:
            if self._is_closed:
                raise OSError("the runner is closed")
            self._process = self._process or subprocess.Popen(
                (sys.executable, *_COMMAND),
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
                **_beyond_ctrl_c(),
            )
            return self._process


def _beyond_ctrl_c() -> dict[str, Any]:
    """Ctrl-C is for the command, which then ends its workers. Windows has groups, not sessions."""
    if sys.platform == "win32":
        return {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
    return {"start_new_session": True}


def _reap(process: "subprocess.Popen[bytes]") -> None:
    process.kill()
    process.wait()
    for stream in filter(None, (process.stdin, process.stdout)):
        with suppress(OSError):
            stream.close()


class _Watchdog:
    def __init__(self, process: "subprocess.Popen[bytes]") -> None:
        self._process = process
        self._timer: Timer | None = None
        self._seconds = 0.0
        self._has_fired = Event()

    def allow(self, seconds: float) -> None:
        self.cancel()
        self._seconds = seconds
        self._timer = Timer(min(seconds, TIMEOUT_MAX), self._fire)
        self._timer.daemon = True
        self._timer.start()

    def cancel(self) -> None:
        if self._timer:
            self._timer.cancel()

    def failure(self) -> Failure:
        if self._has_fired.is_set():
            message = f"The job gave no answer within {self._seconds:g} seconds and was stopped."
            return Failure("time_limit", message)
        code = self._process.returncode or 0
        how = f"was killed by signal {-code}" if code < 0 else f"exited with status {code}"
        hint = ", as happens when memory runs out" if code == -9 else ""
        return Failure("error", f"The job's process {how}{hint}.")

    def _fire(self) -> None:
        self._has_fired.set()
        self._process.kill()
