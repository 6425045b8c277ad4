"""An independent reading of a model: Python evaluates its formulas on second-order jets.

It shares no code with the product. Even the derivatives of the elementary functions come from
mpmath's numerical differentiation, not from formulas.
"""

import functools
import itertools
import math
import re

import mpmath
import numpy as np

UNARY = "exp log log10 log2 sqrt sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh erf"


@functools.total_ordering
class Jet:
    """A value with its gradient and Hessian."""

    def __init__(self, value, gradient, hessian):
        self.value, self.gradient, self.hessian = value, gradient, hessian

    def like(self, other):
        if isinstance(other, Jet):
            return other
        return Jet(float(other), np.zeros_like(self.gradient), np.zeros_like(self.hessian))

    def through(self, function):
        with mpmath.workdps(30):
            value, slope, bend = map(float, mpmath.diffs(function, mpmath.mpf(self.value), 2))
        outer = np.outer(self.gradient, self.gradient)
        return Jet(value, slope * self.gradient, slope * self.hessian + bend * outer)

    def __add__(self, other):
        other = self.like(other)
        return Jet(
            self.value + other.value, self.gradient + other.gradient, self.hessian + other.hessian
        )

    def __mul__(self, other):
        other = self.like(other)
        cross = np.outer(self.gradient, other.gradient)
        return Jet(
            self.value * other.value,
            self.value * other.gradient + other.value * self.gradient,
            self.value * other.hessian + other.value * self.hessian + cross + cross.T,
        )

    def __pow__(self, other):
        if isinstance(other, Jet):
            return (other * self.through(mpmath.log)).through(mpmath.exp)
        return self.through(lambda base: base**other)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self):
        return self * -1

    def __sub__(self, other):
        return self + -other

    def __rsub__(self, other):
        return -self + other

    def __truediv__(self, other):
        return self * other**-1

    def __rtruediv__(self, other):
        return self**-1 * other

    def __rpow__(self, other):
        return self.like(other) ** self

    def __abs__(self):
        return -self if self.value < 0 else self

    def __lt__(self, other):
        return self.value < self.like(other).value

    def __eq__(self, other):
        return self.value == self.like(other).value


def _lift(function):
    return lambda a: a.through(function) if isinstance(a, Jet) else float(function(a))


FUNCTIONS = {name: _lift(getattr(mpmath, name)) for name in UNARY.split() if name != "log2"}
FUNCTIONS["log2"] = _lift(lambda a: mpmath.log(a, 2))
FUNCTIONS["atan2"] = lambda y, x: 2 * FUNCTIONS["atan"](y / ((x * x + y * y) ** 0.5 + x))
FUNCTIONS |= {"prod": math.prod, "mod": lambda a, b: a % b, "pi": math.pi}
FUNCTIONS["span"] = lambda first, last: range(first, last + 1)


class _Family:
    def __init__(self, entry):
        self.entry = functools.cache(entry)

    def __getitem__(self, index):
        return self.entry(index)


def _python(formula):
    """Ranges must be written without spaces or brackets, and each clause with its own `for`."""
    return re.sub(r"in (\S+?)\.\.([^\s)\]]+)", r"in span(\1, \2)", formula).replace("^", "**")


def _heading(key, names):
    """The name, the index and its values. Families have one index here."""
    if match := re.fullmatch(r"(\w+)\[(\w+) (in .*)\]", key):
        return match[1], match[2], list(eval(_python(match[3])[3:], names))
    return key, None, [None]


def rows_of(model, x):
    """The objective and each constraint's left side, as jets. Right sides must be constant."""
    names, numbers = dict(FUNCTIONS), itertools.count()
    zero = Jet(0.0, np.zeros(len(x)), np.zeros((len(x), len(x))))

    def declare(key, formula):
        name, index, _ = _heading(key, names)
        function = eval(f"lambda {index or ''}: {_python(str(formula))}", names)
        names[name] = _Family(function) if index else function()

    for key, formula in model.get("parameters", {}).items():
        declare(key, formula)
    for key in model["variables"]:
        name, index, values = _heading(key, names)
        places = {value: next(numbers) for value in values}
        jets = {v: Jet(x[k], np.eye(len(x))[k], zero.hessian) for v, k in places.items()}
        names[name] = jets if index else jets[None]
    for key, formula in model.get("define", {}).items():
        declare(key, formula)
    rows = [eval(_python(model.get("minimize", "0")), names)]
    for key, relation in model.get("constraints", {}).items():
        _, index, values = _heading(key, names)
        left = eval(f"lambda {index or '_'}: {_python(relation.rsplit(' ', 2)[0])}", names)
        rows += [left(value) for value in values]
    return [zero.like(row) for row in rows]


def assert_same_derivatives(program, rows, x):
    values, gradients, hessians = (
        np.array([getattr(row, part) for row in rows]) for part in ("value", "gradient", "hessian")
    )
    weights = np.cos(np.arange(len(rows)) + 1.0)
    with np.errstate(all="ignore"):
        point = program.evaluate(x)
        jacobian = program.jacobian_pattern.dense(point.jacobian_values)
        lower = program.hessian_pattern.dense(
            program.hessian_values(point, -weights[1:], weights[0])
        )
    for found, expected in (
        (np.r_[point.objective, point.constraints], values),
        (np.vstack([point.gradient, jacobian]), gradients),
        (lower, np.tril(np.tensordot(weights, hessians, 1))),
    ):
        assert np.isfinite(expected).all()
        np.testing.assert_allclose(
            found, expected, rtol=1e-9, atol=1e-10 * (1 + abs(expected).max())
        )
    for is_linear, hessian in zip(program.linear_rows(), hessians[1:], strict=True):
        assert not (is_linear and abs(hessian).max() > 1e-12)
