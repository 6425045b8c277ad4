import json
import os
import pty
import signal
import subprocess
import sys

import pytest
from command_line import ENDLESS, INFEASIBLE, NEAREST, ROSENBROCK, nlpsolve, spawn, write

from nlpsolve import __version__
from nlpsolve.core.files import write_atomically
from nlpsolve.methods.registry import METHOD_NAMES


@pytest.fixture
def model(tmp_path, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.chdir(tmp_path)
    return write(tmp_path / "nearest.yaml", NEAREST)


def test_the_screen_has_the_model_the_log_and_the_answer(model):
    shown = nlpsolve("run", model, "--method", "sqp")
    assert shown.status == 0
    assert shown.out.startswith("nearest: 2 variables, 2 inequalities\n")
    assert shown.row("iter")[:5] == ["iter", "objective", "violation", "stationarity", "step"]
    assert float(shown.row("0")[1]) == 5
    assert shown.row("x") == ["x", "1.5", "0"]
    assert shown.row("budget")[-2:] == ["upper", "-1"]
    assert shown.row("loose") == ["loose", "1", "<=", "10", "9", "0"]
    assert "optimal:" in shown.out and "KKT check: stationarity" in shown.out


@pytest.mark.parametrize("method", ["sqp", "ipm"])
def test_an_active_bound_is_marked_with_its_price(model, method):
    row = nlpsolve("run", model, "--set", "total=0.5", "--method", method).row("y")
    assert row[-2] == "lower" and float(row[-1]) == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("method", METHOD_NAMES)
def test_every_screen_of_a_method_fits_80_columns(model, method):
    rosenbrock = write(model.with_name("r.yaml"), ROSENBROCK)
    log = nlpsolve("run", rosenbrock, "--method", method, "--max-iter", 30).out
    options = nlpsolve("methods", method).out
    assert "stationarity" in log and "scaling" in options
    assert max(map(len, (log + options).splitlines())) <= 80


def test_quiet_leaves_out_the_log(model):
    shown = nlpsolve("run", model, "--quiet")
    assert (
        shown.row("x")[1] == "1.5"
        and "violation" not in shown.out
        and "2 variables" not in shown.out
    )


def test_json_is_the_record_alone_and_equals_the_output_file(model):
    shown = nlpsolve("run", model, "--json", "--output", "result.json")
    record = json.loads(shown.out)
    assert record == json.loads(model.with_name("result.json").read_text())
    assert record["variables"] == pytest.approx({"x": 1.5, "y": 0.5})
    assert sorted(path.name for path in model.parent.iterdir()) == ["nearest.yaml", "result.json"]


def test_starts_and_limits_reach_the_solver(model):
    shown = nlpsolve("run", model, "--json", "--start", "y=0.25", "--max-iter", 0)
    record = json.loads(shown.out)
    assert (shown.status, record["status"]) == (1, "iteration_limit")
    assert record["variables"] == {"x": 0, "y": 0.25}


def test_a_result_can_be_its_own_warm_start(model):
    nlpsolve("run", model, "--output", "r.json")
    shown = nlpsolve("run", model, "--warm-start", "r.json", "--output", "r.json", "--json")
    assert json.loads(shown.out)["iterations"] == 0


def test_a_long_log_is_thinned_but_ends_with_the_last_iteration(model):
    write(model, ENDLESS)
    lines = nlpsolve("run", model, "--max-iter", 777).out.splitlines()
    shown = [int(line[:5]) for line in lines if line[:5].strip().isdigit()]
    assert shown[:51] == list(range(51)) and shown[-1] == 777 and len(shown) < 150


def test_long_tables_are_cut_and_keep_the_constraints_that_bind(model):
    write(
        model,
        "variables:\n  x[i in 1..300]:\n  last: 7\nminimize: sum((x[i] - i)^2 for i in 1..300)\n"
        "constraints:\n  cap[i in 1..300]: x[i] <= 299.5\n",
    )
    shown = nlpsolve("run", model)
    assert shown.row("x")[:4] == ["x", "300", "1", "299.5"] and shown.row("cap")[1] == "300"
    assert shown.row("last") == ["last", "7"]
    assert shown.row("cap[300]")[-2] == "upper"


def test_long_names_wrap_and_numbers_do_not(model):
    write(model, f"variables:\n  {'v' * 150}: {{lower: -1.23456e-100}}\nminimize: {'v' * 150}\n")
    shown = nlpsolve("run", model, "--quiet")
    assert " -1.23456e-100 " in shown.out and max(map(len, shown.out.splitlines())) <= 80


@pytest.mark.parametrize("command", ["run", "check", "compare"])
def test_text_stays_text(model, command):
    name = r'"[red]x[i][/red] :smile: \e[2J\a\u202e"'
    write(model, NEAREST.replace("name: nearest", f"name: {name}\ndescription: {name}"))
    shown = nlpsolve(command, model, *(["--method", "sqp"] if command == "compare" else []))
    assert r"[red]x[i][/red] :smile: \x1b[2J\x07\u202e" in shown.out
    assert all(line.isprintable() for line in shown.out.split("\n"))


def test_an_infeasible_model_gets_its_conflict(model):
    write(model, INFEASIBLE)
    shown = nlpsolve("run", model, "--output", "r.json")
    conflict = json.loads(model.with_name("r.json").read_text())["conflict"]
    assert shown.status == 1 and "violated" in shown.out
    assert {member["name"] for member in conflict} == {"much", "little"}
    assert shown.row("much")[-2:] == ["-2", "1"]


def test_sensitivities_are_shown_and_recorded(model):
    shown = nlpsolve("run", model, "--sensitivity", "--output", "r.json")
    assert (shown.row("objective"), shown.row("x")) == (["objective", "-1"], ["x", "0.5"])
    record = json.loads(model.with_name("r.json").read_text())
    assert record["sensitivity"]["total"]["variables"] == pytest.approx({"x": 0.5, "y": 0.5})
    assert "no sensitivities" in nlpsolve("run", model, "--sensitivity", "--max-iter", 0).out


def test_verify_proves_a_solution_and_refuses_another_point(model):
    nlpsolve("run", model, "--output", "r.json")
    shown = nlpsolve("verify", model, "r.json", "--prove")
    assert shown.status == 0 and "Proved" in shown.out and shown.row("curvature")[1] == "passed"
    record = json.loads(nlpsolve("verify", model, "r.json", "--prove", "--json").out)
    assert record["proved"] and record["objective_enclosure"][0] <= 0.5
    assert nlpsolve("verify", model, "r.json", "--set", "total=2.5").status == 1


def test_check_describes_the_model_at_its_start(model):
    shown = nlpsolve("check", model, "--set", "total=-1")
    assert shown.status == 0 and "objective 5, largest violation 1.0e+00" in shown.words
    assert "2 linear, 0 nonlinear" in shown.out and "total = -1" in shown.out
    write(model, "variables: {x: 0}\nminimize: log(x)\n")
    assert "log" in nlpsolve("check", model).out
    write(model, NEAREST + "options: {method: sqp, hesian: exact}\n")
    assert "Did you mean 'hessian'" in nlpsolve("check", model).err


def test_methods_are_listed():
    shown = nlpsolve("methods")
    assert all(shown.row(name) for name in ("auto", *METHOD_NAMES))


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ("run missing.yaml", "missing.yaml"),
        ("run nearest.yaml --method sqpp", "Did you mean 'sqp'"),
        ("run nearest.yaml --method cg", "cg cannot solve"),
        ("run nearest.yaml --method sqp -o hessian", "KEY=VALUE"),
        ("run nearest.yaml --method sqp -o hessian=no", "exact"),
        ("run nearest.yaml --tol nan", "positive"),
        ("run nearest.yaml --time-limit -1", "positive"),
        ("run nearest.yaml --start x=big", "finite number"),
        ("run nearest.yaml --start z=1", "no variable 'z'"),
        ("run nearest.yaml --set totl=1", "Did you mean 'total'"),
        ("run nearest.yaml --seed 1", "--multistart"),
        ("run nearest.yaml --multistart 2 --method cg", "cg cannot solve"),
        ("run nearest.yaml --output nowhere/r.json", "no folder"),
        ("run nearest.yaml --output .", "folder"),
        ("run nearest.yaml --output nearest.yaml", "already reads"),
        ("run nearest.yaml --output a --report a", "already reads"),
        ("nearest.yaml", "nlpsolve run nearest.yaml"),
        ("methods ipn", "Did you mean 'ipm'"),
        ("verify nearest.yaml nearest.yaml", "JSON"),
        ("batch nowhere", "no file or folder"),
        ("batch . --resume", "--output"),
        ("batch . --baseline nearest.yaml", "not a result record"),
        ("batch . --baseline b.jsonl --output b.jsonl", "already reads"),
        ("batch . --method sqp --method ipm -o hesian=bfgs", "Did you mean 'hessian'"),
        ("sweep nearest.yaml --over total=1:2", "FROM:TO:COUNT"),
        ("sweep nearest.yaml --over total=1:2:0.1", "not the step"),
        ("sweep nearest.yaml --over totl=1:2:3", "Did you mean 'total'"),
        ("sweep nearest.yaml --over total=1:2:3 --plot a.bmp", ".png"),
    ],
)
def test_bad_input_is_refused_before_anything_is_solved(model, line, complaint):
    shown = nlpsolve(*line.split())
    assert shown.status == 2 and complaint in shown.err
    assert "stationarity" not in shown.out and model.read_text() == NEAREST


def test_a_mistake_in_a_file_is_shown_in_place(model):
    write(model, "variables: {x: 1}\nminimize: x^2x\n")
    shown = nlpsolve("run", "nearest.yaml", "--json")
    assert (shown.status, shown.out) == (2, "")
    assert (
        "nearest.yaml:2:" in shown.err and "\n  minimize: x^2x\n" in shown.err and "^" in shown.err
    )


def test_writing_follows_links_and_keeps_permissions(tmp_path):
    target = write(tmp_path / "target", "old")
    target.chmod(0o640)
    (tmp_path / "link").symlink_to(target)
    write_atomically(tmp_path / "link", "new")
    assert (target.read_text(), target.stat().st_mode & 0o777) == ("new", 0o640)


def imported_by(*arguments):
    command = [sys.executable, "-X", "importtime", "-m", "nlpsolve", *map(str, arguments)]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()
    return {line.split("|")[-1].strip().split(".")[0] for line in lines}


def test_help_imports_no_numerics_and_a_cached_run_only_numpy(model):
    heavy = {"numpy", "scipy", "sympy", "mpmath", "matplotlib", "distributed", "multiprocessing"}
    assert imported_by("--help") & heavy == set()
    nlpsolve("run", model)
    assert imported_by("run", model) & heavy == {"numpy"}


def test_parts_of_numpy_that_the_command_puts_off_still_work():
    script = """
import sys
from nlpsolve.core.process import tune_process
tune_process()
import numpy, scipy.sparse
print("numpy.f2py.crackfortran" in sys.modules, numpy.polynomial.Polynomial([1, 2])(3))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "False 7.0\n"


@pytest.mark.parametrize("flag", ["-v", "--version"])
def test_version(flag):
    assert nlpsolve(flag).out == f"nlpsolve {__version__}\n"


def test_ctrl_c_prints_and_saves_the_best_point(model):
    with spawn("run", write(model, ENDLESS), "--output", "r.json") as process:
        next(line for line in process.stdout if line.split()[:1] == ["3"])
        process.send_signal(signal.SIGINT)
        out, err = process.communicate()
    record = json.loads(model.with_name("r.json").read_text())
    assert (process.returncode, err, record["status"]) == (130, "", "interrupted")
    assert ["i", "x"] in map(str.split, out.splitlines()) and record["objective"] < 3e6


def test_a_closed_pipe_is_no_error_and_loses_no_file(model):
    with spawn("run", model, "--output", "r.json") as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == ("", 0)
    assert json.loads(model.with_name("r.json").read_text())["status"] == "optimal"


def test_a_terminal_that_knows_only_ascii(model):
    write(model, "variables: {面積: 1}\nminimize: (面積 - 2)^2\n")
    with spawn("run", model, env={"PYTHONIOENCODING": "ascii"}) as process:
        out, err = process.communicate()
    assert (process.returncode, err) == (0, "") and r"\u9762" in out


@pytest.mark.parametrize("no_colour", ["", "1"])
def test_a_terminal_gets_colour_unless_it_is_declined(model, no_colour):
    reader, terminal = pty.openpty()
    with spawn("run", model, "-q", env={"NO_COLOR": no_colour, "TERM": "xterm"}, stdout=terminal):
        pass
    shown = os.read(reader, 10**6)
    os.close(reader), os.close(terminal)
    assert b"optimal" in shown and (b"32m" in shown) == (not no_colour)


@pytest.mark.parametrize("before", [[], ["solve"]])
def test_a_model_without_the_right_command_is_pointed_to_run(model, before):
    shown = nlpsolve(*before, model.name)
    assert shown.status == 2 and "To solve it: nlpsolve run nearest.yaml" in shown.err


def test_starts_joined_by_commas_get_a_hint(model):
    shown = nlpsolve("run", model, "--start", "x=1,y=2")
    assert shown.status == 2 and "Repeat the flag for each name" in shown.err


def test_a_variable_that_nothing_reads_is_pointed_out(tmp_path):
    text = "variables:\n  x[i in 1..3]:\n  spare:\n  w[i in 1..2]:\nminimize: (x[2] - 1)^2"
    shown = nlpsolve("run", write(tmp_path / "m.yaml", text))
    assert shown.status == 0 and "nor a constraint depends on spare, w, so" in shown.words
