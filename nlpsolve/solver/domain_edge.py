"""Name the formula when a solve has stalled against the edge of a function's domain."""

from dataclasses import replace

import numpy as np

from nlpsolve.core.program import Program
from nlpsolve.core.result import Result
from nlpsolve.linalg.arrays import TINY, irregular, largest

_STEPS = (1e-9, 1e-6, 1e-4)  # of each variable's size: an edge any farther is not what stopped it


@np.errstate(all="ignore")
def with_domain_edge(program: Program, result: Result) -> Result:
    """Step towards a better point and in a few other directions, inside the bounds."""
    if result.status not in ("stalled", "iteration_limit"):
        return result
    point, sizes = program.evaluate(result.x), np.maximum(np.abs(result.x), 1.0)
    slopes = np.nan_to_num(point.lagrangian_gradient(program.sense * result.y))
    downhill = -slopes / max(largest(slopes), TINY)
    aside = irregular(len(sizes))
    directions = downhill, -downhill, np.sign(downhill), aside, -aside
    for x in (program.clip(result.x + step * sizes * way) for step in _STEPS for way in directions):
        if not program.evaluate(x).is_finite:
            fault = program.explain_failure(x).rstrip(".")
            edge = f"It stopped at the edge of a domain: just beyond it, {fault}."
            remedy = "Keep that argument inside its domain with a bound or a constraint."
            return replace(result, message=f"{result.message} {edge} {remedy}")
    return result
