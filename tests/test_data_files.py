"""Tables and matrices in CSV files and workbooks, and rows and lists that could be misread."""

import io
import json
import re
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from command_line import nlpsolve
from model_files import refusal, save, starts

from nlpsolve.loading import load
from nlpsolve.model import limits

MISREAD = Path(__file__).parent / "misread"
ROWS = [["Name", "Unit cost"], ["São Paulo", 1234.5], ["NA", -0.0515], ["007", 2]]
COSTS = {"x[São Paulo]": 1234.5, "x[NA]": -0.0515, "x[007]": 2}


def table(folder, content, name="data.csv", **keys):
    spec = {"file": str(save(folder, content, name)), "key": "name"} | keys
    return {"tables": {"t": spec}, "variables": {"x[r in t]": "r.unit_cost"}}


def workbook(**sheets):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(stream)
    return stream.getvalue()


def with_sheet_changed(content, old, new):
    stream = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as source, zipfile.ZipFile(stream, "w") as target:
        for name in source.namelist():
            target.writestr(name, re.sub(old, new, source.read(name)))
    return stream.getvalue()


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        ("Name,Unit cost\nSão Paulo,1234.5\nNA,-5.15%\n007,2\n", {}),
        (
            "NAME;unit-cost;\r\nSão Paulo;1.234,50 €;\r\nNA;-5,15 %;\r\n007;2;\r\n".encode(
                "cp1252"
            ),
            {},
        ),
        ('Costs, 2030\n\nnote,name,Unit cost\nx,São Paulo,"$1,234.50"\n,NA,(0.0515)\n,007,2\n', {}),
        (
            "name\tunit_cost\n\tEUR\nSão\u00a0Paulo\t1234.5\nNA\t-0.0515\n007\t2\n".encode(
                "utf-16"
            ),
            {},
        ),
        ("São Paulo,1234.5\nNA,-0.0515\n007,2\n", {"columns": ["name", "unit cost"]}),
        ("name,unit_cost\nSão Paulo,1234.5\nx,\nNA,-0.0515\ny,n/a\n007,2\n", {"missing": "skip"}),
        (
            "name,unit_cost\nSão Paulo,1234.5\nNA,-0.0515\n007,2\n".encode("cp850"),
            {"encoding": "cp850"},
        ),
        (workbook(Costs=ROWS), {}),
        (workbook(Cover=[["Made for us"]], Costs=[[], ["Costs"], *([None, *r] for r in ROWS)]), {}),
        (workbook(Old=[ROWS[0], ["a", 1]], Costs=ROWS), {"sheet": "costs"}),
        (workbook(Old=[ROWS[0], ["a", 1]], T=ROWS), {}),
    ],
    ids=lambda value: "",
)
def test_same_table(tmp_path, content, keys):
    assert starts(table(tmp_path, content, **keys)) == COSTS


def test_skipped_rows_are_noted_and_only_cells_that_are_read_count(tmp_path):
    loaded = load(table(tmp_path, "name,unit_cost,other\na,1,\nb,,5\nc,7,\n", missing="skip"))
    assert list(loaded.program.variable_names) == ["x[a]", "x[c]"]
    assert loaded.notes == ("Table t leaves out row 3, for want of a value.",)


NO_VALUE = b"<v ?/>|<v></v>"
FORMULA = workbook(Costs=[*ROWS[:2], ["b", "=B2*2"]])


@pytest.mark.parametrize(
    ("content", "keys", "words"),
    [
        (workbook(Costs=ROWS), {"sheet": "Cost"}, "no sheet 'Cost'"),
        (workbook(Costs=ROWS), {"sheet": "Plants"}, "Its sheets are Costs."),
        (workbook(Costs=[*ROWS, ["b", "dear"]]), {}, "sheet Costs: 'dear' in cell B5"),
        (workbook(Costs=[*ROWS, ["b", "#DIV/0!"]]), {}, "'#DIV/0!' in cell B5"),
        (FORMULA, {}, "'=B2*2' in cell B3, column 'Unit cost', is a formula with no saved value"),
        (with_sheet_changed(FORMULA, NO_VALUE, b"<v>0</v>"), {}, "no saved value"),
        (workbook(Costs=[]), {}, "the sheet is empty"),
        (workbook(Costs=ROWS)[:900], {}, "not a readable .xlsx workbook"),
        (with_sheet_changed(FORMULA, b"</row>", b"</wor>"), {}, "not a readable .xlsx workbook"),
        ("name,unit_cost\na,1\n", {"sheet": "Costs"}, "has no sheets"),
        ("name,unit_cost\na,1\n", {"encoding": "rot13"}, "no encoding 'rot13'"),
        ("name,unit_cost\na,1\n", {"missing": "drop"}, "missing must be skip or error"),
        ("name,Unit cost,unit-cost\na,1,2\n", {}, "two such columns"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_files(tmp_path, content, keys, words):
    assert words in str(refusal(table(tmp_path, content, "data.xlsx", **keys)))


def test_a_formula_is_read_by_its_saved_value(tmp_path):
    saved = with_sheet_changed(FORMULA, NO_VALUE, b"<v>2469</v>")
    assert starts(table(tmp_path, saved))["x[b]"] == 2469


def test_a_workbook_may_not_unpack_past_the_limit(tmp_path, monkeypatch):
    content = workbook(Costs=[*ROWS, ["x" * 30_000, 1]])
    monkeypatch.setattr(limits, "FILE_BYTES", 2 * len(content))
    assert "unpacks to more than" in str(refusal(table(tmp_path, content)))


def matrix(folder, content, entries, **keys):
    spec = {"file": str(save(folder, content, "m.csv"))} | keys
    variables = {f"x{number}": f"m[{entry}]" for number, entry in enumerate(entries.split())}
    return {"parameters": {"m": spec}, "variables": variables}


@pytest.mark.parametrize(
    ("content", "entries", "keys"),
    [
        (",a,b\na,1.5,2\nb,7,4\n", "a,a b,a", {}),
        ("from/to;b;a\nb;4;7\na;2;1,5\n", "a,a b,a", {}),
        ("Distances\n\n,A,B,note\na,1.5,,x\nb,7,4,y\n", "a,a b,a", {}),
        ("b,a,\n2,1.5,a\n4,7,b\n", "a,a b,a", {}),
        ('"a" ,"b"\n"a",1.5,2\n"b",7,4\n', "a,a b,a", {}),
        ("a,b\n1.5,7\n7,4\n", "a,a b,a", {}),
        ("a,b\n1.5,2\n7,4\n3,3\n", "1,a 2,a", {}),
        ("1.5,2\n7,4\n", "1,1 2,1", {}),
        ("1.5 2\n7 4\n", "1,1 2,1", {}),
        ("1,5;2\n7;4\n", "1,1 2,1", {}),
        (",0,1\n0,1.5,2\n1,7,4\n", "0,0 1,0", {}),
        ("site,2030,2040\na,1.5,2\nb,7,4\n", "a,2030 b,2030", {}),
        ("a,1.5,2\nb,7,4\n", "a,1 b,1", {}),
        ("year,a,b\n2040,7,4\n2030,1.5,2\n", "2030,a 2040,a", {"key": "year"}),
        ("period,load\nday,7\nnight,1.5\n", "night day", {}),
        ("day,7\nnight,1.5\n", "night day", {}),
        ("night,day\n1.5,7\n", "night day", {}),
        ("from,to,km\na,b,1.5\na,c,7\n", "a,b a,c", {}),
        ("name,low,high\nb,0,7\na,0,1.5\n", "a b", {"key": "name", "column": "high"}),
        ("1.5\n7\n", "1 2", {}),
        ("height\n1,5\n7\n", "1 2", {}),
        ("5,1.5\n2,7\n", "1 2", {"column": 2}),
        ("2,1.5\n5,7\n", "1 2", {"column": 2, "header": "no"}),
        (",a,b,c\n,km,km,km\na,1.5,2,0\nb,7,4,0\n", "a,a b,a", {}),
        (workbook(M=[[None, "a", "b"], ["a", 1.5, 2], ["b", 7, 4]]), "a,a b,a", {}),
        (workbook(M=[["to", "a", "b"], ["a", 1.5, 2, "see"], ["b", 7, 4]]), "a,a b,a", {}),
        (workbook(M=[["b", "a"], [2, 1.5, "a"], [4, 7, "b"]]), "a,a b,a", {}),
    ],
    ids=lambda value: "",
)
def test_same_values(tmp_path, content, entries, keys):
    assert list(starts(matrix(tmp_path, content, entries, **keys)).values()) == [1.5, 7]


@pytest.mark.parametrize(
    ("content", "entries", "words"),
    [
        (",a,b\na,1,\nb,7,4\n", "a,b", "m.csv:2: row 2 has no value in column 'b'"),
        (",a,b\na,1,two\nb,7,4\n", "a,a", "'two' in row 2, column 'b', is not a number"),
        (",a,b\na,1,2\na,7,4\n", "a,a", "is given twice"),
        (",a,c\na,1,2\nb,7,4\n", "a,b", "'b' is not a key of m"),
    ],
)
def test_bad_matrices(tmp_path, content, entries, words):
    assert words in str(refusal(matrix(tmp_path, content, entries)))


def test_a_matrix_must_match_its_set(tmp_path):
    file = str(save(tmp_path, ",a,b\na,1,2\nb,7,4\n", "m.csv"))
    model = {"variables": {"x[i in s, j in s]": "m[i, j]"}, "parameters": {"m": {"file": file}}}
    assert list(starts(model | {"sets": {"s": ["b", "a"]}}).values()) == [4, 7, 2, 1]
    error = str(refusal(model | {"sets": {"s": ["a", "B"]}}))
    assert "'B' in entry 2 of s, is not a key of m" in error and "m.csv" in error
    model["parameters"] = {"m[i in s, j in s]": {"file": file}}
    assert "m.csv:3: 'b' in row 3" in str(refusal(model | {"sets": {"s": ["a"]}}))


def test_the_advice_for_a_file_without_a_header_works(tmp_path):
    def model(content, **keys):
        spec = {"csv": str(save(tmp_path, content, "d.csv"))} | keys
        return {"parameters": {"h": spec}, "variables": {"x": "h[1]"}}

    assert "as in `column: 2`" in str(refusal(model("1,5\n3,6\n")))
    assert "as in `column: 2`" in str(refusal(model("1,5\n3,6\n", column="height")))
    assert starts(model("1,5\n3,6\n", column=2)) == starts(model("5\n6\n")) == {"x": 5}


def test_a_set_from_a_column(tmp_path):
    file = str(save(tmp_path, "unit,fuel\na,gas\nb,coal\nc,gas\n", "d.csv"))
    model = {"sets": {"fuels": {"file": file, "column": "fuel"}}, "variables": {"x[f in fuels]": 0}}
    assert list(starts(model)) == ["x[gas]", "x[coal]"]


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("comment_row.yaml", "comment_row.csv, row 3, '#1', looks like a comment"),
        ("mean_and_deviation.yaml", "mean_and_deviation.csv, row 5, 'Mean', equals"),
        ("subtotal.yaml", "subtotal.csv, row 4, 'North Total', equals"),
        ("list_decimal_commas.yaml", "line 2, '1,5' is two entries"),
        ("list_thousands.yaml", "line 2, '1,000' is two entries"),
        ("list_thousands_text.nlp", "line 1, '1,000' is two entries"),
        ("list_spaces.yaml", "line 2, '3 -1 -2' is one entry"),
    ],
)
def test_nothing_is_misread_in_silence(name, words):
    assert words in json.loads(nlpsolve("run", MISREAD / name, "--json").out)["notes"][0]
    assert words in nlpsolve("check", MISREAD / name).words


def notes_on(folder, rows, header="name,v"):
    file = str(save(folder, "\n".join([header, *rows.split()]).replace("~", ""), "d.csv"))
    variables = {"x": "sum(r.v for r in t)"}
    return " ".join(load({"tables": {"t": file}, "variables": variables}).notes)


@pytest.mark.parametrize(
    ("header", "rows", "line"),
    [
        ("name,v", "a,1.5 b,2.5 Jumla,4", 4),
        ("name,v", "a,10 b,20 Yhteensä,30 c,7", 4),
        ("name,v", "a,1.5 b,2.5 ,4 c,3", 4),
        ("name,v", "a,1.5 b,2.5 Mittel,2 c,3 d,5 Mittel,4", 4),
        ("name,v", "a,1.5 Jumla,1.5 c,3 d,5 Jumla,8", 3),
        ("name,v", "Итого,11 a,1.5 b,2.5 c,7", 2),
        ("name,v", "a,1.52 b,2.51 c,7.14 Moyenne,3.72 Écart,3.00", 5),
        ("name,v", "a,1.52 b,2.51 c,7.14 Pienin,1.52 Suurin,7.14 Keskiarvo,3.72", 5),
        ("name,v", "a,1.52 b,2.51 c,9.14 Hajonta,4.14", 5),
        ("name,v", "a,1 b,5 c,8 ~ Kiwango,2", 6),
        ("name,v", "a,1 Subtotal,1 c,8 d,2", 3),
        ("t,v", "0,1.5 1,2.5 //2,99 3,3", 4),
        ("t,v", "0,1.5 1,2.5 2,9 平均値,7", 5),
        ("v", "1.5 2.5 7 11", 5),
        ("v", "1.5 2.5 8 4", 5),
        ("u,v,w", "1,4,0.5 7,2,0.1 8,6,0.3 2,2,0.2", 4),
    ],
)
def test_summaries_are_noted_in_any_language(tmp_path, header, rows, line):
    assert f"d.csv, row {line}" in notes_on(tmp_path, rows, header)


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("v", "1 2 3"),
        ("v", "5 5 5 5"),
        ("v", "0 0 4 4 0 1"),
        ("name,v", "a,1 b,2 c,3"),
        ("name,v", "night,10 day,20 evening,30 dawn,40"),
        ("name,v", "#1,4 #2,9 #3,2"),
        ("t,v", "1,0.2 2,0.3 3,0.5 4,0.6"),
    ],
)
def test_plain_data_are_not_noted(tmp_path, header, rows):
    assert not notes_on(tmp_path, rows, header)


def test_measurements_are_seldom_taken_for_summaries(tmp_path):
    generator, noted = np.random.default_rng(0), 0
    for _ in range(100):
        values = generator.normal(generator.choice([0, 20]), 3, generator.integers(5, 200))
        noted += bool(notes_on(tmp_path, " ".join(f"p{k},{v:.2f}" for k, v in enumerate(values))))
    assert noted <= 3


@pytest.mark.parametrize(
    ("written", "is_noted"),
    [
        *(("[1,000,2,500]", True), ("[[1,5, 2], [3, 4, 5]]", True), ("[2 pi, 1]", True)),
        *(("[100,200,300]", False), ("[1,2,\n    3,4]", False), ("[3 - 1, -2, 1e-3]", False)),
        ("[[1,2], [3,4]]", False),
    ],
)
def test_lists(tmp_path, written, is_noted):
    path = save(tmp_path, f"parameters:\n  c: {written}\nvariables: [x]")
    assert bool(load(path).notes) == is_noted


def test_a_comma_inside_a_value_by_name_is_refused(tmp_path):
    path = save(tmp_path, "parameters:\n  c: {a: 1,500, b: 2}\nvariables: [x]")
    assert "A comma separates entries here" in str(refusal(path))
