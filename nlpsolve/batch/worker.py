"""The process that runs jobs: pickles come in on standard input, and go out on standard output."""

import os
import pickle
import signal
import sys
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue
from threading import Thread
from typing import IO, Any

from nlpsolve.batch.runner import Allow, Failure
from nlpsolve.core.errors import InputError, NotApplicableError
from nlpsolve.core.process import tune_process

_LENGTH_BYTES = 8
_PR_SET_PDEATHSIG = 1


def send(stream: IO[bytes], message: object) -> None:
    content = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
    stream.write(len(content).to_bytes(_LENGTH_BYTES))
    stream.write(content)
    stream.flush()


def receive(stream: IO[bytes]) -> bytes:
    """The next pickle. Raises EOFError if the other side has gone."""
    header = stream.read(_LENGTH_BYTES)
    content = stream.read(length := int.from_bytes(header))
    if len(header) < _LENGTH_BYTES or len(content) < length:
        raise EOFError
    return content


def serve() -> None:
    tune_process()
    _be_expendable()
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # Whatever a library prints must not get among the answers.
    jobs: SimpleQueue[bytes] = SimpleQueue()
    Thread(target=_listen, args=(jobs,), daemon=True).start()
    with suppress(BrokenPipeError):
        while True:
            outcome = _attempt(jobs.get(), lambda seconds: send(answers, ("allow", seconds)))
            send(answers, ("done", outcome))
    os._exit(0)


def _listen(jobs: "SimpleQueue[bytes]") -> None:
    """The input closes however the command ends, and this process then ends too, even mid-job."""
    try:
        while True:
            jobs.put(receive(sys.stdin.buffer))
    finally:
        os._exit(0)


def _attempt(job: bytes, allow: Allow) -> Any:
    try:
        return pickle.loads(job).run(allow)
    except NotApplicableError as error:
        return Failure("not_applicable", str(error), error)
    except InputError as error:
        return Failure("error", str(error), error)
    except MemoryError:
        return Failure("error", "The job ran out of memory.")
    except Exception as error:
        return Failure("error", f"The job failed with {type(error).__name__}: {error}")


def _be_expendable() -> None:
    """On Linux: die with the command even inside compiled code, and first when memory is short."""
    if sys.platform == "linux":
        import ctypes

        with suppress(OSError, AttributeError):
            ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
            Path("/proc/self/oom_score_adj").write_text("1000")
