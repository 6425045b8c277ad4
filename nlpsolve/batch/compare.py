"""One model, solved by several methods."""

import sys
from dataclasses import dataclass
from functools import cached_property

from nlpsolve.batch.convergence import Convergence, kkt_residual, observed_convergence
from nlpsolve.batch.jobs import Record, SolveJob, failure_record
from nlpsolve.batch.runner import Allow, Failure
from nlpsolve.core.result import Result
from nlpsolve.loading import LoadedModel

DEFAULT_TIME_LIMIT = 60.0
"""For each method: a slow one should not hold up the table for long."""
_SHORT_SECONDS = 3.0


@dataclass(frozen=True)
class TimedJob:
    """A short solve that had to import something is done again, so that times compare fairly."""

    job: SolveJob

    @property
    def patience(self) -> float:
        return self.job.patience

    def run(self, allow: Allow) -> Result:
        model = self.job.source.load()
        modules = len(sys.modules)
        result = self.job.solve(model, allow)
        if len(sys.modules) > modules and result.seconds["solve"] < _SHORT_SECONDS:
            return self.job.solve(model, allow)
        return result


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
