"""What must hold for every method at its defaults."""

import numpy as np
import pytest
from method_runs import PROBLEMS, Watched, model, run, shipped

from nlpsolve.core.errors import NotApplicableError
from nlpsolve.loading import load
from nlpsolve.methods.registry import METHOD_NAMES

METHODS = ["auto", *METHOD_NAMES]
CONSTRAINED = [name for name in METHODS if name != "cg"]
PIERRE_LOWE = sorted(path.stem for path in (PROBLEMS / "pierre_lowe").glob("*.yaml"))
HARD = sorted(path.stem for path in (PROBLEMS / "hard").glob("*.yaml"))


@pytest.mark.parametrize("method", CONSTRAINED)
@pytest.mark.parametrize("name", PIERRE_LOWE)
def test_the_pierre_lowe_set(name, method):
    loaded = load(PROBLEMS / f"pierre_lowe/{name}.yaml")
    if method == "barrier" and name in ("lp", "p"):
        with pytest.raises(NotApplicableError, match="equalit"):
            run(loaded.program, method)
        return
    result, reference = run(loaded.program, method), run(loaded.program, "sqp")
    assert (result.status, result.objective) == ("optimal", pytest.approx(loaded.expect.objective))
    assert result.y == pytest.approx(reference.y, abs=1e-5)
    assert result.z == pytest.approx(reference.z, abs=1e-5)


@pytest.mark.parametrize("method", CONSTRAINED)
@pytest.mark.parametrize(("sense", "sign"), [("minimize", 1), ("maximize", -1)])
def test_multipliers_are_shadow_prices(method, sense, sign):
    mapping = {
        "variables": {"x": 0, "y": 3, "z": {"start": 0, "upper": 1}},
        sense: f"{sign}*((x - 3)^2 + y^2 + (z - 5)^2)",
        "constraints": ["x <= 1", "y >= 2", "x + y <= 9"],
    }
    result = run(load(mapping).program, method)
    assert result.y == pytest.approx(sign * np.array([-4, 4, 0]), abs=1e-6)
    assert result.bound_multipliers == {"z": pytest.approx(-8 * sign)}


@pytest.mark.parametrize("method", METHODS)
def test_a_saddle_is_left(method):
    result = run(model("x^2 - y^2 + y^4", {"x": 1, "y": 0}), method)
    assert (result.status, result.objective) == ("optimal", pytest.approx(-0.25))


@pytest.mark.parametrize("method", CONSTRAINED)
@pytest.mark.parametrize("name", HARD)
def test_no_wrong_verdict_and_no_evaluation_outside_the_bounds(name, method):
    expect, program = load(PROBLEMS / f"hard/{name}.yaml").expect, Watched(shipped(f"hard/{name}"))
    try:
        result = run(program, method, max_iter=400)
    except NotApplicableError as refusal:
        assert method == "barrier"
        assert "--method" in str(refusal)
        return
    assert all(((program.lower <= x) & (x <= program.upper)).all() for x in program.visited)
    if method in ("auto", "sqp") or result.status in ("optimal", "infeasible", "unbounded"):
        assert result.status == expect.status
    if result.success:
        assert result.objective == pytest.approx(
            expect.objective, expect.tolerance, expect.tolerance
        )


@pytest.mark.parametrize("method", ["sqp", "fsqp", "gsqp", "nonmonotone"])
def test_a_dense_method_refuses_a_large_model_before_it_starts(method):
    program = Watched(model("sum(x[i]^2 for i in 1..50000)", {"x[i in 1..50000]": 1}))
    with pytest.raises(NotApplicableError, match="ipm"):
        run(program, method)
    assert not program.visited
