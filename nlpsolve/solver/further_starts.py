"""A bounded search from further starts, for a nonconvex model that has no useful one.

The starts are spread over the bounds as a Latin hypercube. Every second one keeps most variables
of the best optimum so far, as in basin hopping, since good optima tend to share most of their
structure. A fit seldom has bounds, so its data give the scales. The search ends when the best value
keeps coming up, or when its work is used up.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from typing import TypeAlias

import numpy as np

from nlpsolve.core.iteration import OutOfTime
from nlpsolve.core.program import Point, Program
from nlpsolve.core.progress import Column, Observer, Progress
from nlpsolve.core.result import SOLVED, Result
from nlpsolve.optimality.residuals import ACCEPTABLE, KktCheck, Measured
from nlpsolve.solver.ledger import Ending, Ledger, OutOfIterations
from nlpsolve.solver.optima import Optima
from nlpsolve.solver.plan import is_least_squares, is_undetermined
from nlpsolve.solver.start import BOX_REACH, from_data, latin_hypercube, sampling_box

SEED = 0
MOST_STARTS = 24  # on small models, hardly any best optimum is first met later
CONFIRMATIONS = 7  # a basin as wide as the best one's is missed this often less than 1 time in 100
WORK = 250_000  # iterations, times the variables and constraints in each: a second or two
PERSISTENCE = 3  # so many times that is spent while there is no optimum at all
USUAL_RUN = 100  # iterations; a model on which these would use up the work gets no further start
OVERHEAD = 100  # an iteration's fixed cost is like that of so many variables and constraints
MINOR_STEP = 0.1  # the cost of an evaluation, or of a step inside a QP, in iterations
REACHES = BOX_REACH, 10 * BOX_REACH, 100 * BOX_REACH  # taken in turn, where no bound gives a scale
FARTHEST = 1e3  # a bound so many sizes away is more likely a safeguard than a guide
REDRAWN, MOST_REDRAWN = 0.3, 20  # the share and the number of variables that a hop draws afresh
RETREATS = 1.0, 0.3, 0.1  # shares of the way to a start, tried until the model is defined
_STILL_UNDETERMINED = (
    "The residuals do not determine this solution. Either the model has a variable too many, or it "
    "needs starts near the values that you expect."
)

Solver: TypeAlias = Callable[[Ledger, Measured], Ending]


class FurtherStarts:
    def __init__(self, ledger: Ledger) -> None:
        self.ledger, self.optima = ledger, Optima(ledger.model)
        self._confirmations = 1
        """How many starts have reached the best value."""
        self._winner: tuple[int, Ledger, _Recording] | None = None
        """The number, the books and the log of the further start that did best."""

    @property
    def is_worthwhile(self) -> bool:
        """Whether another start could end better, and the model is small enough to try one."""
        program = self.ledger.program
        is_any_best = program.structure.is_convex or program.structure.is_objective_constant
        return not is_any_best and USUAL_RUN * _cost_of_iteration(program) <= WORK

    def improve(self, first: Ending, solvers: Sequence[Solver]) -> Ending:
        """The best of the first ending and of those from further starts.

        Each start goes to the solver that has so far needed the least work for an optimum. Each is
        credited at first with one usual run.
        """
        self.best, self._closest, spent = first, self.ledger.best, self._work()
        if self._is_over():
            return first
        self._count(first)
        works = np.full(len(solvers), USUAL_RUN * _cost_of_iteration(self.ledger.program), float)
        optima = np.ones(len(solvers))
        with suppress(OutOfTime, OutOfIterations):
            for point in self._starts():
                turn, before = int(np.argmin(works / optima)), self._work()
                optima[turn] += self._try(point, solvers[turn])
                works[turn] += self._work() - before
                allowed = WORK if self.best.status in SOLVED else PERSISTENCE * WORK
                if self._is_over() or self._work() > spent + allowed:
                    break
        if self.best.status not in SOLVED:
            self.ledger.best = self._closest
        self._report()
        return self.best

    def conclude(self, ending: Ending, result: Result) -> Result:
        """The result of the whole solve, with the optima that were met."""
        if self.optima.starts < 2:
            return result
        if ending is not self.best and ending.status in SOLVED:  # A later attempt found it.
            self._count(ending)
        return self.optima.added_to(result, SEED)

    def _is_over(self) -> bool:
        """Whether no other start could end better, or is likely to."""
        if self.best.status not in SOLVED:
            return self.best.is_certain or self.best.status == "unbounded"
        return self._confirmations >= CONFIRMATIONS and self._is_telling(self.best)

    def _is_telling(self, ending: Ending) -> bool:
        """A fit's plateau is reached easily and often, which says nothing of its minimum."""
        return ending.status in SOLVED and not is_undetermined(self.ledger, ending)

    def _work(self) -> float:
        """A measure of the effort so far that, unlike time, is the same on every run."""
        ledger = self.ledger
        minor_steps = ledger.context.qp_iterations + ledger.counts["objective"]
        return (ledger.iterations + MINOR_STEP * minor_steps) * _cost_of_iteration(ledger.program)

    def _starts(self) -> Iterator[Point]:
        program, origin = self.ledger.program, self.ledger.check.reference
        size, generator = program.variable_count, np.random.default_rng(SEED)
        spread = latin_hypercube(np.zeros(size), np.ones(size), MOST_STARTS - 1, SEED)
        data = self.ledger.model.residual_data() if is_least_squares(program) else []
        for number, shares in enumerate(spread):
            centre, reach = origin, REACHES[number // 2 % len(REACHES)]
            is_drawn = np.ones(size, dtype=bool)
            if is_hop := number % 2 and self._is_telling(self.best):
                centre, reach = self.best.measured.point, BOX_REACH
                is_drawn = generator.permutation(size) < min(REDRAWN * size, MOST_REDRAWN)
            lower, upper = sampling_box(program, centre.x, reach, FARTHEST)
            move = is_drawn * (lower + shares * (upper - lower) - centre.x)
            trials: Iterator[Point] = (centre.moved(share * move) for share in RETREATS)
            if data and not is_hop:
                trials = chain(from_data(program, centre.x + move, data, generator), trials)
            if point := next((trial for trial in trials if trial.is_differentiable), None):
                yield point

    def _try(self, point: Point, solve: Solver) -> bool:
        """Solve on books of its own, so that the run is not drawn back to the best point."""
        ledger, log = self.ledger, _Recording()
        check = KktCheck(ledger.program, ledger.check.reference, ledger.check.tolerance)
        start = check.measure(point, np.zeros(len(point.constraints)))
        observer = ledger.observer if ledger.observer.wants_every_start else log
        own = replace(ledger, check=check, observer=observer, best=start, latest=start)
        own.methods, own.notes, own.history = [], [], []
        try:
            ending = solve(own, start)
            if ending.status == "stalled" and self._is_promising(own):
                ending = solve(own, own.best)
        finally:
            ledger.iterations, ledger.attempts = own.iterations, own.attempts
            ledger.methods += [name for name in own.methods[:1] if name not in ledger.methods]
        self._count(ending)
        if self._is_new_best(ending):
            self.best, self._winner = ending, (self.optima.starts, own, log)
            ledger.best = own.best if ledger.is_better(own.best, ledger.best) else ledger.best
        elif ledger.is_better(own.best, self._closest):
            self._closest = own.best
        return self._is_telling(ending)

    def _is_promising(self, own: Ledger) -> bool:
        """Whether a run that stalled has been at a feasible point better than any optimum."""
        if self.best.status in SOLVED:
            return own.has_seen_better(self.best.measured)
        return own.is_feasible(own.best)

    def _is_new_best(self, ending: Ending) -> bool:
        """An ending with the best value confirms it, and takes its place only if it is surer."""
        if ending.status not in SOLVED:
            return ending.is_certain or ending.status == "unbounded"
        if self.best.status not in SOLVED:
            return True
        check, best = self.ledger.check, self.best.measured.point
        gain = best.objective - ending.measured.point.objective
        size = max(check.height(best), check.objective_unit)
        if abs(gain) <= ACCEPTABLE * check.tolerance * size:
            self._confirmations += 1
            return (self.best.status, ending.status) == ("acceptable", "optimal")
        if gain > 0:
            self._confirmations = 1
        return gain > 0

    def _count(self, ending: Ending) -> None:
        ledger, point = self.ledger, ending.measured.point
        if ending.status in SOLVED:
            objective = ledger.model.sense * (point.objective + ledger.constant) + 0.0
            self.optima.add(ledger.all_variables(point.x), objective, ledger.check.tolerance)
        else:
            self.optima.unsolved[ending.status] += 1

    def _report(self) -> None:
        """Add the run that won to the log, which leaves the others out, and list the optima."""
        ledger = self.ledger
        if self._winner:
            number, own, log = self._winner
            ledger.note(f"Several starts were tried, and start {number} did best.")
            ledger.notes += own.notes
            ledger.history += own.history
            ledger.check, ledger.latest = own.check, own.latest
            log.replay(ledger.observer)
        if self.optima.starts > 1:
            ledger.note(self.optima.summary())
        if is_undetermined(ledger, self.best):
            ledger.note(_STILL_UNDETERMINED)


def _cost_of_iteration(program: Program) -> int:
    return OVERHEAD + program.variable_count + program.constraint_count


class _Recording(Observer):
    """Keeps what it hears, to tell another observer later."""

    def __init__(self) -> None:
        self._events: list[Callable[[Observer], object]] = []

    def method_started(self, name: str, columns: tuple[Column, ...]) -> None:
        self._events.append(lambda observer: observer.method_started(name, columns))

    def note(self, text: str) -> None:
        self._events.append(lambda observer: observer.note(text))

    def iteration(self, progress: Progress) -> bool:
        self._events.append(lambda observer: observer.iteration(progress))
        return False

    def replay(self, observer: Observer) -> None:
        for event in self._events:
            event(observer)
