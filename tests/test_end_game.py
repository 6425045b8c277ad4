"""The last steps of a solve: the barrier parameter, redundant constraints and singular minima."""

import numpy as np
import pytest
from method_runs import model, run, shipped

from nlpsolve.globalization.barrier_rules import Adaptive
from nlpsolve.globalization.filter import FilterSearch
from nlpsolve.globalization.interior_steps import InteriorSteps
from nlpsolve.subproblems.newton_system import InertiaCorrection, NewtonSystem
from nlpsolve.subproblems.primal_dual import Direction, Layout


def blend(size):
    """Shares q of one pool go to each product. The last two families follow from the others."""
    i, j = f"i in 1..{size}", f"j in 1..{size}"
    variables = {
        f"q[{i}]": {"start": 0, "lower": 0, "upper": 1},
        f"y[{j}]": {"start": 0, "lower": 0, "upper": 10},
        f"f[{i}, {j}]": {"start": 0, "lower": 0},
    }
    constraints = [
        f"sum(q[i] for {i}) == 1",
        {f"flow[{i}, {j}]": "f[i,j] == q[i]*y[j]"},
        {f"product[{j}]": f"sum(f[i,j] for {i}) == y[j]"},
        {f"source[{i}]": f"sum(f[i,j] for {j}) == q[i]*sum(y[j] for {j})"},
    ]
    return model(f"sum(sin(i*j)*f[i,j] for {i}, {j})", variables, constraints)


@pytest.mark.parametrize("size", [4, 12])
def test_redundant_constraints_neither_stall_nor_restart_the_run(size):
    result = run(blend(size), "ipm", max_iter=120)
    assert result.status == "optimal"
    assert not any(note.startswith(("Restarting", "Rescaling")) for note in result.notes)
    assert max(row.columns[2] for row in result.history if row.columns) < 1e7


def test_a_large_mu_falls_gradually_on_curved_constraints():
    box = {"start": 0, "lower": -100, "upper": 100}
    variables = {"x[i in 1..40]": box, "y[i in 1..40]": box}
    discs = [{"disc[i in 1..40]": "x[i]^2 + y[i]^2 <= 10000"}]
    result = run(model("sum(x[i] + y[i]/i for i in 1..40)", variables, discs), "ipm")
    assert result.objective == pytest.approx(-100 * np.hypot(1, 1 / np.arange(1, 41)).sum())
    assert min(row.columns[0] for row in result.history[1:7]) > 0.1
    assert result.evaluations["objective"] < 80


@pytest.mark.parametrize(("y", "lowest", "highest"), [(1.001, 0.9e-7, 1.1e-7), (1.0, 0, 1e-10)])
def test_mu_does_not_run_ahead_of_feasibility(y, lowest, highest):
    program = model("x", {"x": {"start": 1e-7, "lower": 0}, "y": y}, ["y^2 == 1"])
    layout, barrier = Layout(program), Adaptive(0.1)
    state = layout.interior(program.evaluate(program.start), 1e-12)
    system = NewtonSystem(layout, program.hessian_pattern)
    system.factorize(state, 0.0)
    assert barrier.direction(system, state) is not None
    assert lowest < barrier.mu < highest


def test_a_run_that_stops_when_nearly_there_is_resumed_warm(monkeypatch):
    directions, stops = InteriorSteps.directions, []

    def fail_once(self, state):
        if state.error(0.0) < 1e-5 and not stops:
            stops.append(state)
            raise ZeroDivisionError
        return directions(self, state)

    monkeypatch.setattr(InteriorSteps, "directions", fail_once)
    result = run(shipped("examples/hs71"), "ipm", barrier="monotone")
    assert result.status == "optimal" and result.notes[-1].startswith("Restarting")
    errors = np.abs([row.objective - result.objective for row in result.history])
    assert errors[np.argmax(errors < 1e-4) :].max() < 1e-4


def test_sqp_sums_the_steps_to_a_singular_minimum():
    result = run(model("(x + y - 3)^4 + (x - y)^2 + 1", {"x": 10, "y": -3}), "sqp")
    assert result.status == "optimal" and result.x == pytest.approx([1.5, 1.5], abs=1e-3)
    assert result.iterations <= 6
    assert (pytest.approx(3), "long") in [row.columns[::3] for row in result.history]


def test_the_remembered_shift_falls_with_the_hessian():
    program = model("-x^2", {"x": 1})
    state = Layout(program).interior(program.evaluate(program.start), 0.01)
    inertia = InertiaCorrection(NewtonSystem(state.layout, program.hessian_pattern))
    for curvature in (-1e4, -1e2, -1.0):
        assert inertia.factorize(state, np.array([curvature]), 0.1, 0.0)
        assert -curvature < inertia.system.shift <= -100 * curvature


def test_a_shift_lets_a_large_unknown_move_only_if_its_bounds_keep_it_from_drifting():
    program = model("x + y", {"x": {"start": 1e3, "lower": -1e9, "upper": 1e9}, "y": 1e3})
    state = Layout(program).interior(program.evaluate(program.start), 1e-8)
    system = NewtonSystem(state.layout, program.hessian_pattern)
    system.factorize(state, 0.0, shift=1e4)
    steps = system.solve(state.gradient, np.zeros(0), 0.0).unknowns
    assert steps == pytest.approx([-1.0, -1e-4], rel=1e-3)


@pytest.mark.parametrize(("multiplier", "is_whole"), [(0.0, True), (-0.5, False)])
def test_the_filter_refuses_a_gain_that_is_owed_to_the_violation(multiplier, is_whole):
    program = model("-x", {"x": 0.6, "y": 0.8}, ["x^2 + y^2 == 1"])
    state = Layout(program).interior(program.evaluate(program.start), 0.01)
    state = state.with_duals(np.array([multiplier]), state.z)
    system = NewtonSystem(state.layout, program.hessian_pattern)
    system.factorize(state, 0.0, shift=1.0)
    search = FilterSearch(system, state)
    search.set_mu(0.1)
    far_along_the_tangent = Direction(np.array([2.4, -1.8]), state.gaps, np.zeros(1), state.z)
    step = search.along(far_along_the_tangent, 0.1, 0.99)
    assert (step.length == 1 and not step.kind) == is_whole


def test_violated_constraints_do_not_hold_mu_back_if_all_are_linear():
    variables = {"p[i in 1..2000]": {"start": 1, "lower": 0}}
    moments = ["sum(p[i] for i in 1..2000) == 2000", "sum(i*p[i] for i in 1..2000) == 1.2e6"]
    program = model("sum(p[i]*log(p[i]) for i in 1..2000)", variables, moments)
    result = run(program, "ipm")
    assert result.status == "optimal" and result.history[1].columns[0] < 0.5
