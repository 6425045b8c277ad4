"""Every enclosure must hold the truth, computed independently with far more digits."""

from fractions import Fraction

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nlpsolve.analysis.proof import functions
from nlpsolve.analysis.proof.interval import Interval, NotProved
from nlpsolve.analysis.proof.jet import Jet
from nlpsolve.analysis.proof.matrices import (
    IntervalMatrix,
    krawczyk_contracts,
    negative_eigenvalues,
)

exact = mpmath.mp.clone()
exact.prec = 700
fractions = st.fractions(-1000, 1000, max_denominator=10**9)


def holds(interval, number):
    if isinstance(number, Fraction):
        ends = (Fraction(*mpmath.libmp.to_rational(end)) for end in (interval.low, interval.high))
        return next(ends) <= number <= next(ends)
    return exact.make_mpf(interval.low) <= number <= exact.make_mpf(interval.high)


def around(number, radius):
    return Interval.of(number).widened(Interval.of(radius))


@given(fractions, fractions, st.sampled_from([0, 1e-30, 0.25]), st.integers(-5, 7))
def test_arithmetic_encloses_exact_fractions(a, b, radius, exponent):
    x, y = around(a, radius), around(b, radius)
    for p in (a - Fraction(radius), a, a + Fraction(radius)):
        assert holds(x + y, p + b) and holds(x - y, p - b) and holds(x * y, p * b)
        assert holds(abs(x), abs(p))
        if exponent >= 0 or abs(a) > 1:
            assert holds(x**exponent, p**exponent)


@given(fractions, st.integers(-330, 300))
def test_floats_enclose_both_as_binary_and_as_printed(number, power):
    number *= Fraction(10) ** power
    low, high = Interval.of(number).floats()
    assert Fraction(low) <= number <= Fraction(high)
    assert Fraction(repr(low)) <= number <= Fraction(repr(high))


def test_a_tenth_is_enclosed_and_not_rounded():
    tenth = Interval.of(Fraction(1, 10))
    assert holds(tenth, Fraction(1, 10)) and not holds(tenth, Fraction(0.1))


REFERENCES = {name: getattr(exact, name, None) for name in functions.FUNCTIONS} | {
    "log2": lambda u: exact.log(u, 2),
    "lgamma": exact.loggamma,
    "logistic": exact.sigmoid,
    "logsumexp": lambda u, v: exact.log(exact.exp(u) + exact.exp(v)),
    "normcdf": exact.ncdf,
    "normpdf": exact.npdf,
    "lognormcdf": lambda u: exact.log(exact.ncdf(u)),
    "abs": abs,
    "min": min,
    "max": max,
}
CASES = [(name, 1) for name in functions.FUNCTIONS] + [
    (name, -1) for name in ("sin", "tan", "asin", "acos", "atan2", "asinh", "tanh", "erf", "abs")
]


@pytest.mark.parametrize(("name", "sign"), CASES)
def test_jets_enclose_values_and_derivatives(name, sign):
    shift = 1 if name == "acosh" else 0

    def formula(function, x, y, constant):
        inner = x * y + x**3 / (y + constant(2)) + constant(shift)
        is_binary = name in ("atan2", "min", "max", "logsumexp")
        return function(inner, x - y) if is_binary else function(inner)

    at = (sign * 0.375, 0.625)
    box = [Jet.variable(index, around(value, 1e-20), True) for index, value in enumerate(at)]
    jet = formula(functions.FUNCTIONS[name], *box, lambda c: Jet(Interval.of(c)))
    corner = [exact.mpf(value) + exact.mpf(0.9e-20) for value in at]
    enclosures = {
        (0, 0): jet.value,
        (1, 0): jet.gradient[0],
        (0, 1): jet.gradient[1],
        (2, 0): jet.hessian.get((0, 0)),
        (1, 1): jet.hessian.get((1, 0)),
        (0, 2): jet.hessian.get((1, 1)),
    }
    for orders, enclosure in enclosures.items():
        with exact.workprec(350):
            truth = exact.diff(lambda x, y: formula(REFERENCES[name], x, y, int), corner, orders)
        if enclosure is None:
            assert abs(truth) < 1e-80
        else:
            assert holds(enclosure.widened(Interval.of(1e-80)), truth)
            assert float(abs(enclosure - enclosure)) < 1e-15


@pytest.mark.parametrize(
    ("name", "value"),
    [("log", 0), ("sqrt", 0), ("abs", 0), ("asin", 1), ("acosh", 1), ("atanh", 1), ("exp", 1e30)],
)
def test_a_box_on_which_a_function_is_not_smooth_is_refused(name, value):
    with pytest.raises(NotProved):
        functions.FUNCTIONS[name](Jet.variable(0, around(value, 1e-30), True))


@pytest.mark.parametrize("seed", range(5))
def test_a_matrix_product_encloses_the_exact_one(seed):
    random = np.random.default_rng(seed)
    left = random.normal(size=(8, 8)) * 10.0 ** random.integers(-6, 6, (8, 8))
    right, radius = np.linalg.inv(left), 1e-9 * seed * np.abs(left)
    enclosure = IntervalMatrix(left, radius) @ IntervalMatrix.exact(right)
    as_fractions = np.vectorize(Fraction)
    corner = as_fractions(left) + as_fractions(radius * random.choice([-1, 1], (8, 8)))
    error = np.abs(corner @ as_fractions(right) - as_fractions(enclosure.middle))
    assert (error <= as_fractions(enclosure.radius)).all()


def test_inertia_is_counted_only_when_no_matrix_in_the_enclosure_is_singular():
    matrix = np.array([[1.0, 1.0, 0.0], [1.0, 1.001, 0.0], [0.0, 0.0, -1e-12]])
    assert negative_eigenvalues(IntervalMatrix(matrix, 1e-6 * np.abs(matrix))) == 1
    assert negative_eigenvalues(IntervalMatrix(matrix, 1e-3 * np.abs(matrix))) is None


def test_krawczyk_accepts_a_box_with_a_zero_and_no_other():
    def contracts(centre, reach):  # for x^2 - 2
        residual = IntervalMatrix(np.array([[centre**2 - 2]]), np.array([[1e-15]]))
        slope = IntervalMatrix(np.array([[2 * centre]]), np.array([[2 * reach]]))
        return krawczyk_contracts(residual, slope, np.array([reach]))

    assert contracts(1.41, 0.02)
    assert not contracts(1.41, 0.004)
    assert not contracts(0.1, 3.0)
