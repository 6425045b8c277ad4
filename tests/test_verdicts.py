"""No wrong point is called optimal, and `infeasible` and `unbounded` need evidence."""

import json
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import known_answers
import numpy as np
import pytest
import yaml
from command_line import nlpsolve, write
from method_runs import model, run

from nlpsolve import solve
from nlpsolve.analysis.verification import verify
from nlpsolve.core.errors import NotApplicableError
from nlpsolve.core.iteration import Iterate
from nlpsolve.core.options import Options
from nlpsolve.loading import load
from nlpsolve.methods.base import Method
from nlpsolve.methods.registry import METHOD_NAMES
from nlpsolve.optimality.examination import examine
from nlpsolve.optimality.farkas import is_certificate
from nlpsolve.optimality.residuals import KktCheck
from nlpsolve.solver import auto, driver, verdict
from nlpsolve.solver.ledger import Ending
from nlpsolve.solver.piecewise import PiecewiseSolve

HERE = Path(__file__).parent
FILES = {path.stem: path for path in sorted(HERE.glob("verdicts/*.yaml"))}
MISLEADING = yaml.safe_load((HERE / "misleading_models.yaml").read_text())
VERDICTS = ("optimal", "acceptable", "infeasible", "unbounded")


def assert_expected(result, expect):
    assert result.status == expect.status or (result.success and expect.status == "optimal")
    if result.success:
        assert result.objective == pytest.approx(
            expect.objective, expect.tolerance, expect.tolerance
        )


def test_the_files_meet_their_expectations_with_no_options():
    outcome = nlpsolve("batch", HERE / "verdicts", "--jobs", "1")
    assert outcome.status == 0 and len(FILES) == 16, outcome.out


@pytest.mark.parametrize("method", METHOD_NAMES)
@pytest.mark.parametrize("name", FILES)
def test_every_method_is_right_or_admits_failure(name, method):
    loaded = load(FILES[name])
    try:
        result = run(loaded.program, method, max_iter=120)
    except NotApplicableError:
        assert method in ("cg", "barrier")
        return
    if result.status in VERDICTS:
        assert_expected(result, loaded.expect)


@pytest.mark.parametrize(
    "name",
    [
        "hidden_slope",
        "many_inflections",
        "monomial_from_zero",
        "peak_on_a_kink",
        "quartic_peak",
        "quartic_saddle",
        "spread_points",
        "timestamps",
        "tiny_fit",
        "tiny_units",
    ],
)
def test_verify_refuses_the_start_and_accepts_the_solution(name):
    program = load(FILES[name]).program
    assert not verify(program, program.start).verified
    result = run(program, "auto")
    assert verify(program, result.x).verified == result.success


@pytest.mark.parametrize("name", MISLEADING)
def test_models_that_mislead(name):
    objective, variables, constraints, known = MISLEADING[name]
    result = run(model(objective, variables, constraints), "auto")
    if known in ("infeasible", "unbounded"):
        assert result.status == known
    else:
        optima = [float(value) for value in np.atleast_1d(known)]
        assert result.success
        assert any(
            result.objective == pytest.approx(value, 1e-3, 1e-9 * (not value)) for value in optima
        )


@pytest.mark.parametrize(
    ("objective", "least"),
    [("10*abs(y - x^2) - x^3", -1), ("abs(x) + abs(y) - 2.02*min(abs(x), abs(y))", -0.02)],
)
def test_a_way_down_along_a_kink_is_found(objective, least):
    box = {"lower": -1, "upper": 1}
    result = solve({"variables": {"x": box, "y": box}, "minimize": objective})
    assert result.success and result.objective == pytest.approx(least, 1e-6)


@pytest.mark.parametrize("method", ["sqp", "ipm"])
@pytest.mark.parametrize(
    ("objective", "least"),
    [
        ("(y^2 - x^3)^2 - 0.01*x^7", -0.01),
        ("(y - x^2)^4 - 1e-3*x^10", -0.001),
        ("sum(z[i]^4 for i in 1..40) + (y - x^2)*(y - 1.1*x^2)", -0.0025),
    ],
)
def test_a_narrow_valley_that_bends_away_from_the_start_is_found(objective, least, method):
    others = {"z[i in 1..40]": 0} if "z" in objective else {}
    program = model(objective, others | {"x": {"start": 0, "lower": -1, "upper": 1}, "y": 0})
    assert not verify(program, program.start).verified
    assert run(program, method).objective == pytest.approx(least, 1e-3)


def test_the_one_orthant_in_which_a_product_of_ramps_falls_is_found():
    variables = {name: {"start": 0, "lower": -1, "upper": 1} for name in "abcde"}
    ramps = "max(0, a)*max(0, -b)*max(0, c)*max(0, -d)*max(0, e)"
    assert solve({"variables": variables, "maximize": ramps}).objective == pytest.approx(1)


def test_a_variable_that_has_drifted_far_out_hides_no_violation(monkeypatch):
    def drift(program, start, options, context):
        point = start.point
        if point.x[0] > 0.5:
            point = program.evaluate(np.array([0.1, 1e17, -1e17]))
            yield Iterate(point, start.multipliers, 1e17)
        return "it has drifted"

    monkeypatch.setattr(driver, "find_method", lambda _: Method("drift", "", drift, Options))
    program = model("(x - 0.1)^2", {"x": 1, "u": 1, "v": 0}, ["u + v == x"])
    result = run(program, "sqp", scaling=False)
    assert not result.success or sum(result.x[1:]) == pytest.approx(result.x[0])


def test_a_least_violation_is_no_verdict_once_a_far_smaller_one_was_seen():
    def chosen(least_seen):
        best = SimpleNamespace(feasibility=least_seen)
        ledger = SimpleNamespace(best=best, is_feasible=lambda _: False)
        return auto._choose(ledger, [Ending("infeasible", SimpleNamespace(feasibility=1.0))]).status

    assert (chosen(0.5), chosen(0.01)) == ("infeasible", "stalled")


PEAK = "sum((a*exp(-((t - mu)/s)^2) - 5*exp(-((t - 30)/2)^2))^2 for t in 24..36)"


def test_a_fit_that_has_run_out_to_where_nothing_changes_is_not_optimal():
    program = model(PEAK, {"a": 1, "mu": 15, "s": 1})
    stranded = run(program, "sqp")
    assert stranded.status == "stalled" and "run far out" in stranded.message
    assert not verify(program, stranded.x).verified


@pytest.mark.parametrize("mu", [10, 15, 22])
def test_a_peak_that_starts_far_from_its_data_finds_them(mu):
    result = run(model(PEAK, {"a": 1, "mu": mu, "s": 1}), "auto")
    assert result.success and np.abs(result.x) == pytest.approx([5, 30, 2])


def test_huge_terms_that_cancel_do_not_make_a_sum_of_squares_zero():
    data = (0.032, 0.056, 0.099)
    squares = " + ".join(f"(a + b*exp({k}*c) - {y})^2" for k, y in enumerate(data, 1))
    result = run(model(squares, {"a": 0.1, "b": 0.1, "c": 0.1}), "auto")
    assert result.success and result.objective < 1e-15


def test_a_narrow_band_between_the_bounds_is_found():
    band = "exp(-((T - 650)/5)^2) + 0.2*exp(-((T - 20)/50)^2) >= 0.5"
    program = model("T", {"T": {"start": 20, "lower": 0, "upper": 1000}}, [band])
    assert run(program, "sqp").objective == pytest.approx(645.837227)


@pytest.mark.parametrize(
    ("objective", "spread"),
    [
        ("3*log(s) + {}/(2*s^2)", {"start": 1, "lower": 0}),
        ("3*s + {}*exp(-2*s)/2", {"start": 0}),
    ],
)
def test_a_likelihood_that_collapses_onto_exact_data_is_not_optimal(objective, spread):
    squares = "((1 - a - b)^2 + (2 - a - 2*b)^2 + (3 - a - 3*b)^2)"
    program = model(objective.format(squares), {"a": 1, "b": 0, "s": spread})
    assert run(program, "auto", max_iter=600).status in ("unbounded", "stalled", "iteration_limit")


def test_a_far_start_does_not_make_a_distant_bound_seem_to_hold():
    result = run(model("1e-11*(x - 1.8*log(x))", {"x": {"start": 1e9, "lower": 0}}), "auto")
    assert result.x == pytest.approx([1.8]) and not result.binding.any()
    assert known_answers.judged(202829) == ("small_but_free", "right")


@pytest.mark.parametrize("method", ["auto", "sqp"])
def test_a_start_so_large_that_every_slope_underflows_is_shrunk(method):
    morse = "4.7*(1 - exp(-1.9e10*(r - 7.4e-11)))^2"
    result = run(model(morse, {"r": {"start": 1e-6, "lower": 0}}), method)
    assert result.success and result.x * 1e11 == pytest.approx([7.4], rel=1e-5)


@pytest.mark.parametrize("size", [50, 600])
def test_one_flat_direction_that_moves_all_variables_alike_is_seen(size):
    chain = f"sum((z[i] - z[i+1])^2 for i in 1..{size - 1})"
    variables = {f"z[i in 1..{size}]": {"start": 0, "lower": -1, "upper": 1}}
    program = model(f"{chain} + sum(z[i]^3 for i in 1..{size})/{size}", variables)
    assert run(program, "auto").objective == pytest.approx(-1, 1e-6)


def test_a_fit_whose_huge_terms_cancel_along_a_valley_is_stranded():
    """Two slow exponentials and a constant, all huge, imitate the parabola in these data."""
    curve = "a + b*exp(-p*t) + c*exp(-q*t)"
    squares = f"sum(({curve} - 1 + t/300 - (t/400)^2 - sin(t)/50)^2 for t in 1..300)"
    program = model(squares, {"a": 1, "b": 1, "c": -1, "p": 1, "q": 2})
    p, q, t = 5e-5, 2e-5, np.arange(1, 301)
    columns = np.column_stack((np.ones(300), np.exp(-p * t), np.exp(-q * t)))
    linear = np.linalg.lstsq(columns, 1 - t / 300 + (t / 400) ** 2 + np.sin(t) / 50, rcond=0)[0]
    point = program.evaluate(np.append(linear, [p, q]))
    check = KktCheck.from_start(point, 1e-8)
    assert 10 < np.abs(linear).max() < 1e6
    assert examine(check, check.measure(point, np.zeros(0))).is_stranded(check)


def test_rounding_at_a_far_start_excuses_no_slope_at_the_end():
    program = load({"variables": {"x": 1e6}, "minimize": "(x - 1)^2 + (x - 1)^8"}).program
    check = KktCheck(program, program.evaluate(program.start), 1e-8)
    beside = program.evaluate(np.array([1.001]))
    assert check.measure_closely(beside, np.zeros(0)).stationarity > 1e-3


@pytest.mark.parametrize("seed", [100563, 102960, 104176, 104419, 104850, 104945])
def test_a_start_where_the_objective_is_huge_costs_no_digits(seed):
    assert known_answers.judged(seed) == ("convex_program", "right")


@pytest.mark.parametrize("seed", range(6 * len(known_answers.KINDS)))
def test_known_answers_in_any_units(seed):
    kind, outcome = known_answers.judged(seed)
    # Several attempts must agree on a nonlinear conflict, which may take more steps than it has.
    assert outcome == "right" or (kind, outcome) == ("separate_discs", "failure")


@pytest.mark.parametrize("method", ["ipm", "fsqp", "newton"])
@pytest.mark.parametrize("seed", range(100, 100 + len(known_answers.KINDS)))
def test_other_methods_give_no_wrong_verdict_in_any_units(seed, method):
    assert known_answers.judged(seed, method, most_steps=200)[1] in ("right", "failure")


def test_a_small_solution_is_not_shown_as_held_by_its_bound():
    record = json.loads(nlpsolve("run", FILES["small_but_free"], "--json").out)
    assert record["bound_multipliers"] == {} and record["variables"]["b"] == pytest.approx(3e-10)
    assert "lower" not in nlpsolve("run", FILES["small_but_free"]).out


def test_a_narrow_conflict_is_named():
    record = json.loads(nlpsolve("run", FILES["timestamps"], "--json").out)
    assert {member["name"]: member["give"] for member in record["conflict"]} == pytest.approx(
        {"c1": -10, "t": 10}, rel=1e-3
    )


@pytest.mark.parametrize("limit", [20, 50, 80])
def test_a_limit_that_cuts_the_search_short_gives_its_own_status(limit):
    program = model("x^2", {"x": 0, "y": 1}, ["exp(-x^2/10) + y^2 >= 2", "y^2 <= 0.5"])
    assert run(program, "auto").status == "infeasible"
    assert run(program, "auto", max_iter=limit).status == "iteration_limit"
    assert run(load(FILES["few_iterations"]).program, "auto", max_iter=limit).status in (
        "optimal",
        "iteration_limit",
    )


@pytest.mark.parametrize("method", ["newton", "penalty", "gradient", "ipm"])
def test_nearly_parallel_constraints_do_not_conflict(method):
    program = model("y", {"x": 0, "y": 0}, ["x - y >= 1", "x - 1.000000001*y <= 0"])
    result = run(program, method, max_iter=300)
    assert result.status not in VERDICTS or result.objective == pytest.approx(1e9, rel=1e-5)


@pytest.mark.parametrize(("slope", "conflicts"), [(1, True), (1.000000001, False)])
def test_a_certificate_must_cancel_every_free_variable(slope, conflicts):
    program = model("0", {"x": 0, "y": 0}, ["x - y >= 1", f"x - {slope}*y <= 0"])
    assert (
        is_certificate(program.evaluate(program.start), np.array([1.0, -1]), np.ones(2))
        == conflicts
    )


def test_a_constraint_that_never_changes_is_no_evidence():
    program = model("x^2", {"x": {"lower": -1e9, "upper": 1e9}}, ["exp(-(x - 1234567)^2) >= 0.5"])
    assert run(program, "sqp").status == "stalled"


@pytest.mark.parametrize("method", ["auto", "sqp", "nonmonotone", "ipm", "gradient"])
def test_the_answer_is_no_worse_than_a_point_that_was_seen(method):
    result = run(model("(x - 3)^2 if x <= 2 else 10", {"x": 0}), method, max_iter=300)
    assert result.objective <= min(row.objective for row in result.history) + 1e-4


@pytest.mark.parametrize(
    ("objective", "words"),
    [
        ("x^2 + sin(y)^2 + sin(x)", "a local minimum"),
        ("x^4 + y^4", "a local minimum"),  # by convexity
        ("x^2 + y^4 - y^6", "no curvature, and trial steps found no better point"),
        ("abs(x) - cos(y)", "kink"),
    ],
)
def test_the_message_says_what_was_shown(objective, words):
    assert words in run(model(objective, {"x": 0, "y": 0}), "auto").message


@pytest.mark.parametrize(
    ("objective", "constraint", "is_convex"),
    [
        ("exp(x + y) + (x - 2*y)^4 - log(x) + 1/y", "x^2 + y^2 <= 9", True),
        ("max(x, y^2) + abs(x - y) - sqrt(x)", "log(x) + min(x, y) >= 0", True),
        ("(x^2 + y^2)^2 - 3*x", "x - y == 1", True),
        ("x^3", "x <= 2", True),  # since x >= 0
        ("y^3", "x <= 2", False),
        ("x*y", "x <= 2", False),
        ("(x^2 - 1)^2", "x <= 2", False),
        ("-exp(x)", "x <= 2", False),
        ("sqrt(x)", "x <= 2", False),
        ("x", "x^2 + y^2 >= 1", False),
        ("x", "x^2 + y^2 == 1", False),
    ],
)
def test_convexity_is_claimed_only_where_the_rules_show_it(objective, constraint, is_convex):
    variables = {"x": {"lower": 0}, "y": {"lower": 0} if "1/y" in objective else 0}
    assert model(objective, variables, [constraint]).structure.is_convex == is_convex


def test_restoration_gets_the_credit_for_its_steps(tmp_path):
    text = "variables: {x: 0, y: 0}\nminimize: 0\nconstraints: [x^2 + y^2 == 4, x*y == 1]\n"
    result = run(load(write(tmp_path / "m.yaml", text)).program, "gradient")
    assert result.success and result.methods_tried == ("gradient", "restoration")
    assert {row.method for row in result.history[1:]} == {"restoration"}
    assert "Restoration" in result.notes[0]
    screen = nlpsolve("run", tmp_path / "m.yaml", "--method", "gradient").out
    assert "Method restoration" in screen and "of gradient, restoration" in screen


def test_derivatives_beside_a_singular_point_are_counted():
    counts = [
        run(model(f"{term} + x", {"x": {"lower": 0}}), "sqp").evaluations
        for term in ("x^2", "x*sqrt(x)")
    ]
    assert counts[1]["gradient"] >= counts[0]["gradient"] + 4


def test_a_sum_of_squares_is_never_unbounded(monkeypatch):
    """Far out, rounding can make the path look endless."""
    follow, paths = verdict.follow_outwards, []

    def endless(*arguments):
        paths.append(replace(follow(*arguments), is_endless=True))
        return paths[-1]

    monkeypatch.setattr(verdict, "follow_outwards", endless)
    assert run(model("(x - 1e12)^2", {"x": 1}), "sqp").status == "optimal" and paths
    assert run(model("x^2 - 2e12*x", {"x": 1}), "sqp").status == "unbounded"


def test_a_fall_that_matches_the_slope_is_not_taken_for_rounding():
    """Unix times make the terms of this Poisson regression cancel to nine digits."""
    counts = "sum(2^(i - 1)*(a + b*t[i]) - exp(a + b*t[i]) for i in 1..6)"
    times = {"t[i in 1..6]": "1.7e9 + i"}
    result = solve({"parameters": times, "variables": {"a": 0, "b": 0}, "maximize": counts})
    assert result.success and result.variables["b"] == pytest.approx(np.log(2), 1e-3)
    result = run(model("(x - y)^2 - x + 1e-15*y^2", {"x": 1, "y": 1}), "auto")
    assert result.success and result.objective == pytest.approx(-2.5e14, 1e-6)


@pytest.mark.parametrize("offset", [1.6e9, 1.23e9, 9e8])
def test_rounding_in_the_curvature_does_not_cut_a_faint_slope_short(offset):
    counts = f"sum(2^(i - 1)*(a + b*({offset} + i)) - exp(a + b*({offset} + i)) for i in 1..6)"
    result = solve({"variables": {"a": 0, "b": 0}, "maximize": counts})
    assert result.success and result.variables["b"] == pytest.approx(np.log(2), 3e-4)


def test_rounding_left_in_a_variable_does_not_hide_negative_curvature():
    box = {"lower": 0, "upper": 1}
    variables = {"x": box | {"start": 0}, "y": box | {"start": 0}, "z": box | {"start": 0.5}}
    result = run(model("x^2 + y^2 - 2.002*x*y + z^2 + 5*z*(x + y)", variables), "auto")
    assert result.status == "optimal" and result.objective == pytest.approx(-0.002)


@pytest.mark.parametrize("offset", [0, 50, 5e4, 1e6])
def test_an_offset_between_bounds_does_not_hide_a_way_down(offset):
    variables = {"x": {"start": offset, "lower": offset - 1, "upper": offset + 1}}
    variables["v"] = {"start": 0, "lower": -1, "upper": 1}
    result = run(model(f"(x - {offset})^4 + v^4 + 3*(x - {offset})^3*v", variables), "auto")
    assert result.status == "optimal" and result.objective == pytest.approx(
        1 - 2.25 * 0.75 ** (1 / 3)
    )


@pytest.mark.parametrize("start", [{}, {"start": 1}])
def test_a_tiny_floor_keeps_a_pole_away(start):
    variables = {"h": {"lower": 0, **start}, "g": {"lower": 0, "upper": 1}}
    result = run(model("log10(h)", variables, ["h >= 1e-14*(1 + g)"]), "auto")
    assert result.status == "optimal" and result.objective == pytest.approx(-14)


@pytest.mark.parametrize(("time", "unit"), [(1e12, 1e-12), (1e9, 1e-9), (1e6, 1e-12)])
def test_a_largest_error_in_tiny_units_is_not_taken_for_zero(time, unit):
    data = {"t": [0, time, 2 * time], "y": [0, unit, 4 * unit]}
    error = "max(abs(a + b*t[i] - y[i]) for i in 1..3)"
    result = solve({"parameters": data, "variables": {"a": 1, "b": 1}, "minimize": error})
    assert result.success and result.objective == pytest.approx(unit / 2, rel=1e-6, abs=0)


@pytest.mark.parametrize("amount", [1e-15, 1e-12, 1e-9])
def test_a_shadow_price_owes_nothing_to_bounds_that_are_near_only_by_the_start(amount):
    variables = {"n[i in 1..600]": {"start": 1, "lower": 0}}
    entropy = model("sum(n[i]*log(n[i]) for i in 1..600)", variables, [f"sum(n) == {600 * amount}"])
    result = run(entropy, "auto")
    assert result.success and result.y == pytest.approx([np.log(amount) + 1], rel=1e-6)


@pytest.mark.parametrize("method", ["auto", "ipm"])
@pytest.mark.parametrize(
    ("likelihood", "is_at_infinity"),
    [
        ("7*a - 2*exp(a) - 3*exp(a + b)", True),
        ("sum(y[i]*(a + b*t[i]) - log(1 + exp(a + b*t[i])) for i in 1..6)", True),
        ("7*a - 2*exp(a) - (b + 20)^6", False),
    ],
)
def test_a_likelihood_without_a_maximum_is_said_to_have_none(likelihood, is_at_infinity, method):
    data = {"t": [1, 2, 3, 3, 4, 5], "y": [0, 0, 0, 1, 1, 1]}
    written = {"parameters": data, "variables": {"a": 0, "b": 0}, "maximize": likelihood}
    result = solve(written, method=method)
    assert result.success and ("may lie at infinity" in result.message) == is_at_infinity


@pytest.mark.parametrize("depth", [1e-9, 1e-10, 1e-11])
def test_a_faint_saddle_is_left_on_the_sparse_path(depth):
    wave = f"sum((x[i+1] - x[i])^2 for i in 1..699) - {depth}*sum(x[i]^2 for i in 1..700)"
    variables = {"x[i in 1..700]": {"start": 0, "lower": -1, "upper": 1}}
    result = run(model(wave, variables, ["x[1] == x[700]"]), "auto")
    assert result.success and result.objective == pytest.approx(-700 * depth, rel=1e-3, abs=0)


def test_a_utility_that_levels_off_slowly_is_not_unbounded():
    consumption = {"c": {"start": 2, "lower": 1}}
    assert run(model("(c^-0.02 - 1)/0.02", consumption), "auto", max_iter=700).status != "unbounded"
    assert run(model("-log(c)", consumption), "auto").status == "unbounded"


def test_multipliers_that_only_cancel_are_not_reported():
    """Where a pool is idle, its quality row and its bounds are dependent."""
    result = solve(HERE.parent / "problems" / "global" / "haverly_pooling.yaml", method="ipm")
    assert result.status == "optimal" and np.abs(result.y).max() < 100


@pytest.mark.parametrize("method", ["auto", "sqp", "ipm"])
@pytest.mark.parametrize("start", [0, 1.7e9])
@pytest.mark.parametrize(
    ("gap", "status"), [(10.001, "infeasible"), (10.0001, "infeasible"), (10, "optimal")]
)
def test_rounding_is_allowed_for_once_and_not_a_hundred_times(gap, status, start, method):
    limits = [f"t2 - t1 >= {gap}", "t1 >= 1700000000", "t2 <= 1700000010"]
    assert run(model("t2", {"t1": start, "t2": start}, limits), method).status == status


@pytest.mark.parametrize("method", ["auto", "ipm"])
@pytest.mark.parametrize(
    ("objective", "limits", "prices"),
    [
        ("-x + y", ["x <= 1 + 1e-9", "x <= 1"], [0, -1]),
        ("-2*x - y", ["x + y <= 1", "x <= 1 + 1e-9"], [-2, 0]),
        ("-2*x - y", ["x + y <= 1", "x <= 1 - 1e-9"], [-1, -1]),
        ("2*x + 3*y", ["2*x + 2*y >= 4 - 2e-10", "x >= 1", "y >= 1"], [0, 2, 3]),
        ("-x - y", ["x^2 + y^2 <= 2", "x + y <= 2 + 1e-9"], [-0.5, 0]),
    ],
)
def test_a_limit_with_a_tiny_slack_has_no_price(objective, limits, prices, method):
    result = run(model(objective, {"x": {"lower": 0}, "y": {"lower": 0}}, limits), method)
    assert result.status == "optimal" and result.y == pytest.approx(prices, abs=1e-6)
    assert (result.binding[: len(prices)] != 0).tolist() == [price != 0 for price in prices]


@pytest.mark.parametrize("method", ["auto", "ipm"])
@pytest.mark.parametrize("huge", ["1e8*w", "1e11*w", "1e11*w^2"])
@pytest.mark.parametrize(
    ("objective", "limits", "prices"),
    [
        ("(x - 2)^2 + (y - 1)^2", ["x <= 1", "y <= 3"], [-2, 0]),
        ("2*x + 3*y", ["x + y >= 10", "x <= 4", "y <= 20"], [3, -1, 0]),
        (
            "3.257*x + 0.169*y",
            ["1.18*x - 0.34*y >= 4.524", "1.05*y - 0.15*x >= 3.15", "0.62*x + 0.89*y <= 6.341"],
            [2.9, 1.1, 0],
        ),
    ],
)
def test_a_huge_term_changes_no_other_limits_price(objective, limits, prices, huge, method):
    variables = {name: {"start": 10, "lower": 0} for name in "xy"} | {"w": {"start": 2, "lower": 1}}
    result = run(model(f"{objective} + {huge}", variables, limits), method)
    assert result.status == "optimal" and result.y == pytest.approx(prices, abs=1e-3)
    assert (result.binding != 0).tolist() == [price != 0 for price in (*prices, 0, 0, 1)]


def test_a_way_down_that_is_found_after_many_small_gains_is_followed():
    variables = {"x": {"start": 0.5, "lower": -1}, "y": 0.9974949866040544}
    result = run(model("(y - sin(3*x))^2 + (x - 0.5)^5", variables), "ipm")
    assert result.success and result.objective == pytest.approx(-(1.5**5))


def test_verify_looks_past_the_small_gains_before_an_inflection():
    program = model("1e4*(y - sin(3*x))^2 + (x - 1)^5", {"x": 2, "y": 0})
    assert not verify(program, np.array([1.001, np.sin(3.003)])).verified


def test_an_inflection_at_zero_is_left_after_the_sizes_have_shrunk():
    variables = {"x": {"start": 0.5, "lower": -1, "upper": 1}, "y": 0, "z": 0}
    result = run(model("z", variables, ["z >= x^5 + 1e3*(y - x^2)^2"]), "ipm")
    assert result.success and result.objective == pytest.approx(-1)


@pytest.mark.parametrize(("ended", "status"), [(5.0, "stalled"), (1.0, "optimal")])
def test_a_solve_with_rounded_tips_may_not_end_worse_than_it_began(ended, status, monkeypatch):
    """Far out, the least radius that rounding allows can be large enough to change the model."""
    mapping = {"variables": {"x": 3, "y": 0}, "minimize": "(norm(x, y) - 1)^2"}
    solved = solve(mapping)
    first = replace(solved, status="stalled", x=np.array([1.5, 0.0]))
    second = replace(solved, x=np.array([ended, 0.0]))
    monkeypatch.setattr(PiecewiseSolve, "_until_stuck", lambda *_, **__: (first, second))
    assert solve(mapping).status == status
