import re
import sys
from base64 import b64decode
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest
from command_line import INFEASIBLE, NEAREST, ROSENBROCK, nlpsolve, write

from nlpsolve.loading import load
from nlpsolve.report.landscape import sample
from nlpsolve.report.mathml import Typesetter
from nlpsolve.report.typeset import typeset

HOSTILE = "<script>alert(1)</script> $x^$ & more"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text, self.links = set(), "", []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for key, value in attributes if key in ("src", "href")]

    def handle_data(self, data):
        self.text += data

    def pictures(self):
        """The words in each picture. Every link of the page must be one, held in the page."""
        assert all(link.startswith("data:image/svg+xml;base64,") for link in self.links)
        trees = (ElementTree.fromstring(b64decode(link.split(",")[1])) for link in self.links)
        return [" ".join("".join(tree.itertext()).split()) for tree in trees]


def page_of(tmp_path, text, command, *flags):
    path = tmp_path / "page.html"
    nlpsolve(command, write(tmp_path / "m.yaml", text), *flags, "--report", path)
    return Page(path)


def test_the_page_of_a_run_is_self_contained_and_keeps_text_as_text(tmp_path):
    text = NEAREST.replace("name: nearest", f"name: '{HOSTILE}'\ndescription: '{HOSTILE}'")
    page = page_of(tmp_path, text, "run", "--sensitivity")
    paths, residuals = page.pictures()
    assert "budget" in paths and "solution" in paths and "stationarity" in residuals
    assert "script" not in page.tags and page.text.count(HOSTILE) == 3
    assert "math" in page.tags and "Shadow price" in page.text and "Derivative of" in page.text


@pytest.mark.parametrize(
    ("text", "pictures", "words"),
    [
        (INFEASIBLE, 2, "In conflict"),
        ("variables: {x: 1, y: 1}\n", 2, "a feasible point"),
        ("variables: {x: 1, y: 1}\nminimize: y^2 - x\n", 2, "unbounded"),
        ("variables: {x: 1, y: 1}\nminimize: log(-1 - x^2) + y\n", 1, "evaluation_error"),
        ("variables: {x: {lower: 1, upper: 1}, y: 1}\nminimize: x*y^2\n", 2, "fixed"),
        ("variables: {x: 1, y: 1, z: 1}\nminimize: x^2 + y^2 + z^2\n", 1, "optimal"),
    ],
)
def test_every_ending_has_a_page(tmp_path, text, pictures, words):
    page = page_of(tmp_path, text, "run")
    assert len(page.pictures()) == pictures and words in page.text


def test_the_page_of_a_comparison_draws_each_method(tmp_path):
    page = page_of(tmp_path, ROSENBROCK, "compare", "--method", "sqp", "--method", "cg", "-j", 1)
    assert [" sqp cg" in picture for picture in page.pictures()] == [True, True]


def test_the_page_of_a_batch_has_profiles(tmp_path):
    page = page_of(tmp_path, NEAREST, "batch", "--method", "sqp", "--method", "ipm", "-j", 1)
    evaluations, times = page.pictures()
    assert "objective evaluations" in evaluations and "ipm" in times


def test_the_page_of_a_sweep_marks_the_active_set(tmp_path):
    [picture] = page_of(tmp_path, NEAREST, "sweep", "--over", "total=2.5:3.5:2").pictures()
    assert "-budget (upper)" in picture


def test_without_matplotlib_the_message_has_the_install_command(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    shown = nlpsolve("run", write(tmp_path / "m.yaml", NEAREST), "--report", tmp_path / "p.html")
    assert (shown.status, shown.out) == (2, "") and "pip install 'nlpsolve[plot]'" in shown.err


def test_the_landscape_holds_the_models_values_and_none_outside_the_bounds():
    variables = {"x": {"lower": 0}, "y": {}}
    model = load({"variables": variables, "maximize": "x - y^2", "constraints": ["x*y <= 1"]})
    landscape = sample(model.program, [np.array([[0.0, 0.0], [2.0, 1.0]])])
    x, y = np.meshgrid(landscape.across, landscape.up)
    assert (x < 0).any() and (x == 0).any()
    np.testing.assert_allclose(landscape.objective, np.where(x < 0, np.nan, x - y**2), atol=1e-12)
    np.testing.assert_allclose(landscape.constraints[0], np.where(x < 0, np.nan, x * y), atol=1e-12)


@pytest.mark.parametrize(
    ("formula", "read"),
    [
        ("a - (b - c)", "a−(b−c)"),
        ("a*(b + c)", "a(b+c)"),
        ("-a^2 + (-a)^2", "−[a2]+[(−a)2]"),
        ("(a^b)^c - a^b^c", "[([ab])c]−[a[bc]]"),
        ("a - -b", "a−(−b)"),
        ("a*-2*3", "a(−2)⋅3"),
        ("(a + b)/c/2", "{a+bc⋅2}"),
        ("(a/b)^2", "[({ab})2]"),
        ("2.5e-3*a", "2.5×[10−3]a"),
        ("sum(a + i for i in 1..3)*b", "(∑i=13(a+i))b"),
        ("abs(a) + (a if a < b else c)", "|a|+({aifa<bcotherwise)"),
    ],
)
def test_brackets_stand_where_the_meaning_needs_them(formula, read):
    """Powers are read back in [] and fractions in {}."""
    model = load({"variables": dict.fromkeys("abc", 1), "minimize": formula}).symbolic()
    markup = Typesetter().set(model.objective)
    ElementTree.fromstring(markup)
    for tag, (opening, closing) in {"msup": "[]", "mfrac": "{}"}.items():
        markup = markup.replace(f"<{tag}>", opening).replace(f"</{tag}>", closing)
    assert re.sub("<[^>]*>", "", markup).replace("&lt;", "<") == read


def test_a_huge_model_is_set_in_part():
    names = [f"x{number}" for number in range(2000)]
    markup = typeset(load({"variables": dict.fromkeys(names, 1), "minimize": " + ".join(names)}))
    assert "(2,000 terms)" in markup and "1,970 more" in markup and len(markup) < 40_000
