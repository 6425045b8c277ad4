"""The tables and claims of the papers on factorized and on nonmonotone SQP."""

import json
from collections import Counter
from itertools import pairwise

import numpy as np
import pytest
from command_line import PROBLEMS, nlpsolve
from method_runs import errors, model, run, shipped

from nlpsolve.loading import load

# Iterations, objective evaluations and QP iterations, with BFGS and with DFP.
TABLE_1 = {
    "fm": ([], (2, 2, 4), (2, 2, 4)),
    "rs": ([], (10, 15, 20), (9, 14, 19)),
    "b": ([], (6, 7, 7), (7, 7, 8)),
    "p": ([], (8, 8, 24), (9, 10, 27)),
    "w1": (["--tol", "1e-4"], (15, 33, 32), (14, 29, 29)),
    "w2": (["--tol", "1e-4", "-o", "penalty=20"], (14, 23, 90), (13, 20, 81)),
}
# Steps of length 1/32, 1/16, ..., 1, and evaluations of the merit function.
MARATOS = {
    (0.1, "plain"): ([16, 10, 4, 2, 1, 2], 173),
    (0.5, "plain"): ([16, 10, 4, 2, 1, 3], 174),
    (1.0, "plain"): ([18, 10, 4, 2, 1, 3], 186),
    **{(t, variant): ([16, 10, 4, 1, 0, 3], 169) for t in (0.1, 0.5) for variant in "ab"},
    **{(1.0, variant): ([18, 10, 4, 1, 0, 4], 182) for variant in "ab"},
}


def maratos(t):
    return load(PROBLEMS / "papers/maratos.yaml", parameters={"t": t}).program


def lengths(result):
    return [row.columns[0] for row in result.history[1:]]


@pytest.mark.parametrize("update", ["bfgs", "dfp"])
@pytest.mark.parametrize("method", ["fsqp", "gsqp"])
@pytest.mark.parametrize("name", TABLE_1)
def test_table_1(name, method, update):
    flags, bfgs, dfp = TABLE_1[name]
    file, choice = PROBLEMS / f"pierre_lowe/{name}.yaml", ["-o", f"update={update}"]
    outcome = nlpsolve(
        "run", file, "--method", method, "--preset", "paper", "--json", *flags, *choice
    )
    record = json.loads(outcome.out)
    counts = record["iterations"], record["evaluations"]["objective"], record["qp_iterations"]
    assert (record["status"], counts) == ("optimal", bfgs if update == "bfgs" else dfp)


@pytest.mark.parametrize("options", [{}, {"update": "broyden", "phi": 0.4}])
def test_every_way_to_hold_the_matrix_gives_the_same_iterates(options):
    program, methods = shipped("pierre_lowe/w1"), ["fsqp", "gsqp", *([] if options else ["sqp"])]
    results = [run(program, method, preset="paper", tol=1e-4, **options) for method in methods]
    first, *others = (np.array([row.x for row in result.history]) for result in results)
    for path in others:
        assert path == pytest.approx(first, abs=1e-7)


def test_the_merit_function_falls_while_the_penalty_exceeds_the_multipliers():
    history = run(shipped("pierre_lowe/rs"), "fsqp", preset="paper").history[1:]
    merits = [row.objective + 10 * row.violation for row in history]
    assert all(later < earlier for earlier, later in pairwise(merits))


@pytest.mark.parametrize(("t", "variant"), MARATOS)
def test_the_maratos_table(t, variant):
    result = run(maratos(t), "nonmonotone", preset="paper", variant=variant)
    counts = Counter(lengths(result))
    measured = [counts[2.0**power] for power in range(-5, 1)], result.evaluations["objective"]
    assert (result.status, measured) == ("optimal", MARATOS[t, variant])
    assert lengths(result) == sorted(lengths(result))


@pytest.mark.parametrize("variant", "ab")
def test_as_published_no_iterate_is_above_the_first(variant):
    history = run(maratos(1.0), "nonmonotone", preset="paper", variant=variant).history
    merits = [row.objective + 10 * row.violation for row in history]
    assert max(merits) == merits[0]
    assert any(later > earlier for earlier, later in pairwise(merits))


@pytest.mark.parametrize("hessian", ["exact", "bfgs"])
@pytest.mark.parametrize("variant", "ab")
@pytest.mark.parametrize("t", [0.1, 0.5, 1.0])
def test_the_default_margin_cures_the_maratos_effect(t, variant, hessian):
    result = run(maratos(t), "nonmonotone", variant=variant, hessian=hessian)
    assert result.status == "optimal"
    assert result.iterations <= 8
    assert set(lengths(result)[-3:]) == {1}
    assert result.y == pytest.approx([9.5])


def test_the_second_order_correction_cures_it_too():
    corrected, plain = (run(maratos(0.1), "sqp", correction=flag) for flag in (True, False))
    assert set(lengths(corrected)) == {1}
    assert lengths(plain)[0] < 0.5
    assert corrected.iterations < plain.iterations


def test_exact_hessians_converge_quadratically_and_updates_superlinearly():
    program, solution = shipped("pierre_lowe/rs"), np.array([0, 1, 2, -1])
    exact, updated = (
        errors(run(program, method, tol=1e-12), solution) for method in ("sqp", "fsqp")
    )
    near = [(before, after) for before, after in pairwise(exact) if 1e-7 < before < 0.1]
    assert len(near) >= 2
    assert all(after <= 5 * before**2 for before, after in near)
    ratios = [after / before for before, after in pairwise(updated) if after > 1e-13]
    assert max(ratios[-2:]) < 0.1


@pytest.mark.parametrize("method", ["sqp", "fsqp", "gsqp"])
def test_an_inconsistent_linearization_gets_an_elastic_step(method):
    program = shipped("hard/inconsistent_linearisation")
    result = run(program, method)
    assert result.history[1].columns[-1] == "soft"
    assert (result.status, result.x[0]) == ("optimal", pytest.approx(2))
    assert "inconsistent" in run(program, method, preset="paper").message


def test_the_penalty_adapts_to_a_large_multiplier():
    program = model("1000*x + y^2", {"x": 3, "y": 1}, ["x^3 + x >= 2"])
    result = run(program, "fsqp", scaling=False)
    assert (result.status, result.y[0]) == ("optimal", pytest.approx(250))
    assert result.history[-1].columns[1] > 250
