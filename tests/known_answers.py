"""Random models with known answers, written in random units, to try to draw a wrong verdict.

Run this file with a number of cases, and optionally a method, to count the verdicts on many.
"""

import sys
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

import nlpsolve

INF = float("inf")


@dataclass
class Model:
    """Formulas in the variables {0}, {1}, ..., each of which is of a size near 1."""

    objective: str
    start: list
    rows: list = field(default_factory=list)
    """Each is a formula, a relation and a limit."""
    lower: list | None = None
    upper: list | None = None
    status: str = "optimal"
    solutions: list = field(default_factory=list)
    """Every local minimizer. NaN stands for any value."""
    accuracy: float = 1e-4
    binding: list | None = None
    """Which rows, and then which variables, are held by a limit."""


def linear(coefficients, offset=0.0):
    terms = [f"{float(value)!r}*{{{index}}}" for index, value in enumerate(coefficients) if value]
    return f"({' + '.join([*terms, repr(float(offset))] if offset else terms)})"


def away_from_zero(rng, size):
    return rng.uniform(0.5, 2, size) * rng.choice((-1, 1), size)


def convex_program(rng):
    """The multipliers and the solution are chosen first, and the objective is made to fit."""
    size = int(rng.integers(2, 6))
    x, gradient = away_from_zero(rng, size), np.zeros(size)
    lower, upper, rows, binding = x - rng.uniform(1, 3, size), np.full(size, INF), [], []
    held = rng.permutation(size)[: rng.integers(0, size)]
    for count, index in enumerate(held):
        normal, multiplier = np.eye(size)[index], rng.uniform(0.5, 2)
        if count % 2:
            lower[index] = x[index]
        else:
            normal = normal + rng.uniform(-0.3, 0.3, size)
            bend = f" - 0.2*({{{index}}} - {x[index]})^2" if rng.random() < 0.5 else ""
            relation = "==" if not bend and rng.random() < 0.3 else ">="
            rows.append((linear(normal) + bend, relation, normal @ x))
            binding.append(True)
        gradient += multiplier * normal
    normal = away_from_zero(rng, size)
    rows.append((linear(normal), "<=", normal @ x + 1))
    roots = np.eye(size) + rng.uniform(-0.2, 0.2, (size, size))
    terms = [f"{linear(root, -root @ x)}^2" for root in roots] + [f"cosh({{0}} - {x[0]})"]
    objective = " + ".join(terms + [linear(gradient)] * bool(len(held)))
    start = np.maximum(x + away_from_zero(rng, size) * rng.choice((0.01, 1, 10)), lower)
    start = start if rng.random() < 0.7 else np.maximum(0, lower)
    binding = [*binding, False, *(lower == x)]
    return Model(objective, start, rows, lower, upper, solutions=[x], binding=binding)


def decay_fit(rng):
    size, rate = rng.uniform(1, 4), rng.uniform(0.5, 2)
    terms = [f"({{0}}*exp(-{t}*{{1}}) - {size * np.exp(-rate * t)})^2" for t in np.arange(6) / 3]
    start = [size * rng.choice((0.5, 3, 1e6, 1e12)), 1.0]
    return Model(
        " + ".join(terms), start, lower=[-INF, 0], upper=[INF, 5], solutions=[[size, rate]]
    )


def flat_saddle(rng):
    """The start is stationary, with no curvature in the direction that leads down."""
    centre = away_from_zero(rng, 3) * rng.integers(0, 2)
    u, v, w = (f"({{{index}}} - {centre[index]})" for index in range(3))
    power = int(rng.choice((3, 4, 5, 6)))
    ends = [-1] if power % 2 else [-1, 1]
    objective = f"{u}^{rng.choice((2, 4))} {'+' if power % 2 else '-'} {v}^{power} + {w}^2"
    solutions = [centre + [0, end, 0] for end in ends]
    start = centre + [0, 0, rng.choice((0, 0.5))]
    return Model(objective, start, [], centre - 1, centre + 1, solutions=solutions, accuracy=0.05)


def monomial(rng):
    powers, total = rng.integers(1, 4, 3), rng.uniform(2, 6)
    objective = "-" + "*".join(f"{{{index}}}^{power}" for index, power in enumerate(powers))
    rows, solution = [(linear([1, 1, 1]), "<=", total)], total * powers / powers.sum()
    binding = [True, False, False, False]
    return Model(objective, [0, 0, 0], rows, [0, 0, 0], solutions=[solution], binding=binding)


def peak_on_a_kink(rng):
    steep = rng.choice((1, 30))
    objective = f"{steep}*({{0}} + {{1}})^2 - abs({{0}} - {{1}})"
    return Model(objective, [0, 0], [], [-1, -1], [1, 1], solutions=[[1, -1], [-1, 1]])


def narrow_conflict(rng):
    gap, normal = 10.0 ** rng.integers(-8, 1), away_from_zero(rng, 2)
    rows = [(linear(normal), ">=", 1 + gap), (linear(normal), "<=", 1.0)]
    return Model("{0}^2 + {1}^2", away_from_zero(rng, 2), rows, status="infeasible")


def separate_discs(rng):
    rows = [
        ("{0}^2 + {1}^2", "<=", 1.0),
        (f"({{0}} - {rng.uniform(2.2, 4)})^2 + {{1}}^2", "<=", 1.0),
    ]
    return Model("{0} + {1}", away_from_zero(rng, 2), rows, status="infeasible")


def open_ray(rng):
    slope = rng.uniform(0.5, 2)
    row = [
        (linear([slope, -1]), "==", 0.5),
        (linear([slope, -1]), "<=", 0.5),
        ("{1} - {0}^2", ">=", 0),
    ]
    objective = rng.choice(["-{0}", "-{0} - {1}", "-log({0})", "-{0}*{1}"])
    return Model(objective, [1, 2], [row[rng.integers(3)]], [0.5, 0], status="unbounded")


def distant_limit(rng):
    total = 10.0 ** rng.integers(3, 22)
    rows, solution = [(linear([1, 1]), "<=", total)], [total / 2, total / 2]
    return Model(
        "-{0}*{1}", [1, 2], rows, [0, 0], solutions=[solution], binding=[True, False, False]
    )


def small_but_free(rng):
    x = rng.uniform(1, 5)
    objective = rng.choice([f"({{0}} - {x})^2", f"{{0}} - {x}*log({{0}})"])
    return Model(
        objective, [10.0 ** rng.integers(0, 10)], lower=[0], solutions=[[x]], binding=[False]
    )


def hidden_slope(rng):
    objective = f"{10.0 ** rng.integers(0, 11)}*({{0}} + {{1}} - 1) + 5*{{0}}"
    return Model(objective, [0.5, 0.5], [("{0} + {1}", "==", 1.0)], status="unbounded")


def narrow_valley(rng):
    objective = f"{10.0 ** rng.integers(0, 12)}*({{0}} - {{1}})^2 + ({{0}} - 1)^2"
    return Model(objective, [0.5, 0.5], solutions=[[1, 1]])


KINDS = [convex_program] * 4 + [decay_fit, flat_saddle, flat_saddle, monomial, peak_on_a_kink]
KINDS += [narrow_conflict, separate_discs, open_ray, distant_limit, small_but_free]
KINDS += [hidden_slope, narrow_valley]


def disguised(model, rng):
    """The model in other units and another order, with a constant and a repeated constraint."""
    size = len(model.start)
    units = 10.0 ** (
        rng.integers(-15, 16, size) if rng.random() < 0.7 else np.full(size, rng.integers(-15, 16))
    )
    reads = [f"(x{index}/{unit})" for index, unit in enumerate(units)]
    variables = {}
    for index in rng.permutation(size):
        given = {"start": model.start, "lower": model.lower, "upper": model.upper}
        values = {
            key: side[index] * units[index] for key, side in given.items() if side is not None
        }
        variables[f"x{index}"] = {key: float(v) for key, v in values.items() if abs(v) < INF}
    order = list(rng.permutation(len(model.rows)))
    order += order[:1] * int(rng.integers(2))
    rows = {}
    for copy, index in enumerate(order):
        (formula, relation, limit), unit = model.rows[index], 10.0 ** rng.integers(-15, 16)
        rows[f"r{index}_{copy}"] = f"{unit}*({formula.format(*reads)}) {relation} {unit * limit}"
    unit = 10.0 ** rng.integers(-15, 16)
    constant = rng.choice((0, 1, -1)) * 10.0 ** rng.integers(-15, 16)
    objective = f"{constant} + {unit}*({model.objective.format(*reads)})"
    return {"variables": variables, "minimize": objective, "constraints": rows}, units


def case(seed):
    rng = np.random.default_rng(seed)
    kind = KINDS[seed % len(KINDS)]
    model = kind(rng)
    return kind.__name__, model, *disguised(model, rng)


def judged(seed, method="auto", most_steps=3000):
    """The kind of model, and whether the verdict is `right`, `wrong` or an honest `failure`."""
    kind, model, mapping, units = case(seed)
    try:
        result = nlpsolve.solve(mapping, method=method, max_iter=most_steps)
    except nlpsolve.InputError as error:
        if "cannot solve this model" not in str(error):
            raise
        return kind, "refused"
    status = "optimal" if result.success else result.status
    if status not in ("optimal", "infeasible", "unbounded"):
        return kind, "failure"
    if status != model.status:
        return kind, f"wrong status {result.status}"
    if status != "optimal":
        return kind, "right"
    x = np.array([result.variables[f"x{index}"] for index in range(len(units))]) / units
    errors = [np.abs(x - known).max() / max(np.abs(known).max(), 1) for known in model.solutions]
    if min(errors) > model.accuracy * (1 if result.status == "optimal" else 100):
        return kind, "wrong point"
    names = [name.split("_")[0] for name in (*result.constraint_names, *result.variable_names)]
    held = {name for name, side in zip(names, result.binding, strict=True) if side}
    known = [f"r{index}" for index in range(len(model.rows))] + [f"x{i}" for i in range(len(x))]
    if model.binding and held != {
        name for name, on in zip(known, model.binding, strict=True) if on
    }:
        return kind, "wrong active set"
    return kind, "right"


if __name__ == "__main__":
    seeds, method = range(*map(int, sys.argv[1].split(":"))), [*sys.argv[2:], "auto"][0]
    outcomes = {seed: judged(seed, method) for seed in seeds}
    print(Counter(outcome for _, outcome in outcomes.values()))
    for found in sorted(set(outcomes.values())):
        if found[1] not in ("right", "refused"):
            among = [seed for seed, outcome in outcomes.items() if outcome == found]
            print(*found, len(among), among[:8])
