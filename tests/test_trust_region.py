"""The two-phase trust-region method: the paper's invariants, and phase 2 on its own."""

from itertools import pairwise

import numpy as np
import pytest
from method_runs import model, run, shipped
from scipy.optimize import linprog

from nlpsolve.core.iteration import Context, Iterate
from nlpsolve.methods.trust_region import Phases, TrustRegionOptions, linear_step
from nlpsolve.subproblems.estimates import kkt_residual
from nlpsolve.subproblems.qp import Region

OPTIMA = {"pierre_lowe/b": 1 / 9, "examples/hs71": 17.0140173, "papers/maratos": -1}
PUBLISHED = {"inconsistent": "enlarge", "correction": False, "guard": False}
PASS, PHASE, DELTA, RADIUS = range(4)


def paper(name, **settings):
    return run(shipped(name), "trust-region", preset="paper", **settings)


def state_at(program, x, target, **options):
    point = program.evaluate(np.array(x, dtype=float))
    start = Iterate(point, np.zeros(program.constraint_count))
    state = Phases(start, TrustRegionOptions(**options), Context(1e-8))
    state.begin_pass(target)
    return state


@pytest.mark.parametrize("hessian", ["exact", "bfgs", "objective", "identity"])
@pytest.mark.parametrize("name", ["pierre_lowe/b", "examples/hs71"])
@pytest.mark.parametrize("reduction", [0.5, 0.1])
def test_each_outer_pass_reduces_the_residual(name, hessian, reduction):
    result = paper(name, hessian=hessian, reduction=reduction)
    assert result.objective == pytest.approx(OPTIMA[name], abs=1e-5)
    assert result.success
    # δ is τ times the residual at which the pass began.
    targets = {row.columns[PASS]: row.columns[DELTA] for row in result.history[1:]}
    assert all(later <= reduction * earlier for earlier, later in pairwise(targets.values()))


@pytest.mark.parametrize(("name", "most"), [("pierre_lowe/b", 1), ("examples/hs71", 5)])
def test_good_hessians_skip_phase_2(name, most):
    rows = paper(name).history[1:]
    assert {row.columns[PHASE] for row in rows} == {1}
    assert len(rows) <= most


def test_rate_is_quadratic_with_the_lagrangian_and_linear_with_the_objective():
    rows = paper("examples/hs71", tol=1e-12).history[1:]
    residuals = np.array([2 * row.columns[DELTA] for row in rows])
    assert (residuals[-3:] <= 2 * residuals[-4:-1] ** 2).all()
    assert residuals[-1] < 1e-6
    assert paper("examples/hs71", hessian="objective").history[-1].columns[PASS] >= 15


def test_phase_1_steps_off_a_feasible_point():
    first = paper("papers/maratos").history[1]
    assert first.columns[PHASE] == 1
    assert 0 < first.feasibility < first.columns[DELTA]


@pytest.mark.parametrize("options", [PUBLISHED, {}], ids=["published", "safeguarded"])
@pytest.mark.parametrize(
    ("name", "start"),
    [
        ("papers/maratos", [np.cos(2), np.sin(2)]),
        ("pierre_lowe/b", [0.5, 0.5, 0.5]),
        ("pierre_lowe/rs", [0, 0, 0, 0]),
    ],
)
def test_phase_2_descends_inside_the_tube_and_the_trust_region(name, start, options):
    state = state_at(shipped(name), start, target=0.05, hessian="identity", **options)
    before, radius, steps = state.point, state.tangential_radius, 0
    for iterate in state.objective():
        assert iterate.point.objective <= before.objective
        assert iterate.point.violation < 0.05
        assert options != PUBLISHED or iterate.step <= radius * (1 + 1e-12)
        before, radius, steps = iterate.point, state.tangential_radius, steps + 1
    assert steps >= 2
    assert state.residual <= 0.05 or state.tube < 0.05
    assert options != PUBLISHED or state.residual <= 0.05


@pytest.mark.parametrize("seed", range(10))
def test_blend_keeps_half_the_predicted_decrease(seed):
    generator, program = np.random.default_rng(seed), shipped("examples/hs71")
    radius = 10 ** generator.uniform(-2, 0)
    problems = state_at(program, generator.uniform(2, 4, 4), 1e3, **PUBLISHED).model()
    tangential, newton = problems.tangential(radius).vector, problems.newton(radius).vector
    step = problems.blend(tangential, newton)
    assert problems.region.matrix[1] @ tangential == pytest.approx(0, abs=1e-12)
    assert problems.region.excess(newton) == pytest.approx(0, abs=1e-9)
    assert problems.change(step) <= problems.change(tangential) / 2 < 0
    assert np.abs(step).max() <= radius * (1 + 1e-12)


@pytest.mark.parametrize(
    ("minimize", "radius"),
    [("-x", 2), ("-x + x^3/2", 1), ("-x + 0.9*x^3", 0.5)],
    ids=["good", "fair", "poor"],
)
def test_radius_follows_the_agreement_with_the_model(minimize, radius):
    state = state_at(model(minimize, {"x": 0}), [0], 1e-9, **PUBLISHED)
    assert next(state.objective()).point.x == pytest.approx([1])
    assert state.tangential_radius == radius


def test_a_step_that_leaves_the_tube_is_refused_or_corrected():
    program = model("-y", {"x": 1, "y": 0}, ["x^2 + y^2 == 1"])
    published = state_at(program, [1, 0], 1e-3, hessian="objective", **PUBLISHED)
    assert next(published.objective()).step == pytest.approx(1 / 32)  # (1/32)² < 1e-3
    assert next(state_at(program, [1, 0], 1e-3, hessian="objective").objective()).step > 0.4


@pytest.mark.parametrize("seed", range(5))
def test_lp_agrees_with_a_simplex_solver(seed):
    program = shipped("examples/hs71")
    point = program.evaluate(np.random.default_rng(seed).uniform(1, 5, 4))
    solution = linear_step(point, 1e-4, (), Context(1e-8))
    box = Region.tangent(point, Context(1e-8)).boxed(1.0)
    product, sphere = box.matrix
    bounds = np.column_stack((box.limits.lower, box.limits.upper))[2:]
    expected = linprog(point.gradient, [-product], [-box.limits.lower[0]], [sphere], [0], bounds)
    assert point.gradient @ solution.vector == pytest.approx(expected.fun)
    prices = [-expected.ineqlin.marginals[0], expected.eqlin.marginals[0]]
    assert solution.multipliers == pytest.approx(prices, abs=1e-6)


def test_lp_value_of_zero_means_a_kkt_point():
    program = shipped("pierre_lowe/rs")
    point = program.evaluate(np.array([0.0, 1, 2, -1]))
    solution = linear_step(point, 1e-3, (), Context(1e-8))
    assert point.gradient @ solution.vector == pytest.approx(0, abs=1e-9)
    assert kkt_residual(point, solution.multipliers) < 1e-9


def test_radius_is_enlarged_until_the_constraints_can_be_met():
    program = model("x^2 + y^2", {"x": 0, "y": 0}, ["x + y == 1000"])
    assert run(program, "trust-region", preset="paper", max_iter=1).x == pytest.approx([500, 500])


def test_no_radius_helps_where_relaxing_does():
    program = shipped("hard/inconsistent_linearisation")
    assert "inconsistent in a trust region" in run(program, "trust-region", preset="paper").message
    result = run(program, "trust-region")
    assert (result.status, result.notes) == ("optimal", ())


def test_a_wide_tube_does_not_let_the_objective_run_away():
    """Within any fixed violation the objective is unbounded below; on the constraints it is not."""
    variables = {"x": 0, "y": 0}
    program = model("x", variables, ["exp(x) - y^2 >= 0.01"])
    result = run(program, "trust-region", scaling=False)
    assert result.objective == pytest.approx(np.log(0.01))
