"""The distinct optima that several starts have reached."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from nlpsolve.core.program import Program
from nlpsolve.core.result import Result
from nlpsolve.linalg.arrays import Array, largest
from nlpsolve.optimality.residuals import ACCEPTABLE

LEAST_TOLERANCE = 1e-6  # objectives that agree to this share are equal, however fine the solve
BETWEEN = 0.382, 0.707  # irregular shares of a segment, so evenly spaced optima are not a valley
LISTED_VALUES = 5  # of the objective, in the summary
LISTED_VARIABLES = 100  # the record gives each optimum's variables for a model up to this size
_BEST_OF = "; it is the best that "


@dataclass
class Optimum:
    x: Array
    objective: float
    """As the user wrote it."""
    count: int = 1


class Optima:
    def __init__(self, model: Program) -> None:
        self.model = model
        self.distinct: list[Optimum] = []
        """The best first."""
        self.unsolved: Counter[str] = Counter()
        """How often each status other than a solution came up."""

    @property
    def starts(self) -> int:
        return sum(optimum.count for optimum in self.distinct) + self.unsolved.total()

    def add(self, x: Array, objective: float, tolerance: float) -> None:
        new, sense = Optimum(x, objective), self.model.sense
        for known in self.distinct:
            if self._is_same(known, new, tolerance):
                known.count += 1
                if sense * objective < sense * known.objective:
                    known.x, known.objective = x, objective
                break
        else:
            self.distinct.append(new)
        self.distinct.sort(key=lambda optimum: sense * optimum.objective)

    def summary(self) -> str:
        """Optima with one value, such as mirror images, are listed together."""
        counts: Counter[str] = Counter()
        for optimum in self.distinct:
            counts[f"{optimum.objective:.7g}"] += optimum.count
        if not counts:
            return f"None of {self.starts} starts reached an optimum."
        if len(counts) == 1:
            ((value, count),) = counts.items()
            always = "always " * (count > 1)
            return f"{count} of {self.starts} starts reached an optimum, {always}{value}."
        listed = [f"{value} from {count}" for value, count in counts.items()][:LISTED_VALUES]
        rest = f", and {len(counts) - len(listed)} more" if len(counts) > len(listed) else ""
        reached = f"{self.starts} starts reached {len(self.distinct)} distinct optima"
        if len(counts) < len(self.distinct):
            reached += f" with {len(counts)} values"
        return f"{reached}: {', '.join(listed)}{rest}."

    def added_to(self, best: Result, seed: int) -> Result:
        """The result with these optima in its record, and a message that promises no more."""
        message = best.message
        if best.success:
            message = (
                f"{message.partition(_BEST_OF)[0].rstrip('.')}{_BEST_OF}{self.starts:,} starts "
                "reached, and a better optimum may exist."
            )
        names = self.model.variable_names
        optima = [
            {"objective": optimum.objective, "count": optimum.count}
            | (
                {"variables": dict(zip(names, optimum.x.tolist(), strict=True))}
                if len(names) <= LISTED_VARIABLES
                else {}
            )
            for optimum in self.distinct
        ]
        unsolved = dict(sorted(self.unsolved.items()))
        record = {"starts": self.starts, "seed": seed, "optima": optima, "unsolved": unsolved}
        return replace(best, message=message, extras=best.extras | {"multistart": record})

    def _is_same(self, one: Optimum, other: Optimum, tolerance: float) -> bool:
        """Equal objectives, at one point or at two with a level, feasible segment between them."""
        model, allowed = self.model, max(LEAST_TOLERANCE, ACCEPTABLE * tolerance)
        level = allowed * max(1.0, abs(one.objective))
        if abs(one.objective - other.objective) > level:
            return False
        if largest((one.x - other.x) / np.maximum(1.0, np.abs(one.x))) <= np.sqrt(tolerance):
            return True
        with np.errstate(all="ignore"):
            between = (model.evaluate(model.clip(one.x + t * (other.x - one.x))) for t in BETWEEN)
            return all(
                abs(model.sense * point.objective - one.objective) <= level
                and largest(model.violations(point.constraints)) <= allowed
                for point in between
            )
