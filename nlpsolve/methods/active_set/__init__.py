"""The gradient, Newton and Hessian-gradient methods, which keep to the active constraints."""

from collections.abc import Iterable
from itertools import chain, repeat

from nlpsolve.core.program import Program
from nlpsolve.methods.active_set.directions import GradientSteps, HessianGradientSteps, NewtonSteps
from nlpsolve.methods.active_set.iteration import ActiveSetRun
from nlpsolve.methods.active_set.options import (
    ActiveSetOptions,
    HessianGradientOptions,
    NewtonOptions,
)
from nlpsolve.methods.base import Column, Context, Iterate, Iterates, Method, takes_dense
from nlpsolve.methods.descent.stopping import PUBLISHED

_PAPER = PUBLISHED | {
    "step_control": "fixed",
    "working_set": "near",
    "interpolation": False,
    "armijo": 0.1,
}


def _gradient(_: Program, start: Iterate, options: ActiveSetOptions, context: Context) -> Iterates:
    return ActiveSetRun(start, options, context).iterates(repeat(GradientSteps(options)), 500)


def _hessian_gradient(
    _: Program, start: Iterate, options: HessianGradientOptions, context: Context
) -> Iterates:
    schedule = repeat(HessianGradientSteps(options))
    return ActiveSetRun(start, options, context).iterates(schedule, 500)


def _newton(program: Program, start: Iterate, options: NewtonOptions, context: Context) -> Iterates:
    opening = repeat(GradientSteps(options), options.gradient_steps)
    schedule: Iterable[GradientSteps | NewtonSteps] = chain(
        opening, repeat(NewtonSteps(program, options))
    )
    return ActiveSetRun(start, options, context).iterates(schedule, 30)


def _dense_if_constrained(program: Program) -> str:
    return takes_dense(program) if program.constraint_count else ""


def _columns(control: str) -> tuple[Column, ...]:
    return (
        Column("phase", "d", 5),
        Column(control),
        Column("active", "d", 6),
        Column("corr", "d", 4),
    )


GRADIENT = Method(
    "gradient",
    "Gradient steps along the active constraints, corrected back onto them.",
    _gradient,
    ActiveSetOptions,
    _columns("ca"),
    paper=_PAPER,
    objection=_dense_if_constrained,
    max_iterations=50_000,
    patience=30,
)
HESSIAN_GRADIENT = Method(
    "hessian-gradient",
    "Gradient steps that look ahead by one Hessian-vector product.",
    _hessian_gradient,
    HessianGradientOptions,
    _columns("ca"),
    paper=_PAPER | {"damping": False},
    objection=_dense_if_constrained,
    max_iterations=50_000,
    patience=30,
)
NEWTON = Method(
    "newton",
    "Newton steps along the active constraints, corrected back onto them.",
    _newton,
    NewtonOptions,
    _columns("radius"),
    paper=_PAPER,
    objection=takes_dense,
    max_iterations=10_000,
)
