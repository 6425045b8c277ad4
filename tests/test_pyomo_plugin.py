"""`import nlpsolve.pyomo`: both of Pyomo's interfaces, in the calling process."""

import gc
import subprocess
import tempfile

import pyomo.environ as pyo
import pytest
from pyomo.common.errors import ApplicationError
from pyomo.contrib.solver.common.factory import SolverFactory as ContribFactory
from pyomo.contrib.solver.common.results import TerminationCondition
from pyomo_models import HS71_OPTIMUM, add_suffixes, hs71

import nlpsolve.pyomo
from nlpsolve.derivatives import differentiation, kernel
from nlpsolve.interfaces.ampl_log import IterationLog

by_name = pytest.mark.parametrize("name", ["nlpsolve", "nlpsolve_v2"])


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """The working folder, which also gets the temporary files. No process may be started."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.delattr(subprocess, "Popen")
    return tmp_path


@pytest.fixture
def replaced():
    factories = pyo.SolverFactory, ContribFactory
    before = [dict(factory._cls) for factory in factories]
    nlpsolve.pyomo.replace_ipopt()
    yield
    for factory, classes in zip(factories, before, strict=True):
        factory._cls.update(classes)


@by_name
def test_a_solve_loads_the_answer_and_leaves_no_trace(name, folder, capsys):
    model, solver = add_suffixes(hs71(), pyo.Suffix.IMPORT, "dual"), pyo.SolverFactory(name)
    assert solver.available() and solver.version()[0] == int(nlpsolve.__version__[0])
    pyo.assert_optimal_termination(solver.solve(model, options={"OF_mu_init": 1}))
    assert [model.cost(), model.dual[model.product]] == pytest.approx([HS71_OPTIMUM, 0.5522937])
    assert not capsys.readouterr().out and not list(folder.iterdir()) and gc.isenabled()


@by_name
def test_tee_labels_and_load_solutions(name, capsys):
    model, solver = hs71(), pyo.SolverFactory(name)
    results = solver.solve(model, load_solutions=False)
    assert model.x[1].value == 5
    model.solutions.load_from(results)
    assert model.cost() == pytest.approx(HS71_OPTIMUM)
    model.floor = 1000
    solver.solve(model, tee=True, symbolic_solver_labels=True, load_solutions=False)
    screen = capsys.readouterr().out
    assert "Number of Iterations" in screen and "product by" in screen


def test_timelimit_and_logfile(folder):
    results = pyo.SolverFactory("nlpsolve").solve(hs71(), timelimit=1e-9, logfile="run.log")
    assert results.solver.id == 401 and "time limit" in (folder / "run.log").read_text()


def test_keepfiles_keeps_the_model_the_answer_and_the_log(folder):
    pyo.SolverFactory("nlpsolve").solve(hs71(), keepfiles=True)
    assert sorted(file.suffix for file in folder.iterdir()) == [".log", ".nl", ".sol"]


def test_the_new_interface_gets_its_own_results():
    model, solver = hs71(), ContribFactory("nlpsolve")
    results = solver.solve(model, solver_options={"tol": 1e-10})
    assert results.incumbent_objective == pytest.approx(HS71_OPTIMUM)
    assert results.solution_loader.get_reduced_costs()[model.x[0]] == pytest.approx(1.0878712)
    assert f"Iterations....: {results.extra_info.iteration_count}\n" in results.solver_log
    cut = solver.solve(hs71(), time_limit=1e-9, raise_exception_on_nonoptimal_result=False)
    assert cut.termination_condition == TerminationCondition.maxTimeLimit


@by_name
def test_bad_input_and_ctrl_c_reach_the_caller_and_leave_no_files(name, folder, monkeypatch):
    with pytest.raises(ApplicationError, match="Did you mean 'max_iter'"):
        pyo.SolverFactory(name).solve(hs71(), options={"max_itre": 5})

    def interrupt(log, progress):
        raise KeyboardInterrupt

    monkeypatch.setattr(IterationLog, "iteration", interrupt)
    with pytest.raises(KeyboardInterrupt):
        pyo.SolverFactory(name).solve(hs71())
    assert not list(folder.iterdir())


def test_ipopt_is_left_alone_until_asked(folder):
    solvers = pyo.SolverFactory("ipopt"), pyo.SolverFactory("ipopt_v2"), ContribFactory("ipopt")
    assert all(type(solver).__module__.startswith("pyomo.") for solver in solvers)
    (folder / "ipopt.opt").write_text("max_iter 1\n")
    pyo.assert_optimal_termination(pyo.SolverFactory("nlpsolve").solve(hs71()))


def test_replace_ipopt_serves_all_three_names_and_reads_ipopts_file(replaced, folder):
    classic = pyo.SolverFactory("ipopt", executable="/nowhere/ipopt")
    for solver in (classic, pyo.SolverFactory("ipopt_v2"), ContribFactory("ipopt")):
        solver.solve(model := hs71())
        assert model.cost() == pytest.approx(HS71_OPTIMUM)
    (folder / "ipopt.opt").write_text("max_iter 1\n")
    assert "nlpsolve" in (results := classic.solve(hs71())).solver.message
    assert results.solver.termination_condition == "maxIterations"
    assert ContribFactory("nlpsolve").name == "nlpsolve"


@by_name
def test_new_numbers_need_no_new_kernels_and_no_more_memory(name, monkeypatch):
    model, solver = hs71(), pyo.SolverFactory(name)

    def objects_after(solves):
        for step in range(solves):
            model.floor = 20 + step / 4
            pyo.assert_optimal_termination(solver.solve(model))
        gc.collect()
        return len(gc.get_objects())

    before = objects_after(5)
    monkeypatch.delattr(differentiation, "differentiate")
    with monkeypatch.context() as patch:
        patch.setattr(kernel, "compile", None, raising=False)
        assert objects_after(30) < before + 30
    kernel.remembered.clear()  # as in a new process, which finds them in the cache
    objects_after(1)
