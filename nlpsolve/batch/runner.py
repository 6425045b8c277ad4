"""What a job is, and what runs jobs."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Literal, Protocol, Self, TypeVar

from nlpsolve.core.errors import InputError

OutcomeT = TypeVar("OutcomeT", covariant=True)

Allow = Callable[[float], None]
"""Called by a running job with the seconds that it may take from now on."""


class Job(Protocol[OutcomeT]):
    """A picklable piece of work that carries all that it needs."""

    @property
    def patience(self) -> float:
        """The seconds after which the job is taken to hang."""

    def run(self, allow: Allow) -> OutcomeT: ...


@dataclass(frozen=True)
class Failure:
    """What stands in for the outcome of a job that gave none."""

    status: Literal["error", "time_limit", "not_applicable"]
    message: str
    refusal: InputError | None = None
    """The error, if the input was at fault."""


class Runner(ABC):
    """Runs each job in a process that may be killed. Leaving its `with` block ends them all."""

    @abstractmethod
    def run(self, jobs: Iterable[Job[OutcomeT]]) -> Iterator[tuple[int, OutcomeT | Failure]]:
        """Yield each job's position and outcome as it ends. Jobs are drawn as they are needed."""

    @abstractmethod
    def close(self) -> None: ...

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def in_order(outcomes: Iterable[tuple[int, OutcomeT]]) -> Iterator[OutcomeT]:
    """The outcomes in the order of their jobs, each as soon as those before it have come."""
    early: dict[int, OutcomeT] = {}
    due = 0
    for position, outcome in outcomes:
        early[position] = outcome
        while due in early:
            yield early.pop(due)
            due += 1
