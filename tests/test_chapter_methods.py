"""What a user may rely on from the trust-region method and each method of the chapter."""

from functools import cache

import numpy as np
import pytest
import yaml
from method_runs import PROBLEMS, Watched, model, run, shipped

from nlpsolve.core.errors import NotApplicableError
from nlpsolve.core.iteration import Context, Iterate
from nlpsolve.loading import load
from nlpsolve.methods.registry import find_method
from nlpsolve.solver.driver import WarmStart

CONSTRAINED = ["trust-region", "gradient", "newton", "hessian-gradient", "barrier", "penalty"]
METHODS = [*CONSTRAINED, "cg"]
PIERRE_LOWE = ["lp", "fm", "rs", "b", "p", "w1", "w2", "w3"]
HARD = sorted(path.stem for path in (PROBLEMS / "hard").glob("*.yaml"))


@cache
def pierre_lowe(name, sense):
    """The model, its optimum, and the multipliers that SQP finds."""
    mapping = yaml.safe_load((PROBLEMS / f"pierre_lowe/{name}.yaml").read_text())
    if sense < 0:
        mapping["maximize"] = f"-({mapping.pop('minimize')})"
    prices = sense * run(shipped(f"pierre_lowe/{name}"), "sqp").y
    return load(mapping).program, sense * mapping["expect"]["objective"], prices


def pairs(methods, folder, names):
    """Each method with each model that it does not object to."""
    has = {name: (PROBLEMS / f"{folder}/{name}.yaml").read_text() for name in names}
    refused = {"barrier": "==", "cg": "constraints:"}
    return [(m, name) for m in methods for name in names if refused.get(m, "\0") not in has[name]]


@pytest.mark.parametrize("sense", [1, -1], ids=["minimize", "maximize"])
@pytest.mark.parametrize(("method", "name"), pairs(CONSTRAINED, "pierre_lowe", PIERRE_LOWE))
def test_pierre_lowe_with_the_right_multipliers(method, name, sense):
    program, optimum, prices = pierre_lowe(name, sense)
    result = run(program, method)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(optimum, rel=1e-6)
    assert result.y == pytest.approx(prices, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize(("method", "name"), pairs(CONSTRAINED, "pierre_lowe", ["rs", "p", "w1"]))
def test_without_second_derivatives(method, name):
    program, optimum, _ = pierre_lowe(name, 1)
    result = run(Watched(program, has_hessian=False), method)
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum))


@pytest.mark.parametrize(("method", "name"), pairs(METHODS, "hard", HARD))
def test_hard_models_inside_their_bounds(method, name):
    loaded = load(PROBLEMS / f"hard/{name}.yaml", cache=True)
    program, expected = Watched(loaded.program), loaded.expect
    result = run(program, method)
    assert result.status == expected.status
    if expected.objective is not None:
        tolerance = expected.tolerance
        assert result.objective == pytest.approx(expected.objective, rel=tolerance, abs=tolerance)
    assert all((program.clip(x) == x).all() for x in program.visited)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("preset", [{}, {"preset": "paper"}], ids=["default", "paper"])
def test_bounds_are_never_crossed(method, preset):
    bounded = {"start": 0.97, "lower": 0, "upper": 1}
    inner = model("(x - 3)^2 + (y + 2)^2 + x*y", {"x": bounded, "y": bounded})
    program = Watched(inner, has_hessian=False)
    result = run(program, method, **preset)
    assert result.x == pytest.approx([1, 0], abs=1e-2 if preset else 1e-7)
    assert all((program.clip(x) == x).all() for x in program.visited)


@pytest.mark.parametrize("method", METHODS)
def test_an_undefined_trial_is_only_rejected(method):
    program = Watched(model("x - log(x - 99.3)/1e6", {"x": 100}))
    result = run(program, method)
    assert (result.status, result.x[0]) == ("optimal", pytest.approx(99.3 + 1e-6, abs=1e-9))
    assert min(x[0] for x in program.visited) <= 99.3


@pytest.mark.parametrize("method", METHODS)
def test_an_undefined_derivative_is_only_rejected(method):
    program = model("x - sqrt(x)/50", {"x": {"start": 1, "lower": 0}})
    result = run(program, method)
    assert (result.status, result.x[0]) == ("optimal", pytest.approx(1e-4, rel=1e-3))


@pytest.mark.parametrize("method", METHODS)
def test_rounding_in_a_large_objective_does_not_stop_the_search(method):
    program = model("1e9 + cosh(x - 1) + 3*cosh(y - 2) + (x - 1)*(y - 2)", {"x": 0, "y": 0})
    result = run(program, method)
    assert result.status == "optimal"
    assert result.x == pytest.approx([1, 2], abs=1e-7)


@pytest.mark.parametrize("method", ["trust-region", "newton", "barrier", "penalty"])
def test_warm_multipliers_save_iterations(method):
    def limited(limit):
        return model("x + 2*y + 3*z", dict.fromkeys("xyz", 0.1), [f"x^2 + y^4 + 3*z^2 <= {limit}"])

    solved, nearby = run(limited(1), method), limited(1.01)
    warm = run(nearby, method, warm=WarmStart(solved.x, solved.y))
    assert warm.status == "optimal"
    assert warm.iterations <= run(nearby, method).iterations / 2


@pytest.mark.parametrize("name", METHODS)
def test_a_method_left_to_itself_returns_with_a_reason(name):
    program = shipped("hard/abs_cubed") if name == "cg" else shipped("pierre_lowe/rs")
    method = find_method(name)
    start = Iterate(program.evaluate(program.start), np.zeros(program.constraint_count))
    iterates = method.iterates(program, start, method.options(), Context(1e-8))
    with np.errstate(all="ignore"), pytest.raises(StopIteration, match=r"\w+"):
        for _ in range(2000):
            assert len(next(iterates).columns) == len(method.columns)


@pytest.mark.parametrize("name", METHODS)
def test_columns_fit_the_screen(name):
    assert sum(column.width + 1 for column in find_method(name).columns) <= 28


@pytest.mark.parametrize("search", ["bisection", "secant"])
@pytest.mark.parametrize("method", CONSTRAINED[1:])
def test_exact_searches_with_constraints(method, search):
    key = "line_search" if method in ("barrier", "penalty") else "step_control"
    result = run(shipped("papers/lightest_bar"), method, **{key: search})
    assert (result.status, result.objective) == ("optimal", pytest.approx(1))


def test_refusals_name_a_method_that_applies():
    with pytest.raises(NotApplicableError, match=r"no constraints\. Use --method sqp"):
        run(shipped("pierre_lowe/rs"), "cg")
    with pytest.raises(NotApplicableError, match=r"'circle' is an equality.*--method ipm"):
        run(shipped("papers/maratos"), "barrier")


@pytest.mark.parametrize("method", METHODS)
def test_large_models_are_solved_by_first_order_methods_and_refused_by_dense_ones(method):
    terms = "sum((x[i] - sin(i))^2 + (x[i] - x[i-1])^2 + x[i]^4 for i in 1..20000)"
    program = model(terms, {"x[i in 0..20000]": {"start": 1, "lower": 0}})
    if method in ("cg", "gradient", "hessian-gradient"):
        assert run(program, method).status == "optimal"
    else:
        with pytest.raises(NotApplicableError, match="--method ipm"):
            run(program, method)
