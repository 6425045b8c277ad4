"""AMPL's .nl format, text and binary."""

import math
import struct

import numpy as np
import pyomo.environ as pyomo
import pytest
from model_files import at, contents, refusal, save

import nlpsolve
from nlpsolve.formats import nl_file
from nlpsolve.loading import load, pack


@pytest.fixture(autouse=True, params=[nl_file.LONG_FILE, 0], ids=["by length", "in bulk"])
def _either_reader(request, monkeypatch):
    monkeypatch.setattr(nl_file, "LONG_FILE", request.param)


def header(kind="g", variables=2, constraints=0, entries="0 0", arithmetic=0):
    lines = [f"{kind}3 1 1 0", f"{variables} {constraints} 1 0 0 0", "0 1", "0 0", "0 2 0"]
    return "\n".join([*lines, f"0 0 {arithmetic} 1", "0 0 0 0 0", entries, "0 0", "0 0 0 0 0\n"])


# Each record is a letter, if it has one, and its fields.
RECORDS = [
    *(("S", 4, 1, "scaling_factor"), ("", 0, 2.5), ("S", 0, 1, "status"), ("", 1, 3)),
    *(("V", 2, 1, 0), ("", 1, 0.1), ("o", 2), ("v", 0), ("v", 1)),
    *(("C", 0), ("o", 5), ("v", 2), ("s", 2), ("C", 1), ("n", 0.0), ("C", 2), ("n", 0.0)),
    *(("O", 0, 1), ("o", 54), ("", 3), ("v", 2), ("l", 7), ("o", 41), ("v", 0)),
    *(("d", 1), ("", 1, 1.5), ("x", 1), ("", 0, 3.0)),
    *(("r",), ("0", -1.0, 50.0), ("4", 2.0), ("3",), ("b",), ("1", 9.0), ("2", 2.0)),
    *(("k", 1), ("", 1), ("J", 1, 2), ("", 0, 1.0), ("", 1, -4.0), ("G", 0, 1), ("", 1, 0.5)),
]
SAME_MODEL = {
    "variables": {"x1": {"start": 3, "upper": 9}, "x2": {"lower": 2}},
    "define": {"d": "x1*x2 + 0.1*x2"},
    "maximize": "d + 7 + sin(x1) + 0.5*x2",
    "constraints": ["-1 <= d^2 <= 50", "x1 - 4*x2 == 2", "0 <= inf"],
}
TEXT = header(constraints=3, entries="2 1") + "".join(
    f"{letter}{' '.join(map(str, fields))}\t# note\n" for letter, *fields in RECORDS
)


def binary(order, form="b"):
    data = header(form, constraints=3, entries="2 1", arithmetic=1 if order == "<" else 2).encode()
    for letter, *fields in RECORDS:
        data += letter.encode()
        for value in fields:
            if isinstance(value, str):
                data += struct.pack(f"{order}i", len(value)) + value.encode()
            else:
                is_short = letter == "s" or (letter, form) == ("o", "z")
                kind = "d" if isinstance(value, float) else "h" if is_short else "i"
                data += struct.pack(order + kind, value)
    return data


@pytest.mark.parametrize(
    "content",
    [TEXT, TEXT.replace("\n", "\r\n"), binary("<"), binary(">"), binary("<", "z")],
    ids=lambda _: "",
)
def test_every_segment(tmp_path, content):
    path = save(tmp_path, content, "model.nl")
    assert contents(path) == contents(SAME_MODEL)
    assert load(path).program.start_multipliers.tolist() == [0, -1.5, 0]


def objective(folder, words):
    body = "\n".join(["O0 0", *words.split(), "x2", "0 0.5", "1 2", "b", "3", "3\n"])
    return save(folder, header() + body, "model.nl")


@pytest.mark.parametrize(
    ("words", "formula"),
    [
        ("o1 o1 o0 v0 v1 n1 o1 v0 v1", "x1 + x2 - 1 - (x1 - x2)"),
        ("o3 o2 o3 v0 v1 n3 o3 v1 n4", "x1/x2*3/(x2/4)"),
        ("o1 o54 3 o1 v0 n1 v1 v1 v0", "x1 - 1 + x2 + x2 - x1"),
        ("o48 v0 o16 v1", "atan2(x1, -x2)"),
        ("o0 o76 v1 n3 o0 o77 v0 o78 n2 v0", "x2^3 + x1^2 + 2^x1"),
        ("o0 o6 v1 v0 o6 v0 v1", "x2 - x1"),
        ("o2 o11 3 v1 v0 n1 o12 2 v0 v1", "x1*x2"),
        ("o35 o21 o22 v0 v1 o34 o28 v0 n1 o44 v0 o43 o16 v1", "exp(x1)"),
        ("o35 o20 o29 v0 v1 o24 n1 n2 v0 o15 v1", "x2"),
        ("o64 3 n-1 n-3 n2 n1 n5 v1", "2 + 5*(x2 - 1)"),
        ("o79 o2 v0 v1", "logistic(x1*x2)"),
        ("o80 o1 v0 v1 n1.5", "-(x2 - x1)^1.5"),
        ("o0 o80 v1 v0 o80 o1 v0 n0.5 n1", "x2^x1 + x1 - 0.5"),
        ("o0 " * 3000 + "v0 " * 3001, "3001*x1"),
        ("o0 v0 " * 3000 + "v1", "3000*x1 + x2"),
    ],
    ids=lambda text: text[:25],
)
def test_operators(tmp_path, words, formula):
    same = {"variables": {"x1": 0.5, "x2": 2}, "minimize": formula}
    assert contents(objective(tmp_path, words)) == contents(same)


def test_a_signed_power_is_solved_across_zero(tmp_path):
    result = nlpsolve.solve(objective(tmp_path, "o0 o77 o0 o80 v0 n2 n9 o77 o1 v1 n1"))
    assert result.success and result.x == pytest.approx([-3, 1])


def test_a_model_that_pyomo_wrote(tmp_path):
    names = ["sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "asinh", "atanh"]
    names += ["exp", "log", "log10", "sqrt"]
    model = pyomo.ConcreteModel()
    model.x = pyomo.Var(["a", "b"], initialize={"a": 0.3, "b": 0.7}, bounds=(0, 1))
    model.shared = pyomo.Expression(expr=model.x["a"] * model.x["b"] + model.x["a"])
    terms = [k * getattr(pyomo, name)(model.shared) for k, name in enumerate(names, 1)]
    model.cost = pyomo.Objective(expr=sum(terms) + pyomo.acosh(2 + model.x["b"]))
    model.room = pyomo.Constraint(expr=model.shared**2 <= 3)
    model.write(str(tmp_path / "m.nl"), io_options={"symbolic_solver_labels": True})
    program = load(pack(tmp_path / "m.nl")).program
    assert [*program.variable_names, *program.constraint_names] == ["x[a]", "x[b]", "room"]
    expected = sum(k * getattr(math, name)(0.51) for k, name in enumerate(names, 1))
    assert at(program)[0] == pytest.approx(expected + math.acosh(2.7))
    assert program.evaluate(program.start).jacobian_values == pytest.approx(1.02 * np.r_[1.7, 0.3])


def test_stale_names_are_not_used(tmp_path):
    save(tmp_path, "only_one\n", "model.col")
    loaded = load(save(tmp_path, TEXT, "model.nl"))
    assert list(loaded.program.variable_names) == ["x1", "x2"]
    assert "model.col" in loaded.notes[0]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("0 0 0 0 0\n2 1", "0 1 0 0 0\n2 1", ":7: the model has integer or binary variables"),
        ("2 3 1 0 0 0", "2 3 1 0 0 4", "logical constraints"),
        ("0 0 0 1\n", "0 1 0 1\n", "imported functions"),
        ("0 1\n0 0\n", "0 1 2 0\n0 0\n", "complementarity"),
        ("status", "sosno", "SOS"),
        ("o41", "o57", "'round' is not smooth"),
        ("o41", "o13", "floor takes"),
        ("o41\t# note\nv0", "o41\nv9", "no variable 9"),
        ("C2", "C3", "beyond the sizes"),
        ("g3", "x3", "not an .nl file"),
        ("g3", "h3", "64-bit"),
        ("2 3 1 0 0 0", "999999999 3 1 0 0 0", "too short"),
    ],
)
def test_refusals(tmp_path, old, new, words):
    assert words in str(refusal(save(tmp_path, TEXT.replace(old, new), "model.nl")))


def test_every_truncation_is_noticed(tmp_path):
    lines = TEXT.splitlines(keepends=True)
    for count in range(1, len(lines)):
        error = refusal(save(tmp_path, "".join(lines[:count]), "model.nl"))
        assert "truncated" in error.message
        assert error.place.line in (count, count + 1)
    data = binary("<")
    for length in range(1, len(data)):
        assert "truncated" in refusal(save(tmp_path, data[:length], "model.nl")).message
