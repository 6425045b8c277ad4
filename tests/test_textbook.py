"""Problems as a textbook prints them."""

from math import inf

import pytest
from model_files import at, contents, refusal, save

from nlpsolve.loading import load

PLAIN = """\
var x
var y
maximize 2*x^2 - 3*(y - x)
subject to
  x + 5*y <= 5
  x >= 0
  y >= 0
"""


def text(folder, content):
    return save(folder, content, "m.nlp")


@pytest.mark.parametrize(
    "content",
    [
        "max 2x^2 - 3(y - x)\ns.t.\n  x + 5y <= 5\n  x, y >= 0",
        "max f(x, y) = 2x² − 3(y − x)\ns.t. x + 5 y ≤ 5\nx ≥ 0, y ≥ 0",
        "Maximize profit: 2x^2 - 3(y - x)\nst\nx + 5y <= 5,\nx, y >= 0",
        "var x, y\nmax z = 2x^2 - 3(y - x) subject to x + 5y <= 5, x, y >= 0",
        "max 2x^2 - 3(y - x)\ns.t x + 5y <= 5; x >= 0\nand y >= 0",
        "var x, y\nsuch that\nx + 5y <= 5\nx, y >= 0\nmax: 2x^2 - 3(y - x)",
    ],
)
def test_same_model(tmp_path, content):
    assert contents(text(tmp_path, content)) == contents(save(tmp_path, PLAIN, "plain.nlp"))


@pytest.mark.parametrize(
    ("declaration", "expected"),
    [
        ("0 <= z <= 1", [[0], [0], [1]]),
        ("-1 <= x, y <= top, start 2", [[2, 2], [-1, -1], [5, 5]]),
        ("x >= 1, start 3, 0 <= y <= 2, z start 4", [[3, 0, 4], [1, 0, -inf], [inf, 2, inf]]),
        ("x[i in 1..2], upper [3, 4]", [[0, 0], [-inf, -inf], [3, 4]]),
        ("top >= z >= 1", [[1], [1], [5]]),
        ("x0, x1 >= 3, <= top", [[3, 3], [3, 3], [5, 5]]),
        ("x, x0 4, lower 1, upper 6", [[4], [1], [6]]),
        ("1 <= x[i in 1..2 if i <= 1] <= 2", [[1], [1], [2]]),
    ],
)
def test_bounds_in_a_declaration(tmp_path, declaration, expected):
    assert contents(text(tmp_path, f"param top = 5\nvar {declaration}"))["bounds"] == expected


def test_a_range_around_several_names_holds_for_each(tmp_path):
    path = text(tmp_path, "var x, y\ns.t.\n box: 0 <= x, y <= 1")
    assert contents(path)["limits"] == [[0, 0], [1, 1]]
    assert contents(path)["names"][2:] == ["box_1", "box_2"]
    assert load(path).notes == ("Line 3 was read as '0 <= x <= 1' and '0 <= y <= 1'.",)


def test_undeclared_variables_are_listed(tmp_path):
    loaded = load(text(tmp_path, "param a = 2\nmin a*x10 + x2 + x + y + 2xy + pi + e^x"))
    assert list(loaded.program.variable_names) == ["x", "x2", "x10", "xy", "y"]
    assert "its variables: x, x2, x10, xy, y." in loaded.notes[0]
    assert "write x*y" in loaded.notes[1]
    assert "e" in load(text(tmp_path, "min d^2 + e^2")).program.variable_names
    assert "unknown name 'y'" in str(refusal(text(tmp_path, "var x\nmin x + y")))


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        *(("2x^2", 18), ("-2x/4", -1.5), ("2(x - x^2)", -12), ("1/2*4x", 6), ("2sqrt(3x)", 6)),
        *(("2e + 1", 11), ("2e+1", 20), ("1e1x", 30), ("2 if x > 1 else 3x", 2), ("e^x", 125)),
    ],
)
def test_a_number_multiplies(formula, expected):
    model = {"parameters": {"e": 5}, "variables": {"x": 3}, "minimize": formula}
    assert at(load(model).program)[0] == expected


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("min 1/2x", "Write /2*x or /(2*x)."),
        ("min x^2y", "Write ^2*y or ^(2*y)."),
        ("min x^-2(y + 1)", "can be read in two ways"),
        ("min 1_000x", "no spaces or separators"),
        ("min x(1 - x)", "write x*(...)"),
        ("min x\ns.t.\nx <= 1,5y <= 2", "decimal point"),
        ("min x\ns.t.\nx <= 1, 5", "decimal point"),
        ("min x\ns.t.\nx >= 3   (2)", "may be a label"),
        ("min x\ns.t.\nx >= 3 (labour)", "may be a label"),
        ("min 5", "no variables"),
    ],
)
def test_what_people_read_differently_is_refused(tmp_path, content, words):
    assert words in str(refusal(text(tmp_path, content)))


def test_short_keywords_stay_free_among_constraints(tmp_path):
    names = "var set\nvar st\nvar table\nsubject to\n"
    relations = "set + 1 >= 2\nst - set == 0\nmax(set if st > 0 else 1, 2) <= 3\nmin: table <= 1"
    assert contents(text(tmp_path, names + relations))["names"][3:] == ["c1", "c2", "c3", "min"]


def test_a_column_called_t_is_not_subject_to(tmp_path):
    lines = "table d = [{t: 2}]\nvar x\nmin sum(x + s.t for s in d)\ns.t.\ns.t >= x for s in d"
    assert contents(text(tmp_path, lines))["values"] == [2, 2]


def test_a_leading_minus_in_yaml(tmp_path):
    content = "variables: {x: 3}\nminimize: - x + x^2\nconstraints:\n  a: - x <= 1\n"
    assert contents(save(tmp_path, content))["values"] == [6, -3]
    own_line = "variables: {x: 3}\nminimize:\n  - x + x^2\n"
    assert 'write "- x + x^2" in quotes' in str(refusal(save(tmp_path, own_line)))


def test_a_txt_file_may_be_plain_text_or_yaml(tmp_path):
    assert load(save(tmp_path, PLAIN, "m.txt")).program.variable_count == 2
    in_yaml = "variables: {x: 1}\nminimize: x^2 + "
    assert load(save(tmp_path, in_yaml + "1", "m.txt")).program.variable_count == 1
    assert "'y'" in str(refusal(save(tmp_path, in_yaml + "y", "m.txt")))


@pytest.mark.parametrize(
    ("area", "volume", "expected"),
    [
        ("2*pi*r*h", "pi*r^2*h = 355 mL", ["mL is a variable that multiplies a limit."]),
        ("2*pi*r*h", "pi*R^2*h = 355", ["R and r are two variables,"]),
        ("2πrh", "pi*r^2*h = 355", ["πrh is one variable. To multiply, write π*r*h."]),
        ("2*pi*r*h", "pi*r^2*h = 355\nh <= 3 r", []),
    ],
)
def test_a_slip_that_makes_a_variable_is_pointed_out(tmp_path, area, volume, expected):
    _, *notes = load(text(tmp_path, f"min 2*pi*r^2 + {area}\ns.t.\n{volume}\nr, h >= 0")).notes
    assert len(notes) == len(expected) and all(map(str.startswith, notes, expected))


@pytest.mark.parametrize("line", ["x, y integer", "x binary", "int x, y"])
def test_whole_numbers_are_refused_in_those_words(tmp_path, line):
    file = text(tmp_path, f"max 3x + 5y\ns.t.\n2x + 3y <= 10\n{line}")
    assert "whole numbers" in str(refusal(file))


def test_a_name_such_as_binary_does_not_hide_another_slip(tmp_path):
    assert "unexpected" in str(refusal(text(tmp_path, "min binary^2 + * x")))
