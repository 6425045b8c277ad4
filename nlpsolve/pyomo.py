"""Pyomo solvers that run in the calling process. Importing this module registers them.

They are Pyomo's own two interfaces to Ipopt, with a call in place of the subprocess. So they write
and read the same temporary files, and take the same keywords and suffixes.
"""

import io
import sys
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from time import perf_counter
from typing import TYPE_CHECKING, Any, TextIO

import pyomo.environ  # It registers Ipopt, which must not happen after `replace_ipopt`.
import pyomo.version

from nlpsolve.core.errors import InputError
from nlpsolve.core.process import collection_paused
from nlpsolve.core.version import __version__
from nlpsolve.interfaces.ampl_options import read_pairs, read_request

if TYPE_CHECKING:
    from nlpsolve.core.result import Result

if pyomo.version.version_info < (6, 10):
    raise ImportError(
        f"nlpsolve.pyomo needs Pyomo 6.10 or later, not {pyomo.version.version}. "
        "SolverFactory('asl:nlpsolve') works with any, and needs no import."
    )

from pyomo.common.collections import Bunch
from pyomo.common.errors import ApplicationError
from pyomo.common.tempfiles import TempfileManager
from pyomo.contrib.solver.common.base import Availability, LegacySolverWrapper
from pyomo.contrib.solver.common.factory import SolverFactory as ContribFactory
from pyomo.contrib.solver.common.results import TerminationCondition
from pyomo.contrib.solver.solvers import asl_sol_reader, ipopt
from pyomo.opt import SolverFactory
from pyomo.solvers.plugins.solvers.IPOPT import IPOPT

__all__ = ["replace_ipopt"]

_DESCRIPTION = "nlpsolve, in the calling process"
_VERSION = tuple(int(part) for part in __version__.split(".")[:3])


def replace_ipopt() -> None:
    """Make the names `ipopt` and `ipopt_v2` give nlpsolve, for libraries that ask for them.

    Solvers that were made before this call stay as they are.
    """
    _register("ipopt", _ClassicAsIpopt, _ContribAsIpopt, _WrappedAsIpopt)


def _solve(
    file: str,
    options: Mapping[str, object],
    time_limit: float | None,
    is_ipopt: bool,
    tee: Sequence[TextIO],
) -> tuple["Result", str]:
    """The result and the log. Pyomo marks with `OF_` the options that Ipopt takes from a file."""
    with collection_paused():
        from nlpsolve.interfaces.ampl_solve import solve_stub

    given = read_pairs((key.removeprefix("OF_"), value) for key, value in options.items())
    if time_limit is not None:
        given["time_limit"] = str(time_limit)
    log = io.StringIO()
    try:
        with warnings.catch_warnings():  # SciPy and sympy add filters when they are first imported
            result = solve_stub(file, read_request(given, True, is_ipopt), [log, *tee])
    except InputError as error:
        raise ApplicationError(f"nlpsolve: {error}") from error
    if result.status == "interrupted":
        raise KeyboardInterrupt  # or a loop of solves could not be broken
    return result, log.getvalue()


class _Classic(IPOPT):
    """For `pyomo.environ.SolverFactory`."""

    is_ipopt = False

    def __init__(self, **keywords: Any) -> None:
        keywords.pop("executable", None)
        super().__init__(**keywords)
        self.name = "nlpsolve"

    def _default_executable(self) -> str:
        return self.name

    def _get_version(self) -> tuple[int, ...]:
        return (*_VERSION, 0, 0)[:4]

    def create_command_line(self, executable: str, problem_files: Sequence[str]) -> Any:
        """It is only shown in the log file, and that is written only if it will be kept."""
        self._soln_file = self._results_file = f"{problem_files[0].removesuffix('.nl')}.sol"
        log_file = self._log_file
        if self._keepfiles and log_file is None:
            log_file = TempfileManager.create_tempfile(suffix="_nlpsolve.log")
        words = [f"{key}={value}" for key, value in self.options.items()]
        return Bunch(cmd=[executable, problem_files[0], "-AMPL", *words], log_file=log_file)

    def _execute_command(self, command: Any) -> tuple[int, str]:
        began, tee = perf_counter(), [sys.stdout] if self._tee else []
        options = {key: value for key, value in self.options.items() if key != "solver"}
        try:
            _, log = _solve(self._problem_files[0], options, self._timelimit, self.is_ipopt, tee)
        except BaseException:  # Pyomo removes its files only after a solve that returned.
            TempfileManager.add_tempfile(self._soln_file, exists=False)
            TempfileManager.pop(remove=not self._keepfiles)
            raise
        self._last_solve_time = perf_counter() - began
        return 0, log


class _Contrib(ipopt.Ipopt):
    """For `pyomo.contrib.solver`."""

    is_ipopt = False

    def available(self) -> Any:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return _VERSION

    def _run_ipopt(
        self, results: Any, config: Any, nl_info: Any, basename: str, timer: Any, *model: Any
    ) -> None:
        options = config.solver_options.value()
        result, log = _solve(basename, options, config.time_limit, self.is_ipopt, config.tee)
        with Path(f"{basename}.sol").open(encoding="utf-8") as file:
            answer = asl_sol_reader.parse_asl_sol_file(file)
        asl_sol_reader.asl_solve_code_to_solution_status(answer, results)
        if result.status == "time_limit":  # Pyomo reads every limit as one on iterations.
            results.termination_condition = TerminationCondition.maxTimeLimit
        results.solution_loader = ipopt.IpoptSolutionLoader(answer, nl_info, *model)
        results.solver_name, results.solver_version = "nlpsolve", _VERSION
        results.solver_log = log
        results.extra_info.iteration_count = result.iterations
        results.timing_info.nlpsolve = sum(result.seconds.values())


class _Wrapped(LegacySolverWrapper, _Contrib):
    """The second of those, with the methods of the first."""


class _ClassicAsIpopt(_Classic):
    is_ipopt = True


class _ContribAsIpopt(_Contrib):
    is_ipopt = True


class _WrappedAsIpopt(_Wrapped):
    is_ipopt = True


def _register(name: str, classic: type, contrib: type, wrapped: type) -> None:
    ContribFactory.register(name, f"{name}_v2", _DESCRIPTION)(contrib, wrapped)
    SolverFactory.register(name, _DESCRIPTION)(classic)


_register("nlpsolve", _Classic, _Contrib, _Wrapped)
