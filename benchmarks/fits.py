"""Nonlinear regressions against SciPy's `least_squares`, with the same exact derivatives."""

import json
from pathlib import Path
from statistics import geometric_mean

import numpy as np
from scipy.optimize import least_squares

from benchmarks.timing import show
from nlpsolve.analysis.statistics import statistics
from nlpsolve.loading import load
from nlpsolve.solver.run import solve_model

# With its default tolerances SciPy stops short of six digits on many fits, so it is also run with
# the tightest ones that it takes.
PEERS = {
    "trf": {"method": "trf"},
    "lm": {"method": "lm"},
    "trf, tight": {"method": "trf", "ftol": 1e-15, "xtol": 1e-15, "gtol": 1e-15},
    "lm, tight": {"method": "lm", "ftol": 1e-15, "xtol": 1e-15, "gtol": 1e-15},
}


# Without a folder, data are simulated: a curve, the span of t, and the true parameters.
SIMULATED = {
    "decay": ("a*exp(-b*t[i]) + c*exp(-d*t[i])", (0, 10), (3, 0.3, 2, 1.5)),
    "peak": ("a*exp(-((t[i] - b)/c)^2) + d", (400, 500), (80, 450, 30, 5)),
    "saturation": ("a*t[i]/(b + t[i])", (1e-7, 1e-5), (2e-3, 1e-6)),
    "growth": ("a/(1 + exp(b - c*t[i]))", (0, 50), (700, 5, 0.2)),
    "arrhenius": ("a*exp(-b/t[i])", (300, 400), (1e9, 8000)),
    "rational": ("(a + b*t[i])/(1 + c*t[i] + d*t[i]^2)", (0, 8), (1, 4, 0.5, 0.3)),
}


def against_scipy(folder: Path | None, repeats: int) -> None:
    rows, counts, digits, error_digits = [], [], [], []
    for name, model, values, errors in _certified(folder) if folder else _simulated():
        result = solve_model(model)
        peers = [_scipy(model.program, model.program.start, options) for options in PEERS.values()]
        counts.append([result.evaluations["objective"], *(peer.nfev for peer in peers)])
        digits.append([_digits(run.x, values) for run in (result, *peers)])
        found = statistics(model, result).standard_errors if result.success else np.nan
        error_digits.append(_digits(found, errors))
        cells = map("{} ({:.1f})".format, counts[-1], digits[-1])
        rows.append([name, *cells, f"{error_digits[-1]:.1f}"])
    rows.append(["geometric mean", *map(geometric_mean, zip(*counts, strict=True)), ""])
    right = (np.array(digits) >= 6).sum(axis=0)
    rows.append(["right to 6, or 3", *right, sum(one >= 3 for one in error_digits)])
    title = f"{len(counts)} fits: evaluations, and the fewest correct digits of any parameter"
    show(title, ("Fit", "nlpsolve", *PEERS, "Digits of errors"), rows)


def _certified(folder: Path):
    """`certified.json` has the `values` and `standard_errors` for each `NAME_START.yaml`."""
    certified = json.loads((folder / "certified.json").read_text())
    for file in sorted(folder.glob("*.yaml")):
        model, known = load(file), certified[file.stem.rpartition("_")[0]]
        names = model.program.variable_names
        values, errors = ([known[key][n] for n in names] for key in ("values", "standard_errors"))
        yield file.stem, model, values, errors


def _simulated():
    """The answer is taken to be SciPy's, from the true parameters at its tightest tolerances."""
    generator = np.random.default_rng(0)
    for name, (curve, span, truth) in SIMULATED.items():
        t, truth = np.linspace(*span, 50), np.array(truth, dtype=float)
        exact = _model(curve, t, 0 * t, truth).program.squares.residuals(truth)
        y = exact + 0.01 * exact.std() * generator.normal(size=len(t))
        best = _scipy(_model(curve, t, y, truth).program, truth, PEERS["lm, tight"])
        variance = 2 * best.cost / (len(t) - len(truth))
        errors = (
            np.sqrt(variance) * np.linalg.norm(np.linalg.pinv(best.jac * truth), axis=1) * truth
        )
        for number, spread in enumerate((0.5, 0.1), 1):
            start = truth * np.exp(spread * generator.uniform(-1, 1, len(truth)))
            yield f"{name}_{number}", _model(curve, t, y, start), best.x, errors


def _model(curve, t, y, start):
    return load(
        {
            "parameters": {"t": t.tolist(), "y": y.tolist()},
            "variables": dict(zip("abcd", start.tolist(), strict=False)),
            "minimize": f"sum(({curve} - y[i])^2 for i in 1..len(y))",
        }
    )


def _scipy(program, start, options):
    squares = program.squares
    with np.errstate(all="ignore"):
        return least_squares(
            lambda x: squares.residuals(x.copy()),
            start,
            lambda x: squares.jacobian(x.copy()),
            max_nfev=10_000,
            **options,
        )


def _digits(found, known) -> float:
    """Signs are left out, since a model may leave one free."""
    errors = np.abs(np.abs(found) / np.abs(known) - 1)
    return float(-np.log10(np.clip(np.nan_to_num(errors, nan=1.0).max(), 1e-11, 1.0))) + 0.0
