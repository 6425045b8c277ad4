"""What formulas and declarations mean."""

import json
import math
import pickle
import re
import shutil
from importlib.resources import files

import jsonschema
import numpy as np
import pytest
import yaml
from command_line import nlpsolve
from model_files import EXAMPLES, at, contents, refusal, save

from nlpsolve.core.errors import InputError
from nlpsolve.formats import sections
from nlpsolve.formats.file_values import VALUE_KEYS
from nlpsolve.formats.table_sources import TABLE_KEYS
from nlpsolve.loading import load, pack
from nlpsolve.model import ranges, scope
from nlpsolve.model.writing import write

DATA = {"N": 4, "w": [3, 1, 2], "table": [[1, 2, 3], [4, 5, 6]], "t[i in 0..N]": "i/N"}
SCHEMA = json.loads((files("nlpsolve") / "model.schema.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("-x^2", -9),
        ("2^x^2", 512),
        ("x**-1*6", 2),
        ("2^-x^2*1024", 2),
        ("12/x/2", 2),
        ("10 - x - 2", 5),
        ("--x + +1", 4),
        ("1/3*x", 1),
        ("010 + 1e-3 + .5 + 2. + 1E1", 22.501),
        ("ln(exp(x)) + log2(8) + log10(100) + arctan(1)/pi", 8.25),
        ("min(x, 5, 2) + max(x, -inf)", 5),
        ("mod(-1, N) + floor(2.5) + ceil(2.5)", 8),
        ("len(w) + 10*len(table) + 100*len(table[1]) + 1000*len(t)", 5323),
        ("table[2,1] + table[1][3] + t[N] + w[0.1*30]", 10),
        ("sum(i*j for i in 1..3, j in i+1..3)", 11),
        ("sum(x for i in 1..0) + prod(x for i in 5..N)", 1),
        ("sum(i for i in 1..20 if mod(i, 5) == 0 and not i == 10, j in 1..2)", 80),
        ("sum(w[i] for i in 1..9 if i <= 3 and w[i] > 1)", 5),
        ("sum(w[i-1] if i > 1 else 100 for i in 1..4 if i > 0)", 106),
        ("sum(prod(x for j in 2..i) for i in 0..9)", 1 + (3**9 - 1) / 2),
        ("max(w[i]*x for i in 1..3) + min(i for i in -9..9)", 0),
        ("1 if x < 2 else 2 if 2 <= x <= 4 else 3", 2),
        ("sum(N for N in 1..N)", 10),
    ],
)
def test_value_of_a_formula(formula, expected):
    model = {"parameters": DATA, "variables": {"x": 3}, "minimize": formula}
    loaded = load(model)
    assert at(loaded.program)[0] == pytest.approx(expected)
    rewritten = load(model | {"minimize": write(loaded.symbolic().objective)})
    assert at(rewritten.program)[0] == at(loaded.program)[0]


@pytest.mark.parametrize(
    "name",
    [
        *("E", "I", "N", "S", "gamma", "lambda", "α", "面積", "गति", "x₁", "no", "on", "null"),
        *("pi", "inf", "sum", "exp", "if", "in", "for", "not", "else", "v0", "w", "__class__"),
    ],
)
def test_any_name_is_free(tmp_path, name):
    text = f"variables:\n  {name}: 3\nminimize: sum({name}^2 for k in 1..2) + exp(0)*({name})"
    program = load(save(tmp_path, text)).program
    assert list(program.variable_names) == [name]
    assert at(program)[:2] == (21, [13])


def test_entries_are_named_in_order_and_start_inside_their_bounds():
    variables = {
        "a": None,
        "b": {"lower": 2},
        "y[i in 0..2, j in i..2 if j != 1]": {"start": "10*i + j"},
        "z[i in 1..2]": {"start": [5, 6], "upper": np.array([7.5, 8])},
    }
    program = load({"variables": variables, "minimize": "y[1,2] + 2*y[2,2]"}).program
    names = ["a", "b", "y[0,0]", "y[0,2]", "y[1,2]", "y[2,2]", "z[1]", "z[2]"]
    assert list(program.variable_names) == program.variable_names[:] == names
    assert program.start.tolist() == [0, 2, 0, 2, 12, 22, 5, 6]
    assert program.upper[-2:].tolist() == [7.5, 8]
    assert at(program)[0] == 56


def test_bodies_and_limits_of_constraints():
    relations = ["x <= 2*N", "1 <= x", "x = y", {"c1": "5 >= x*y >= -N"}, "i*y >= i for i in 1..2"]
    model = {"parameters": {"N": 4}, "variables": {"x": 3, "y": 7}, "constraints": relations}
    found = contents(model)
    assert found["names"][2:] == ["c1_", "c2", "c3", "c1", "c5[1]", "c5[2]"]
    assert found["values"] == [0, 3, -2, -4, 21, 7, 14]
    inf = math.inf
    assert found["limits"] == [[-inf, -inf, 0, -4, 1, 2], [8, 0, 0, 5, inf, inf]]
    assert load(model).program.linear_rows().tolist() == [True, True, True, False, True, True]


def test_maximizing_negates_the_objective():
    program = load({"variables": {"x": 3}, "maximize": "x^2 + 1"}).program
    assert (program.sense, *at(program)) == (-1, -10, [-6], [[-2]])


def test_parameters_may_be_recursive_and_in_any_order():
    parameters = {
        "total": "fibonacci[10] + down[1] + even[6]",
        "fibonacci[i in 1..10]": "1 if i <= 2 else fibonacci[i-1] + fibonacci[i-2]",
        "down[i in 1..2000]": "0 if i == 2000 else down[i+1] + 1",
        "even[i in 0..6]": "1 if i == 0 else odd[i-1]",
        "odd[i in 0..6]": "0 if i == 0 else even[i-1]",
    }
    assert load({"parameters": parameters, "variables": {"x": "total"}}).program.start == 2055


def test_long_parameters_are_the_same_block_by_block(monkeypatch):
    parameters = {
        "t[i in 1..20]": "i/4 if i > 2 else -1",
        "mirrored[i in 1..20]": "t[21 - i] - t[i]",
        "share[i in 1..20]": "t[i]/sum(t[j] for j in 1..20)",
        "running[i in 1..20]": "0 if i == 1 else running[i-1] + mirrored[i]",
    }
    model = {"parameters": parameters, "variables": {"x[i in 1..20]": "running[i] + share[i]"}}
    whole = load(model).program.start
    for module in ranges, scope:
        monkeypatch.setattr(module, "BLOCK", 7)
    assert (load(model).program.start == whole).all()
    parameters["t[i in 1..20]"] = "1/(i - 16)"
    with pytest.raises(InputError, match="when i = 16"):
        load(model)


def test_a_condition_is_applied_block_by_block(monkeypatch):
    model = {"variables": {"x[i in 1..30, j in 1..30 if j == i + 1]": "i*j"}}
    whole = contents(model)
    monkeypatch.setattr(ranges, "BLOCK", 70)
    assert contents(model) == whole
    assert whole["bounds"][0] == [i * (i + 1) for i in range(1, 30)]


def test_setting_parameters():
    parameters = {"N": 2, "M": "N + 1", "p": 2, "q": "3*p", "w": [1, 2]}
    model = {"parameters": parameters, "variables": {"x[i in 1..M]": {"upper": "q + w[2]"}}}
    loaded = load(model, parameters={"N": "2^2", "w": "[5, 1/2]"})
    assert loaded.program.upper.tolist() == [6.5] * 5
    assert loaded.scalar_parameters == {"p": 2, "q": 6}
    assert loaded.with_parameters({"p": 0.1 + 0.2}).scalar_parameters["p"] == 0.1 + 0.2
    assert loaded.with_parameters({"p": 1}).program.upper[0] == 3.5
    assert "Did you mean 'N'" in str(refusal(model, parameters={"n": 1}))
    assert "takes a list" in str(refusal(model, parameters={"w": 1}))
    assert "--start" in str(refusal(model, parameters={"x": 1}))
    assert "whole number" in str(refusal(model, parameters={"N": 1.5}))


def test_only_branches_on_variables_are_noted():
    assert not load({"variables": {"x": 0}, "minimize": "sign(-2)*abs(x) if 1 < 2 else 0"}).notes
    assert not load({"variables": {"x": 0}, "minimize": "sign(x)*abs(x)^1.85"}).notes
    (note,) = load({"variables": {"x": 0}, "minimize": "sign(x) + (x if x > 1 else 1)"}).notes
    assert "branches (`if`, `sign`)" in note


def test_one_model_in_every_format(tmp_path):
    mapping = {
        "parameters": {"N": 3, "w": [[1, 2], [3, "N/2"]]},
        "variables": {"a": {"start": 1, "lower": 0}, "x[i in 0..N]": {"start": "mod(i, 2)"}},
        "define": {"step[i in 1..N]": "x[i] - x[i-1]"},
        "maximize": "w[2,2]*a^2 + sum(step[i]^2 for i in 1..N)",
        "constraints": {"left": "x[0] == a", "c2": "x[N] >= 1", "name[i in 1..N]": "step[i] <= 4"},
        "options": {"method": "ipm", "max_iter": 9},
    }
    text = """\
        param N = 3   # a comment (with a bracket
        param w = [[1, 2],
                   [3, N/2]];
        var a start 1, >= 0
        var x[i in 0..N] start mod(i, 2)
        define step[i in 1..N] = x[i] - x[i-1]
        subject to
          left: x[0] == a
          x[N] >=
             1
          name[i in 1..N]: step[i] <= 4
        maximize w[2,2]*a^2 +

          sum(step[i]^2 for i in 1..N)
        options method = ipm, max-iter 9
    """
    for path in (
        save(tmp_path, text, "model.nlp"),
        save(tmp_path, json.dumps(mapping, indent="\t"), "model.json"),
        save(tmp_path, yaml.safe_dump(mapping, sort_keys=False)),
    ):
        assert contents(path) == contents(mapping)
        assert load(path).options == {"method": "ipm", "max_iter": "9"}


def test_keywords_of_plain_text_are_free_as_names(tmp_path):
    text = (
        "var var\nvar minimize\nsubject to\n var + 1 >= 2\n minimize - var == 0\n define: var <= 5"
    )
    assert contents(save(tmp_path, text, "m.nlp"))["names"][2:] == ["c1", "c2", "define"]


def test_yaml_anchors_and_merges(tmp_path):
    text = "variables:\n  x: &box {lower: 0, upper: 4}\n  y: {<<: *box, upper: 2}\n  z: *box\n"
    assert contents(save(tmp_path, text))["bounds"][1:] == [[0, 0, 0], [4, 2, 4]]


def test_a_bundle_carries_its_data(tmp_path):
    path = save(tmp_path, (EXAMPLES / "cooling.yaml").read_bytes())
    data = save(tmp_path, (EXAMPLES / "cooling.csv").read_bytes(), "cooling.csv")
    bundle = pickle.loads(pickle.dumps(pack(path)))
    assert bundle.digest == pack(EXAMPLES / "cooling.yaml").digest
    data.write_text("minute,celsius\n1,2\n")
    assert bundle.digest != pack(path).digest
    assert contents(bundle) == contents(EXAMPLES / "cooling.yaml")


def test_examples_meet_their_expectations():
    assert contents(EXAMPLES / "column.nlp") == contents(EXAMPLES / "column.yaml")
    outcome = nlpsolve("batch", EXAMPLES, "--jobs", 1)
    assert outcome.status == 0, outcome.out


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.yaml")), ids=lambda path: path.name)
def test_schema_accepts_the_examples(path):
    jsonschema.validate(yaml.safe_load(path.read_text()), SCHEMA)


@pytest.mark.parametrize(
    "change",
    [
        {"variables": {}},
        {"variables": {"x": {"lowr": 0}}},
        {"variables": {"2x": 0}},
        {"parameters": {"w": {"column": "a"}}},
        {"minimize": "x", "maximize": "x"},
        {"constraints": ["x + 1"]},
        {"expect": {"status": "good"}},
        {"minimze": "x"},
    ],
)
def test_schema_and_reader_refuse_alike(change):
    model = {"variables": {"x": 0}} | change
    assert not jsonschema.Draft7Validator(SCHEMA).is_valid(model)
    assert refusal(model).message


def test_schema_lists_the_readers_keys():
    for kind, keys in (("table_file", TABLE_KEYS), ("values_file", VALUE_KEYS)):
        assert {*SCHEMA["definitions"][kind]["properties"]} - {"csv"} == {*keys.values()}
    expect = SCHEMA["properties"]["expect"]["properties"]
    assert {*SCHEMA["properties"], "objective"} == set(sections.MODEL_KEYS.values())
    assert {*SCHEMA["definitions"]["variable"]["properties"]} == {*sections.VARIABLE_KEYS.values()}
    assert (*expect["status"]["enum"],) == sections.STATUSES


def test_models_in_the_manual_are_solved(tmp_path):
    manual = (EXAMPLES.parents[1] / "docs" / "models.md").read_text(encoding="utf-8")
    blocks = re.findall(r"(?s)```(yaml|nlp)\n(.*?)```", manual)
    assert len(blocks) == 8
    shutil.copytree(EXAMPLES, tmp_path, dirs_exist_ok=True)
    for suffix, text in blocks:
        assert nlpsolve("run", save(tmp_path, text, f"model.{suffix}")).status == 0
