"""Ipopt's options and suffixes under the AMPL protocol, and the log that its callers read."""

import re
import sysconfig
from dataclasses import fields
from pathlib import Path

import pyomo.environ as pyo
import pytest
from command_line import PROBLEMS, write
from command_line import nlpsolve as command
from pyomo.contrib.parmest.utils import ipopt_solve_with_stats
from pyomo.contrib.solver.solvers.ipopt import Ipopt
from pyomo_models import HS71_OPTIMUM, add_suffixes, hs71, root_of_two

import nlpsolve.pyomo  # noqa: F401
from nlpsolve.interfaces.ampl_options import Keywords
from nlpsolve.interfaces.ipopt_names import IPOPT_NAMES
from nlpsolve.solver import attempt


@pytest.fixture
def call(tmp_path):
    def call(model, *words):
        model.write(str(tmp_path / "stub.nl"), io_options={"symbolic_solver_labels": True})
        return command(tmp_path / "stub", *words)

    return call


@pytest.fixture
def given_to_methods(monkeypatch):
    """The options of each attempt."""
    seen, run = [], attempt.Attempt.run
    monkeypatch.setattr(attempt.Attempt, "run", lambda a, x: seen.append(a.options) or run(a, x))
    return seen


def solve(model, **options):
    return pyo.SolverFactory("nlpsolve").solve(model, options=options)


def rows(outcome):
    return re.findall(r"(?m)^ *\d+r? .*", outcome.out)


def iterations(results):
    return int(re.search(r"(\d+) iterations", results.solver.message)[1])


def test_the_usual_options_solve_and_those_without_effect_get_one_note(call):
    words = """linear_solver="ma57" nlp_scaling_method=gradient-based bound_push=1e-6 mu_init=1d-2
    mu_strategy=monotone warm_start_init_point=no acceptable_tol=1e-4 constr_viol_tol=1e-8
    hessian_approximation=exact halt_on_ampl_error=yes ma57_pivtol=1e-6 resto.tol=1"""
    outcome = call(hs71(), "-AMPL", *words.split())
    assert outcome.status == 0 and "optimal; objective 17.01401" in outcome.out
    assert re.findall(r"no effect here: (.*)\.", outcome.out) == [
        "linear_solver, halt_on_ampl_error, ma57_pivtol, resto.tol"
    ]


@pytest.mark.parametrize(
    ("words", "advice"),
    [
        ("linear_solvr=ma57", "Did you mean 'linear_solver'? Options are written key=value"),
        ("step_rule=a", "method=ipm step_rule=VALUE"),
        ("preset=paper", "method=sqp"),
        ("method=cg", "method="),
        ("mu_strategy=quick", "adaptive, monotone"),
        ("constr_viol_tol=0", "above 0"),
        ("max_cpu_time=-1", "max_cpu_time"),
        ("obj_scaling_factor=0", "cannot be 0"),
        ("output_file=absent/log.txt", "cannot write absent/log.txt"),
    ],
)
def test_advice_is_in_the_protocols_own_syntax(call, words, advice):
    outcome = call(hs71(), "-AMPL", words)
    assert outcome.status == 2 and advice in outcome.err and "--" not in outcome.err


def test_so_is_the_advice_after_a_limit(call):
    assert "raise max_iter, or go on from it with warm_start" in call(hs71(), "max_iter=1").out


def test_options_reach_whichever_method_runs(call, given_to_methods):
    words = "mu_init=0.5 mu_strategy=monotone bound_push=1e-3 bound_frac=1e-4"
    words += " nlp_scaling_method=none hessian_approximation=limited-memory"
    for method in ("auto", "ipm"):
        assert call(hs71(), f"method={method}", "limited_memory_max_history=4", words).status == 0
    sqp, ipm = given_to_methods
    assert (sqp.hessian, sqp.scaling, ipm.hessian, ipm.scaling) == ("bfgs", False, "lbfgs", False)
    assert (ipm.mu, ipm.barrier, ipm.push, ipm.memory) == (0.5, "monotone", 1e-4, 4)


def test_a_methods_own_option_wins_and_keeps_a_name_that_ipopt_has_too(call, given_to_methods):
    call(hs71(), "method=ipm mu=2 mu_init=0.5")
    assert "no effect" not in call(hs71(), "method=nonmonotone delta=7").out
    assert (given_to_methods[0].mu, given_to_methods[1].delta) == (2, 7)


def test_bound_push_sets_how_far_the_first_step_must_come(call):
    near, far = (rows(call(hs71(), "method=ipm", f"bound_push={push}")) for push in (1e-8, 0.4))
    assert near[1] != far[1]


def test_an_option_file_wins_and_may_be_absent(call, tmp_path):
    file = write(tmp_path / "my options.opt", '# a remark\nmax_iter 2 # few\nlinear_solver "a#b"\n')
    assert "; 2 iterations" in call(hs71(), "max_iter=50", f"option_file_name={file}").out
    assert call(hs71(), f"option_file_name={tmp_path / 'absent'}").status == 0
    write(file, "max_iter\n")
    assert "my options.opt: the option" in call(hs71(), f"option_file_name={file}").err


def test_the_output_file_has_a_level_of_its_own(call, tmp_path):
    file = tmp_path / "the log.txt"
    assert not rows(call(hs71(), f"output_file={file}", "print_level=0"))
    call(hs71(), f"output_file={file}", "file_append=yes", "file_print_level=0")
    text = file.read_text()
    assert (text.count("Number of Iterations"), text.count("optimal; objective")) == (1, 2)


def test_the_log_can_be_thinned_and_show_the_options(call):
    outcome = call(hs71(), "print_frequency_iter=2", "print_user_options=yes")
    assert [int(row.split()[0]) for row in rows(outcome)][:3] == [0, 2, 4]
    assert "print_frequency_iter=2" in outcome.out


@pytest.mark.parametrize(("options", "limit"), [({}, 1e-4), ({"constr_viol_tol": 1e-12}, 1e-12)])
def test_constraints_hold_absolutely_whatever_the_tolerance(options, limit):
    model, loose = root_of_two(), root_of_two()
    assert solve(model, tol=0.1, **options).solver.id == 0
    solve(loose, tol=0.1, constr_viol_tol=1)
    assert abs(model.x.value**2 - 2) <= limit < abs(loose.x.value**2 - 2)


@pytest.mark.parametrize(
    ("factor", "options", "code"),
    [
        (1e13, {}, 1),
        (1e13, {"constr_viol_tol": 1}, 0),
        (1e13, {"acceptable_constr_viol_tol": 1e-3}, 500),
        (1e13, {"acceptable_tol": 1e-30}, 500),
        (1e16, {}, 500),
    ],
)
def test_a_violation_that_is_only_rounding_is_neither_optimal_nor_infeasible(factor, options, code):
    solver = pyo.SolverFactory("nlpsolve", options=options)
    results = solver.solve(root_of_two(factor), load_solutions=False)
    assert results.solver.id == code
    assert ("misses" in results.solver.message) == bool(code)


def test_lax_limits_make_no_point_acceptable(call):
    lax = "acceptable_tol=1e9 acceptable_iter=1 constr_viol_tol=1e9 dual_inf_tol=1e9"
    assert "iteration limit" in call(hs71(), lax, "max_iter=2").out
    assert "hold to 1e-11" in call(hs71(), "tol=1e-3 compl_inf_tol=1e-11").out


def test_a_negative_objective_factor_maximizes_and_a_far_bound_may_be_none():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(-50, 200), initialize=1)
    model.cost = pyo.Objective(expr=model.x)
    solve(model, obj_scaling_factor=-2)
    assert model.x.value == pytest.approx(200)
    results = solve(model, nlp_lower_bound_inf=-50)
    assert results.solver.termination_condition == "unbounded"


@pytest.mark.parametrize("method", ["sqp", "ipm"])
def test_user_scaling_changes_what_methods_see_and_not_the_answer(method, monkeypatch):
    seen, scale_at = [], attempt.scale_at
    monkeypatch.setattr(attempt, "scale_at", lambda p, **k: seen.append(p) or scale_at(p, **k))
    for scaling in ("gradient-based", "user-scaling"):
        model = add_suffixes(hs71(), pyo.Suffix.EXPORT, "scaling_factor")
        model.scaling_factor.update([(model.cost, 4), (model.sphere, 1 / 8)])
        model.scaling_factor.update([(model.x[1], 2), (model.x[2], -1)])
        add_suffixes(model, pyo.Suffix.IMPORT, "dual")
        solve(model, nlp_scaling_method=scaling, method=method)
        assert [model.cost(), model.dual[model.sphere]] == pytest.approx([HS71_OPTIMUM, -0.1614686])
    plain, scaled = seen
    assert scaled.objective == 4 * plain.objective
    assert sorted(scaled.constraints / plain.constraints) == [1 / 8, 1]
    assert sorted(scaled.x / plain.x) == [1, 1, 1, 2]


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_every_bound_has_a_multiplier_with_ipopts_sign(sense):
    """Ipopt 3.14 gives 2 and -4 when minimizing, and -2 and 4 when maximizing."""
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var([0, 1], bounds=(0, 1), initialize=0.5)
    model.cost = pyo.Objective(expr=int(sense) * ((x[0] + 1) ** 2 + (x[1] - 3) ** 2), sense=sense)
    solve(add_suffixes(model, pyo.Suffix.IMPORT, "ipopt_zL_out", "ipopt_zU_out"))
    found = [suffix[v] for suffix in (model.ipopt_zL_out, model.ipopt_zU_out) for v in x.values()]
    assert found == pytest.approx([2 * sense, 0, 0, -4 * sense])


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize("duals", [pyo.Suffix.IMPORT_EXPORT, pyo.Suffix.IMPORT])
def test_a_warm_start_from_the_solution_needs_no_step(sense, duals):
    """Without exported duals, they are found from the bounds' multipliers."""
    model = add_suffixes(hs71(sense), duals, "dual")
    add_suffixes(model, pyo.Suffix.IMPORT, "ipopt_zL_out", "ipopt_zU_out")
    add_suffixes(model, pyo.Suffix.EXPORT, "ipopt_zL_in", "ipopt_zU_in")
    cold = iterations(solve(model, tol=1e-11))
    model.ipopt_zL_in.update(model.ipopt_zL_out)
    model.ipopt_zU_in.update(model.ipopt_zU_out)
    options = {"warm_start_init_point": "yes", "warm_start_bound_push": 1e-6, "mu_init": 1e-6}
    assert iterations(solve(model, method="ipm", **options)) == 0 < cold


def test_integers_are_relaxed_only_on_request(call):
    model = hs71()
    model.x[1].domain = pyo.Integers
    refused, relaxed = call(model, "-AMPL"), call(model, "-AMPL", "relax_integrality=yes")
    assert refused.status == 2 and "relax_integrality=yes" in refused.err
    assert "treated as continuous" in relaxed.out and "objective 17.01401" in relaxed.out


def test_a_stub_by_hand_prints_and_writes_only_what_is_wanted(call, tmp_path):
    outcome = call(hs71(), "wantsol=6")
    assert outcome.status == 0 and "x[0]  1.0" in outcome.out and "sphere  -0.1614" in outcome.out
    assert call(hs71(), "max_iter=1").status == 1
    assert not (tmp_path / "stub.sol").exists()
    assert not command("-s", tmp_path / "stub.nl", "outlev=0").err
    assert (tmp_path / "stub.sol").exists()


def test_a_command_wins_over_a_stub_of_its_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    hs71().write("methods.nl")
    assert "trust-region" in command("methods").out


def test_pyomos_readers_of_ipopts_log_read_ours(caplog):
    """A model without a start is solved from several, which brings notes and repeated rows."""
    model = hs71()
    for variable in model.x.values():
        variable.value = None
    executable = Path(sysconfig.get_path("scripts"), "nlpsolve")
    results = Ipopt(executable=str(executable)).solve(model)
    assert "starts reached" in results.solver_log and model.cost() == pytest.approx(HS71_OPTIMUM)
    assert len(results.extra_info.iteration_log) == results.extra_info.iteration_count + 1
    assert "Error parsing" not in caplog.text
    results, is_solved, count, _, _ = ipopt_solve_with_stats(hs71(), pyo.SolverFactory("nlpsolve"))
    assert is_solved and count == iterations(results) > 0


def test_the_manual_names_every_option_that_has_an_effect():
    page = (PROBLEMS.parent / "docs" / "python.md").read_text(encoding="utf-8")
    names = {key.name for key in fields(Keywords)}
    assert not names & IPOPT_NAMES
    assert names <= set(re.findall(r"`(\w+)", page))
