"""What the chapter proves or claims about its step rules, directions and rates."""

import numpy as np
import pytest
from method_runs import Watched, errors, model, run, shipped

from nlpsolve.core.errors import InputError

WEIGHTS = np.array([1.0, 2.0, 5.0, 11.0, 20.0])
UNSTOPPED = {"preset": "paper", "objective_change": 1e-300}


@pytest.fixture(scope="module")
def quadratic():
    terms = [f"{weight / 2}*x{i}^2" for i, weight in enumerate(WEIGHTS)]
    return model(" + ".join(terms), {f"x{i}": 1 / weight for i, weight in enumerate(WEIGHTS)})


@pytest.fixture(scope="module")
def rosenbrock():
    return model("100*(y - x^2)^2 + (1 - x)^2", {"x": -1.2, "y": 1})


def path(result):
    return np.array([row.x for row in result.history])


def test_first_step_has_the_length_asked_for(quadratic):
    points = path(run(quadratic, "gradient", preset="paper", step_length=0.03, max_iter=1))
    assert np.linalg.norm(points[1] - points[0]) == pytest.approx(0.03)


@pytest.mark.parametrize("offset", [0, -100])
def test_first_step_predicts_the_decrease_asked_for(offset):
    program = model(f"x^2 + 3*y^2 + {offset}", {"x": 1, "y": 1})
    points = path(run(program, "gradient", preset="paper", decrease_rate=0.01, max_iter=1))
    assert (points[1] - points[0]) @ [2, 6] == pytest.approx(-0.01 * abs(4 + offset))


def test_rate_of_decrease_from_zero_falls_back_on_the_length():
    result = run(model("x", {"x": 0}), "gradient", preset="paper", decrease_rate=0.5, max_iter=1)
    assert result.x == pytest.approx([-0.1])


@pytest.mark.parametrize("method", ["gradient", "hessian-gradient", "newton"])
@pytest.mark.parametrize("interpolation", [False, True])
def test_every_step_descends_and_meets_armijo_and_wolfe(rosenbrock, method, interpolation):
    rule = {"armijo": 0.2, "wolfe": 0.7, "interpolation": interpolation}
    result = run(rosenbrock, method, scaling=False, max_iter=15, **rule)
    points = [rosenbrock.evaluate(x) for x in path(result)]
    assert len(points) == 16
    for before, after in zip(points, points[1:], strict=False):
        step = after.x - before.x
        slope = before.gradient @ step
        assert after.objective - before.objective <= 0.2 * slope < 0
        if method != "newton" and not interpolation:  # Otherwise the search may end sooner.
            assert after.gradient @ step >= 0.7 * slope


def test_squared_gradients_have_a_finite_sum(quadratic):
    """Zoutendijk: each step gains at least ξ (1 - μ) |g|² / L, so the sum is bounded by f(x0)."""
    result = run(quadratic, "gradient", step_control="adaptive", max_iter=200, **UNSTOPPED)
    bound = result.history[0].objective * WEIGHTS.max() / (0.1 * (1 - 0.9))
    squares = ((path(result) * WEIGHTS) ** 2).sum(axis=1)
    assert squares.sum() <= bound
    assert squares[-1] < 1e-10


def test_armijo_must_be_below_wolfe(quadratic):
    with pytest.raises(InputError, match="must be below wolfe"):
        run(quadratic, "gradient", armijo=0.5, wolfe=0.4)


@pytest.mark.parametrize("search", ["bisection", "secant"])
def test_exact_steepest_descent_on_a_quadratic(quadratic, search):
    points = path(run(quadratic, "gradient", step_control=search, max_iter=20, **UNSTOPPED))
    gradients = points * WEIGHTS
    lengths = (gradients**2).sum(axis=1) / (gradients**2 @ WEIGHTS)
    assert points[1:] == pytest.approx((points - lengths[:, None] * gradients)[:-1], abs=1e-9)
    distances = np.sqrt(points**2 @ WEIGHTS)
    ratios = distances[1:] / distances[:-1]
    assert 0.85 < ratios[-1] <= ratios.max() <= (20 - 1) / (20 + 1)


def test_secant_search_needs_far_fewer_trials_than_bisection():
    program = model("exp(x) - 3*x", {"x": 0})
    secant, bisection = (
        run(program, "cg", line_search=search, max_iter=1) for search in ("secant", "bisection")
    )
    assert [*secant.x, *bisection.x] == pytest.approx([np.log(3)] * 2, abs=1e-9)
    assert 2 * secant.evaluations["objective"] < bisection.evaluations["objective"]


@pytest.mark.parametrize("beta", ["fletcher-reeves", "polak-ribiere"])
def test_conjugate_directions_end_a_quadratic_in_as_many_steps_as_variables(quadratic, beta):
    points = path(run(quadratic, "cg", beta=beta, max_iter=5, **UNSTOPPED))
    steps = np.diff(points, axis=0)
    steps /= np.sqrt(steps**2 @ WEIGHTS)[:, None]
    assert (steps * WEIGHTS) @ steps.T == pytest.approx(np.eye(5), abs=1e-7)
    assert np.abs(points[5]).max() < 1e-8 < np.abs(points[4]).max()


@pytest.mark.parametrize("beta", ["fletcher-reeves", "polak-ribiere"])
def test_beta_follows_its_formula(rosenbrock, beta):
    result = run(rosenbrock, "cg", beta=beta, max_iter=4, **UNSTOPPED)
    earlier, later = (rosenbrock.evaluate(x).gradient for x in path(result)[2:4])
    overlap = later @ earlier if beta == "polak-ribiere" else 0
    assert result.history[4].columns[0] == pytest.approx(
        (later @ later - overlap) / (earlier @ earlier)
    )


@pytest.mark.parametrize("beta", ["fletcher-reeves", "polak-ribiere"])
@pytest.mark.parametrize("search", ["wolfe", "bisection", "secant"])
def test_conjugate_gradients_solve_rosenbrock(rosenbrock, beta, search):
    result = run(rosenbrock, "cg", beta=beta, line_search=search)
    assert (result.status, list(result.x)) == ("optimal", pytest.approx([1, 1]))
    assert result.iterations < 100


def test_linear_superlinear_and_quadratic_rates():
    program = model("exp(x) - x + exp(3*y) - 3*y + x*y", {"x": 0.6, "y": 0.3})

    def last_errors(method, **settings):
        distances = errors(run(program, method, tol=1e-13, **settings), 0)
        return distances[distances > 1e-13][-4:]

    linear = last_errors("gradient", step_control="fixed", ca=30, scaling=False)
    superlinear, quadratic = last_errors("newton", hessian="bfgs"), last_errors("newton")
    smallest_curvature = np.linalg.eigvalsh([[1, 1], [1, 9]])[0]
    assert linear[1:] / linear[:-1] == pytest.approx(1 - smallest_curvature / 30, abs=1e-3)
    assert superlinear[-1] / superlinear[-2] < 0.02
    assert superlinear[-1] > 100 * superlinear[-2] ** 2
    assert (quadratic[1:] <= 2 * quadratic[:-1] ** 2).all()


def test_newton_is_quadratic_on_curved_constraints():
    distances = errors(run(shipped("pierre_lowe/rs"), "newton", tol=1e-12), [0, 1, 2, -1])
    late = distances[(distances < 0.1) & (distances > 1e-14)]
    assert len(late) >= 2
    assert (late[1:] <= 10 * late[:-1] ** 2).all()


def test_newton_turns_away_from_a_maximum():
    program = model("x^4 - 2*x^2", {"x": 0.1})
    assert run(program, "newton", preset="paper", max_iter=1).x[0] > 0.1


def test_gradient_steps_come_before_newton():
    program = shipped("papers/stiffest_bar")
    points = path(run(program, "newton", preset="paper", gradient_steps=2, ca=100, max_iter=3))
    assert points[2] == pytest.approx([0.597949, 0.402051], abs=1e-6)
    assert points[3] == pytest.approx([2 / 3, 1 / 3], abs=1e-2)


def test_dropping_every_wrong_sign_does_not_solve_the_subproblem():
    program = model("x + y", {"x": 0, "y": 0}, ["-x <= 0", "2*x + y <= 0"])
    settings = {"preset": "paper", "ca": 1, "max_iter": 1}
    assert run(program, "gradient", **settings).x == pytest.approx([-1, -1])
    assert run(program, "gradient", working_set="all", **settings).x == pytest.approx([0, -1])


def test_fixed_steps_overshoot_a_constraint_outside_the_working_set():
    def worst_violation(**settings):
        program = shipped("pierre_lowe/rs")
        points = path(run(program, "gradient", ca=10, max_iter=30, **settings))
        return max(program.violations(program.evaluate(x).constraints).max() for x in points)

    assert worst_violation(preset="paper") == pytest.approx(1.36, abs=0.005)
    assert worst_violation() <= 1e-3


def test_first_phase_ignores_the_objective():
    program = model("-1000*y", {"x": 3, "y": 0}, ["x^2 + y^2 == 1"])
    result = run(program, "gradient")
    first_phase = [row for row in result.history[1:] if row.columns[0] == 1]
    assert first_phase[-1].x == pytest.approx([1, 0], abs=1e-3)
    assert result.x == pytest.approx([0, 1], abs=1e-7)


def test_hessian_gradient_needs_only_products():
    program, settings = shipped("pierre_lowe/rs"), {"scaling": False, "max_iter": 5}
    exact = run(program, "hessian-gradient", hessian="exact", **settings)
    differenced = run(Watched(program, has_hessian=False), "hessian-gradient", **settings)
    assert path(differenced) == pytest.approx(path(exact), abs=1e-5)
    assert path(run(program, "gradient", **settings)) != pytest.approx(path(exact), abs=1e-3)


def ends_of_passes(result):
    return list({row.columns[0]: row for row in result.history[1:] if row.columns[0]}.values())


def test_barrier_stays_inside_at_a_distance_of_rho_over_lambda():
    result = run(shipped("papers/stiffest_bar"), "barrier", preset="paper", objective_change=1e-6)
    assert all(row.x.sum() < 1 for row in result.history if row.columns and row.columns[0])
    for row in ends_of_passes(result)[2:]:
        assert 1 - row.x.sum() == pytest.approx(row.columns[1] / 9, rel=0.1)


def test_penalty_stays_outside_by_lambda_over_two_rho():
    result = run(shipped("papers/stiffest_bar"), "penalty", preset="paper", objective_change=1e-5)
    for row in ends_of_passes(result)[2:]:
        assert row.x.sum() - 1 == pytest.approx(9 / (2 * row.columns[1]), rel=0.02)
    assert row.columns[1] >= 1e6


def test_shifted_penalty_converges_with_a_moderate_weight():
    program = shipped("papers/stiffest_bar")
    shifted, plain = run(program, "penalty"), run(program, "penalty", shift=False)
    assert shifted.status == plain.status == "optimal"
    assert shifted.history[-1].columns[1] <= 1e4 < 1e7 < plain.history[-1].columns[1]
