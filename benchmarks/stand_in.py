"""nlpsolve in the place of Ipopt and of SciPy's methods, under their callers' own tests.

The tests and examples are run from the installed packages. Ipopt is the `ipopt` on the PATH.
"""

import json
import os
import shlex
import shutil
import subprocess
import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from math import isclose
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter
from xml.etree import ElementTree

from benchmarks.timing import HERE, run, show

CALLERS = HERE / "callers"
IDAES_TESTS = {
    "CSTR": "models/unit_models/tests/test_cstr.py",
    "Gibbs reactor": "models/unit_models/tests/test_gibbs.py",
    "NTU exchanger": "models/unit_models/tests/test_hx_ntu.py",
    "Total condenser": "models_extra/column_models/tests/test_total_condenser.py",
    "Solvent reboiler": "models_extra/column_models/tests/test_solvent_reboiler.py",
    "Tray column": "models_extra/column_models/tests/test_tray_column.py",
    "Demo flowsheet": "models/flowsheets/tests/test_demo_flowsheet.py",
}
SCIPY_TESTS = (
    "test_slsqp.py",
    "test_minimize_constrained.py",
    "test_constraint_conversion.py",
    "test_cobyla.py",
    "test_cobyqa.py",
)
FOR_A_CLUSTER = "parallel_example"  # it makes ten thousand solves, to show the use of MPI
PATIENCE = 1800  # seconds for one file of tests, or one example


def forty_solves(collection: Path, repeats: int) -> None:
    if _lacks("forty", "pyomo"):
        return
    script, rows = (sys.executable, CALLERS / "forty_solves.py"), []
    for interface, suffix in (("SolverFactory", ""), ("pyomo.contrib.solver", "_v2")):
        rounds = []
        for _ in range(repeats):
            with TemporaryDirectory() as cache:  # Our first run finds it empty.
                names = (f"{name}{suffix}" for name in ("nlpsolve", "nlpsolve", "ipopt"))
                runs = [run(*script, name, NLPSOLVE_CACHE_DIR=cache) for name in names]
            first, later, totals = zip(*(map(float, r.output.split()) for r in runs), strict=True)
            if not isclose(min(totals), max(totals), rel_tol=1e-6):
                raise SystemExit(f"the sums of the objectives differ: {totals}")
            rounds.append((*first, *later))
        empty, cached, ipopt, _, running, ipopt_running = map(min, zip(*rounds, strict=True))
        rows.append((interface, ipopt, running / ipopt_running, cached / ipopt, empty / ipopt))
    headings = "Interface", "Ipopt, seconds", "Once running", "With imports", "And an empty cache"
    show("Forty solves of HS71 in Pyomo, Ipopt = 1", headings, rows)


def idaes_tests(collection: Path, repeats: int) -> None:
    if _lacks("idaes", "idaes"):
        return
    rows, lost = [], []
    for name, file in IDAES_TESTS.items():
        path = _home("idaes") / file
        theirs, their_seconds = _tests(path, plug_in=None)
        ours, our_seconds = _tests(path, "in_place_of_ipopt")
        passed = [{k for k, case in side.items() if _has_passed(case)} for side in (theirs, ours)]
        lost += [(name, test, _complaint(ours[test])) for test in sorted(passed[0] - passed[1])]
        rows.append((name, len(theirs), *map(len, passed), their_seconds, our_seconds))
    headings = "Model", "Tests", "Pass with Ipopt", "With nlpsolve", "Ipopt, seconds", "nlpsolve"
    show("IDAES's tests", headings, rows)
    show(f"Passed only with Ipopt: {len(lost)}", ("Model", "Test", "Failure"), lost)


def pyomo_examples(collection: Path, repeats: int) -> None:
    """An example passes if it runs to its end. Objectives are compared solve by solve."""
    if _lacks("estimation", "pyomo", "pandas", "matplotlib", "seaborn"):
        return
    rows, contrib = [], _home("pyomo") / "contrib"
    files = [*contrib.glob("parmest/examples/*/*.py"), *contrib.glob("doe/examples/*.py")]
    for file in sorted(files):
        if file.stem == FOR_A_CLUSTER or "__main__" not in file.read_text(encoding="utf-8"):
            continue
        parts = file.relative_to(contrib).with_suffix("").parts
        module = ".".join(("pyomo", "contrib", *parts))
        sides = [_example(module, plug_in) for plug_in in (None, "in_place_of_ipopt")]
        cells = [
            f"{error or 'passes'}, {sum(ok for ok, _ in solves)}/{len(solves)}, {seconds:.0f} s"
            for error, solves, seconds in sides
        ]
        pairs = zip(sides[0][1], sides[1][1], strict=False)
        differing = sum(
            not isclose(a or 0.0, b or 0.0, rel_tol=1e-4, abs_tol=1e-6)
            for (is_solved, a), (_, b) in pairs
            if is_solved
        )
        rows.append(("/".join(part for part in parts if part != "examples"), *cells, differing))
    headings = "Example", "Ipopt: solved/calls", "nlpsolve", "Objectives that differ"
    show("The examples of parmest and Pyomo.DoE", headings, rows)


def scipy_tests(collection: Path, repeats: int) -> None:
    rows, failures = [], Counter()
    for file in SCIPY_TESTS:
        cases, _ = _tests(_home("scipy") / "optimize" / "tests" / file, "in_place_of_scipy")
        ours = {k: c for k, c in cases.items() if c.find("*/*[@name='reached']") is not None}
        failed = {k: case for k, case in ours.items() if case.find("failure") is not None}
        rows.append((file, len(ours), len(failed)))
        failures.update((test.partition("[")[0], _complaint(c)) for test, c in failed.items())
    show("SciPy's tests of its constrained methods", ("File", "Reach nlpsolve", "Fail"), rows)
    show("The failures", ("Test", "Failure", "Cases"), [(*k, n) for k, n in failures.items()])


def _lacks(part: str, *modules: str) -> bool:
    missing = [name for name in modules if find_spec(name) is None]
    missing += [] if shutil.which("ipopt") else ["an ipopt on the PATH"]
    if missing:
        print(f"\nThe part '{part}' was left out. It needs {', '.join(missing)}.")
    return bool(missing)


def _home(package: str) -> Path:
    return Path(find_spec(package).origin).parent


@contextmanager
def _running(arguments: Iterable[object], has_ipopt: bool) -> Iterator[tuple[Path, int, float]]:
    """Run Python in a new folder, and give that folder, the exit status and the seconds.

    Callers ask for MA57, which few builds of Ipopt have, so it is told to use MUMPS. On our side
    the name `ipopt` fails, so that nothing can reach Ipopt unseen.
    """
    with TemporaryDirectory() as name:
        folder = Path(name)
        real = f'exec {shlex.quote(shutil.which("ipopt") or "false")} "$@" linear_solver=mumps'
        (folder / "ipopt").write_text(f"#!/bin/sh\n{real if has_ipopt else 'exit 1'}\n")
        (folder / "ipopt").chmod(0o755)
        environment = os.environ | {"PYTHONPATH": str(CALLERS), "MPLBACKEND": "Agg"}
        environment["PATH"] = f"{folder}{os.pathsep}{os.environ['PATH']}"
        command, began = [sys.executable, *map(str, arguments)], perf_counter()
        done = subprocess.run(
            command, cwd=folder, env=environment, capture_output=True, timeout=PATIENCE
        )
        yield folder, done.returncode, perf_counter() - began


def _tests(file: Path, plug_in: str | None) -> tuple[dict[str, ElementTree.Element], float]:
    arguments = ["-m", "pytest", file, "-p", "no:cacheprovider", "--junitxml=report.xml"]
    arguments += ["-o", "junit_family=xunit1", *(("-p", plug_in) if plug_in else ())]
    with _running(arguments, has_ipopt=not plug_in) as (folder, status, seconds):
        if status not in (0, 1):  # 1 says that some tests failed
            raise SystemExit(f"pytest could not run {file}")
        cases = ElementTree.parse(folder / "report.xml").iter("testcase")
    return {f"{c.get('classname').split('.')[-1]}.{c.get('name')}": c for c in cases}, seconds


def _has_passed(case: ElementTree.Element) -> bool:
    return not any(child.tag in ("failure", "error", "skipped") for child in case)


def _complaint(case: ElementTree.Element) -> str:
    return " ".join(" ".join(child.get("message", "") for child in case).split())[:110]


def _example(module: str, plug_in: str | None) -> tuple[str, list[tuple[bool, float]], float]:
    """The error that ended it, if any; each solve's success and objective; and the seconds."""
    arguments = [CALLERS / "run_example.py", module, "solves.json", *filter(None, [plug_in])]
    with _running(arguments, has_ipopt=not plug_in) as (folder, status, seconds):
        record = json.loads((folder / "solves.json").read_text())
    return record["error"] or ("a failure" if status else ""), record["solves"], seconds
