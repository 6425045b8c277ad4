"""The gradient, Hessian-gradient and Newton methods, which keep to the active constraints.

They are from a textbook chapter on optimal design; our copy names no author. Numbers are the
chapter's. All three repeat one *basic step*, and differ in its matrix K and its gradient. With
fixed steps the loop is algorithm 3.7.2, and otherwise the self-adjusting 3.7.6. Without constraints
these are 3.3.4, 3.3.5 and 3.4.6. The chapter's c_a is an inverse length; the search uses lengths.
"""

from collections import deque
from collections.abc import Generator, Iterable
from dataclasses import dataclass, replace
from itertools import chain, repeat
from math import inf, sqrt

import numpy as np

from nlpsolve.core.errors import InputError
from nlpsolve.core.iteration import Context, Iterate, Iterates
from nlpsolve.core.limits import Limits
from nlpsolve.core.options import option
from nlpsolve.core.program import Point, Program
from nlpsolve.core.progress import Column
from nlpsolve.globalization.line_search import (
    ARMIJO,
    EXACT_SEARCHES,
    MOST_TRIALS,
    POOR,
    WOLFE,
    Bracketing,
    Trial,
    rounding,
)
from nlpsolve.globalization.projection import Correction, correct, feasibility_noise, first_phase
from nlpsolve.globalization.stall import NO_PROGRESS, PATIENCE, StallWatch
from nlpsolve.linalg.arrays import Array, finite_part, largest, norm
from nlpsolve.linalg.convexify import convex_inverse_factor
from nlpsolve.linalg.goldfarb_idnani import Active
from nlpsolve.methods.base import PUBLISHED, Method, takes_dense
from nlpsolve.methods.chapter import HESSIAN_HELP, SLOW, SMALL_CHANGE, ChapterOptions
from nlpsolve.subproblems.estimates import are_plausible, kkt_residual
from nlpsolve.subproblems.hessians import SelfScaled, choose_hessian, differenced_product
from nlpsolve.subproblems.qp import Region, Step

SIGMA = 0.1  # σ of (3.7.25): the share of ε0 that missed constraints may account for
LONGEST = 1e30  # keeps a length, and its inverse, far from overflow
SAME_STEP = 1e-12  # steps that differ by this share are the same
RESTORED = 1e-4  # the share of the violation that a return to the first phase leaves
FASTEST_GROWTH, SHORT_LENGTHS = 1e3, 3  # of Barzilai and Borwein's length; how many to remember
UNLIMITED = 1e6  # times the size of x, the radius of a fixed Newton step
BINDING = 0.9  # a Newton step this near to its radius was limited by it
ESTIMATE_LENGTH = 0.1  # so short a step has nearly least-squares multipliers
LEAST_SLOPE = 1e-11  # stands in for a gradient of zero


@dataclass(frozen=True)
class ActiveSetOptions(ChapterOptions):
    step_control: str = option(
        "adaptive",
        "fixed keeps ca (for newton, takes full steps); adaptive applies Armijo's and Wolfe's "
        "tests to the Lagrangian; bisection and secant search exactly.",
        choices=("adaptive", "fixed", *EXACT_SEARCHES),
    )
    ca: float | None = option(
        None, "The inverse step length of a gradient step; the first one, unless fixed.", above=0
    )
    step_length: float = option(0.1, "Without ca: the length of the first gradient step.", above=0)
    decrease_rate: float | None = option(
        None,
        "Without ca, and in place of step_length: the share of the objective that the first "
        "gradient step is predicted to remove.",
        above=0,
    )
    armijo: float = option(
        ARMIJO, "The share of the predicted decrease that a step must achieve.", above=0, below=1
    )
    wolfe: float = option(
        WOLFE, "The share of the first slope that may remain after a step.", above=0, below=1
    )
    interpolation: bool = option(
        True, "Choose trial steps from the measured curvature, not by halving and doubling."
    )
    working_set: str = option(
        "all",
        "all: each step respects every constraint. near: it sees those within "
        "constraint_tolerance, and those with a wrong sign are dropped for good.",
        choices=("all", "near"),
    )
    constraint_tolerance: float = option(
        1e-3, "How far a step may end from its active constraints, at most.", above=0
    )
    correction: str = option(
        "auto",
        "Newton-Raphson correction back to the constraints, with their gradients frozen at the "
        "step's origin or refreshed when that is slow. auto: refreshed, but off for fixed steps.",
        choices=("auto", "off", "frozen", "refreshed"),
    )

    def __post_init__(self) -> None:
        if not self.armijo < self.wolfe:
            raise InputError(f"option armijo ({self.armijo}) must be below wolfe ({self.wolfe})")

    @property
    def is_fixed(self) -> bool:
        return self.step_control == "fixed"

    @property
    def bracketing(self) -> Bracketing:
        if self.step_control in EXACT_SEARCHES:
            return Bracketing.exact(self.step_control)
        patience = 1 if self.interpolation else MOST_TRIALS
        return Bracketing(self.armijo, -inf, self.wolfe, self.interpolation, patience)


@dataclass(frozen=True)
class NewtonOptions(ActiveSetOptions):
    hessian: str = option("exact", HESSIAN_HELP, choices=("exact", "bfgs"))
    gradient_steps: int = option(0, "How many gradient steps come before Newton's.", above=-1)


@dataclass(frozen=True)
class HessianGradientOptions(ActiveSetOptions):
    hessian: str = option(
        "differences",
        "Where Hessian-vector products come from: a difference of gradients, which never forms "
        "a Hessian, or the model's sparse Hessian if it has one.",
        choices=("differences", "exact"),
    )
    damping: bool = option(
        True, "Let the Hessian's term change a gradient step by at most half its length."
    )


def iterates(
    start: Iterate,
    schedule: "Iterable[GradientSteps]",
    options: ActiveSetOptions,
    context: Context,
    patience: int = PATIENCE * SLOW,
) -> Iterates:
    """Algorithm 3.7.6. `schedule` gives the kind of step for each iteration in turn."""
    y, watch = start.multipliers, StallWatch(patience)
    # From an infeasible start, first iterate with the objective set to zero.
    point = yield from _approach(start.point, y, options.constraint_tolerance, context)
    if point.violation > options.constraint_tolerance:
        return "the first phase could not reduce the violation any further"
    active, has_estimate = start.point.program.limits.near(start.point.values), bool(y.any())
    least_change = options.least_change(start.point) if options.is_published else None
    for steps in schedule:
        # Step 1: in the first iteration, choose c so that the step has the length εg.
        steps.start_at(BasicStep(point, active, options, context), y if has_estimate else None)
        # Steps 2 to 5, which a fixed step takes once and a search repeats for each c that it tries.
        if (move := StepControl(steps, y, least_change).choose()) is None:
            # Shortening a step does not shorten its return to the constraints, so make that first.
            violation = point.violation
            wanted = max(RESTORED * violation, feasibility_noise(point))
            point = yield from _approach(point, y, wanted, context)
            if point.violation < violation / 2:
                continue
            if options.is_fixed:
                return "the fixed step does not exist, or ends where the model is undefined"
            return "no step lowers the Lagrangian and can be brought back to the constraints"
        # Step 6: accept x + y, and test for termination.
        steps.accept(move)
        before, point, y, active = point, move.point, move.multipliers, move.active
        has_estimate = are_plausible(point, y)
        columns = 2, steps.parameter(move.length), len(active), move.corrections  # phase 2
        yield Iterate(point, y, largest(point.x - before.x), columns)
        if options.stops(start.point, before, point):
            return SMALL_CHANGE
        if watch.has_stalled(kkt_residual(point, y), objective=point.objective):
            break
    return NO_PROGRESS


def _approach(
    point: Point, multipliers: Array, tolerance: float, context: Context
) -> Generator[Iterate, None, Point]:
    points = first_phase(point, point.program.limits, context)
    while point.violation > tolerance and (closer := next(points, None)):
        yield Iterate(closer, multipliers, largest(closer.x - point.x), (1, "", "", ""))
        point = closer
    return point


@dataclass(kw_only=True)
class Move(Trial):
    multipliers: Array
    active: Active
    corrections: int


class StepControl:
    """Chooses the move from one point. `least_change` is ε0, or None to use each step's gain."""

    def __init__(
        self, steps: "GradientSteps", multipliers: Array, least_change: float | None
    ) -> None:
        self.steps, self.basic, self.least_change = steps, steps.basic, least_change
        self.options, self.origin = steps.options, steps.basic.point
        # A constraint that has just been released may still be costly to break.
        self._earlier_multipliers = float(abs(multipliers).sum())
        self._failures = 0
        self._last: tuple[Array, float, Move | None] | None = None

    def choose(self) -> Move | None:
        if not self.options.is_fixed:  # Step 3: change c until Armijo's and Wolfe's tests pass.
            return self.options.bracketing.search(self._attempt, self.steps.length)
        move = self._attempt(self.steps.length)
        return move if move and move.point.is_differentiable else None

    def _attempt(self, length: float) -> Move | None:
        self.basic.context.check_time()
        # Step 2: the basic step. Inconsistent constraints are so at any length, and a second try
        # rules out rounding.
        if self._failures >= 2 or (step := self.steps.step(length)) is None:
            self._failures += 1
            return None
        if self._last and norm(step.vector - self._last[0]) <= SAME_STEP * norm(step.vector):
            # The constraints alone decide this step, so there is nothing new to evaluate.
            _, earlier, move = self._last
            return move and replace(move, is_longest=length >= earlier)
        self._last = step.vector, length, self._evaluate(step, length)
        return self._last[2]

    def _evaluate(self, step: Step, length: float) -> Move | None:
        """What step 3 tests: the change of the Lagrangian, with the new λ at both ends.

        Unlike the chapter, it takes steps 4 and 5 first, and tests the corrected point.
        """
        origin, y = self.origin, step.multipliers
        slope = float(origin.lagrangian_gradient(y) @ step.vector)
        correction = self._correct(step, slope)
        if not ((point := correction.point).is_finite and correction.is_complete):
            return None
        used = self.steps.least_length(step, length)
        return Move(
            point,
            used,
            slope=slope,
            measured=point.objective
            - origin.objective
            - float(y @ (point.constraints - origin.constraints)),
            noise=rounding(abs(origin.objective) + float(abs(y) @ abs(origin.constraints))),
            gradient_at=lambda end: end.lagrangian_gradient(y),
            tangent=step.vector,
            is_longest=used < length,
            multipliers=self.steps.corrected(step, correction.multipliers, length),
            active=step.active,
            corrections=correction.count,
        )

    def _correct(self, step: Step, slope: float) -> Correction:
        options, trial = self.options, self.origin.moved(step.vector)
        is_off = options.correction == "off" or (options.correction == "auto" and options.is_fixed)
        if is_off or not len(step.multipliers):
            return Correction(trial, 0 * step.multipliers, 0, is_complete=True)
        # Step 4: lower the tolerances until missing them changes f by less than σ ε0 (3.7.25).
        # Here one serves for all constraints: σ ε0 / Σ|λ|.
        tolerance = options.constraint_tolerance
        total = max(float(abs(step.multipliers).sum()), self._earlier_multipliers)
        if total > 0 and not options.is_fixed:
            tolerance = min(tolerance, SIGMA * (self.least_change or -slope) / total)
        tolerance = max(tolerance, feasibility_noise(self.origin))
        # Step 5: correct x + y back onto the working set (3.7.21). If that fails, c is raised.
        limits, refreshes = trial.program.limits, options.correction != "frozen"
        return correct(
            trial, self.basic.region, limits, step.active, tolerance, refreshes=refreshes
        )


class BasicStep:
    """Minimize g'y + y'Ky / 2 on the working set, starting from the last solve's."""

    def __init__(
        self, point: Point, active: Active, options: ActiveSetOptions, context: Context
    ) -> None:
        self.point, self.active, self.options, self.context = point, active, options, context
        self.region = Region.around(point, context)

    def with_identity(self, gradient: Array, ca: float) -> Step | None:
        """K = c_a I. With bounds alone this is a projection, at any size."""
        if len(self.point.constraints):
            return self.with_factor(gradient, np.eye(len(gradient)) / sqrt(ca))
        return Step.along(self.region.limits.nearest(gradient / -ca), np.zeros(0))

    def with_factor(self, gradient: Array, inverse_factor: Array) -> Step | None:
        """K is the inverse of J J'. None if the linearized constraints are inconsistent."""
        is_near = self.options.working_set == "near"
        step = self._on_near_limits(gradient, inverse_factor) if is_near else None
        # The chapter adds a broken limit to the working set. Here the whole QP is solved.
        if step is None or self._breaks_another(step):
            step = self.region.minimize(inverse_factor, gradient, self.active)
        self.active = step.active if step else self.active
        return step

    def _on_near_limits(self, gradient: Array, inverse_factor: Array) -> Step | None:
        """The chapter's way, which does not always solve the quadratic program."""
        limits, working = self.region.limits, self.region.near(self.options.constraint_tolerance)
        while True:
            # Its steps 1 to 3: y_i = -inverse(K) g_i, λ from (3.7.12), and y = y_0 + Σ λ_i y_i.
            # Together they solve one quadratic program with equalities, which is how it is done.
            is_held = np.isin(np.arange(len(limits.lower)), [index for index, _ in working])
            targets = limits.pinned(working).lower
            held = Limits(np.where(is_held, targets, -inf), np.where(is_held, targets, inf))
            if (step := self.region.within(held).minimize(inverse_factor, gradient)) is None:
                return None
            # Remove the limits whose λ has the wrong sign, and solve again.
            kept = [
                (i, side)
                for i, side in working
                if limits.is_equality[i] or step.duals[i] * side >= 0
            ]
            if len(kept) == len(working):
                return replace(step, active=working)
            working = kept

    def _breaks_another(self, step: Step) -> bool:
        """A step may never cross a bound. Only a fixed step may cross a constraint unseen."""
        excess = self.region.excess(step.vector)
        excess[[index for index, _ in step.active]] = 0.0
        return bool(excess[len(step.multipliers) if self.options.is_fixed else 0 :].any())


class GradientSteps:
    """K = c_a I (3.7.2): a family of steps from a point, with the length 1 / c_a."""

    def __init__(self, options: ActiveSetOptions) -> None:
        self.options = options
        self.length = 1 / options.ca if options.ca else 0.0
        """The length to try first; zero until it is known."""
        self._short_lengths: deque[float] = deque(maxlen=SHORT_LENGTHS)

    def start_at(self, basic: BasicStep, multipliers: Array | None) -> None:
        """`multipliers` are those of the previous step, or None if there is no estimate."""
        self.basic = basic
        self.length = _moderate(self.length or self._first_length())

    def step(self, length: float) -> Step | None:
        return self.basic.with_identity(self.basic.point.gradient, 1 / length)

    def parameter(self, length: float) -> float:
        """The step control's value for the log."""
        return 1 / length

    def least_length(self, step: Step, length: float) -> float:
        """The least length that gives this step. If it is below `length`, none gives more."""
        return length

    def corrected(self, step: Step, change: Array, length: float) -> Array:
        """λ + δλ, after a correction that was solved with K = I."""
        return step.multipliers + change / length

    def accept(self, trial: Trial) -> None:
        """The chapter carries c over; `interpolation` takes Barzilai and Borwein's instead."""
        if not self.options.is_fixed:
            length = self._spectral_length(trial) if self.options.interpolation else trial.length
            self.length = _moderate(length)

    def _first_length(self) -> float:
        """(3.3.9) from a rate of decrease, or (3.3.7) from a step length."""
        point, rate = self.basic.point, self.options.decrease_rate
        unit = self.basic.with_identity(point.gradient, 1.0)
        if unit is None or not 0 < norm(unit.vector) < inf:
            return 1.0
        slope = float(point.gradient @ unit.vector)
        if rate and point.objective and slope < 0:
            return rate * abs(point.objective) / -slope
        return self.options.step_length / norm(unit.vector)

    def _spectral_length(self, trial: Trial) -> float:
        """Barzilai and Borwein's long step, or a recent short one where the two disagree."""
        step, gradient_at = trial.tangent, trial.gradient_at
        change = (gradient_at(trial.point) - gradient_at(self.basic.point)) * (step != 0)
        if not (curvature := step @ change) > 0:
            return 2 * trial.length
        long, short = (step @ step) / curvature, curvature / (change @ change)
        self._short_lengths.append(short)
        chosen = long if short >= long / 2 else min(self._short_lengths)
        return float(min(chosen, FASTEST_GROWTH * trial.length))


class HessianGradientSteps(GradientSteps):
    """K = c_a I, with the gradient plus the Hessian times the previous step (3.5.8, 3.8.3)."""

    options: HessianGradientOptions
    _previous: Array | None = None

    def start_at(self, basic: BasicStep, multipliers: Array | None) -> None:
        super().start_at(basic, multipliers)
        point, previous, self._product = basic.point, self._previous, np.zeros(len(basic.point.x))
        if previous is None and (first := super().step(self.length)):
            previous, multipliers = first.vector, first.multipliers
        if previous is None or multipliers is None:
            return
        if self.options.hessian == "exact" and point.program.hessian_pattern is not None:
            self._product = finite_part(point.program.hessian(point, multipliers) @ previous)
        else:
            self._product = differenced_product(point, multipliers, previous)

    def step(self, length: float) -> Step | None:
        gradient = self.basic.point.gradient
        full = self.basic.with_identity(gradient + self._product, 1 / length)
        if not self.options.damping or full is None or (plain := super().step(length)) is None:
            return full
        # The published step need not go downhill. One this near to the gradient step does.
        allowed, departure = norm(plain.vector) / 2, norm(full.vector - plain.vector)
        if departure <= allowed:
            return full
        return self.basic.with_identity(gradient + allowed / departure * self._product, 1 / length)

    def accept(self, trial: Trial) -> None:
        super().accept(trial)
        self._previous = trial.point.x - self.basic.point.x


class NewtonSteps(GradientSteps):
    """K is the Lagrangian's Hessian with the previous λ (3.5.3, 3.8.4), made positive definite.

    The length is a radius along the constraints: K is shifted by a multiple of the identity until
    the step fits, so short steps turn towards the gradient.
    """

    def __init__(self, program: Program, options: NewtonOptions) -> None:
        super().__init__(options)
        self.hessian, self.length = choose_hessian(program, options.hessian, SelfScaled), 0.0

    def start_at(self, basic: BasicStep, multipliers: Array | None) -> None:
        self.basic, point = basic, basic.point
        if multipliers is None:
            ca = max(norm(point.gradient), LEAST_SLOPE) / ESTIMATE_LENGTH
            step = basic.with_identity(point.gradient, ca)
            multipliers = step.multipliers if step else np.zeros(len(point.constraints))
        self.hessian.update(point, multipliers)
        reach = UNLIMITED if self.options.is_fixed else 1.0
        self.length = self._shortest = self.length or reach * max(1.0, norm(point.x))

    def step(self, length: float) -> Step | None:
        basic, gradient = self.basic, self.basic.point.gradient
        self._shortest, normals = min(self._shortest, length), basic.region.normals(basic.active)
        factor = convex_inverse_factor(self.hessian.matrix(), normals, gradient, length)
        return basic.with_factor(gradient, factor)

    def parameter(self, length: float) -> float:
        return length

    def least_length(self, step: Step, length: float) -> float:
        return length if norm(step.vector) > BINDING * length else norm(step.vector)

    def corrected(self, step: Step, change: Array, length: float) -> Array:
        return step.multipliers

    def accept(self, trial: Trial) -> None:
        if self.options.is_fixed:
            return
        if self._shortest < self.length:
            self.length = trial.length
        if trial.change < POOR * trial.slope:
            self.length = _moderate(max(self.length, 2 * trial.length))


def _moderate(length: float) -> float:
    return min(max(length, 1 / LONGEST), LONGEST)


def _gradient(_: Program, start: Iterate, options: ActiveSetOptions, context: Context) -> Iterates:
    return iterates(start, repeat(GradientSteps(options)), options, context)


def _hessian_gradient(
    _: Program, start: Iterate, options: HessianGradientOptions, context: Context
) -> Iterates:
    return iterates(start, repeat(HessianGradientSteps(options)), options, context)


def _newton(program: Program, start: Iterate, options: NewtonOptions, context: Context) -> Iterates:
    """3.8.4: kN gradient steps to obtain λ, and then Newton's."""
    opening = repeat(GradientSteps(options), options.gradient_steps)
    schedule = chain(opening, repeat(NewtonSteps(program, options)))
    return iterates(start, schedule, options, context, PATIENCE)


def _dense_if_constrained(program: Program) -> str:
    return takes_dense(program) if program.constraint_count else ""


def _columns(control: str) -> tuple[Column, ...]:
    return (
        Column("phase", "d", 5),
        Column(control),
        Column("active", "d", 6),
        Column("corr", "d", 4),
    )


_PAPER = PUBLISHED | {"step_control": "fixed", "working_set": "near"}
_PAPER |= {"interpolation": False, "armijo": 0.1}

GRADIENT = Method(
    "gradient",
    "Gradient steps along the active constraints, corrected back onto them.",
    _gradient,
    ActiveSetOptions,
    _columns("ca"),
    _PAPER,
    _dense_if_constrained,
    max_iterations=50_000,
    patience=SLOW,
)
HESSIAN_GRADIENT = replace(
    GRADIENT,
    name="hessian-gradient",
    summary="Gradient steps that look ahead by one Hessian-vector product.",
    iterates=_hessian_gradient,
    options=HessianGradientOptions,
    paper=_PAPER | {"damping": False},
)
NEWTON = Method(
    "newton",
    "Newton steps along the active constraints, corrected back onto them.",
    _newton,
    NewtonOptions,
    _columns("radius"),
    _PAPER,
    takes_dense,
    max_iterations=10_000,
)
