"""`minimize(..., method=nlpsolve.scipy_method)` takes what SciPy's own methods take."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import (
    BFGS,
    Bounds,
    LinearConstraint,
    NonlinearConstraint,
    OptimizeResult,
    OptimizeWarning,
    basinhopping,
    minimize,
    rosen,
    rosen_der,
    rosen_hess,
    rosen_hess_prod,
)
from scipy.sparse.linalg import aslinearoperator

import nlpsolve

START = [-1.2, 1.0]


def run(function=rosen, start=START, **arguments):
    return minimize(function, start, method=nlpsolve.scipy_method, **arguments)


@pytest.mark.parametrize(
    ("derivatives", "uses_hessian"),
    [
        ({}, False),
        ({"jac": "3-point"}, False),
        ({"jac": rosen_der, "hess": BFGS()}, False),
        ({"jac": rosen_der, "hess": "2-point"}, False),
        ({"jac": rosen_der, "hess": rosen_hess}, True),
        ({"jac": rosen_der, "hessp": rosen_hess_prod}, True),
        ({"jac": rosen_der, "hess": lambda x: sparse.csr_matrix(rosen_hess(x))}, True),
        ({"jac": rosen_der, "hess": lambda x: aslinearoperator(rosen_hess(x))}, True),
        ({"function": lambda x: (rosen(x), rosen_der(x)), "jac": True}, False),
    ],
)
def test_every_form_of_derivatives(derivatives, uses_hessian):
    result = run(**derivatives)
    assert isinstance(result, OptimizeResult) and (result.success, result.status) == (True, 0)
    assert result.x == pytest.approx([1, 1], abs=1e-5)
    assert result.jac == pytest.approx(rosen_der(result.x), abs=1e-6)
    assert (result.nhev > 0) == uses_hessian


def test_args_reach_the_objective_and_a_dictionary_has_its_own():
    result = run(
        lambda x, a: np.array([(x[0] - a) ** 2]),
        0,
        args=5,
        jac=lambda x, a: 2 * (x - a),
        hess=lambda x, a: 2,
        constraints={
            "type": "INEQ",
            "fun": lambda x, b: b - x,
            "jac": lambda x, b: -1,
            "args": [3],
        },
    )
    assert [*result.x, result.fun, *result.multipliers] == pytest.approx([3, 4, 4])


@pytest.mark.parametrize(
    "bounds",
    [
        [(None, 0.5), (None, None)],
        ((-np.inf, np.array([0.5])), (-5, 5)),
        np.array([[-2, 0.5], [-2, 2]]),
        [(None, 0.5)],
        Bounds(ub=0.5),
        Bounds([0.5, -1], [0.5, 1], keep_feasible=True),
    ],
)
def test_every_form_of_bounds(bounds):
    assert run(jac=rosen_der, bounds=bounds).x == pytest.approx([0.5, 0.25], abs=1e-6)


ROW = np.array([[1.0, 2.0]])


@pytest.mark.parametrize(
    "constraints",
    [
        {"type": "eq", "fun": lambda x: x[0] + 2 * x[1] - 1},
        ({"type": "ineq", "fun": lambda x: [1 - x[0] - 2 * x[1], 9 - x @ x]},),
        LinearConstraint(ROW, ub=1),
        LinearConstraint(sparse.csr_array(ROW), 1, 1, keep_feasible=True),
        NonlinearConstraint(lambda x: ROW @ x, -np.inf, 1),
        NonlinearConstraint(lambda x: ROW @ x, -3, 1, finite_diff_jac_sparsity=ROW),
        NonlinearConstraint(lambda x: ROW @ x, [1], [1], jac=lambda x: sparse.coo_matrix(ROW)),
        [
            LinearConstraint([1, 2], ub=1),
            NonlinearConstraint(
                lambda x: x @ x, 0, 9, lambda x: 2 * x, lambda x, v: 2 * v[0] * np.eye(2)
            ),
        ],
    ],
)
def test_every_form_of_constraints_agrees_with_slsqp(constraints):
    line = {"type": "eq", "fun": lambda x: x[0] + 2 * x[1] - 1}
    peer = minimize(rosen, [0.5, 0], jac=rosen_der, constraints=line, method="SLSQP", tol=1e-14)
    result = run(start=[0.5, 0], jac=rosen_der, hess=rosen_hess, constraints=constraints)
    assert result.success and result.x == pytest.approx(peer.x, abs=1e-6)
    assert abs(result.multipliers[0]) == pytest.approx(abs(peer.multipliers[0]), rel=1e-4)


def test_tol_maxiter_and_the_choice_of_method():
    loose, tight = (run(jac=rosen_der, tol=tol) for tol in (1e-2, 1e-11))
    assert loose.nit < tight.nit and tight.optimality <= 1e-11
    assert run(jac=rosen_der, options={"ftol": 1e-2, "eps": 1e-8}).nit == loose.nit
    cut = run(jac=rosen_der, options={"maxiter": 3, "method": "fsqp", "update": "dfp"})
    assert (cut.success, cut.status, cut.nit) == (False, 1, 3)


def test_each_form_of_callback_is_called_once_an_iteration():
    points, states, pairs = [], [], []
    result = run(jac=rosen_der, callback=points.append)
    run(jac=rosen_der, callback=lambda intermediate_result: states.append(intermediate_result))
    run(jac=rosen_der, callback=lambda x, state: pairs.append(state.nit))
    assert len(points) == len(states) == result.nit and pairs == list(range(1, result.nit + 1))
    assert points[-1] == pytest.approx(result.x) and states[-1].fun == result.fun


def test_stop_iteration_ends_the_run_as_in_scipy():
    def stop(x):
        raise StopIteration

    peer, result = minimize(rosen, START, callback=stop), run(callback=stop)
    assert (result.success, result.status, result.nit) == (False, peer.status, 1)


def test_it_prints_only_when_asked(capsys):
    run(jac=rosen_der)
    assert not capsys.readouterr().out
    assert run(jac=rosen_der, options={"disp": True}).message in capsys.readouterr().out


def test_an_infeasible_problem_is_no_success():
    result = run(jac=rosen_der, constraints=LinearConstraint([1, 1], lb=3), bounds=Bounds(0, 1))
    assert (result.success, result.status) == (False, 3)


def test_it_serves_as_the_local_method_of_basinhopping():
    local = {"method": nlpsolve.scipy_method, "jac": rosen_der}
    assert basinhopping(rosen, START, niter=2, minimizer_kwargs=local).fun < 1e-12


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ({"constraints": {"type": "less", "fun": sum}}, "'eq' or 'ineq'"),
        ({"constraints": {"type": "eq"}}, "'fun'"),
        ({"constraints": [sum]}, "must be a dict"),
        ({"constraints": LinearConstraint([1, 1, 1], 0)}, "3 columns"),
        ({"constraints": NonlinearConstraint(sum, 0, 1, keep_feasible=True)}, "keep_feasible"),
        ({"bounds": [0, 1]}, "pairs"),
        ({"bounds": [(0, 1)] * 3}, "3 entries"),
        ({"options": {"maxitre": 5}}, "maxitre"),
        ({"options": {"eps": [1, 2, 3]}}, "one for each variable"),
        ({"options": {"maxfev": "many"}}, "maxfev"),
    ],
)
def test_mistakes_raise_value_error_as_in_scipy(arguments, complaint):
    with pytest.raises(ValueError, match=complaint):
        run(**arguments)


def test_options_without_a_meaning_get_one_warning_at_the_callers_line():
    with pytest.warns(OptimizeWarning, match="rhobeg, initial_tr_radius, maxCGit") as caught:
        assert run(options={"rhobeg": 1, "initial_tr_radius": 2, "maxCGit": 3}).success
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "options",
    [
        {"ftol": 0},
        {"gtol": 0.0, "ftol": 1e-9},
        {"maxiter": np.inf},
        {"maxfun": np.inf},
        {"maxcor": 5, "catol": 1e-6, "xtol": 1e-9},
    ],
)
def test_options_of_scipys_methods_are_taken(options):
    assert run(jac=rosen_der, options=options).x == pytest.approx([1, 1], abs=1e-6)


def test_maxcor_is_the_memory_of_ipm():
    ipm = {"method": "ipm", "hessian": "lbfgs"}
    runs = [run(jac=rosen_der, options=ipm | o) for o in ({"maxcor": 1}, {"memory": 1}, {})]
    assert runs[0].nfev == runs[1].nfev != runs[2].nfev


@pytest.mark.parametrize(("key", "limit"), [("maxfev", 1), ("maxfev", 3), ("maxfun", 60)])
def test_a_limit_on_calls_is_never_passed(key, limit):
    seen = []
    result = run(lambda x: seen.append(x) or rosen(x), options={key: limit})
    assert (result.success, result.status, result.nfev, len(seen)) == (False, 1, limit, limit)
    assert result.fun == rosen(result.x) <= rosen(START)
    assert (result.fun < rosen(START)) == (limit == 60)


def test_catol_tightens_and_never_excuses_a_violation():
    circle, loose = {"type": "eq", "fun": lambda x: x @ x - 1, "jac": lambda x: 2 * x}, 0.1
    free = run(jac=rosen_der, constraints=circle, tol=loose)
    held = run(jac=rosen_der, constraints=circle, tol=loose, options={"catol": 1e-12})
    assert held.success and held.maxcv <= 1e-12 < free.maxcv
    apart = LinearConstraint([[1, 0], [1, 0]], [5, -np.inf], [np.inf, 4])
    assert not run(jac=rosen_der, constraints=apart, options={"catol": 9}).success


def test_f_target_and_return_all():
    result = run(jac=rosen_der, options={"f_target": 1.0, "return_all": True})
    assert result.success and "f_target" in result.message
    assert len(result.allvecs) == result.nit + 1
    assert rosen(result.allvecs[-2]) > 1 >= rosen(result.allvecs[-1]) == result.fun


def test_a_slope_that_was_never_computed_is_nan():
    bounds = [(0.5, 0.5), (None, None)]
    estimated, exact = run(bounds=bounds), run(bounds=bounds, jac=rosen_der)
    assert np.isnan([estimated.jac[0], estimated.bound_multipliers[0]]).all()
    assert [estimated.jac[1], exact.jac[0]] == pytest.approx([0, -1], abs=1e-5)
