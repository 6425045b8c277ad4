"""`nlpsolve.solve` as a library call."""

import json
import os
import statistics
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

import nlpsolve
from nlpsolve.loading import load
from nlpsolve.methods.registry import METHOD_NAMES

EXAMPLES = Path(__file__).parents[1] / "problems" / "examples"
DISK = {
    "parameters": {"r": 2},
    "variables": {"x": {"start": 0.5, "lower": 0}, "y": {"start": 0.2, "lower": 0}},
    "maximize": "log(x) + log(y)",
    "constraints": {"disk": "x^2 + y^2 <= r"},
}


def python(code, **environment):
    command = [sys.executable, "-c", code]
    return subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)


def test_a_path_and_a_mapping_give_the_same_typed_result(tmp_path):
    path = tmp_path / "disk.yaml"
    path.write_text(yaml.safe_dump(DISK))
    for model in (DISK, path, str(path)):
        result = nlpsolve.solve(model, method="fsqp", tol=1e-9, parameters={"r": 8})
        assert isinstance(result, nlpsolve.Result)
        assert (result.status, result.method, result.tol) == ("optimal", "fsqp", 1e-9)
        assert result.variables == pytest.approx({"x": 2, "y": 2})
        assert result.multipliers == pytest.approx({"disk": 1 / 8})


def test_importing_the_package_imports_no_numerics():
    done = python("import sys, nlpsolve; print({'numpy', 'scipy', 'sympy'} & set(sys.modules))")
    assert done.stdout.strip() == "set()"


def test_every_public_name_resolves_and_no_other():
    assert all(getattr(nlpsolve, name).__name__ == name for name in nlpsolve.__all__)
    assert not hasattr(nlpsolve, "minimize")


def test_a_call_prints_nothing_writes_nothing_and_changes_no_global_state(tmp_path):
    code = f"""
import gc, logging, os, random, signal, sys, threading, warnings
import mpmath, numpy, nlpsolve

def state():
    return repr([
        warnings.filters, numpy.geterr(), numpy.get_printoptions(), sys.getrecursionlimit(),
        mpmath.mp.prec, dict(os.environ), random.getstate(), numpy.random.get_state(),
        signal.getsignal(signal.SIGINT), gc.isenabled(), gc.get_threshold(), gc.get_freeze_count(),
        logging.root.handlers, os.getcwd(), threading.active_count(),
    ])

warnings.simplefilter("error")
numpy.seterr(all="raise")
before = state()
disk = {DISK!r}
assert nlpsolve.solve(disk, sensitivity=True, start={{"x": -1}}).success
assert nlpsolve.solve(disk, method="ipm").success
assert nlpsolve.solve(disk | {{"constraints": ["x + y <= -1"]}}).extras["conflict"]
assert nlpsolve.solve(nlpsolve.Problem(lambda x: x[0] - numpy.log(x[0]), [9.0])).success
assert state() == before
"""
    done = python(code, NLPSOLVE_CACHE_DIR=str(tmp_path))
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
    assert not list(tmp_path.iterdir())


def test_the_callback_sees_every_iterate_and_cannot_disturb_them():
    seen = []

    def callback(progress):
        seen.append(progress.iteration)
        progress.x[:] = 0
        return 17  # what a call such as file.write returns

    result = nlpsolve.solve(DISK, callback=callback)
    assert result.status == "optimal" and seen == list(range(result.iterations + 1))


def test_the_callback_can_stop_the_run():
    result = nlpsolve.solve(DISK, callback=lambda progress: progress.iteration == 2)
    assert (result.status, result.iterations) == ("interrupted", 2)


def test_ctrl_c_reaches_the_caller():
    def press(progress):
        if progress.iteration == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        nlpsolve.solve(DISK, callback=press)


def test_starts_by_name_and_by_position():
    assert nlpsolve.solve(DISK, start={"y": 0.7}, max_iter=0).x.tolist() == [0.5, 0.7]
    assert nlpsolve.solve(DISK, start=[0.3, 0.4], max_iter=0).x.tolist() == [0.3, 0.4]


@pytest.mark.parametrize("method", [name for name in METHOD_NAMES if name != "cg"])
def test_every_method_takes_a_warm_start_from_a_result_a_record_or_a_file(method, tmp_path):
    solved = nlpsolve.solve(DISK)
    (path := tmp_path / "result.json").write_text(json.dumps(solved.to_record()))
    reordered = DISK | {"variables": dict(reversed(DISK["variables"].items()))}
    for warm_start in (solved, solved.to_record(), path):
        result = nlpsolve.solve(reordered, method=method, warm_start=warm_start)
        assert (result.status, result.iterations) == ("optimal", 0)


def test_a_warm_start_halves_the_iterations_after_a_small_change():
    ratios = []
    for path in sorted([*EXAMPLES.glob("*.yaml"), *EXAMPLES.glob("*.nlp")]):
        solved = nlpsolve.solve(path)
        for name, value in list(load(path).scalar_parameters.items())[:2]:
            moved = {name: 1.01 * value}
            cold = nlpsolve.solve(path, parameters=moved)
            warm = nlpsolve.solve(path, parameters=moved, warm_start=solved)
            assert warm.objective == pytest.approx(cold.objective, rel=1e-6)
            ratios.append(warm.iterations / cold.iterations)
    assert statistics.median(ratios) <= 0.5


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ({"model": 3}, "a path, a mapping or a Problem"),
        ({"model": "absent.yaml"}, "absent.yaml"),
        ({"method": "sqq"}, "Did you mean 'sqp'"),
        ({"tol": -1}, "positive"),
        ({"max_iter": "many"}, "max_iter"),
        ({"method": "sqp", "options": {"hesian": "bfgs"}}, "Did you mean 'hessian'"),
        ({"start": [1]}, "1 values for 2"),
        ({"start": ["a", "b"]}, "finite number"),
        ({"warm_start": "absent.json"}, "cannot read"),
        ({"warm_start": [1, 2]}, "not a result record"),
        ({"options": "hessian=bfgs"}, "must map names"),
        ({"parameters": [1]}, "must map names"),
        ({"start": {0: 1.0}}, "must map names"),
        ({"callback": 1}, "must be a function"),
        ({"model": nlpsolve.Problem(sum, [1]), "parameters": {"r": 1}}, "no parameters"),
    ],
)
def test_bad_arguments_raise_input_error(arguments, complaint):
    with pytest.raises(nlpsolve.InputError, match=complaint):
        nlpsolve.solve(**{"model": DISK} | arguments)
