"""Seeded random models against an independent differentiator."""

import random

import numpy as np
import pytest
from reference_derivatives import UNARY, assert_same_derivatives, rows_of

from nlpsolve.derivatives import evaluator
from nlpsolve.loading import load

# Each keeps its argument inside the function's domain, and its value moderate.
SAFE_CALLS = [
    *(f"{name}({{}})" for name in ("sin", "cos", "atan", "tanh", "asinh", "erf", "abs")),
    *(f"{name}(1.5 + sin({{}}))" for name in ("log", "log10", "log2", "sqrt", "exp", "cosh")),
    *(f"{name}(0.8*tanh({{}}))" for name in ("asin", "acos", "atanh", "tan", "sinh")),
    *(f"(2 + cos({{}}))^{power}" for power in ("-2", "0.5", "1.7", "-0.3")),
    *("acosh(2 + ({})^2)", "atan({})^3", "1.5^sin({})", "(-{})", "(0.7*{})", "({}/3)"),
]
SAFE_PAIRS = [
    *("({} + {})", "({} - {})", "{}*{}", "{}/(2 + sin({}))", "atan2({}, 2 + cos({}))"),
    *("(2 + sin({}))^cos({})", "min({}, 0.1 + {})", "max({}, 0.1 + {})"),
    *("({0} if {1} > 0.123 else -{1})", "({0} - {1})*({0} - {1})"),
]


class Writer:
    """Writes formulas that both the model language and Python can read."""

    def __init__(self, seed, is_indexed):
        self.random, self.is_indexed, self.defined = random.Random(seed), is_indexed, []

    def leaf(self, indices):
        options = [
            "a",
            "b",
            f"x[{self.random.randint(1, 5)}]",
            f"{self.random.uniform(0.2, 2):.3f}",
        ]
        for i in indices:
            options += [f"x[{i}]", f"x[{i}]", f"x[N+1-{i}]", f"t[{i}]"]
            options += [f"(x[{i}-1] if {i} > 1 else b)"]
        index = self.random.choice([*indices, "2"])
        return self.random.choice(options + [name.format(index) for name in self.defined])

    def formula(self, depth, indices=()):
        chance = self.random.random()
        if depth == 0 or chance < 0.1:
            return self.leaf(indices)
        if chance < 0.35:
            return self.random.choice(SAFE_CALLS).format(self.formula(depth - 1, indices))
        if chance < 0.42:
            count = self.random.randint(3, 12)
            return f"({' - '.join(self.formula(min(depth - 1, 1), indices) for _ in range(count))})"
        if chance < 0.65 and self.is_indexed and len(indices) < 2:
            return self.reduction(depth, indices)
        parts = (self.formula(depth - 1, indices) for _ in range(2))
        return self.random.choice(SAFE_PAIRS).format(*parts)

    def reduction(self, depth, indices):
        new = "jk"[len([i for i in indices if i != "i"])]
        ranges = ["1..N", "2..4", "1..N if mod({0}, 3) != 1", *(f"{i}+1..N" for i in indices)]
        clause = f"for {new} in {self.random.choice(ranges).format(new)}"
        body = self.formula(depth - 1, (*indices, new))
        forms = ["sum({} {})", "sum({} {})/4", "prod(1 + sin({})/4 {})"]
        return self.random.choice(forms).format(body, clause)

    def model(self):
        define = {"u": self.formula(3)}
        self.defined.append("u")
        if self.is_indexed:
            define["d[i in 1..N]"] = self.formula(3, ("i",))
            self.defined.append("d[{}]")
            define["r[i in 1..N]"] = f"a if i == 1 else sin(r[i-1]) + {self.formula(1, ('i',))}"
            self.defined.append("r[{}]")
        family = {"family[i in 2..N]": f"{self.formula(3, ('i',))} >= 1"} if self.is_indexed else {}
        return {
            "parameters": {"N": 9 if self.is_indexed else 5, "t[i in 1..N]": "sin(i) + 0.1"},
            "variables": {"a": 0, "x[i in 1..N]": 0, "b": 0},
            "define": define,
            "minimize": self.formula(4),
            "constraints": {"single": f"{self.formula(3)} == 0", **family},
        }


def check(model, seed=0):
    program = load(model).program
    x = np.random.default_rng(seed).uniform(0.2, 0.9, program.variable_count)
    assert_same_derivatives(program, rows_of(model, x), x)


@pytest.fixture(params=["on floats", "on arrays, in pieces"])
def evaluation(request, monkeypatch):
    """Make small models take the paths that large ones do."""
    if request.param != "on floats":
        for name, size in (("_FEW_TERMS", 2), ("_MANY_TERMS", 4), ("_PIECE", 5)):
            monkeypatch.setattr(evaluator, name, size)


@pytest.mark.parametrize("seed", range(25))
@pytest.mark.parametrize("is_indexed", [False, True])
def test_random_model(seed, is_indexed, evaluation):
    check(Writer(seed, is_indexed).model(), seed)


@pytest.mark.parametrize("name", UNARY.split())
def test_every_function(name, evaluation):
    argument = "1 + x[i]" if name == "acosh" else "x[i]"
    objective = f"sum({name}({argument})*x[1] for i in 1..9)"
    check({"variables": {"x[i in 1..9]": 0}, "minimize": objective})


@pytest.mark.parametrize(
    "objective",
    [
        "sum(x[i]*x[j]*sin(i + 2*j) for i in 1..N for j in 1..N)",
        "sum((sum(sin(i*j)*x[j] for j in 1..N) - 1)^2 for i in 1..N)",
        "sum((x[i] - sum(x[j] for j in 1..N)/N)^2 for i in 1..N)",
        "sum(sum(x[k]*i for k in 1..i)^2*x[j] for i in 1..N for j in 1..9)",
        "log(sum(exp(sum(x[j]^2/i for j in 1..N)/N) for i in 1..N))",
        "prod(0.5 + x[i] for i in 1..N)",
        "max(x[i]^2 for i in 1..N) - min(sin(x[i]) for i in 1..N)",
        "*".join(f"(0.5 + x[{i}])" for i in range(1, 31)),
        "sum(x[1]^2 for i in 1..N) + sum(x[2]^i + x[3]^-i for i in 0..12)",
        "sum(x[i]^2 if i > 2 and x[i-2] > 0.5 or not x[i] < 0.8 else x[1] for i in 1..N)",
    ],
    ids=lambda objective: objective[:40],
)
def test_structure(objective, evaluation):
    check({"parameters": {"N": 30}, "variables": {"x[i in 1..N]": 0}, "minimize": objective})
