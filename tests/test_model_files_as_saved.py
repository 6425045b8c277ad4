"""Files as editors and spreadsheets save them read like clean ones, or say why they cannot."""

import pytest
from model_files import contents, refusal, save

from nlpsolve.loading import load

CLEAN = """\
variables:
  x:
    start: 3
    lower: -1
  y: {start: 2, upper: 9}
minimize: x^2 - 2*y^-1
constraints:
  limit: x*y <= 4
  floor: x >= 1
"""


def replaced(**pairs):
    text = CLEAN
    for old, new in pairs.items():
        text = text.replace(old, new)
    return text


@pytest.mark.parametrize(
    "content",
    [
        *(
            CLEAN.encode(name)
            for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
        ),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("  ", "\t"),
        CLEAN.replace("  floor", "\tfloor"),
        CLEAN.replace(": ", ":\t"),
        CLEAN.replace(" ", "\u00a0"),
        CLEAN.replace(" ", "\u3000"),
        CLEAN.replace(": ", "：").replace(", ", "，"),
        replaced(variables="Variables", start="START", minimize="Minimise"),
        replaced(constraints="subject to", start="x0", lower="lb", upper="ub"),
        replaced(constraints="subject_to", minimize="objective"),
        replaced(**{"<=": "≤", ">=": "≥", "-": "−", "2*": "2×", "*y": "·y", "^2": "²"}),
        replaced(**{"^-1": "⁻¹", "x*y <= 4": "ｘ＊ｙ ＜＝ ４", "  y:": "  ｙ:"}),
        ("# it’s für\n" + replaced(**{"^2": "²", "*": "×", " - ": " – "})).encode("cp1252"),
        ("# 面積を最小に\n" + replaced(**{"<=": "≦", "*": "×"})).encode("cp932"),
    ],
    ids=lambda content: "",
)
def test_same_model(tmp_path, content):
    assert contents(save(tmp_path, content, "saved.yaml")) == contents(save(tmp_path, CLEAN))


@pytest.mark.parametrize(
    ("name", "encoding", "label"), [("面積", "cp932", "Shift-JIS"), ("größe", "cp1252", "1252")]
)
def test_a_code_page_is_named(tmp_path, name, encoding, label):
    loaded = load(save(tmp_path, f"variables:\n  {name}: 1".encode(encoding)))
    assert list(loaded.program.variable_names) == [name]
    assert label in loaded.notes[0]


def test_a_description_keeps_its_punctuation(tmp_path):
    assert (
        load(save(tmp_path, "description: 目的：最小，“最大”\n" + CLEAN)).description
        == "目的：最小，“最大”"
    )


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("variables:\n  x:\n\tstart: 1\n", "tab here leaves the indentation unclear"),
        ("# é é\n".encode() + b"# \xe9\n" + CLEAN.encode(), ":2: the text is damaged"),
        (b"PK\x03\x04....", "spreadsheet"),
    ],
)
def test_unclear_files(tmp_path, content, words):
    assert words in str(refusal(save(tmp_path, content)))


def model_of(folder, content, **keys):
    save(folder, content, "data.csv")
    column = {"csv": folder / "data.csv", "column": "height"} | keys
    return {"parameters": {"h": column}, "variables": {"x[i in 1..len(h)]": "h[i]"}}


@pytest.mark.parametrize(
    "content",
    [
        "t,height\n1,1.5\n2,-2\n3,1234.25\n",
        "t,height\r\n1,1.5\r\n2,-2\r\n3,1234.25".encode("utf-8-sig"),
        "t\theight\n1\t1.5\n2\t-2\n3\t1234.25\n".encode("utf-16"),
        "t;height\n1;1,5\n2;-2\n3;1234,25\n",
        "sep=;\nt;height\n1;1,5\n2;−2\n3;1.234,25\n",
        't,height\n1,"1,5"\n2,-2\n3,"1 234,25"\n',
        't,height\n1,1.5\n2,-2\n3,"1,234.25"\n',
        "height\n1,5\n-2\n1234,25\n",
        "height, as measured\n\nt, Height ,note\n1,1.5,a\n,,\n\n2,-2\n3,1.23425E+03,b\n\n",
        "height\nHöhe;;\nt;height;\n1;1,5;\n;;\n2;-2;\n3;1234,25;\n".encode("cp1252"),
        "測定,\n時刻,height\n1,１.５\n2,-2\n3,1234.25\n".encode("cp932"),
    ],
    ids=lambda content: "",
)
def test_same_column(tmp_path, content):
    assert load(model_of(tmp_path, content)).program.start.tolist() == [1.5, -2, 1234.25]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("t,height\n1,2\n2,\n3,4\n", "row 3 has no value in column 'height'"),
        ("t,height\n1,2\n2\n", "row 3 has no value"),
        ('height\n1\n""\n2\n', "row 3 has no value"),
        ("t,height\n1,2\n2,#N/A\n", "'#N/A' in row 3"),
        ("t,height\n1,nan\n", "'nan' in row 2"),
        ("t,height\n1,5 m\n", "'5 m' in row 2"),
        ("t,height\n1,1,5\n", "row 2 has 3 cells"),
        ("t;height\n1;1,5\n2;2.5\n", "'2.5' in row 3"),
        ("t;height\n1;1.234\n", "could be a decimal or a number of thousands"),
        ('t,height\n1,"1,234"\n', "could be a decimal or a number of thousands"),
        ("t,height\na,1\nb,2\nTotal,3\n", "looks like a summary"),
        ("t,heigth\n1,2\n", "Did you mean 'heigth'?"),
        ("height,height\n1,2\n", "two columns"),
        ("t,height\n", "no rows"),
        ("", "empty"),
    ],
)
def test_unclear_columns(tmp_path, content, words):
    assert words in str(refusal(model_of(tmp_path, content)))


@pytest.mark.parametrize(("mark", "expected"), [("point", 1.234), ("comma", 1234)])
def test_the_decimal_mark_can_be_stated(tmp_path, mark, expected):
    assert load(model_of(tmp_path, "t;height\n1;1.234\n", decimal=mark)).program.start == expected


def test_a_column_in_plain_text(tmp_path):
    save(tmp_path, "wet height\n4\n", "my data.csv")
    text = 'param h = {csv: my data.csv, column: "wet height"}\nvar x start h[1]'
    assert load(save(tmp_path, text, "m.nlp")).program.start == 4
    (tmp_path / "my data.csv").unlink()
    assert "m.nlp:1:17: the data file my data.csv does not" in str(refusal(tmp_path / "m.nlp"))
