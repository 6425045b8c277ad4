"""A proof must enclose the true minimizer, and must fail wherever there is none."""

from fractions import Fraction

import mpmath
import numpy as np
import pytest

from nlpsolve.analysis.proof import prove
from nlpsolve.loading import load
from nlpsolve.solver.run import solve_model

exact = mpmath.mp.clone()
exact.prec = 400
ROOT_2, THIRD = exact.sqrt(2), exact.mpf(1) / 3
FREE = {"x": 1, "y": 1}

CLOSED_FORMS = {
    "circle": (
        {"variables": FREE, "maximize": "x + y", "constraints": ["x^2 + y^2 <= 1"]},
        [1 / ROOT_2, 1 / ROOT_2],
        ROOT_2,
    ),
    "stepped bar": (
        {
            "variables": {"a[i in 1..2]": {"start": 0.5, "lower": 0.01}},
            "parameters": {"w": [4, 1]},
            "minimize": "sum(w[i]/a[i] for i in 1..len(w))",
            "constraints": ["1 >= a[1] + a[2] >= 0.2"],
        },
        [2 * THIRD, THIRD],
        9,
    ),
    "entropy": (
        {"variables": {"x": {"start": 1, "lower": 0}}, "minimize": "x*log(x)"},
        [1 / exact.e],
        -1 / exact.e,
    ),
    "sine": ({"variables": {"x": 4}, "minimize": "sin(x)"}, [3 * exact.pi / 2], -1),
    "decimal bound": (
        {"variables": {"x": {"start": 1, "lower": 0.1}}, "minimize": "1e20*(x - 0.1) + x"},
        [exact.mpf(1) / 10],
        exact.mpf(1) / 10,
    ),
    "decimals that cancel only on paper": (
        {
            "parameters": {"zero": "0.1 + 0.2 - 0.3"},
            "variables": {"x": 1},
            "minimize": "(x - 1e10*zero)^2 + 1e16*zero",
        },
        [0],
        0,
    ),
    "a condition that holds only on paper": (
        {
            "variables": {"x": 0},
            "minimize": "(x - 1)^2 + sum(1 for i in 1..5 if i*0.1 <= 0.3)",
        },
        [1],
        3,
    ),
    "fixed variable and equality": (
        {
            "variables": {"x": {"lower": "1/3", "upper": "2/6"}, "y": 1, "z": 1},
            "define": {"product": "x*y*z"},
            "minimize": "y^(4/2) + z^2",
            "constraints": ["2/3 == product"],
        },
        [THIRD, ROOT_2, ROOT_2],
        4,
    ),
    "indefinite Hessian": (
        {"variables": FREE, "minimize": "-x*y", "constraints": ["x + 2*y == 1"]},
        [0.5, 0.25],
        -0.125,
    ),
    "kinks elsewhere": (
        {"variables": {"x": 3}, "minimize": "abs(x) + max(x, 1, -x)^2 - (6*x if x > 1 else 0)"},
        [2.5],
        -6.25,
    ),
    "deep nesting": (
        {"variables": {"x": 0}, "minimize": "(" * 150 + "(x - 1)^2" + " + 1)" * 150},
        [1],
        150,
    ),
    "long recursion": (
        {
            "parameters": {"n[i in 1..1500]": "1 if i == 1 else n[i-1] + 1"},
            "variables": {"x": 0},
            "minimize": "(x - n[1500]/7)^2 + mod(7, 4) + floor(pi) + ceil(0.5)",
        },
        [exact.mpf(1500) / 7],
        7,
    ),
}


@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_each_enclosure_holds_the_truth(name):
    stated, minimizer, objective = CLOSED_FORMS[name]
    model = load(stated)
    x = solve_model(model).x
    proof = prove(model, x)
    assert proof.proved, proof.message
    pairs = [*zip(proof.enclosures.values(), minimizer, strict=True)]
    for (low, high), truth in [*pairs, (proof.objective_enclosure, objective)]:
        assert exact.mpf(repr(low)) <= truth <= exact.mpf(repr(high))
        assert high - low <= 1e-9 * max(1, abs(truth))
    assert (
        max(abs(truth - value) for truth, value in zip(minimizer, x, strict=True)) <= proof.radius
    )
    assert proof.radius <= 1e-6


def test_the_radius_reaches_from_an_inexact_point_to_the_minimizer():
    proof = prove(load({"variables": {"x": 0}, "minimize": "(x - 1/3)^2"}), np.array([0.33333]))
    assert Fraction(1, 3) - Fraction("0.33333") <= proof.radius <= 3.5e-6


def test_a_changed_parameter_is_the_one_proved():
    stated = {"parameters": {"p": 1}, "variables": {"x": 0}, "minimize": "(x - p)^2 + p"}
    for model in (load(stated, parameters={"p": "0.7"}), load(stated).with_parameters({"p": 0.7})):
        low, high = prove(model, np.array([0.7])).objective_enclosure
        assert low <= Fraction(7, 10) <= high < 0.71
        assert not prove(model, np.array([1.0])).proved


POSITIVE = {"x": {"lower": 0}, "y": {"lower": 0}}
CIRCLE = {"variables": FREE, "minimize": "x", "constraints": ["x^2 + y^2 == 1"]}
CUSP = {"variables": POSITIVE, "minimize": "(x-2)^2 + y^2", "constraints": ["(1-x)^3 - y >= 0"]}
NO_PROOF = {
    "saddle": ({"variables": FREE, "minimize": "x^2 - y^2"}, [0, 0], "no optimum"),
    "faint saddle": ({"variables": FREE, "minimize": "x^2 - 1e-30*y^2"}, [0, 0], "no optimum"),
    "maximum": ({"variables": FREE, "minimize": "-x^2 - y^2"}, [0, 0], "no optimum"),
    "minimum, maximizing": ({"variables": FREE, "maximize": "x^2 + y^2"}, [0, 0], "no optimum"),
    "maximum on a circle": (CIRCLE, [1, 0], "no optimum"),
    "far along a circle": (CIRCLE, [-0.8, 0.6], "not close"),
    "a little off": ({"variables": FREE, "minimize": "x^2 + y^2"}, [1e-3, 0], "not close"),
    "inflection": ({"variables": {"x": 0}, "minimize": "x^3"}, [0], "singular"),
    "near an inflection": ({"variables": {"x": 0}, "minimize": "x^3"}, [1e-7], "singular"),
    "valley": ({"variables": FREE, "minimize": "(x - y)^2"}, [1, 1], "singular"),
    "cusp": (CUSP, [1, 0], ""),
    "near the cusp": (CUSP, [1 - 1e-6, 0], ""),
    "beyond the cusp": (CUSP, [1 + 1e-6, 0], ""),
    "kink": ({"variables": {"x": 0}, "minimize": "x^2 + abs(x)"}, [0], "kink"),
    "wrong bound": ({"variables": POSITIVE, "minimize": "y - x"}, [0, 0], ""),
    "outside a bound": ({"variables": POSITIVE, "minimize": "x + y"}, [-1, 0], "not close"),
    "zero multiplier": ({"variables": POSITIVE, "minimize": "x^2 + y"}, [0, 0], "degenerate"),
    "dependent": (
        {"variables": FREE, "minimize": "x^2 + y^2", "constraints": ["x+y == 2", "2*x+2*y == 4"]},
        [1, 1],
        "c1 and c2",
    ),
    "infeasible by less than rounding": (
        {"variables": {"x": 0}, "minimize": "x", "constraints": ["1 + 1e-20 <= x <= 1"]},
        [1],
        "does not hold",
    ),
    "a false constant constraint": (
        {"variables": {"x": 0}, "minimize": "x^2", "constraints": ["0*x + 1 + 1e-20 <= 1"]},
        [0],
        "",
    ),
    "undefined on paper": (
        {"variables": {"x": 0}, "minimize": "x^2 + log(0.1 + 0.2 - 0.3)"},
        [0],
        "logarithm",
    ),
    "too large": (
        {"variables": {"x[i in 1..301]": 0}, "minimize": "sum(x[i]^2 for i in 1..301)"},
        [0] * 301,
        "up to 300 variables",
    ),
}


@pytest.mark.parametrize("name", NO_PROOF)
def test_no_proof_where_none_applies(name):
    stated, x, reason = NO_PROOF[name]
    proof = prove(load(stated), np.array(x, dtype=float))
    assert not proof.proved
    assert proof.message.startswith("Not proved: ") and reason in proof.message
    assert proof.to_record()["radius"] is None


def test_a_proof_leaves_the_precision_of_mpmath_alone():
    before = mpmath.mp.prec, mpmath.iv.prec
    assert prove(load(CIRCLE), np.array([-1.0, 0.0])).proved
    assert (mpmath.mp.prec, mpmath.iv.prec) == before
