"""Sets, tables and values by name: what they mean, and what is said when a key is wrong."""

import json
import pickle
import shutil

import jsonschema
import numpy as np
import pytest
import yaml
from command_line import nlpsolve, read_lines
from hypothesis import given
from hypothesis import strategies as st
from model_files import EVERYDAY, EXAMPLES, at, contents, refusal, save, starts

from nlpsolve.analysis.proof.formulas import Formulas
from nlpsolve.analysis.proof.values import as_jet
from nlpsolve.loading import load, pack
from nlpsolve.model import joins, limits
from nlpsolve.model.writing import write

SCHEMA = json.loads((EXAMPLES.parent / "model.schema.json").read_text(encoding="utf-8"))
MODELS = sorted([*EVERYDAY.glob("*.yaml"), *EVERYDAY.glob("*.nlp")])
DATA = {
    "sets": {
        "periods": ["night", "day", "late evening"],
        "busy": ["day", "late evening"],
        "years": [2030, 2025],
        "hours": "1..N",
    },
    "tables": {
        "units": {
            "coal": {"Cost ($/MWh)": 20, "most": "2*N", "fuel": "solid", "backup": "gas"},
            "gas": {"Cost ($/MWh)": 28, "most": "inf", "fuel": "fluid", "backup": "coal"},
        },
        "lines": {
            "key": ["from", "to"],
            "rows": {"from": ["coal", "gas"], "to": ["gas", "coal"], "loss": ["5%", 0.25]},
        },
        "samples": [{"y": 1.5}, {"y": 2.5}, {"y": 7}],
    },
    "parameters": {
        "N": 3,
        "load": {"day": 780, "late evening": 950, "night": 420},
        "share": {"coal": {"night": 1, "day": 2}, "gas": {"day": 3}},
        "ordered[k in periods]": {"day": 2, "late evening": 3, "night": 1},
        "sites": [7, 2],
        "peak": "late evening",
        "grid": [[1, 2], [3, 4]],
    },
    "variables": {"x": 3},
}


@pytest.mark.parametrize("path", MODELS, ids=lambda path: path.stem)
def test_everyday_models_meet_their_expectations(path):
    outcome, expect = nlpsolve("run", path, "--json"), load(path).expect
    record = json.loads(outcome.out)
    assert record["status"] == expect.status
    assert record["objective"] == pytest.approx(
        expect.objective, expect.tolerance, expect.tolerance
    )
    if path.suffix == ".yaml":
        jsonschema.validate(yaml.safe_load(path.read_text()), SCHEMA)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("load[night] + load['late evening']", 1370),
        ("sum(load[k]*ordered[k] for k in periods)", 420 + 2 * 780 + 3 * 950),
        ("sum(load[k] for k in periods if k in busy)", 1730),
        ("sum(load[k] for k in periods if k not in busy)", 420),
        ("sum(load[k] for k in load if k != day)", 1370),
        ("sum(load[k] for k in [night, day]) + load[peak]", 2150),
        ("sum(y for y in years) + sum(h for h in hours) + sum(i^2 for i in sites)", 4114),
        ("sum(i for i in [N, 10]) + sum(i for i in 1..9 if i in sites or i in 8..20)", 39),
        ("len(periods) + 10*len(units) + 100*len(hours) + 1000*len(load)", 3323),
        ("sum(u.cost_mwh for u in units) + units[coal].most", 54),
        ('units.cost_mwh[gas] + coal."Cost ($/MWh)"', 48),
        ("sum(u.backup.cost_mwh for u in units if u.fuel == solid)", 28),
        ("sum(l.loss*units[l.to].cost_mwh for l in lines)", 0.05 * 28 + 0.25 * 20),
        ("lines[gas, coal].loss + sum(l.loss for l in lines if l.from == coal)", 0.3),
        ("sum(s*s.y for s in samples) + samples[3].y", 34.5),
        ("share[gas, day] + share[coal, night]", 4),
        ("sum(ordered[a]*ordered[b] for a in periods, b in periods if a < b)", 11),
        ("sum(ordered[k] for k in periods if k >= day)", 5),
        ("sum(load) + prod(sites) + max(samples.y) + min(ordered) + sum(grid)", 2182),
        ("norm(sites)^2 + norm(3, 4) + norm(s.y for s in samples if s == 3) + norm(x)", 68),
        ("interp(2, samples.y, [1, 3, 4])", 2),
    ],
)
def test_value_of_a_formula(formula, expected):
    loaded = load(DATA | {"minimize": formula})
    model = loaded.symbolic()
    assert at(loaded.program)[0] == pytest.approx(expected)
    assert at(load(DATA | {"minimize": write(model.objective)}).program)[0] == pytest.approx(
        expected
    )
    if "x)" not in formula:  # The proof reads it on its own.
        assert float(as_jet(Formulas(model).value(model.objective, {})).value) == pytest.approx(
            expected
        )
    assert not loaded.notes


def test_entries_are_named_by_their_keys_in_the_order_of_the_set():
    variables = {
        "p[u in units, k in busy]": {"start": "u.cost_mwh", "upper": "u.most"},
        "q[l in lines]": "l.loss",
        "r[y in years]": {"start": {2025: 1, 2030: 2}},
    }
    assert list(starts(DATA | {"variables": variables}).items()) == [
        *(("p[coal,day]", 20), ("p[coal,late evening]", 20)),
        *(("p[gas,day]", 28), ("p[gas,late evening]", 28)),
        *(("q[coal,gas]", 0.05), ("q[gas,coal]", 0.25), ("r[2030]", 2), ("r[2025]", 1)),
    ]
    jsonschema.validate(DATA, SCHEMA)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"minimize": "load[noon]"}, "unknown name 'noon'"),
        ({"minimize": "load[Night]"}, "Did you mean 'night'?"),
        ({"minimize": "load['Day']"}, "Did you mean 'day'?"),
        ({"minimize": "load[coal]"}, "'coal' is not a key of load"),
        ({"minimize": "load[1]"}, "Its keys are day, late evening, night"),
        ({"minimize": "share[gas, night]"}, "no value for gas,night"),
        ({"minimize": "sum(sites[k] for k in periods)"}, "never matched by position"),
        ({"minimize": "sum(k + 1 for k in periods)"}, "the name 'night' stands where a number"),
        ({"minimize": "sum(u for u in units)"}, "Read a cell"),
        ({"minimize": "sum(u.fuel for u in units)"}, "'solid' in row coal of units, column 'fuel'"),
        ({"minimize": "sum(u.cost for u in units)"}, "Did you mean 'cost_mwh'?"),
        ({"minimize": "sum(1 for u in units if u.fuel == 1)"}, "compared with a number"),
        ({"minimize": "sum(1 for l in lines if l == coal)"}, "a key of 2 parts"),
        ({"minimize": "units.most"}, "a whole column"),
        ({"minimize": "periods"}, "is a set"),
        ({"minimize": "hours"}, "is a set"),
        ({"minimize": "sum(i for i in N)"}, "Write a range such as 1..N"),
        ({"minimize": "sum(i for i in [1, 1])"}, "is given twice"),
        ({"minimize": "sum(j for N in 1..2, j in [N, 5])"}, "cannot use the index 'N'"),
        ({"minimize": "sum(x)"}, "'x' is a single value"),
        (
            {"variables": {"x[k in periods]": {"upper": {"day": 1}}}},
            "'night' in entry 1 of periods",
        ),
        (
            {"variables": {"x[k in busy]": {"upper": DATA["parameters"]["load"]}}},
            "not a key of busy",
        ),
        (
            {"variables": {"x[k in busy]": 0}, "minimize": "x[night]"},
            "'night' is not a key of busy",
        ),
        ({"sets": {"periods": ["day", "night", "Day"]}}, "differs only in case from 'day'"),
        ({"sets": {"periods": [["a", "b"]]}}, "declare a table"),
        ({"sets": {"periods": "a, b"}}, "neither a list nor a range"),
        ({"tables": {"N": [{"a": 1}]}}, "the name 'N' is given twice"),
    ],
)
def test_mistakes(change, words):
    assert words in str(refusal(DATA | change))


def test_a_declared_name_wins_over_a_member():
    model = DATA | {"variables": {"x": 0, "day": 0}}
    assert "cannot depend on a variable" in str(refusal(model | {"minimize": "load[day]"}))
    assert at(load(model | {"minimize": 'load["day"]'}).program)[0] == 780


def test_plain_text_and_json_say_the_same(tmp_path):
    text = """\
        set periods = [night, day, "late evening"]
        set busy = {day, late evening}
        set hours = 1..2
        table units = {coal: {cost: 20, most: 500},
                       "unit #2, new": {cost: 28, most: 400}}    # it's the newer one
        table plants = {file: plants.csv, key: name}
        param load = {night: 420, day: 780, late evening: 950}
        var p[u in units, k in periods] lower 0, upper u.most
        var q[a in plants, h in hours] start a.capacity
        minimize sum(u.cost*p[u, k] for u in units, k in periods)
        subject to
          meet[k in busy]: sum(p[u, k] for u in units) >= load[k]
          p["unit #2, new", night] <= q["San Diego", 2]
    """
    mapping = {
        "sets": {key: DATA["sets"][key] for key in ("periods", "busy")} | {"hours": "1..2"},
        "tables": {
            "units": {"coal": {"cost": 20, "most": 500}, "unit #2, new": {"cost": 28, "most": 400}},
            "plants": {"file": "plants.csv", "key": "name"},
        },
        "parameters": {"load": DATA["parameters"]["load"]},
        "variables": {
            "p[u in units, k in periods]": {"lower": 0, "upper": "u.most"},
            "q[a in plants, h in hours]": "a.capacity",
        },
        "minimize": "sum(u.cost*p[u, k] for u in units, k in periods)",
        "constraints": {
            "meet[k in busy]": "sum(p[u, k] for u in units) >= load[k]",
            "c2": 'p["unit #2, new", night] <= q["San Diego", 2]',
        },
    }
    shutil.copy(EVERYDAY / "plants.csv", tmp_path)
    expected = contents(save(tmp_path, json.dumps(mapping), "m.json"))
    assert "p[unit #2, new,late evening]" in expected["names"]
    assert contents(save(tmp_path, text, "m.nlp")) == expected


@pytest.fixture
def shipping(tmp_path):
    for name in ("shipping.yaml", "plants.csv", "markets.csv", "routes.csv"):
        shutil.copy(EVERYDAY / name, tmp_path)
    return tmp_path / "shipping.yaml"


def change(path, old, new):
    path.write_text(path.read_text().replace(old, new, 1))


@pytest.mark.parametrize(
    ("file", "old", "new", "words"),
    [
        ("routes.csv", "Seattle,Topeka", "Seatle,Topeka", "4: 'Seatle' in row 4, column 'from'"),
        ("routes.csv", "Seattle,Topeka", "Seatle,Topeka", "Did you mean 'Seattle'?"),
        ("routes.csv", "Seattle,Topeka", "seattle,Topeka", "differs only in case from 'Seattle'"),
        (
            "routes.csv",
            "Seattle,Topeka",
            "Seattle,Chicago",
            "in row 4, column 'from', is given twice",
        ),
        ("routes.csv", "Seattle,Topeka", ",Topeka", "row 4 has no value in column 'from'"),
        ("routes.csv", "1.8", "1.8 km", "'1.8 km' in row 4, column 'distance', is not a number"),
        ("routes.csv", "1.8", "", "missing: skip"),
        ("plants.csv", "San Diego", "SEATTLE", "differs only in case from 'Seattle'"),
        ("plants.csv", "name,capacity\n", "", "columns: [NAME, ...]"),
    ],
)
def test_a_wrong_cell_is_named(shipping, file, old, new, words):
    change(shipping.with_name(file), old, new)
    outcome = nlpsolve("run", shipping)
    assert outcome.status == 2
    assert file in outcome.err and words in outcome.err


def test_a_cell_may_name_a_row_of_another_table(shipping):
    change(shipping.with_name("routes.csv"), "Seattle,Topeka", "Chicago,Topeka")
    assert not load(shipping).notes


def test_a_stray_among_the_members_of_a_set_is_noted():
    sets = DATA["sets"] | {"busy": ["day", "evning"], "clean": ["fluid"]}
    objective = (
        "sum(1 for k in periods if k in busy) + sum(1 for f in clean, u in units if u.fuel == f)"
    )
    first, second = load(DATA | {"sets": sets, "minimize": objective}).notes
    assert "'evning' in entry 2 of busy, is not in periods" in first
    assert "'solid'" in second


def run(*arguments):
    outcome = nlpsolve("run", *arguments, "--json")
    assert outcome.status < 2, outcome.err
    return json.loads(outcome.out)


def test_keys_keep_their_spelling_in_flags(shipping, tmp_path):
    flags = ["--start", 'ship["San Diego", New York]=7', "--start", "ship=2", "--max-iter", 0]
    first = run(shipping, *flags)["variables"]
    assert (first["ship[San Diego,New York]"], first["ship[Seattle,Topeka]"]) == (7, 2)
    solved = run(shipping, "--output", tmp_path / "r.json")
    assert solved["multipliers"]["demand[New York]"] > 0
    assert run(shipping, "--warm-start", tmp_path / "r.json")["iterations"] == 0
    changed = run(shipping, "--set", "markets[New York].demand=300")
    change(shipping.with_name("markets.csv"), "325", "300")
    assert changed["objective"] == run(shipping)["objective"] < solved["objective"]
    assert (
        "Did you mean 'plants[Seattle]'"
        in nlpsolve("run", shipping, "--set", "plants.capacity[seattle]=1").err
    )


def test_setting_entries():
    model = DATA | {"parameters": DATA["parameters"] | {"twice[k in periods]": "2*load[k]"}}
    model["variables"] = {"x[k in periods]": "twice[k] + ordered[k]", "y": "load[peak] + sites[2]"}
    values = {"load[day]": 1, "twice[ 'late evening' ]": "N", "ordered[night]": 9, "peak": "day"}
    assert list(starts(model, parameters=values | {"sites[2]": 5}).values()) == [849, 4, 6, 6]
    whole = "{night: 1, day: 2, late evening: 3}"
    assert list(starts(model, parameters={"load": whole}).values()) == [3, 6, 9, 5]
    assert "values by name" in str(refusal(model, parameters={"load": 1}))


def test_other_commands_work_by_name(shipping, tmp_path):
    record, page, lines = (tmp_path / name for name in ("r.json", "r.html", "r.jsonl"))
    change(shipping, "variables:", "parameters: {rate: 0.09}\nvariables:")
    change(shipping, "sum(0.09*", "sum(rate*")
    solved = run(shipping, "--sensitivity", "--output", record)
    assert solved["sensitivity"]["rate"]["objective"] == pytest.approx(solved["objective"] / 0.09)
    assert "Tables: plants (2 rows)" in nlpsolve("check", shipping).words
    assert "Proved" in nlpsolve("verify", shipping, record, "--prove").out
    conflict = run(shipping, "--set", "plants[San Diego].capacity=1")["conflict"]
    assert "supply[San Diego]" in [member["name"] for member in conflict]
    for name in ("plants.csv", "routes.csv"):
        path = shipping.with_name(name)
        path.write_text(path.read_text().replace("San Diego", "<b>&"))
    assert nlpsolve("run", shipping, "--quiet", "--report", page).status == 0
    assert "&lt;b&gt;&amp;" in page.read_text() and "<b>&" not in page.read_text()
    sweep = nlpsolve(
        "sweep", shipping, "--over", "markets[New York].demand=100:200:2", "--output", lines
    )
    assert sweep.status == 0
    low, high = read_lines(lines)
    assert low["objective"] < high["objective"] < solved["objective"]


def test_long_names_break_no_number_on_the_screen(shipping):
    shown = nlpsolve("run", shipping, "--multistart", 2, "--jobs", 1, "--quiet")
    assert shown.row("208.266702")[1:3] == ["2", "146.72"]


def test_a_batch_resumes_until_a_table_changes(shipping, tmp_path):
    def solve():
        arguments = shipping, "--jobs", 1, "--resume", "--output", tmp_path / "r.jsonl"
        nlpsolve("batch", *arguments)
        return read_lines(tmp_path / "r.jsonl")[-1]

    first = solve()
    assert "ship[San Diego,Topeka]" in first["variables"] and solve() == first
    change(shipping.with_name("markets.csv"), "325", "300")
    assert solve()["objective"] < first["objective"]


def test_tables_travel_with_a_packed_model_and_change_its_digest(shipping):
    bundle, expected = pickle.loads(pickle.dumps(pack(shipping))), contents(shipping)
    change(shipping.with_name("plants.csv"), "350", "351")
    assert contents(bundle) == expected
    assert bundle.digest != pack(shipping).digest
    names = load(bundle).program.variable_names
    assert list(pickle.loads(pickle.dumps(names))) == list(names)


CONDITIONS = [
    "a[k] == i",
    "i == a[k] and b[k] > 1",
    "a[k] == i and b[k] == j",
    "a[k] == i or b[k] == j",
    "j > 1 and (a[k] == i + 1 or i == k)",
    "k > 1 and a[k-1] == i",
    "k > i and a[k-i] == 2 and b[k] == j",
]


@given(
    st.lists(st.integers(0, 4), min_size=12, max_size=12),
    st.sampled_from(CONDITIONS),
    st.sampled_from(["1..6", "j..6", "2..i"]),
)
def test_a_join_finds_what_trying_every_pair_finds(values, condition, span):
    model = {
        "parameters": {"a": values[:6], "b": values[6:]},
        "variables": {"y": 0, f"x[i in 1..4, j in 1..3, k in {span} if {condition}]": 0},
    }
    joined = list(starts(model))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(joins.Join, "candidates", lambda *_: None)
        assert joined == list(starts(model))


@pytest.mark.parametrize("name", [str, "bus {}".format], ids=["numbers", "names"])
def test_a_join_costs_only_its_matches(monkeypatch, name):
    size = 2000
    monkeypatch.setattr(limits, "MODEL_ENTRIES", 12 * size)  # every pair would be 2000 times size
    ends = np.random.default_rng(0).integers(size, size=(2, size))
    model = {
        "sets": {"nodes": list(map(name, range(size)))},
        "tables": {"arcs": {"from": list(map(name, ends[0])), "to": list(map(name, ends[1]))}},
        "variables": {"flow[a in arcs]": 1},
        "constraints": {
            "out[n in nodes]": "sum(flow[a] for a in arcs if a.from == n) == 0",
            "any[n in nodes]": "sum(flow[a] for a in arcs if a.from == n or a.to == n) == 0",
        },
    }
    program = load(model).program
    leaving, touching = program.evaluate(program.start).constraints.reshape(2, size)
    assert (leaving == np.bincount(ends[0], minlength=size)).all()
    assert (touching == leaving + np.bincount(ends[1][ends[0] != ends[1]], minlength=size)).all()
