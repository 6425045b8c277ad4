"""Tables of families, values of `define`, CSV, plots and iterates."""

import csv
import json
import os
import shutil
import subprocess
import tracemalloc
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from command_line import NEAREST, ROSENBROCK, nlpsolve, spawn, write

import nlpsolve as package
from nlpsolve.loading import load
from nlpsolve.report.entries import Axis, Entries
from nlpsolve.report.families import sparkline
from nlpsolve.report.fits import fits
from nlpsolve.report.spreadsheet import solution_csv

EXAMPLES = Path(package.__file__).parent / "examples"
SHOP = """\
sets: {goods: [tea, jam], days: [Mon, Tue, Wed]}
parameters:
  price: {tea: 2, jam: 5}
  visits: {Mon: 1, Tue: 2, Wed: 3}
variables:
  stock[g in goods]: {start: 0, upper: 4}
  spare[g in goods]: 0
  sold[g in goods, d in days]: {start: 0, upper: 12}
define:
  worth[g in goods]: price[g]*stock[g]
  total: sum(worth)
minimize: >
  sum((stock[g] - price[g])^2 + spare[g]^2 for g in goods)
  + sum((sold[g, d] - price[g]*visits[d])^2 for g in goods, d in days)
constraints:
  reserve[g in goods]: spare[g] == 3
"""
HOSTILE_KEYS = ["=1+1", "<b>x</b>", "$x^$", "[red]a", 'say "hi", ok', "\x1b[2J", "_a"]
HOSTILE = {
    "sets": {"keys": HOSTILE_KEYS},
    "variables": {"x[k in keys]": 0, "y[k in keys, i in 1..9]": 0},
    "minimize": "sum((x[k] - 1)^2 + sum((y[k, i] - i)^2 for i in 1..9) for k in keys)",
}


def rows_of(path):
    with path.open(encoding="utf-8", newline="") as stream:
        return list(csv.DictReader(stream))


def words_in(svg):
    return [text.strip() for text in ElementTree.parse(svg).getroot().itertext() if text.strip()]


def test_families_stand_side_by_side_or_in_a_grid(tmp_path):
    shown = nlpsolve("run", write(tmp_path / "m.yaml", SHOP), "-q")
    lines = [line.split() for line in shown.out.splitlines()]
    for line in (
        "total 24",
        "goods stock Active Shadow price spare worth",
        "jam 4 upper -2 3 20",
        "sold: goods by days Mon Tue Wed",
        "jam 5 10 *12",
        "goods reserve",
        "jam 6",
    ):
        assert line.split() in lines


def test_a_long_family_is_a_line_for_each_member_of_a_short_index(tmp_path):
    text = "sets: {s: [a, b]}\nvariables:\n  x[k in s, i in 1..48]: {lower: 3}\n"
    model = write(
        tmp_path / "m.yaml", text + "minimize: sum((x[k,i] - i)^2 for k in s, i in 1..48)"
    )
    *numbers, bars = nlpsolve("run", model, "-q").row("x[b,:]")
    assert numbers[1:4] == ["48", "3", "48"]
    assert (bars[0], bars[-1], list(bars)) == ("▁", "█", sorted(bars))
    with spawn("run", model, "-q", env={"PYTHONIOENCODING": "ascii"}) as process:
        out = process.communicate()[0]
    assert "\\u" not in out and "__.." in out


def test_a_sparkline_shows_gaps_and_no_noise():
    assert sparkline(np.array([0, np.nan, 7, np.inf, 3])) == "▁ █ ▄"
    assert sparkline(5 + 1e-12 * np.arange(3)) == "▁▁▁"


@pytest.mark.parametrize("name", ["pipes", "portfolio", "cooling", "train", "power_flow"])
def test_the_examples_fit_80_columns_without_a_wrapped_row(name):
    shown = nlpsolve("run", EXAMPLES / f"{name}.yaml", "-q")
    assert shown.status == 0 and max(map(len, shown.out.splitlines())) <= 80
    assert all(line.count("[") == line.count("]") for line in shown.out.splitlines())


def test_a_wide_group_of_families_is_split_and_keeps_its_keys(tmp_path):
    names = [f"quantity_{k}" for k in range(12)]
    squares = " + ".join(f"({name}[i] - i/7)^2" for name in names)
    model = {
        "variables": {f"{name}[i in 1..3]": 0 for name in names},
        "minimize": f"sum({squares} for i in 1..3)",
    }
    shown = nlpsolve("run", write(tmp_path / "m.json", json.dumps(model)), "-q")
    headings = [line.split()[1:] for line in shown.out.splitlines() if line.startswith("i ")]
    assert len(headings) == 2 and sum(headings, []) == names


def test_defined_values_are_recorded_by_name(tmp_path):
    model = write(tmp_path / "m.yaml", SHOP)
    expected = pytest.approx({"worth[tea]": 4, "worth[jam]": 20, "total": 24})
    assert json.loads(nlpsolve("run", model, "--json").out)["defined"] == expected
    assert package.solve(model).defined == expected


def test_a_large_define_is_left_out_of_the_record_but_not_what_is_made_from_it():
    define = {
        "many[i in 1..200000]": "i*x",
        "total": "sum(many)",
        "chain[k in 1..3]": "x if k == 1 else 2*chain[k-1]",
        "undefined": "log(-x)",
    }
    model = {"variables": {"x": 0}, "define": define, "minimize": "(x - 1)^2"}
    record = package.solve(model).to_record()
    assert record["defined_omitted"] == ["many"]
    assert record["defined"] == pytest.approx(
        {"total": 20000100000, "chain[1]": 1, "chain[2]": 2, "chain[3]": 4, "undefined": None}
    )


def test_a_large_recursive_define_does_not_hold_up_the_answer(tmp_path):
    define = {"wide[i in 1..3000, k in 1..9]": "x if k == 1 else i + wide[i, k-1]", "y": "2*x"}
    model = {"variables": {"x": 0}, "define": define, "minimize": "(wide[1, 9] - 9)^2"}
    shown = nlpsolve("run", write(tmp_path / "m.json", json.dumps(model)), "-q")
    assert shown.row("y") == ["y", "2"] and "entry by entry: wide" in shown.out


def test_the_csv_is_tidy(tmp_path):
    nlpsolve("run", write(tmp_path / "m.yaml", SHOP), "-q", "--csv", tmp_path / "s.csv")
    rows = rows_of(tmp_path / "s.csv")
    assert ",".join(rows[0]) == "kind,name,goods,days,value,lower,upper,shadow_price"
    found = {tuple(row.values())[:4]: tuple(row.values())[4:] for row in rows}
    assert len(found) == len(rows) == 1 + 10 + 3 + 2
    value, lower, upper, price = found["variable", "sold", "jam", "Wed"]
    assert (float(value), lower, float(upper), float(price)) == (12, "", 12, pytest.approx(-6))
    assert float(found["defined", "total", "", ""][0]) == pytest.approx(24)
    assert float(found["constraint", "reserve", "tea", ""][3]) == pytest.approx(6)


def test_keys_of_the_csv_never_share_a_column_by_accident(tmp_path):
    text = (
        "sets: {value: [-1, 2]}\nvariables:\n  x[a in value, b in value]: 1\n"
        "minimize: sum(x[a,b]^2 for a in value, b in value)"
    )
    nlpsolve("run", write(tmp_path / "m.yaml", text), "-q", "--csv", tmp_path / "s.csv")
    row = rows_of(tmp_path / "s.csv")[2]
    assert (row["value_2"], row["value_3"], float(row["value"])) == ("-1", "2", 0)


def test_the_csv_needs_little_more_memory_than_its_text():
    values = np.random.default_rng(0).random(count := 200_000)
    family = Entries("x", "variable", [Axis("i", np.arange(count) + 1.0)], values)
    result = package.solve({"variables": {"x": 1}, "minimize": "x^2"})
    tracemalloc.start()
    text = solution_csv(result, [family], None)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * len(text)
    assert text.splitlines()[-1] == f'"variable","x",200000,{values[-1]},,,'


def test_users_text_stays_text(tmp_path):
    model = write(tmp_path / "m.json", json.dumps(HOSTILE))
    table, plot, page = (tmp_path / name for name in ("s.csv", "s.svg", "s.html"))
    flags = "--iterates", "--statistics", "--csv", table, "--plot", plot, "--report", page
    shown = nlpsolve("run", model, *flags)
    assert shown.status == 0 and "\x1b" not in shown.out and "[red]a" in shown.out
    spelled = [key.replace("\x1b", "\\x1b") for key in HOSTILE_KEYS]
    assert [row["keys"] for row in rows_of(table)[1:8]] == ["'=1+1", *spelled[1:]]
    assert all(words_in(plot).count(key) == 2 for key in spelled)
    assert "<b>" not in page.read_text() and "&lt;b&gt;x&lt;/b&gt;" in page.read_text()


def test_a_name_meant_for_another_flag_gets_a_note(tmp_path):
    model, table = write(tmp_path / "m.yaml", NEAREST), tmp_path / "t.csv"
    assert "For CSV, use --csv." in nlpsolve("run", model, "-q", "--output", table).words
    assert json.loads(table.read_text())["status"] == "optimal"
    assert "use --report" in nlpsolve("batch", model, "-j", 1, "--csv", tmp_path / "t.html").words
    refused = nlpsolve("run", model, "--plot", table)
    assert refused.status == 2 and "use --csv" in refused.err
    assert nlpsolve("run", model, "--csv", model).status == 2


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (NEAREST, {"variables", "x", "y"}),
        (
            SHOP.replace("spare[g]^2", "spare[g]^4"),
            {"stock", "sold", "worth", "jam", "Wed", "dotted: bound"},
        ),
        ("variables:\n  u[i in 1..9, j in 1..9]: 1\nminimize: sum(u)^2", {"u", "i", "j"}),
        ("variables:\n  u[i in 1..3]: 1\nminimize: log(-1 - sum(u)^2)", {"u"}),
    ],
)
def test_every_kind_of_solution_has_a_plot(tmp_path, text, words):
    nlpsolve("run", write(tmp_path / "m.yaml", text), "-q", "--plot", tmp_path / "p.svg")
    assert words <= set(words_in(tmp_path / "p.svg"))


@pytest.mark.parametrize(
    "objective",
    [
        "sum((a*t[i]^2 + 5 - y[i])^2 for i in 1..4)",
        "sum((y[i] - a*t[i]^2 - 5)^2/t[i] for i in 1..4)/2",
        "norm((5 + curve[i] - y[i])/t[i] for i in 1..4)",
        "sum(miss[i]*miss[i] for i in 1..4)",
    ],
)
def test_a_fit_is_read_as_data_and_a_curve(objective):
    parameters = {"t": [3, 1, 2, 4], "y": [24, 6, 13, 38]}
    define = {"curve[i in 1..4]": "a*t[i]^2", "miss[i in 1..4]": "y[i] - (5 + curve[i])"}
    model = {"parameters": parameters, "variables": {"a": 1}, "define": define}
    [fit] = fits(load(model | {"minimize": objective}), np.array([2.0]))
    assert (fit.name, fit.abscissa_name, list(fit.measured)) == ("y", "t", parameters["y"])
    assert list(fit.fitted) == [23, 7, 13, 37]
    assert len(fit.curve[0]) > 100 and fit.curve[1] == pytest.approx(2 * fit.curve[0] ** 2 + 5)


def test_a_fit_without_one_argument_has_no_curve():
    parameters = {"t": [3, 1, 2], "u": [1, 1, 2], "y": [4, 6, 9]}
    model = {"parameters": parameters, "variables": {"a": 1}}
    for objective, fitted in (
        ("sum((a*t[i]*u[i] - y[i])^2 for i in 1..3)", [6, 2, 8]),
        ("(3*a + -4)^2 + (6 - a)^2 + (4*a - 9)^2", [6, 2, 8]),
    ):
        [fit] = fits(load(model | {"minimize": objective}), np.array([2.0]))
        assert (list(fit.measured), list(fit.fitted), fit.curve) == ([4, 6, 9], fitted, None)


def test_iterates_are_logged_and_recorded(tmp_path):
    model, output = write(tmp_path / "m.yaml", ROSENBROCK), tmp_path / "r.json"
    shown = nlpsolve("run", model, "--method", "cg", "--iterates", "--output", output)
    record = json.loads(output.read_text())
    points = [one["variables"] for one in record["iterates"]]
    assert (points[0], points[-1]) == ({"x": -1.2, "y": 1}, record["variables"])
    assert shown.words.count(" x = ") == len(points) == record["iterations"] + 1
    assert nlpsolve("run", model, "-q", "--iterates").row("0") == ["0", "24.2", "-1.2", "1"]


def test_iterates_of_a_large_model_and_of_functions():
    large = {"variables": {"x[i in 1..200]": 0}, "minimize": "sum(cosh(x[i] - 1) for i in 1..200)"}
    for model in (large, package.Problem(lambda x: np.cosh(x[0] - 1), [0.0])):
        result = package.solve(model, iterates=True)
        first, *_, last = result.to_record()["iterates"]
        assert (set(first["variables"].values()), last["variables"]) == ({0}, result.variables)


@pytest.mark.skipif(not shutil.which("chromium"), reason="there is no browser")
def test_a_browser_shows_the_fit_on_the_first_screen(tmp_path):
    from matplotlib.image import imread

    page, shot = tmp_path / "page.html", tmp_path / "shot.png"
    nlpsolve("run", EXAMPLES / "cooling.yaml", "-q", "--statistics", "--report", page)
    offline = "disable-quic no-first-run disable-background-networking disable-component-update"
    flags = ["headless", "disable-gpu", "disable-sync", *offline.split(), "window-size=1000,800"]
    flags += [f"user-data-dir={tmp_path / 'profile'}", f"screenshot={shot}"]
    flags += ["no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    command = ["chromium", *(f"--{flag}" for flag in flags), page.as_uri()]
    subprocess.run(command, check=True, capture_output=True, timeout=300)
    pixels = 255 * imread(shot)[..., :3]

    def rows_with(*colour):
        return np.flatnonzero((np.abs(pixels - colour) < 20).all(axis=2).any(axis=1))

    verdict, data, curve = rows_with(17, 107, 57), rows_with(0, 114, 178), rows_with(213, 94, 0)
    assert len(data) > 30 and len(curve) > 150 and verdict.min() < np.median(curve)
    headings = [page.read_text().index(f"<h2>{h}") for h in ("Answer", "Model", "Convergence")]
    assert headings == sorted(headings)
