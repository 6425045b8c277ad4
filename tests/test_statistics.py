"""Standard errors against closed forms and simulation."""

import json
from pathlib import Path

import numpy as np
import pytest
from command_line import INFEASIBLE, nlpsolve, write
from pytest import approx

import nlpsolve as package

T = np.linspace(0.5, 6, 12)
Y = 3 * np.exp(-0.4 * T) + 0.05 * np.random.default_rng(1).normal(size=len(T))
DATA = {"t": T.tolist(), "y": Y.tolist(), "n": len(T)}


def solved(variables, parameters=DATA, **rest):
    result = package.solve(
        {"parameters": parameters, "variables": variables} | rest, statistics=True
    )
    assert result.status == "optimal"
    return result.variables, result.extras["statistics"]


def squares(curve):
    return f"sum(({curve} - y[i])^2 for i in 1..n)"


def regression(columns, y=Y):
    """The textbook's covariance and residual deviation for a linear fit."""
    design = np.column_stack(columns)
    variance = np.linalg.lstsq(design, y)[1][0] / (len(y) - len(columns))
    return variance * np.linalg.inv(design.T @ design), np.sqrt(variance)


@pytest.mark.parametrize(
    "objective",
    [
        {"minimize": squares("a + b*t[i]")},
        {"minimize": f"7 + {squares('a + b*t[i]')}/2"},
        {"maximize": f"-{squares('a + b*t[i]')}"},
        {"minimize": f"sqrt({squares('a + b*t[i]')}/n)"},
        {"define": {"total": squares("a + b*t[i]")}, "minimize": "total"},
        {"minimize": " + ".join(f"(a + b*{t} - {y})^2" for t, y in zip(T, Y, strict=True))},
    ],
)
def test_a_straight_line_however_it_is_written(objective):
    _, found = solved({"a": 0, "b": 0}, **objective)
    covariance, deviation = regression([T**0, T])
    errors = np.sqrt(covariance.diagonal())
    assert (found["kind"], found["degrees_of_freedom"]) == ("least_squares", 10)
    assert list(found["standard_errors"].values()) == approx(errors)
    assert found["correlation"]["a"] == approx({"a": 1, "b": covariance[0, 1] / errors.prod()})
    assert found["residual_deviation"] == approx(deviation)


def test_weights_count_and_a_weight_of_zero_is_no_observation():
    weights = np.r_[0, 1 / T[1:]]
    objective = "sum(w[i]*(a + b*t[i] - y[i])*(a + b*t[i] - y[i]) for i in 1..n)"
    define = {"r[i in 1..n]": "a + b*t[i] - y[i]"}
    for text in (objective, "sum(w[i]*r[i]*r[i] for i in 1..n)"):
        _, found = solved(
            {"a": 0, "b": 0}, DATA | {"w": weights.tolist()}, define=define, minimize=text
        )
        roots = np.sqrt(weights[1:])
        covariance, _ = regression([roots, roots * T[1:]], roots * Y[1:])
        assert found["degrees_of_freedom"] == 9 and "weights" in found["assumption"]
        assert list(found["standard_errors"].values()) == approx(np.sqrt(covariance.diagonal()))


@pytest.mark.parametrize("limits", [["a + b + c == 2"], ["a + b + c <= 2", "2*(a + b + c) <= 4"]])
def test_a_constrained_fit_is_the_fit_with_one_parameter_eliminated(limits):
    objective = squares("a + b*t[i] + c*t[i]^2")
    _, found = solved(dict.fromkeys("abc", 0), minimize=objective, constraints=[*limits, "a <= 99"])
    covariance, deviation = regression([T - 1, T**2 - 1], Y - 2)
    errors = np.sqrt([covariance.sum(), *covariance.diagonal()])
    assert list(found["standard_errors"].values()) == approx(errors)
    assert (found["degrees_of_freedom"], found["residual_deviation"]) == (10, approx(deviation))


def test_a_parameter_at_its_bound_has_no_error_and_the_others_know_it():
    _, found = solved({"a": 0, "b": {"lower": 0, "start": 1}}, minimize=squares("a + b*t[i]"))
    assert found["standard_errors"] == {"a": approx(Y.std(ddof=1) / np.sqrt(len(Y))), "b": None}
    assert found["held"] == ["b"] and "the bound on b" in found["warnings"][0]


def test_a_fit_with_a_curved_constraint_against_simulation():
    generator, estimates, errors = np.random.default_rng(2), [], []
    for _ in range(150):
        y = 3 * np.exp(-0.4 * T) + 0.02 * generator.normal(size=len(T))
        model = {"minimize": squares("a*exp(-k*t[i])"), "constraints": ["a*k == 1.2"]}
        values, found = solved({"a": 3, "k": 0.4}, DATA | {"y": y.tolist()}, **model)
        estimates.append(list(values.values()))
        errors.append(list(found["standard_errors"].values()))
    # A deviation from 150 samples is itself uncertain by 6%.
    assert np.mean(errors, axis=0) == approx(np.std(estimates, axis=0), rel=0.15)


def test_states_that_equations_determine_change_nothing():
    steps = 100 * len(T)
    direct, expected = solved({"a": 3, "q": 0.999}, minimize=squares("a*q^(100*i)"))
    variables = {"a": 3, "q": 0.999, f"s[k in 0..{steps}]": {"start": "3*0.999^k"}}
    constraints = {"first": "s[0] == a", f"step[k in 1..{steps}]": "s[k] == q*s[k-1]"}
    values, found = solved(variables, minimize=squares("s[100*i]"), constraints=constraints)
    assert (values["q"], found["degrees_of_freedom"]) == (approx(direct["q"]), 10)
    for name in "aq":
        assert found["standard_errors"][name] == approx(expected["standard_errors"][name], rel=1e-4)
        assert found["correlation"][name] == approx(expected["correlation"][name], rel=1e-4)


@pytest.mark.parametrize("unit", [1, 1e-9, 1e9])
def test_parameters_that_cannot_be_told_apart_are_named(unit):
    variables = {"a": 1 / unit, "b": 1, "k": 0.3, "c": 0.1, "d": 0.1, "idle": 1}
    _, found = solved(variables, minimize=squares(f"{unit}*a*b*exp(-k*t[i]) + c + d"))
    _, plain = solved({"a": 1, "k": 0.3, "c": 0}, minimize=squares("a*exp(-k*t[i]) + c"))
    assert found["unidentified"] == [["a", "b"], ["c", "d"], ["idle"]]
    errors = {"k": approx(plain["standard_errors"]["k"], rel=1e-5)}
    assert found["standard_errors"] == dict.fromkeys(variables) | errors
    assert found["degrees_of_freedom"] == 9 and "cannot tell a and b apart" in found["warnings"][0]


@pytest.mark.parametrize(("sense", "sign"), [("maximize", ""), ("minimize", "-")])
def test_a_normal_likelihood(sense, sign):
    objective = f"{sign}sum(log(normpdf((y[i] - mu)/sigma)/sigma) for i in 1..n)"
    _, found = solved({"mu": 1, "sigma": {"start": 1, "lower": 0.01}}, **{sense: objective})
    error = Y.std() / np.sqrt(len(Y))
    assert found["standard_errors"] == approx({"mu": error, "sigma": error / np.sqrt(2)})
    assert found["kind"] == "likelihood" and ("negative" in found["assumption"]) == bool(sign)


@pytest.mark.parametrize("power", [1, 2])
def test_a_multinomial_likelihood_on_a_flat_and_a_curved_constraint(power):
    model = {
        "maximize": f"sum(count[i]*log(p[i]^{power}) for i in 1..3)",
        "constraints": [f"sum(p[i]^{power} for i in 1..3) == 1"],
    }
    _, found = solved(
        {"p[i in 1..3]": {"start": 0.4, "lower": 0}}, {"count": [10, 30, 60]}, **model
    )
    shares = np.array([0.1, 0.3, 0.6])
    slopes = shares ** (1 / power - 1) / power
    assert list(found["standard_errors"].values()) == approx(
        slopes * np.sqrt(shares * (1 - shares) / 100)
    )


def test_a_likelihood_with_a_ridge():
    variables = {"a": 1, "b": 2, "sigma": {"start": 1, "lower": 0.01}}
    objective = "-n*log(sigma) - sum((y[i] - a*b)^2 for i in 1..n)/(2*sigma^2)"
    _, found = solved(variables, maximize=objective)
    assert found["standard_errors"] == {
        "a": None,
        "b": None,
        "sigma": approx(Y.std() / np.sqrt(24)),
    }


def test_the_screen_says_what_was_assumed():
    shown = nlpsolve("run", Path(package.__file__).parent / "examples/cooling.yaml", "--statistics")
    assert "Least squares" in shown.out and "11 degrees of freedom" in shown.words
    assert " 0.00024725" in shown.out and " 0.653" in shown.out


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (INFEASIBLE, "not solved"),
        ("variables: {x: 1}\nconstraints: [x == 2]", "no objective"),
        ("variables: {x: 1}\nminimize: abs(x) + abs(x - 2) + abs(x - 3)", "kink"),
    ],
)
def test_where_there_are_none_a_note_says_why(tmp_path, text, reason):
    shown = nlpsolve("run", write(tmp_path / "m.yaml", text), "--statistics", "--json")
    record = json.loads(shown.out)
    assert "statistics" not in record and reason in record["notes"][-1]


def test_an_exact_fit_has_no_errors():
    _, found = solved({"a": 0, "b": 0}, minimize="(a + b - 1)^2 + (a - b)^2")
    assert found["standard_errors"] == {"a": None, "b": None} and found["degrees_of_freedom"] == 0
