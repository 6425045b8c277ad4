"""The files around a model: its data, records saved by other tools, and where outputs go."""

import json
import subprocess
from pathlib import Path

import pytest
from command_line import COMMAND, NEAREST, nlpsolve, read_lines, write

DATA = "height\n1\n3\n"
FIT = """\
parameters: {shift: 0, height: {csv: data.csv}}
variables: {level: 0}
objective: sum((level + shift - height[i])^2 for i in 1..2)
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in {"data.csv": DATA, "fit.yaml": FIT, "nearest.yaml": NEAREST}.items():
        write(Path(name), text)


@pytest.mark.parametrize(
    "command",
    [
        "run fit.yaml --output",
        "compare fit.yaml --output",
        "sweep fit.yaml --over shift=0:1:2 --csv",
        "batch . --csv",
        "batch . --save-baseline",
    ],
)
def test_no_output_replaces_a_models_data(command):
    outcome = nlpsolve(*command.split(), "./data.csv")
    assert (outcome.status, Path("data.csv").read_text()) == (2, DATA)
    assert "already reads" in outcome.err


@pytest.mark.parametrize("name", ["-", ""])
def test_an_output_needs_a_name(name):
    outcome = nlpsolve("run", "fit.yaml", "--output", name)
    assert outcome.status == 2
    assert "/dev/stdout" in outcome.err


@pytest.mark.parametrize("flags", ["", "--quiet", "--multistart 2 --jobs 1"])
def test_what_was_assumed_is_shown_once_and_recorded(flags):
    outcome = nlpsolve("run", "fit.yaml", "--output", "fit.json", *flags.split())
    assert outcome.words.count("`objective` is minimized") == 1
    assert "`objective` is minimized" in json.loads(Path("fit.json").read_text())["notes"][0]


def test_a_batch_records_what_was_assumed():
    nlpsolve("batch", "fit.yaml", "--jobs", 1, "--output", "all.jsonl")
    assert "`objective` is minimized" in read_lines(Path("all.jsonl"))[0]["notes"][0]


def test_options_without_a_method_wait_for_one():
    write(Path("fit.yaml"), FIT + "options: {update: dfp}\n")
    assert nlpsolve("run", "fit.yaml", "--method", "fsqp").status == 0


def test_a_record_is_not_taken_for_a_model():
    nlpsolve("run", "fit.yaml", "--output", "fit.json")
    assert "a result record, not a model" in nlpsolve("run", "fit.json").err


@pytest.mark.parametrize(
    ("typed", "meant"), [("fit.yml", "fit.yaml"), ("Nearst", "nearest.yaml"), ("nope.yaml", None)]
)
def test_a_missing_file_is_likened_by_its_stem(typed, meant):
    lines = nlpsolve("run", typed).err.splitlines()
    assert lines[1:] == ([f"Did you mean '{meant}'?"] if meant else [])


@pytest.mark.parametrize("encoding", ["utf-16", "utf-8-sig", "cp1252"])
def test_records_and_baselines_as_windows_saves_them(encoding):
    record = {"file": "nearest.yaml", "name": "côté", "method": "auto", "status": "optimal"}
    record |= {"objective": 0.25, "variables": {"x": 1.5, "y": 0.5}}
    Path("old.json").write_bytes(f"{json.dumps(record, ensure_ascii=False)}\r\n".encode(encoding))
    assert nlpsolve("verify", "nearest.yaml", "old.json").status == 0
    outcome = nlpsolve("batch", "nearest.yaml", "--jobs", 1, "--baseline", "old.json")
    assert "objective went from 0.25 to 0.5" in outcome.words


def test_a_mistyped_status_does_not_excuse_a_regression():
    write(Path("old.jsonl"), '{"file": "fit.yaml", "method": "auto", "status": "Optimal"}\n')
    outcome = nlpsolve("batch", "fit.yaml", "--baseline", "old.jsonl")
    assert outcome.status == 2
    assert "old.jsonl:1" in outcome.err


def test_a_closed_standard_output():
    shell = ["sh", "-c", '"$@" >&-', "sh", *COMMAND, "run", "fit.yaml", "--output", "fit.json"]
    ended = subprocess.run(shell, capture_output=True, check=False)
    assert (ended.returncode, ended.stderr) == (0, b"")
    assert json.loads(Path("fit.json").read_text())["objective"] == pytest.approx(2)


def test_a_fault_in_a_file_is_told_once_for_all_methods():
    write(Path("fit.yaml"), FIT + "constraints: [level level >= 0]\n")
    outcome = nlpsolve("batch", "fit.yaml", "--jobs", 1, "--method", "sqp", "--method", "ipm")
    assert (outcome.status, outcome.out.count("an operator is missing")) == (1, 1)
