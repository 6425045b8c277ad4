"""The cache of compiled kernels."""

import json
import shutil
import subprocess
import sys
from hashlib import sha256
from itertools import combinations_with_replacement
from pathlib import Path

import pytest
from model_files import EXAMPLES, contents, save

from nlpsolve.derivatives import cache, differentiation, kernel
from nlpsolve.derivatives.common_rules import COMMON_RULES
from nlpsolve.derivatives.rules import derive_rule
from nlpsolve.loading import load

MODEL = "parameters: {p: 2}\nvariables: {x: 0.5, y: 2}\nminimize: log10(p*x)*max(x, y) + abs(x)^y\n"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("NLPSOLVE_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def run(monkeypatch):
    """Load as a new process would; return the model's contents and whether any was derived."""
    shapes, differentiate = [], differentiation.differentiate
    monkeypatch.setattr(
        differentiation, "differentiate", lambda s: shapes.append(s) or differentiate(s)
    )

    def run(path, **options):
        kernel.remembered.clear()
        shapes.clear()
        return contents(path, **{"cache": True} | options), bool(shapes)

    return run


def slow_imports(path):
    script = "import sys, nlpsolve; assert nlpsolve.solve(sys.argv[1], cache=True).success"
    script += "; print(*sorted({'sympy', 'scipy'} & set(sys.modules)))"
    return subprocess.check_output([sys.executable, "-c", script, path], text=True).strip()


def test_a_second_run_imports_neither_sympy_nor_scipy_even_with_kinks(tmp_path, folder):
    path = save(tmp_path, "variables: {x: 1}\nminimize: cosh(x) + abs(tanh(x) - 0.2)\n")
    assert [slow_imports(path), slow_imports(path)] == ["sympy", ""]


def test_common_operations_need_no_sympy_the_first_time(folder):
    assert slow_imports(EXAMPLES / "cooling.yaml") == ""


@pytest.mark.parametrize("operator", COMMON_RULES)
def test_a_common_rule_is_what_sympy_derives(operator):
    operands = range(2 if operator in ("*", "/", "^") else 1)
    orders = [one for order in (1, 2) for one in combinations_with_replacement(operands, order)]
    assert COMMON_RULES[operator] == {one: derive_rule(operator, one) for one in orders}


def test_changes_are_never_hidden(tmp_path, folder, run):
    path = save(tmp_path, MODEL)
    first, _ = run(path)
    assert run(path) == (first, False)
    assert run(path, cache=False) == (first, True)
    changed, _ = run(path, parameters={"p": 3})
    assert first != changed == run(save(tmp_path, MODEL.replace("p: 2", "p: 3")))[0]
    other, was_derived = run(save(tmp_path, MODEL.replace("log10", "log2")))
    assert was_derived and other != first


def test_other_numbers_and_names_need_no_new_entry(tmp_path, folder, run):
    run(save(tmp_path, MODEL))
    edited = save(tmp_path, MODEL.replace("p: 2", "p: 3").replace("y", "height"), "edited.yaml")
    assert run(edited) == (run(edited, cache=False)[0], False)
    assert len(list(folder.iterdir())) == 1


def with_checksum(body):
    return sha256(body).hexdigest().encode() + b"\n" + body


@pytest.mark.parametrize(
    "damage",
    [
        lambda entry: b"",
        lambda entry: entry[:-20],
        lambda entry: entry.replace(b"*", b"+"),
        lambda entry: b"\xff" * 200,
        lambda entry: with_checksum(json.dumps([1, 2]).encode()),
        lambda entry: with_checksum(
            entry.split(b"\n")[1].replace(b"return (", b"return (v0.real,")
        ),
    ],
)
def test_a_damaged_entry_is_rebuilt(tmp_path, folder, run, damage):
    path = save(tmp_path, MODEL)
    expected, _ = run(path)
    (entry,) = folder.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert [run(path), run(path)] == [(expected, True), (expected, False)]


def test_a_folder_that_cannot_be_written_is_skipped(tmp_path, folder, run):
    folder.write_text("a file is in the way")
    path = save(tmp_path, MODEL)
    assert run(path) == run(path, cache=False)


def test_size_is_bounded_and_other_files_are_kept(tmp_path, folder, monkeypatch):
    folder.mkdir()
    mine = save(folder, "notes" * 9999, "mine.txt")
    monkeypatch.setattr(cache, "MOST_BYTES", 8000)
    for name in ("sin", "cos", "tan", "exp", "log", "sinh", "cosh", "tanh", "atan", "erf", "sqrt"):
        load(save(tmp_path, MODEL.replace("log10", name)), cache=True)
    assert 0 < sum(entry.stat().st_size for entry in folder.glob("*.kernels")) <= 8000
    assert mine.exists() and len(list(folder.glob("*.kernels"))) < 11


def test_an_entry_made_by_other_code_is_not_used(tmp_path, folder):
    """A copy of the package first has a wrong rule for sinh, and then the right one."""
    shutil.copytree(Path(cache.__file__).parent.parent, tmp_path / "nlpsolve")
    rules = tmp_path / "nlpsolve/derivatives/rules.py"
    right = rules.read_text()
    path = save(tmp_path, "variables: {x: 0}\nminimize: x - 3*sinh(x)\n")

    def slope():
        script = "import sys; from nlpsolve.loading import load; p = load(sys.argv[1], cache=True)"
        script += "; print(p.program.evaluate(p.program.start).gradient[0])"
        return float(subprocess.check_output([sys.executable, "-c", script, path], cwd=tmp_path))

    rules.write_text(right + "\nsympy.sinh.fdiff = lambda self, index=1: 2 + self.args[0]\n")
    assert slope() == -5
    rules.write_text(right)
    assert slope() == -2


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no permission bits")
@pytest.mark.parametrize("mode", [0o770, 0o707])
def test_a_folder_that_others_can_write_is_passed_over(tmp_path, folder, run, mode):
    path = save(tmp_path, MODEL)
    expected, _ = run(path)
    folder.chmod(mode)
    assert run(path) == (expected, True)
    run(save(tmp_path, MODEL.replace("log10", "log2")))
    assert len(list(folder.iterdir())) == 1
