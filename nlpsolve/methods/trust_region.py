"""Yamashita's two-phase trust-region SQP method, which needs no penalty function.

Each outer pass lowers the KKT residual `res` by a factor τ, to δ. Phase 1 reaches the tube of
points whose violation is below δ, and phase 2 lowers the objective inside it. The paper has
equalities and x >= 0; here every limit goes into the subproblems as it is. What the option `guard`
adds is marked.
"""

from dataclasses import dataclass, replace
from itertools import count
from math import inf, sqrt

import numpy as np

from nlpsolve.core.iteration import Context, Iterate, Iterates
from nlpsolve.core.options import Options, option
from nlpsolve.core.program import Point, Program
from nlpsolve.core.progress import Column
from nlpsolve.globalization.line_search import ARMIJO, BLIND_CUT, GOOD, POOR, backtrack, rounding
from nlpsolve.globalization.projection import (
    correct,
    feasibility_noise,
    shortest_step,
    violation,
    watchdog_for,
)
from nlpsolve.globalization.stall import NO_PROGRESS, StallWatch
from nlpsolve.linalg.arrays import TINY, Array, largest, norm
from nlpsolve.linalg.convexify import convex_inverse_factor
from nlpsolve.linalg.goldfarb_idnani import Active
from nlpsolve.methods.base import PUBLISHED, Method, takes_dense
from nlpsolve.subproblems.estimates import are_plausible, kkt_residual
from nlpsolve.subproblems.hessians import SelfScaled, choose_hessian
from nlpsolve.subproblems.qp import Region, Step

LARGEST_RADIUS = 1e25  # the theory needs bounded radii
LEAST_LENGTH, LEAST_BLEND = 1e-12, 1e-6  # where the searches on α and on ρ give up
LP_WEIGHT, LEAST_LP_WEIGHT = 1e-3, 1e-13  # the LP's quadratic term: shares of δ and of |∇f|
NORMAL_SHARE = 0.8  # of the radius, for the least violation, as in Byrd and Omojokun's method
UNLIMITED = 1e4  # so many radii leave the Hessian changed only for convexity
WIDEST_TUBE = 1.0  # a steep objective is no reason to stray further from the constraints
LONG_PHASE, WIDE_TUBE = 10, 1e-4  # so long a phase 2 may owe its gains to so wide a tube
NARROWING = 10  # the factor by which the guard narrows the tube, or at most a radius
SOUND = 0.9  # the share of a step's predicted gain that the model's error may cancel
CORRECTED, REACHED = 0.01, 1e-9  # a correction leaves this share; a limit this near is reached
RATIO_ROUNDING = 0.01  # the share of the objective's rounding that steadies the ratio of step 5


@dataclass(frozen=True)
class TrustRegionOptions(Options):
    hessian: str = option(
        "exact",
        "The model's matrix: the Lagrangian's Hessian, its BFGS estimate, the objective's "
        "Hessian, or the identity. bfgs stands in if the model has no second derivatives.",
        choices=("exact", "bfgs", "objective", "identity"),
    )
    reduction: float = option(
        0.5, "The factor by which each outer pass must reduce the residual.", above=0, below=1
    )
    radius: float = option(1.0, "The first radius of both phases' trust regions.", above=0)
    backtrack: float = option(
        0.5, "The factor that shortens phase 1's step and phase 2's blend.", above=0, below=1
    )
    decrease: float = option(
        ARMIJO, "The share of the violation that a full phase 1 step must remove.", above=0, below=1
    )
    inconsistent: str = option(
        "relax",
        "When the linearized constraints cannot be met in the trust region: relax them to the "
        "least violation there, or enlarge the region.",
        choices=("relax", "enlarge"),
    )
    correction: bool = option(
        True, "Correct a step that fails only because the constraints curve away from it."
    )
    guard: bool = option(
        True,
        "Refuse phase 1 steps that gain neither feasibility nor objective, cap the violation "
        "allowed, and fit each radius to the steps taken.",
    )


def iterates(_: Program, start: Iterate, options: TrustRegionOptions, context: Context) -> Iterates:
    """The outer loop: set δ = τ res, run phase 1, and run phase 2 if res is still above δ."""
    phases = Phases(start, options, context)
    enough = context.tolerance if options.is_published else 0.0  # Otherwise the driver ends it.
    while (residual := phases.residual) > enough:
        if residual <= phases.delta:
            phases.begin_pass(options.reduction * residual)
        if reason := (yield from phases.feasibility()):
            return reason
        if phases.residual > phases.delta and (reason := (yield from phases.objective())):
            return reason
    return "its residual is within the tolerance, which is the paper's test"


class Phases:
    """The two phases, which return why they failed or an empty string, and what they share."""

    def __init__(self, start: Iterate, options: TrustRegionOptions, context: Context) -> None:
        self.point, self.multipliers = start.point, start.multipliers
        self.options, self.context, self.limits = options, context, start.point.program.limits
        self.hessian = choose_hessian(start.point.program, options.hessian, SelfScaled)
        self.active = self.limits.near(start.point.values)
        self.radius = self.tangential_radius = options.radius  # Δ and ΔT
        self.passes, self.delta = 0, inf
        self.tube = inf
        """The violation to stay below. It is δ, or less with the guard."""

    @property
    def residual(self) -> float:
        return kkt_residual(self.point, self.multipliers)

    def begin_pass(self, delta: float) -> None:
        self.passes, self.delta, self.tube = self.passes + 1, delta, delta
        if self.options.guard:
            self._narrow_tube(max(self.options.reduction * self.point.violation, WIDEST_TUBE))

    def feasibility(self) -> Iterates:
        """Phase 1. It always takes one step, which is the source of the method's speed."""
        watch, watchdog = StallWatch(), watchdog_for(self.limits, self.context)
        while True:
            # Step 1: the SQP step within Δ, which also gives y and z.
            model = self.model()
            if (step := model.newton(self.radius)) is None:
                return "the linearized constraints are inconsistent in a trust region of any size"
            # Step 2: search along it on the violation alone. Guarded, a step that is not needed
            # to reach the tube must earn its place.
            is_optional = self.options.guard and self.point.violation < self.tube
            trial = (self._try_whole if is_optional else self._search)(model, step)
            if trial is None:
                return "" if is_optional else "phase 1 cannot reduce the violation any further"
            if self.options.correction and not trial.violation < self.tube:
                trial = watchdog.beyond(trial, self.point.violation)
            yield self._report(self._move(trial, step), phase=1)
            # Step 3: return once inside the tube.
            if self.point.violation < self.tube:
                return ""
            if watch.has_stalled(self.point.violation):
                return "phase 1 is no longer reducing the violation"

    def objective(self) -> Iterates:
        """Phase 2. Guarded, it may also end by narrowing the tube."""
        watch, distance, vertex = StallWatch(), 0.0, self.active
        for steps in count():
            vertex = self._fit_multipliers(vertex)  # Step 1: y and z from the LP.
            residual = self.residual
            if steps or residual <= self.delta:
                yield self._report(distance, phase=2)
            if residual <= self.delta:  # Step 2
                return ""
            if watch.has_stalled(residual, objective=self.point.objective):
                return NO_PROGRESS
            if self.options.guard and steps >= LONG_PHASE and self.point.violation > WIDE_TUBE:
                break
            if (found := self._descend(self.model())) is None:  # Steps 3 to 6
                if not self.options.guard or self.point.violation <= feasibility_noise(self.point):
                    return "phase 2's trust region has shrunk to nothing"
                # It may be only the violation that holds the residual up.
                self.tangential_radius = self.radius
                break
            distance = self._move(*found)
        self._narrow_tube(self.point.violation / NARROWING)
        return ""

    def model(self) -> "QuadraticModel":
        self.hessian.update(self.point, self.multipliers)
        return QuadraticModel(self)

    def _search(self, model: "QuadraticModel", step: Step) -> Point | None:
        """The first α in 1, β, β², ... with |g(x + αs)| < max(δ, (1 - ε0 α) |g(x)|).

        A step that cannot meet its linearization need remove only ε0 α of what it promises.
        """
        options, present, size = self.options, self.point.violation, largest(step.vector)
        promised = max(present - norm(model.region.excess(step.vector)), 0.0)
        shortest = shortest_step(self.point)

        def attempt(length: float, is_first: bool) -> Point | float:
            wanted = max(self.tube, present - options.decrease * length * promised)
            trial = self.point.moved(length * step.vector)
            if is_first and not trial.violation < wanted:
                trial = self._corrected(model, trial, step)
            if not (trial.violation < wanted and trial.is_differentiable):
                return options.backtrack
            if options.guard and not is_first:
                self.radius = max(length * size, self.radius / NARROWING, shortest)
            elif options.guard and present - trial.violation > promised / 2:
                self.radius = _widened(self.radius, size)
            return trial

        return backtrack(attempt, 1.0, max(LEAST_LENGTH, shortest / max(size, TINY)))

    def _fit_multipliers(self, guess: Active) -> Active:
        """Take the LP's multipliers. Guarded, the QP's stay unless those fit clearly better."""
        is_guarded, present = self.options.guard, self.residual
        if not len(self.multipliers) or (is_guarded and present <= self.delta):
            return guess
        if (step := linear_step(self.point, self.delta, guess, self.context)) is None:
            return guess
        fit = kkt_residual(self.point, step.multipliers)
        if not is_guarded or fit <= max(present / 2, self.delta):
            self.multipliers = step.multipliers
        return step.active

    def _descend(self, model: "QuadraticModel") -> tuple[Point, Step] | None:
        while (radius := self.tangential_radius) > shortest_step(self.point):
            self.context.check_time()
            # Step 3: sT minimizes q along the constraints, and sN on the way to them.
            if (step := model.tangential(radius)) is None:
                self.tangential_radius *= BLIND_CUT
                continue
            reach = radius if self.options.guard else max(radius, self.radius)
            if self.point.violation and (newton := model.newton(reach)):
                step = replace(step, vector=model.blend(step.vector, newton.vector))  # Step 4
            predicted = model.change(step.vector)
            if not (step.vector.any() and predicted < rounding(self.point.objective)):
                return None
            trial = self.point.moved(step.vector)
            if self._agreement(trial, predicted) < POOR:
                trial = self._corrected(model, trial, step)
            ratio = self._agreement(trial, predicted)
            is_accepted = ratio >= 0 and trial.is_differentiable
            self._resize(ratio if is_accepted else -inf, largest(step.vector))  # Step 5
            if is_accepted:  # Step 6: move only if f does not rise and the point is in the tube.
                return trial, step
        return None

    def _agreement(self, trial: Point, predicted: float) -> float:
        """The actual decrease over the predicted one. Guarded, it nears 1 as both near rounding."""
        if not trial.violation < self.tube:
            return -inf
        noise = RATIO_ROUNDING * rounding(self.point.objective) * self.options.guard
        return (self.point.objective - trial.objective + noise) / max(abs(predicted) + noise, TINY)

    def _resize(self, ratio: float, distance: float) -> None:
        """Halve ΔT at a ratio below 1/4, and double it from 3/4.

        With `guard`, it is the length of the step that is halved or doubled.
        """
        radius = self.tangential_radius
        used = distance if self.options.guard else radius
        if not ratio >= POOR:
            self.tangential_radius = min(radius, used) / 2
        elif ratio >= GOOD:
            self.tangential_radius = _widened(radius, used)
        if self.options.guard:
            self.radius = max(self.radius, self.tangential_radius)

    def _move(self, trial: Point, step: Step) -> float:
        """Go to the trial point, and say how far that is."""
        distance = largest(trial.x - self.point.x)
        self.point, self.active, self.multipliers = trial, step.active, step.multipliers
        if self.options.guard and not are_plausible(trial, self.multipliers):
            self.multipliers = np.zeros(len(self.multipliers))
        return distance

    def _report(self, distance: float, phase: int) -> Iterate:
        radius = self.radius if phase == 1 else self.tangential_radius
        return Iterate(
            self.point, self.multipliers, distance, (self.passes, phase, self.delta, radius)
        )

    # The rest of this class is beyond the paper.

    def _narrow_tube(self, width: float) -> None:
        self.tube = max(min(self.tube, width), feasibility_noise(self.point))

    def _try_whole(self, model: "QuadraticModel", step: Step) -> Point | None:
        """From inside the tube, take the step only if the Lagrangian bears the model out."""
        origin, y, size = self.point, step.multipliers, largest(step.vector)
        if not (trial := origin.moved(step.vector)).violation < self.tube:
            trial = self._corrected(model, trial, step)
        predicted, linear = model.change(step.vector), model.region.matrix @ step.vector
        curved = trial.constraints - origin.constraints - linear
        error = trial.objective - origin.objective - y @ curved - predicted
        gain = -min(predicted, predicted - y @ linear)
        is_sound = error <= SOUND * gain + rounding(origin.objective)
        if is_sound and trial.violation < self.tube and trial.is_differentiable:
            self.radius = _widened(self.radius, size) if error <= POOR * gain else self.radius
            return trial
        # Phase 2 would begin with much the same step.
        least = max(self.tangential_radius / NARROWING**2, 2 * shortest_step(origin))
        self.tangential_radius = min(self.tangential_radius, max(size / 2, least))
        return None

    def _corrected(self, model: "QuadraticModel", trial: Point, step: Step) -> Point:
        """The trial point, moved to where the constraints have their predicted values."""
        if not (self.options.correction and len(self.multipliers) and trial.is_finite):
            return trial
        region, excess = model.region, model.region.excess(step.vector)
        reached = region.limits.near(region.changes(step.vector), REACHED * largest(step.vector))
        predicted, active = self.limits.shifted(excess), sorted(set(step.active) & set(reached))
        tolerance = CORRECTED * violation(trial, predicted.pinned(active))
        if (room := self.tube - norm(excess)) > 0:
            tolerance = min(tolerance, room / NARROWING)
        tolerance = max(tolerance, feasibility_noise(self.point))
        return correct(trial, region, predicted, active, tolerance).point


class QuadraticModel:
    """q(s) = ∇f's + s'Hs / 2 at the phases' present point, and its minimizers in a box."""

    def __init__(self, phases: Phases) -> None:
        self.point, self.multipliers, self.active = phases.point, phases.multipliers, phases.active
        self.hessian, self.options = phases.hessian.matrix(), phases.options
        self.region = Region.around(self.point, phases.context)
        self._factors: dict[float, Array] = {}

    def change(self, step: Array) -> float:
        return float(step @ (self.point.gradient + self.hessian @ step / 2))

    def tangential(self, radius: float) -> Step | None:
        """sT, with A s = 0."""
        return self._minimize(Region.tangent(self.point, self.region.context), radius)

    def newton(self, radius: float) -> Step | None:
        """sN, with g + A s = 0. The paper enlarges the radius until that can be met."""
        region = self.region
        if step := self._minimize(region, radius):
            return step
        if self.options.inconsistent == "relax":
            return self._relaxed(radius)
        is_consistent = region.shortest(self.active) is not None
        while is_consistent and step is None and radius < LARGEST_RADIUS:
            step = self._minimize(region, radius := 2 * radius)
        return step

    def blend(self, tangential: Array, newton: Array) -> Array:
        """(1 - ρ) sT + ρ sN, for the first ρ in 1, β, β², ... with q(s) <= q(sT) / 2.

        sN is first cut to the length of sT.
        """
        scale = min(1.0, largest(tangential) / largest(newton)) if newton.any() else 1.0
        wanted = self.change(tangential) / 2

        def attempt(share: float, _: bool) -> Array | float:
            step: Array = (1 - share) * tangential + share * scale * newton
            return step if self.change(step) <= wanted else self.options.backtrack

        blended = backtrack(attempt, 1.0, LEAST_BLEND)
        return tangential if blended is None else blended

    def _relaxed(self, radius: float) -> Step:
        """Aim at the least violation instead. Its multipliers mean little, so the old ones stay."""
        region = self.region
        normal = region.least_violation(NORMAL_SHARE * radius)
        if step := self._minimize(
            region.within(region.limits.shifted(region.excess(normal))), radius
        ):
            return replace(step, multipliers=self.multipliers)
        return Step.along(normal, self.multipliers)

    def _minimize(self, region: Region, radius: float) -> Step | None:
        gradient = self.point.gradient
        if radius not in self._factors:
            reach = radius * (sqrt(len(gradient)) if self.options.guard else UNLIMITED)
            normals = region.normals(self.active)
            self._factors[radius] = convex_inverse_factor(self.hessian, normals, gradient, reach)
        box, own = region.boxed(radius), region.limits
        if (step := box.minimize(self._factors[radius], gradient, self.active)) is None:
            return None
        is_own = {1: box.limits.lower == own.lower, -1: box.limits.upper == own.upper}
        return replace(step, active=[(i, side) for i, side in step.active if is_own[side][i]])


def linear_step(point: Point, delta: float, guess: Active, context: Context) -> Step | None:
    """The LP: minimize ∇f'd subject to A d = 0 in the unit box.

    It is solved as a QP with the term ε |d|² / 2, which leaves the multipliers within ε |d| of
    stationarity for the LP (Mangasarian and Meyer). ε is far below δ.
    """
    size = len(point.x)
    weight = max(LP_WEIGHT * delta / sqrt(size), LEAST_LP_WEIGHT * norm(point.gradient), TINY)
    box = Region.tangent(point, context).boxed(1.0)
    return box.minimize(np.eye(size) / sqrt(weight), point.gradient, guess)


def _widened(radius: float, distance: float) -> float:
    """The radius after a step of this length has gone well."""
    return min(max(radius, 2 * distance), LARGEST_RADIUS)


TRUST_REGION = Method(
    "trust-region",
    "Two-phase trust-region SQP without a penalty function.",
    iterates,
    TrustRegionOptions,
    (Column("pass", "d", 4), Column("ph", "d", 2), Column("delta"), Column("radius")),
    PUBLISHED | {"tol": 1e-6, "inconsistent": "enlarge", "correction": False, "guard": False},
    takes_dense,
    max_iterations=10_000,
)
