"""Jobs on a Dask cluster.

A task does not solve in the Dask worker itself but in a supervised process beside it, just as on
one machine. A job that hangs or crashes therefore takes no other task or result with it.
"""

import json
import logging
import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from threading import Lock, Timer, get_ident
from time import monotonic, sleep
from typing import Any

from nlpsolve.batch.runner import Failure, Job, OutcomeT, Runner
from nlpsolve.batch.supervisor import Supervisor
from nlpsolve.core.errors import InputError
from nlpsolve.core.version import __version__

CONNECT_SECONDS = 15
WORKER_WAIT_SECONDS = 60
IDLE_SECONDS = 20.0
"""A command that is killed cannot end its processes on the cluster, so idle ones end themselves."""


class ClusterRunner(Runner):
    def __init__(self, address: str, size: int | None) -> None:
        self._address, self._size = address, size
        self._command = os.urandom(8).hex()
        self._positions: dict[Any, int] = {}
        """Of the jobs under way, by their futures."""
        self._client = _connect(address)
        try:
            self._check_workers()
        except BaseException:
            self._client.close()
            raise

    def run(self, jobs: Iterable[Job[OutcomeT]]) -> Iterator[tuple[int, OutcomeT | Failure]]:
        import distributed

        numbered = enumerate(jobs)
        positions = self._positions
        finished = distributed.as_completed(loop=self._client.loop)  # type: ignore[no-untyped-call]

        def fill() -> None:
            for position, job in islice(numbered, max(0, self._window() - len(positions))):
                future = self._client.submit(_run_task, _Parcel(job), self._command, pure=False)
                positions[future] = position
                finished.add(future)  # type: ignore[no-untyped-call]

        fill()
        for future in finished:
            yield positions.pop(future), self._outcome(future)
            fill()

    def close(self) -> None:
        with suppress(Exception):  # The cluster may be gone, and then so are its processes.
            if self._client.status == "running":
                self._client.cancel(list(self._positions))
                self._client.run(_end_command, self._command, on_error="ignore")
        self._client.close()

    def _window(self) -> int:
        """Enough tasks to keep every thread busy, counting workers that have joined since."""
        if self._size:
            return self._size
        try:
            return 2 * max(1, int(sum(self._client.nthreads().values())))
        except (OSError, RuntimeError, AttributeError):
            raise self._lost() from None

    def _outcome(self, future: Any) -> Any:
        from concurrent.futures import CancelledError

        try:
            return future.result()
        except CancelledError:
            raise self._lost() from None
        except Exception as error:
            return Failure("error", f"The cluster lost the job: {type(error).__name__}: {error}")

    def _lost(self) -> InputError:
        return InputError(
            f"the connection to the Dask scheduler at {self._address} was lost",
            fix="A batch with --output can carry on with --resume.",
        )

    def _check_workers(self) -> None:
        try:
            self._client.wait_for_workers(1, timeout=WORKER_WAIT_SECONDS)
        except TimeoutError:
            raise InputError(
                f"the Dask scheduler at {self._address} has no workers",
                fix=f"Start one with: dask worker {self._address}",
            ) from None
        for worker, version in self._client.run(_version, on_error="return").items():
            if version != __version__ and not isinstance(version, OSError):
                raise InputError(
                    f"the Dask worker at {worker} does not have nlpsolve {__version__}",
                    fix="Install the same version wherever a worker runs.",
                )


def _connect(address: str) -> Any:
    try:
        import distributed
    except ImportError:
        raise InputError(
            "--scheduler needs Dask, which is not installed",
            fix="Install it with: pip install 'nlpsolve[cluster]'",
        ) from None
    for name in ("distributed", "distributed.client"):  # They log tracebacks of what we report.
        logging.getLogger(name).setLevel(logging.CRITICAL)
    if address.endswith(".json"):
        address = _address_in(Path(address))
    try:
        return distributed.Client(  # type: ignore[no-untyped-call]
            address, timeout=CONNECT_SECONDS, set_as_default=False
        )
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"cannot reach a Dask scheduler at {address}: {error}",
            fix="Give the address that 'dask scheduler' prints, such as tcp://127.0.0.1:8786.",
        ) from None


def _address_in(file: Path) -> str:
    """From the file of `dask scheduler --scheduler-file`, which may still be starting."""
    deadline = monotonic() + CONNECT_SECONDS
    while monotonic() < deadline:
        with suppress(OSError, ValueError, KeyError, TypeError):
            return str(json.loads(file.read_bytes())["address"])
        sleep(0.1)
    raise InputError(
        f"{file} does not hold the address of a Dask scheduler",
        fix=f"Start one with: dask scheduler --host 127.0.0.1 --scheduler-file {file}",
    )


class _Parcel:
    """Hides a job from Dask, which would take a dataclass apart in search of other tasks."""

    def __init__(self, job: Job[Any]) -> None:
        self.job = job


# The rest runs in the Dask workers. Each of their threads has a process for each command.

_supervisors: dict[tuple[str, int], tuple[Supervisor, Timer | None]] = {}
_lock = Lock()


def _version() -> str:
    return __version__


def _run_task(parcel: _Parcel, command: str) -> Any:
    key = (command, get_ident())
    with _lock:
        supervisor, idle_timer = _supervisors.get(key) or (Supervisor(), None)
        _supervisors[key] = (supervisor, None)
    if idle_timer:
        idle_timer.cancel()
    try:
        return supervisor.run(parcel.job)
    finally:
        idle_timer = Timer(IDLE_SECONDS, _end_if_idle, args=(key,))
        idle_timer.daemon = True
        with _lock:
            _supervisors[key] = (supervisor, idle_timer)
        idle_timer.start()


def _end_if_idle(key: tuple[str, int]) -> None:
    with _lock:
        if key in _supervisors and _supervisors[key][1]:
            _supervisors.pop(key)[0].close()


def _end_command(command: str) -> None:
    with _lock:
        for (owner, _), (supervisor, _) in _supervisors.items():
            if owner == command:
                supervisor.close()
