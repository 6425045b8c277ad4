"""One solve under the AMPL protocol: from STUB.nl and its suffixes to STUB.sol."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from math import inf
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from nlpsolve.core.errors import InputError
from nlpsolve.core.files import cannot_write, write_atomically
from nlpsolve.core.naming import name_largest
from nlpsolve.core.process import collection_paused
from nlpsolve.core.program import Program
from nlpsolve.core.result import Result
from nlpsolve.core.settings import Guidance
from nlpsolve.core.version import BANNER
from nlpsolve.formats.nl_file import NlFile, read_nl
from nlpsolve.formats.sol import sol_text
from nlpsolve.interfaces.ampl_log import IterationLog, in_protocol_syntax
from nlpsolve.interfaces.ampl_options import (
    HIDES_OUTCOME,
    SHOWS_DUALS,
    SHOWS_VARIABLES,
    Keywords,
    Request,
)
from nlpsolve.linalg.arrays import all_finite, largest
from nlpsolve.linalg.libraries import library
from nlpsolve.loading import Bundle, LoadedModel, load
from nlpsolve.model.limits import room_for_trees
from nlpsolve.solver.run import solve_model


def solve_stub(stub: str, request: Request, screens: Sequence[TextIO]) -> Result:
    """AMPL names the stub, and Pyomo the .nl file. What a command would print goes to `screens`."""
    stub, keywords = stub.removesuffix(".nl"), request.keywords
    file, model = _load(f"{stub}.nl", keywords)
    with ExitStack() as stack:
        files = [stack.enter_context(_open_log(request))] if request.output_file else []
        logged = [
            *(screens if keywords.outlev else ()),
            *(files if keywords.file_print_level else ()),
        ]
        result = _solve(file, model, request, IterationLog(logged, keywords.print_frequency_iter))
        message = (
            f"{BANNER}: {result.status.replace('_', ' ')}; objective {result.objective:.10g}; "
            f"{result.iterations} iterations\n{in_protocol_syntax(result.message)}"
        )
        if request.writes_answer:
            suffixes = _bound_multipliers(result, model.program)
            write_atomically(f"{stub}.sol", sol_text(result, message, file.header, suffixes))
        for stream in files:
            print(message, file=stream)
    for screen in screens:
        screen.write(_closing(result, message, keywords.wantsol))
    return result


@collection_paused()
def _load(path: str, keywords: Keywords) -> tuple[NlFile, LoadedModel]:
    lowest, highest = keywords.nlp_lower_bound_inf, keywords.nlp_upper_bound_inf
    finite = -inf if lowest is None else lowest, inf if highest is None else highest
    with room_for_trees():
        file = read_nl(Bundle.open(path), keywords.relax_integrality, finite)
    sense = file.model.sense * (1 if keywords.obj_scaling_factor > 0 else -1)
    return file, load(replace(file.model, sense=sense), cache=keywords.cache)


def _open_log(request: Request) -> TextIO:
    path = Path(request.output_file)
    try:
        if request.keywords.file_append:
            return path.open("a", encoding="utf-8")
        return path.open("w", encoding="utf-8")
    except OSError as error:
        raise cannot_write(path, error) from None


def _solve(file: NlFile, model: LoadedModel, request: Request, log: IterationLog) -> Result:
    program, keywords, settings = model.program, request.keywords, request.settings
    log.write(
        f"{BANNER}: variables {program.variable_count}, constraints {program.constraint_count}"
    )
    for note in model.notes:
        log.note(note)
    if keywords.print_user_options:
        log.note(f"The options are: {' '.join(map('='.join, request.given.items()))}")
    if request.ignored:
        log.note(f"These options of Ipopt have no effect here: {', '.join(request.ignored)}.")
    settings = replace(settings, guidance=_with_factors(settings.guidance, file, keywords))
    warm = _warm_start(file, program) if keywords.warm_start_init_point else None
    try:
        result = solve_model(model, settings, warm_start=warm, observer=log)
    except InputError as error:
        message, fix = map(in_protocol_syntax, (error.message, error.fix))
        if settings.preset and "auto has no preset" in message:
            fix = "Name a method, as in method=sqp."
        raise InputError(message, error.place, fix) from None
    log.conclude(result)
    return _held_to(keywords, result, program)


def _with_factors(guidance: Guidance, file: NlFile, keywords: Keywords) -> Guidance:
    """As for Ipopt, the suffix counts only with user-scaling, and only where it is positive."""

    def factors(owner: str) -> dict[int, float]:
        is_wanted = keywords.nlp_scaling_method == "user-scaling"
        given = file.suffixes.get(("scaling_factor", owner), {}) if is_wanted else {}
        return {index: factor for index, factor in given.items() if 0 < factor < inf}

    return replace(
        guidance,
        objective_factor=abs(keywords.obj_scaling_factor) * factors("O").get(0, 1.0),
        row_factors=factors("C"),
        variable_factors=factors("x"),
    )


@np.errstate(all="ignore")
def _warm_start(file: NlFile, program: Program) -> dict[str, Any]:
    """The file's point and duals, as a record.

    The methods derive z from y. So the bounds' multipliers serve to find the duals that the file
    lacks: those for which J'y comes nearest to the gradient less z.
    """
    point = program.evaluate(program.clip(program.start))
    y, z = np.zeros(program.constraint_count), np.zeros(program.variable_count)
    for row, price in file.model.shadow_prices.items():
        y[row] = program.sense * price
    for name in ("ipopt_zL_in", "ipopt_zU_in"):
        for index, price in file.suffixes.get((name, "x"), {}).items():
            z[index] += program.sense * price
    lacking = np.setdiff1d(np.arange(len(y)), list(file.model.shadow_prices))
    if len(lacking) and z.any() and all_finite(z) and point.is_differentiable:
        lsqr = library("scipy.sparse.linalg").lsqr
        remaining = point.lagrangian_gradient(y) - z
        y[lacking] = lsqr(point.jacobian[lacking].T, remaining, atol=0, btol=0)[0]
    prices = np.nan_to_num(program.sense * y, posinf=0.0, neginf=0.0)
    return {
        "variables": dict(zip(program.variable_names, point.x.tolist(), strict=True)),
        "multipliers": dict(zip(program.constraint_names, prices.tolist(), strict=True)),
    }


def _held_to(keywords: Keywords, result: Result, program: Program) -> Result:
    """The caller's absolute limits can take a verdict away, and never give one."""
    if not result.success:
        return result
    violations = program.violations(result.constraint_values)
    if (violation := largest(violations)) > keywords.constr_viol_tol:
        amounts = violations * (violations > keywords.constr_viol_tol)
        missed = name_largest(program.constraint_names, amounts, "{} by {:.3g}")
        message = (
            f"The point misses {missed}, against constr_viol_tol={keywords.constr_viol_tol:g}, and "
            "no step does better. Divide such constraints by the size of their terms."
        )
        result = replace(result, status="acceptable", message=message)
    residuals = {
        "acceptable_constr_viol_tol": violation,
        "acceptable_tol": max(result.kkt.values()),
        "acceptable_dual_inf_tol": result.kkt["stationarity"],
        "acceptable_compl_inf_tol": result.kkt["complementarity"],
    }
    for key, residual in residuals.items():
        if result.status == "acceptable" and residual > (limit := getattr(keywords, key) or inf):
            message = f"{result.message} A residual of {residual:.1e} is above {key}={limit:g}."
            return replace(result, status="stalled", message=message)
    return result


def _bound_multipliers(result: Result, program: Program) -> Mapping[str, Mapping[int, float]]:
    """Shadow prices, as Ipopt's are. Scripts look one up for every bound, so zeros are written."""
    z, pressure = result.z.tolist(), (program.sense * result.z).tolist()
    lower, upper = (np.flatnonzero(np.isfinite(b)).tolist() for b in (program.lower, program.upper))
    return {
        "bound_multiplier": {index: price for index, price in enumerate(z) if price},
        "ipopt_zL_out": {index: z[index] if pressure[index] > 0 else 0.0 for index in lower},
        "ipopt_zU_out": {index: z[index] if pressure[index] < 0 else 0.0 for index in upper},
    }


def _closing(result: Result, message: str, wanted: int) -> str:
    lines = [] if wanted & HIDES_OUTCOME else [message]
    if wanted & SHOWS_VARIABLES:
        lines += ["\nvariable  value", *(f"{k}  {v!r}" for k, v in result.variables.items())]
    if wanted & SHOWS_DUALS:
        lines += ["\nconstraint  dual", *(f"{k}  {v!r}" for k, v in result.multipliers.items())]
    return "".join(f"{line}\n" for line in lines)
