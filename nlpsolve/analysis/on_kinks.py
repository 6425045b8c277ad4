"""Ask about a point that lies on a kink, by asking about the smooth form of the model there."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np

from nlpsolve.core.program import Program
from nlpsolve.core.result import Result
from nlpsolve.derivatives.compiled import CompiledProgram
from nlpsolve.derivatives.smooth_form import SmoothForm, has_rewritable_kinks
from nlpsolve.linalg.arrays import Array
from nlpsolve.loading import LoadedModel
from nlpsolve.optimality.regions import MOST_REGIONS, SmoothRegion

if TYPE_CHECKING:
    from nlpsolve.analysis.sensitivity import Sensitivity
    from nlpsolve.analysis.verification import Verification


def verify_model(
    model: LoadedModel, x: Array, tol: float, prices: Array | None = None
) -> "Verification":
    """A local minimum over all the pieces that meet at a point is one of the model."""
    from nlpsolve.analysis.verification import verify

    program = model.program
    written = verify(program, x, tol, prices)
    if written.verified or (region := regions_at(program, x, tol)) is None:
        return written
    smooth = _verified_in(region, tol)[1]
    # Kinks that coincide may have no multipliers in common, and yet each side may have its own.
    parts = [] if smooth.verified else list(islice(region.parts(), MOST_REGIONS + 1))
    for part in parts if len(parts) <= MOST_REGIONS else ():
        if not (smooth := _verified_in(part, tol)[1]).verified:
            break
    size, rows = program.variable_count, program.constraint_count
    own = {*program.variable_names, *program.constraint_names}
    return replace(
        written,
        findings=smooth.findings,
        y=smooth.y[:rows],
        z=smooth.z[:size],
        kkt=smooth.kkt,
        dependent=tuple(name for name in smooth.dependent if name in own),
        weakly_active=tuple(name for name in smooth.weakly_active if name in own),
    )


def model_sensitivity(model: LoadedModel, result: Result) -> "Sensitivity":
    """A solution on a kink moves along it, as it would along a constraint."""
    from nlpsolve.analysis.sensitivity import sensitivity
    from nlpsolve.analysis.verification import VERIFY_TOLERANCE

    program = model.program
    region = regions_at(program, result.x, VERIFY_TOLERANCE) if model.scalar_parameters else None
    if region is None:
        return sensitivity(model, result)
    region, refitted = _verified_in(region, VERIFY_TOLERANCE)
    found = sensitivity(_InRegion.of(model, region), replace(result, x=region.z, y=refitted.y))
    moves = found.variables[:, : program.variable_count]
    return replace(found, variables=moves, variable_names=program.variable_names)


def regions_at(program: Program, x: Array, tol: float) -> SmoothRegion | None:
    """Those that meet at x, as one. None unless x lies on a kink."""
    if not (isinstance(program, CompiledProgram) and has_rewritable_kinks(program)):
        return None
    return SmoothRegion.meeting_at(SmoothForm(program), x, tol)


def _verified_in(region: SmoothRegion, tol: float) -> tuple[SmoothRegion, "Verification"]:
    """A norm that is zero is tried in each direction in which its multipliers pull hardest."""
    from nlpsolve.analysis.verification import verify

    found = verify(region.program(), region.z, tol)
    for _ in range(MOST_REGIONS):
        if (turned := region.turned(region.form.original.sense * np.nan_to_num(found.y))) is None:
            break
        region, found = turned, verify(turned.program(), turned.z, tol)
        if not found.verified:
            break
    return region, found


@dataclass(frozen=True, kw_only=True)
class _InRegion(LoadedModel):
    """A model whose program is the smooth one of a region, whatever its parameters are."""

    written: LoadedModel
    region: SmoothRegion

    @classmethod
    def of(cls, model: LoadedModel, region: SmoothRegion) -> "_InRegion":
        return cls(region.program(), model.name, written=model, region=region)

    def with_parameters(self, values: Mapping[str, Any]) -> LoadedModel:
        changed = self.written.with_parameters(values)
        assert isinstance(changed.program, CompiledProgram)
        form = SmoothForm(changed.program)
        if not np.array_equal(form.piece_kinks, self.region.form.piece_kinks):
            return changed  # its size tells the caller that the two cannot be compared
        return replace(changed, program=replace(self.region, form=form).program())
