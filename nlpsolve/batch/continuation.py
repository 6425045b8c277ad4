"""One model over a range of a parameter, each point warm-started from the last solution."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from time import perf_counter

import numpy as np

from nlpsolve.batch.activity import Activity
from nlpsolve.batch.jobs import Record, SolveJob, failure_record, with_effort_of
from nlpsolve.batch.runner import Allow, Failure, Runner
from nlpsolve.core.program import Program
from nlpsolve.core.result import SOLVED, Result


def evenly_spaced(first: float, last: float, count: int) -> list[float]:
    """Rounded to 15 digits of the range, so that a value is 0.3 and not 0.30000000000000004."""
    digits = 14 - int(np.floor(np.log10(max(abs(first), abs(last)) or 1.0)))
    inner = np.linspace(first, last, count).tolist()[1:-1]
    return [first, *(round(value, digits) + 0.0 for value in inner), last][:count]


@dataclass(frozen=True)
class PointJob:
    job: SolveJob
    parameter: str
    value: float

    @property
    def patience(self) -> float:
        return self.job.patience

    def run(self, allow: Allow) -> tuple[Record, list[str]]:
        """The record, and the names of the active inequalities and bounds."""
        began = perf_counter()
        model = self.job.source.load().with_parameters({self.parameter: self.value})
        model = replace(model, seconds=perf_counter() - began)
        result = self.job.solve(model, allow)
        if self.job.warm_start and not result.success and result.status != "time_limit":
            cold = replace(self.job, warm_start=None).solve(model, allow)
            result = with_effort_of(cold, result)
        return result.to_record(), _active_set(model.on_mesh_of(result.extras).program, result)


def sweep_records(
    runner: Runner, job: SolveJob, name: str, parameter: str, values: Iterable[float]
) -> Iterator[Record]:
    """A record for each value. One job waits for the last, so a sweep has a single worker."""
    active: list[str] | None = None
    for position, value in enumerate(values):
        [(_, outcome)] = runner.run([PointJob(job, parameter, value)])
        changes: dict[str, list[str]] = {"entered": [], "left": []}
        if isinstance(outcome, Failure):
            if outcome.refusal and not position:  # The request is at fault, and not this value.
                raise outcome.refusal
            record = failure_record(job.source.file, name, job.settings.method, outcome)
        else:
            record, now = outcome
            if record["status"] in SOLVED:
                if active is not None:
                    changes = {"entered": _without(now, active), "left": _without(active, now)}
                active = now
                job = replace(job, start=None, warm_start=record)
        yield record | {"sweep": {"parameter": parameter, "value": value, **changes}}


def comparable(record: Record, kind: str) -> list[str]:
    """Its `variables` or `multipliers`, but for those on a mesh, which differs between points."""
    on_mesh = record.get("mesh", {}).get("families", ())
    return [name for name in record[kind] if name.partition("[")[0] not in on_mesh]


def _without(names: list[str], others: list[str]) -> list[str]:
    excluded = set(others)
    return [name for name in names if name not in excluded]


def _active_set(program: Program, result: Result) -> list[str]:
    constraints = Activity.of_constraints(program, result)
    bounds = Activity.of_bounds(program, result)
    on_mesh = result.extras.get("mesh", {}).get("families", ())

    def named(entry: str) -> str:
        """A limit along a path counts as one, wherever on the mesh it binds."""
        return (
            re.sub(r"\[\d+\]$|,\d+(?=\]$)", "", entry)
            if entry.partition("[")[0] in on_mesh
            else entry
        )

    active = (
        f"{named(names[index])} ({activity.side(index, '')})"
        for names, activity in (
            (program.constraint_names, constraints),
            (program.variable_names, bounds),
        )
        for index in np.flatnonzero(activity.active & ~activity.is_equality).tolist()
    )
    return list(dict.fromkeys(active))
