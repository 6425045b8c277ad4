"""Every command on a model with time, whose mesh is refined on the way."""

import csv
import json
from math import tanh

import pytest
from command_line import nlpsolve, write
from model_files import EXAMPLES

from nlpsolve.loading import load
from nlpsolve.report.fits import fits
from nlpsolve.solver.run import solve_model

REGULATOR = """\
param T = 2
time t in [0, T]
var x(t) start 1
var -5 <= u(t) <= 5
define power(t) = u^2
min integral(x^2 + power)
s.t.
  move: der(x) = u
  x(0) = 1
"""


@pytest.fixture
def file(tmp_path):
    return write(tmp_path / "regulator.nlp", REGULATOR)


def test_the_screen_the_record_and_the_csv_go_by_time(file, tmp_path):
    output, table = tmp_path / "r.json", tmp_path / "r.csv"
    outcome = nlpsolve("run", file, "--output", output, "--csv", table, "--iterates")
    assert outcome.status == 0 and "solve_ivp differs by" in outcome.words
    assert outcome.row("t") == ["t", "x", "u", "power"]
    assert float(outcome.row("0")[2]) == pytest.approx(-tanh(2), abs=1e-4)
    record = json.loads(output.read_text())
    paths = record["trajectories"]
    assert record["mesh"]["intervals"] > 20 and "defined" not in record
    assert {len(values) for values in paths.values()} == {3 * record["mesh"]["intervals"] + 1}
    assert record["variables"]["x[17]"] == pytest.approx(paths["x"][17])
    rows = [row for row in csv.DictReader(table.read_text().splitlines()) if row["name"] == "x"]
    assert [float(row["t"]) for row in rows] == pytest.approx(paths["t"])
    assert [float(row["value"]) for row in rows] == pytest.approx(paths["x"])


def test_verify_takes_the_records_mesh(file, tmp_path):
    record = json.loads(nlpsolve("run", file, "--json").out)

    def verify(model=file, **changes):
        return nlpsolve("verify", model, write(tmp_path / "r.json", json.dumps(record | changes)))

    assert verify().status == 0 and "estimated error" in verify().words
    assert verify(variables=record["variables"] | {"u[5]": 0}).status == 1
    assert "damaged" in verify(mesh={"edges": [0, 2, 1]}).err
    fixed = write(tmp_path / "fixed.nlp", REGULATOR.replace("T]", "T], intervals 8"))
    assert "mesh of 8 equal intervals" in verify(fixed).err


def test_verify_is_not_fooled_by_the_records_multipliers(file, tmp_path):
    """The solution of another objective is feasible, and comes with multipliers of its own."""
    other = write(tmp_path / "other.nlp", REGULATOR.replace("x^2 +", "1.01x^2 +"))
    nlpsolve("run", other, "--output", tmp_path / "r.json")
    assert nlpsolve("verify", file, tmp_path / "r.json").row("stationarity")[1] == "failed"


def test_many_solves(file, tmp_path):
    assert "Functions of time: x, u" in nlpsolve("check", file).out
    assert nlpsolve("sweep", file, "--over", "T=1:3:3", "--csv", tmp_path / "s.csv").status == 0
    rows = list(csv.DictReader((tmp_path / "s.csv").read_text().splitlines()))
    assert [float(row["objective"]) for row in rows] == pytest.approx([tanh(k) for k in (1, 2, 3)])
    assert "x[1]" not in rows[0]
    methods = "--method", "sqp", "--method", "ipm", "--jobs", 1
    compared = nlpsolve("compare", file, *methods, "--report", tmp_path / "c.html")
    assert float(compared.row("sqp")[2]) == pytest.approx(tanh(2))
    assert "1 distinct optimum" in nlpsolve("run", file, "--multistart", 2, "--jobs", 1).words


def test_the_page_has_the_equations_as_written(file, tmp_path):
    assert nlpsolve("run", file, "--report", tmp_path / "r.html").status == 0
    page = (tmp_path / "r.html").read_text()
    model = page[page.index('<table class="model">') :].partition("</table>")[0]
    assert "∫" in model and "<mfrac>" in model and "mesh" not in model
    assert "power over t." in page


def test_measurements_are_drawn_on_their_functions():
    model = load(EXAMPLES / "reaction.yaml")
    result = solve_model(model)
    of_a, of_b = fits(model.on_mesh_of(result.extras), result.x)
    assert (of_a.function, of_b.function, of_b.abscissa_name) == ("a", "b", "t")
    assert list(of_b.abscissa[:3]) == [1, 2, 4]
    assert list(of_b.curve[1]) == result.extras["trajectories"]["b"]
    squares = sum(((one.measured - one.fitted) ** 2).sum() for one in (of_a, of_b))
    assert squares == pytest.approx(result.objective)
