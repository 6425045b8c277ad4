"""Models with time: collocation, the mesh's refinement, and the check by simulation."""

from math import cosh, e, exp, pi, sinh, sqrt, tanh

import numpy as np
import pytest
import yaml
from model_files import EXAMPLES
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares

import nlpsolve
from nlpsolve.loading import load
from nlpsolve.model.mesh import NODES, Mesh, basis
from nlpsolve.solver.dynamic import refinement

# The optimum is tanh(2), with x = cosh(2 - t)/cosh(2).
REGULATOR = """
time: {t: [0, 2]}
variables: [x(t), u(t)]
minimize: integral(x^2 + u^2)
constraints: [der(x) == u, x(0) == 1]
"""
ROBERTSON = ["der(a) == -0.04*a + 1e4*b*c", "der(b) == 0.04*a - 1e4*b*c - 3e7*b^2"]


def changed(text, **keys):
    return yaml.safe_load(text) | keys


def solved(text, **keys):
    result = nlpsolve.solve(changed(text, **keys))
    assert result.status == "optimal", result.message
    return result


def paths(result):
    return {name: np.array(values) for name, values in result.extras["trajectories"].items()}


def test_the_polynomials_and_the_quadrature_have_their_degrees():
    mesh, places = Mesh(np.array([0, 0.1, 0.55, 1])), np.linspace(0, 1, 7)
    assert mesh.weights @ mesh.points[1:] ** 4 == pytest.approx(1 / 5, rel=1e-14)
    assert basis(places, True) @ NODES**3 == pytest.approx(places**3)
    assert basis(places, False) @ np.r_[99, NODES[1:] ** 2] == pytest.approx(places**2)
    assert mesh.slopes(mesh.points[None] ** 3, places)[0] == pytest.approx(3 * places**2)


def test_the_order_of_convergence_is_five():
    results = [solved(REGULATOR, intervals=count) for count in (4, 8, 16)]
    objectives = [abs(one.objective - tanh(2)) for one in results]
    ends = [abs(paths(one)["x"][-1] - 1 / cosh(2)) for one in results]
    for errors in (objectives, ends):
        assert -np.diff(np.log2(errors)) == pytest.approx([5, 5], abs=0.2)


def test_a_fixed_mesh_stays_and_its_error_is_told():
    result = solved(REGULATOR, time={"t": [0, 2], "intervals": 4})
    assert result.extras["mesh"]["edges"] == [0, 0.25, 0.5, 0.75, 1]
    assert "accuracy of 1e-06 was not reached" in result.message


@pytest.mark.parametrize("accuracy", [1e-4, 1e-8])
def test_the_estimate_bounds_the_error_and_the_multipliers_are_costates(accuracy):
    result = solved(REGULATOR, time={"t": [0, 2], "accuracy": accuracy})
    found, mesh = paths(result), result.extras["mesh"]
    error = np.abs(found["x"] - np.cosh(2 - found["t"]) / cosh(2)).max()
    assert error <= mesh["error"] <= accuracy and mesh["simulation_difference"] <= accuracy
    costates = 2 * np.sinh(2 - found["t"][1:]) / cosh(2)
    longest = 2 * np.diff(mesh["edges"]).max()  # Within an interval they are of third order.
    assert result.y[:-1] == pytest.approx(costates, abs=longest**3)


def test_an_accuracy_that_is_not_reached_is_not_called_optimal(monkeypatch):
    monkeypatch.setattr(refinement, "MOST_INTERVALS", 25)
    result = nlpsolve.solve(changed(REGULATOR, time={"t": [0, 2], "accuracy": 1e-10}))
    assert result.status == "acceptable" and "1e-10 was not reached" in result.message
    fast = nlpsolve.solve(
        changed(REGULATOR, constraints=["der(x) == u + 50*sin(40t)", "x(0) == 1"])
    )
    assert fast.status == "stalled" and "was not reached" in fast.message


def test_the_simulation_exposes_a_coarse_mesh():
    model = "{time: {t: [0, 30], intervals: 5}, variables: [x(t)]}"
    result = solved(model, constraints=["der(der(x)) == -x", "x(0) == 1", "der(x)(0) == 0"])
    found = paths(result)
    difference = result.extras["mesh"]["simulation_difference"]
    assert difference >= 0.99 * np.abs(found["x"] - np.cos(found["t"])).max() > 0.5
    assert "no confirmation" in result.message


def test_an_unstable_system_is_told_from_a_coarse_mesh():
    result = solved(REGULATOR, constraints=["der(x) == 15x + u", "x(0) == 1"])
    assert result.objective == pytest.approx(15 + sqrt(226), rel=1e-6)
    assert "unstable along this path" in result.message


@pytest.mark.parametrize("third", ["der(c) == 3e7*b^2", "a + b + c == 1"])
def test_robertsons_stiff_system(third):
    conditions = [*ROBERTSON, third, "a(0) == 1", "b(0) == 0", "c(0) == 0"]
    result = solved("{time: {t: [0, 40]}, variables: [a(t), b(t), c(t)]}", constraints=conditions)
    final = [paths(result)[name][-1] for name in "abc"]
    assert final == pytest.approx([0.7158270687, 9.185534765e-6, 0.2841637457], rel=1e-6)
    assert "from a simulation" in result.notes[0] and result.extras["mesh"]["intervals"] < 150


def test_an_algebraic_system_of_index_one():
    """Torricelli's tank, whose outflow is known only through its square."""
    result = solved("""
        time: {t: [1, 4]}
        variables: {h(t): , q(t): {start: 1, lower: 0}}
        define: {at_first: q(1), between: q(2.345)}
        constraints: [der(h) == -q, q^2 == h, h(1) == 4]
    """)
    found = paths(result)
    assert found["q"] == pytest.approx(2.5 - found["t"] / 2, abs=1e-8)
    assert result.defined == pytest.approx({"at_first": 2, "between": 2.5 - 2.345 / 2})
    assert result.extras["mesh"]["simulation_difference"] < 1e-7


def test_goddards_rocket_and_its_singular_arc():
    """COPS gives 1.01283 and more as its mesh grows: 1.0128365 with 400 steps."""
    result = nlpsolve.solve(EXAMPLES / "rocket.yaml")
    assert (result.status, result.objective) == ("optimal", pytest.approx(1.012837, abs=1e-6))
    t, thrust = (paths(result)[name] for name in ("t", "thrust"))
    assert thrust[t < 0.02] == pytest.approx(3.5, abs=1e-3)
    assert thrust[t > 0.08] == pytest.approx(0, abs=1e-3)
    arc = thrust[(t > 0.03) & (t < 0.065)]
    assert 2 < arc.min() < arc.max() < 3 and np.abs(np.diff(arc)).max() < 0.1


def test_the_mesh_closes_in_on_a_switch():
    result = solved("""
        time: {t: [0, T]}
        variables: {T: , x(t): , u(t): {lower: -1, upper: 2}}
        minimize: T
        constraints: [der(der(x)) == u, x(0) == 0, der(x)(0) == 0, x(T) == 10, der(x)(T) == 0]
    """)
    assert result.objective == pytest.approx(sqrt(30), rel=1e-6)
    edges = np.array(result.extras["mesh"]["edges"])
    assert edges[np.argmin(np.diff(edges))] == pytest.approx(1 / 3, abs=0.01)
    assert len(edges) < 60


CLOSED_FORMS = {
    "a wall": (4, """
        time: [0, 1]
        variables: [x(t), v(t)]
        minimize: integral(der(v)^2)/2
        constraints: [der(x) == v, 9x <= 1, x(0) == 0, x(1) == 0, v(0) == 1, v(1) == -1]"""),
    "brachistochrone": (pi / sqrt(9.81), """
        time: {t: [0, T]}
        variables: {T: 1, x(t): pi*t/T, y(t): , v(t): , a(t): {lower: 0, upper: pi}}
        minimize: T
        constraints: [der(x) == v*sin(a), der(y) == v*cos(a), der(v) == 9.81*cos(a),
                      x(0) == 0, y(0) == 0, v(0) == 0, x(T) == pi, y(T) == 2]"""),
    "catenoid": (0.5 + sinh(2) / 4, """
        time: {x: [0, 1]}
        variables: [y(x)]
        minimize: integral(y*sqrt(1 + der(y)^2))
        constraints: [y(0) == 1, y(1) == cosh(1)]"""),
    "least fuel": (10 - sqrt(60), """
        time: {t: [0, 10]}
        variables: {x(t): , v(t): , u(t): {lower: -1, upper: 1}}
        minimize: integral(abs(u))
        constraints: [der(x) == v, der(v) == u, x(0) == 0, v(0) == 0, x(10) == 10, v(10) == 0]"""),
    "periodic": (pi / 2, """
        time: {t: [1, 1 + 2*pi]}
        variables: [x(t)]
        define: {force: cos(t)}
        minimize: integral(x^2)
        constraints: [der(x) + x == force, x(1) == x(1 + 2*pi)]"""),
    "der of a product": (0.5, """
        time: {t: [0, 1]}
        variables: {m(t): 1, v(t): }
        minimize: v(1)
        constraints: [der(m) == 3, der(m*v) == 2*t, m(0) == 1, v(0) == 1]"""),
    "inputs that bend and jump": (1.5 + 0.61, """
        time: {t: [0, 1]}
        variables: [x(t)]
        minimize: x(1)
        constraints:
          - der(x) == interp(t, [0, 0.37, 1], [0, 3, 0]) + (1 if t < 0.61 else 0)
          - x(0) == 0"""),
    "a family": (exp(-1) + exp(-2 / 3), """
        sets: {kinds: [slow, fast]}
        parameters: {rate: {slow: 1, fast: 2}}
        time: {t: [0, 1]}
        variables: ["c[k in kinds](t)"]
        minimize: c[slow](1) + c[fast](1/3)
        constraints:
          - der(c[k]) == -rate[k]*c[k] for k in kinds
          - c[k](0) == 1 for k in kinds"""),
    "a time that is a variable": (1 / e, """
        time: {t: [0, 3]}
        variables: {x(t): , peak: 2}
        maximize: x(peak)
        constraints: [der(x) == exp(-t) - x, x(0) == 0]"""),
}  # fmt: skip


@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_closed_forms(name):
    optimum, model = CLOSED_FORMS[name]
    assert solved(model).objective == pytest.approx(optimum, rel=2e-6)


def test_a_fit_and_its_errors_agree_with_shooting():
    minutes, *data = np.loadtxt(EXAMPLES / "reaction.csv", delimiter=",", skiprows=1).T

    def residuals(k):
        def slopes(_, y):
            return -(rate := k[0] * y[0] ** 2 - k[1] * y[1]), rate - k[2] * y[1]

        path = solve_ivp(slopes, (0, 50), [2, 0], "DOP853", minutes, rtol=1e-11, atol=1e-12)
        return (path.y - data).ravel()

    shot = least_squares(residuals, [0.1] * 3, diff_step=1e-6, xtol=1e-12, ftol=1e-12, gtol=1e-12)
    errors = np.sqrt(np.diag(np.linalg.inv(shot.jac.T @ shot.jac)) * 2 * shot.cost / 21)
    result = nlpsolve.solve(EXAMPLES / "reaction.yaml", statistics=True)
    found, names = result.extras["statistics"], ("forward", "backward", "decay")
    assert [result.variables[name] for name in names] == pytest.approx(shot.x, rel=1e-5)
    assert [found["standard_errors"][name] for name in names] == pytest.approx(errors, rel=1e-3)
    assert found["degrees_of_freedom"] == 21 and list(found["correlation"]) == list(names)


@pytest.mark.parametrize("start", [None, 1])
def test_an_oscillation_is_fitted_with_no_initial_value(start):
    """There are too many times for each to be an edge, and the index has a function's name."""
    rows = [{"t": t, "x": 2 * np.cos(3 * t + 1)} for t in np.linspace(0, 8, 130).tolist()]
    result = solved(
        "{time: [0, 8], constraints: [der(r) == v, der(v) == -k*r]}",
        tables={"data": {"rows": rows}},
        variables={"k": None, "r(t)": start, "v(t)": None},
        minimize="sum((r(r.t) - r.x)^2 for r in data)",
    )
    assert result.variables["k"] == pytest.approx(9, rel=1e-5)


def test_sensitivity_to_the_horizon_and_a_warm_start():
    model = changed(REGULATOR, time={"t": [0, "T"]}, parameters={"T": 2})
    result = nlpsolve.solve(model, sensitivity=True)
    assert list(result.extras["sensitivity"]) == ["T"]
    assert result.extras["sensitivity"]["T"]["objective"] == pytest.approx(cosh(2) ** -2, rel=1e-6)
    again = nlpsolve.solve(model, warm_start=result)
    assert again.iterations <= 1 and again.extras["mesh"]["edges"] == result.extras["mesh"]["edges"]
    fixed = nlpsolve.solve(model | {"intervals": 7}, warm_start=result, parameters={"T": 1})
    assert fixed.extras["mesh"]["intervals"] == 7 and fixed.objective == pytest.approx(tanh(1))


def test_a_fine_mesh_has_no_more_formulas_than_a_coarse_one():
    coarse, fine = (load(changed(REGULATOR, intervals=count)).program for count in (10, 10_000))
    assert fine.variable_count == 60_001 and len(fine.terms.groups) == len(coarse.terms.groups)


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"constraints": ["x(2.5) == 0"]}, "the time 2.5 lies outside the horizon"),
        ({"constraints": ["x(i) == 0 for i in 1..3"]}, "outside the horizon when i = 3"),
        ({"parameters": {"p": 1}, "constraints": ["der(p) == x"]}, "p is none"),
        ({"variables": ["x", "u(t)"]}, r"declare it as x\(t\)"),
        ({"constraints": ["der(x(0)) == 1"]}, r"write der\(x\)\(0\)"),
        ({"minimize": "x^2"}, "x varies with time(?s:.*)integral"),
        ({"define": {"f": "t*u"}, "minimize": "f"}, "f varies with time"),
        ({"constraints": ["der(x) == x(t - 1)"]}, "A delay cannot be written"),
        ({"constraints": ["x[0] == 1"]}, r"x\(WHEN\)"),
        ({"constraints": ["x' == u"]}, r"Write der\(x\)"),
        ({"constraints": ["dx/dt == u"]}, r"Write der\(x\)"),
        ({"time": {"s": [0, 1]}}, "'t' is not the model's time"),
        ({"time": {"t": [1, 0]}}, "no finite, positive length"),
        ({"time": {"t": [0]}}, "needs two ends"),
        ({"time": {"t": [0, "x(0)"]}}, "cannot be read here"),
        ({"time": {"t": [0, 1], "interval": 3}}, "Did you mean 'intervals'"),
        ({"intervals": 0}, "from 1 to"),
    ],
)
def test_errors(keys, complaint):
    with pytest.raises(nlpsolve.InputError, match=complaint):
        load(changed(REGULATOR, **keys))


def test_a_state_that_nothing_anchors_gets_a_note():
    assert not load(changed(REGULATOR)).notes
    family = {"variables": ["x[i in 1..2](t)", "u(t)"], "minimize": "integral(u^2)"}
    constraints = ["der(x[i]) == u for i in 1..2", "x[1](2) == 0"]
    [note] = load(changed(REGULATOR, **family, constraints=constraints)).notes
    assert note.startswith("Nothing anchors x[2]:")
    bratu = ["der(der(y)) == -exp(y)", "y(0) == 0", "y(1) == 0"]
    assert not load({"time": [0, 1], "variables": ["y(t)"], "constraints": bratu}).notes


def test_no_word_is_reserved(tmp_path):
    file = tmp_path / "words.nlp"
    file.write_text(
        "var time, t, der, integral\nmin (time - 3)^2 + (t - 1)^2 + der^2 + integral^2\n"
        "s.t.\n time <= 2\n time: der >= 1\n time + t <= 9\n"
    )
    result = nlpsolve.solve(file)
    assert list(result.x) == pytest.approx([2, 1, 1, 0], abs=1e-7) and not result.extras
    beside = solved(REGULATOR, parameters={"integral": 3}, minimize="(x(2) - integral)^2 + x(1)^2")
    assert paths(beside)["x"][-1] == pytest.approx(3, abs=1e-5)
