"""One model, solved by several methods."""

from dataclasses import dataclass
from functools import cached_property

from nlpsolve.batch.convergence import Convergence, kkt_residual, observed_convergence
from nlpsolve.batch.jobs import Record, failure_record
from nlpsolve.batch.runner import Failure
from nlpsolve.loading import LoadedModel
from nlpsolve.result import Result

DEFAULT_TIME_LIMIT = 60.0
"""For each method: a slow one should not hold up the table for long."""


@dataclass(frozen=True)
class Contender:
    method: str
    outcome: Result | Failure

    @cached_property
    def convergence(self) -> Convergence | None:
        if isinstance(self.outcome, Failure) or not self.outcome.success:
            return None
        return observed_convergence([kkt_residual(one) for one in self.outcome.history])

    def to_record(self, model: LoadedModel) -> Record:
        if isinstance(self.outcome, Failure):
            return failure_record(model.file or "", model.name, self.method, self.outcome)
        observed = self.convergence
        convergence = observed and {"order": observed.order, "rate": observed.rate}
        return self.outcome.to_record() | {"convergence": convergence}
