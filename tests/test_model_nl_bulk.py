"""A long .nl file is read in bulk, and must mean what it means when read record by record."""

import csv
import json
import random
import struct
from math import inf

import numpy as np
import pytest
from command_line import nlpsolve
from model_files import save

from nlpsolve.core.errors import InputError
from nlpsolve.formats import nl_file
from nlpsolve.formats.bundle import Bundle
from nlpsolve.loading import load
from nlpsolve.model.bulk import BulkModel

VARIABLES, ROWS, DEFINED = 5, 8, 6


def header(form, variables, rows, entries, arithmetic=0):
    lines = [f"{form}3 1 1 0", f"{variables} {rows} 1 0 0 0", "0 1", "0 0", "0 2 0"]
    return "\n".join([*lines, f"0 0 {arithmetic} 1", "0 0 0 0 0", entries, "0 0", "0 0 0 0 0\n"])


def as_text(records, variables=VARIABLES, rows=ROWS):
    lines = (f"{letter}{' '.join(map(str, fields))}\n" for letter, *fields in records)
    return (header("g", variables, rows, "0 0") + "".join(lines)).encode()


def as_binary(records, order):
    data = header("b", VARIABLES, ROWS, "0 0", 1 if order == "<" else 2).encode()
    for letter, *fields in records:
        data += letter.strip().encode()
        for value in fields:
            if isinstance(value, str):
                data += struct.pack(f"{order}i", len(value)) + value.encode()
            else:
                data += struct.pack(order + ("d" if isinstance(value, float) else "i"), value)
    return data


def outline(draw, depth):
    """An expression's records, with None for each leaf's number."""
    kind = draw.choice("vvn" if depth == 0 else "vbbbbupsa")
    if kind in "vn":
        return [(kind, None)]
    if kind == "s":
        count = draw.choice([1, 3, 9])
        parts = [one for _ in range(count) for one in outline(draw, min(depth - 1, 1))]
        return [("o", 54), ("", count), *parts]
    inner = outline(draw, depth - 1)
    if kind == "b":
        return [("o", draw.choice([0, 1, 2, 2, 3])), *inner, *outline(draw, depth - 1)]
    if kind == "u":
        return [("o", draw.choice([16, 16, 41, 46, 77])), *inner]
    if kind == "a":
        return [("o", 5), ("o", 15), *inner, ("n", draw.choice([2.0, 2.3]))]
    return [("o", 5), *inner, ("n", None)]


def random_records(seed):
    draw = random.Random(seed)
    outlines = [outline(draw, draw.randrange(4)) for _ in range(3)]

    def number():
        return draw.choice([0.0, 1.0, 2.0, 2.0, 3.0, -1.0, 0.5, 1.25, -7e-3, draw.random()])

    def expression(known):
        leaves = {"v": lambda: draw.randrange(known), "n": number}
        return [(a, leaves[a]() if b is None else b) for a, b in draw.choice(outlines)]

    def pairs(count, below):
        return [("", index, number()) for index in draw.sample(range(below), count)]

    def limits(count):
        kinds = [("0 ", -1.0, 4.0), ("1 ", 3.0), ("2 ", -2.5), ("3",), ("4 ", 1.5)]
        return draw.choices(kinds, k=count)

    records, known = [("S", 4, 2, "scaling_factor"), *pairs(2, VARIABLES)], VARIABLES
    for _ in range(draw.choice([0, DEFINED])):
        count = draw.choice([0, 0, 2])
        records += [("V", known, count, 0), *pairs(count, known), *expression(known)]
        known += 1
    for row in range(ROWS):
        records += [("C", row), *expression(known)]
    records += [("O", 0, draw.randrange(2)), ("o", 54), ("", 12)]
    records += [one for _ in range(12) for one in expression(known)]
    records += [("d", 2), *pairs(2, ROWS), ("x", 3), *pairs(3, VARIABLES)]
    records += [("r",), *limits(ROWS), ("b",), *limits(VARIABLES), ("k", 1), ("", 1)]
    for row in draw.sample(range(ROWS), 4):
        records += [("J", row, 2), *pairs(2, VARIABLES)]
    return [*records, ("G", 0, 3), *pairs(3, VARIABLES)]


@np.errstate(all="ignore")
def meaning(data, monkeypatch, long_file):
    """Whether it was read in bulk, the numbers that a method sees, and all else or the error."""
    monkeypatch.setattr(nl_file, "LONG_FILE", long_file)
    try:
        file = nl_file.read_nl(Bundle("model.nl", data, is_sealed=True))
        program = load(file.model).program
    except InputError as error:
        return False, np.zeros(0), str(error)
    point = program.evaluate(np.linspace(0.6, 1.3, program.variable_count))
    numbers = [program.start, program.lacks_start, program.lower, program.upper, point.constraints]
    numbers += [program.constraint_lower, program.constraint_upper, [point.objective]]
    if point.is_finite:
        hessian = program.hessian_values(point, np.arange(1.0, program.constraint_count + 1))
        numbers += [point.gradient, point.jacobian, program.hessian_pattern.dense(hessian)]
    rest = file.suffixes, file.model.shadow_prices, file.model.notes, program.sense
    return isinstance(file.model, BulkModel), np.concatenate(numbers, axis=None), rest


def is_read_in_bulk_alike(data, monkeypatch):
    (is_bulk, numbers, rest), (_, expected, same) = (
        meaning(data, monkeypatch, n) for n in (0, inf)
    )
    assert rest == same
    size = np.abs(expected[np.isfinite(expected)]).max(initial=1)
    np.testing.assert_allclose(numbers, expected, rtol=1e-9, atol=1e-13 * size)
    return is_bulk


@pytest.mark.parametrize("form", ["text", "<", ">"])
def test_random_models_mean_the_same(monkeypatch, form):
    seeds = range(40) if form == "text" else range(5)
    files = [
        as_text(r) if form == "text" else as_binary(r, form) for r in map(random_records, seeds)
    ]
    assert sum(is_read_in_bulk_alike(file, monkeypatch) for file in files) > len(files) / 2


def test_a_damaged_line_gets_the_same_message(monkeypatch):
    draw, lines = random.Random(0), as_text(random_records(5)).split(b"\n")
    others = [b"", b"v99", b"v-1", b"v1.0", b"nnan", b"n1e999", b"o2", b"7", b"0 2 1", b"C0", b"n-"]
    for position in draw.sample(range(10, len(lines)), 60):
        damaged = [*lines[:position], draw.choice(others), *lines[position + 1 :]]
        is_read_in_bulk_alike(b"\n".join(damaged), monkeypatch)


def long_fit(folder, count=400):
    """The sum of (x[i] - i)*(x[i] - i), written as a chain, with sqrt(x[0] + 4) >= 3."""
    records = [("C", 0), ("o", 39), ("o", 0), ("v", 0), ("n", 4), ("O", 0, 0)]
    records += [("o", 0)] * (count - 1)
    for index in range(count):
        records += [("o", 2), *[("o", 1), ("v", index), ("n", index + 1.0)] * 2]
    records += [("r",), ("2 ", 3), ("b",), *[("3",)] * count]
    save(folder, "".join(f"flow[{index}]\n" for index in range(count)), "long.col")
    return save(folder, as_text(records, count, 1), "long.nl")


def test_a_long_file_is_solved_and_shown_without_its_formulas(tmp_path, monkeypatch):
    monkeypatch.delattr(nl_file._Reader, "by_records")
    path, table = long_fit(tmp_path), tmp_path / "answer.csv"
    program = load(path).program
    assert len(program.terms.groups) == 2 and program.squares.count == 400
    assert "400 variables, 1 inequality" in nlpsolve("check", path).out
    shown = nlpsolve("run", path, "--csv", table).out
    assert "flow[1]" in shown and "380 more variables" in shown
    values = {
        row["name"]: float(row["value"]) for row in csv.DictReader(table.open(encoding="utf-8-sig"))
    }
    assert [values[name] for name in ("objective", "flow[0]", "flow[399]", "c1")] == pytest.approx(
        [16, 5, 400, 3]
    )


def test_a_long_file_is_still_explained_by_its_formulas(tmp_path):
    path, record, page = long_fit(tmp_path, 150), tmp_path / "r.json", tmp_path / "page.html"
    path.write_bytes(path.read_bytes() + b"# a comment\n" * 1000)
    program = load(path).program
    assert isinstance(program.source, BulkModel)
    assert "sqrt(flow[0] + 4)" in program.explain_failure(np.full(150, -9.0))
    nlpsolve("run", path, "--output", record, "--report", page)
    assert json.loads(record.read_text())["variables"]["flow[0]"] == pytest.approx(5)
    assert "<msqrt>" in page.read_text("utf-8")
    assert nlpsolve("verify", path, record, "--prove").status == 0
