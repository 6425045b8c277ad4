"""Files of earlier releases must keep their meaning. Add folders to released/; never edit one."""

import json
import shutil
from pathlib import Path

import pytest
from command_line import nlpsolve, read_lines

from nlpsolve import solve

RELEASES = sorted((Path(__file__).parent / "released").iterdir())
MODELS = ["fence.yaml", "fence.json", "fence.nlp", "fence.nl"]


@pytest.fixture(autouse=True, params=RELEASES, ids=lambda folder: folder.name)
def release(request, tmp_path, monkeypatch):
    shutil.copytree(request.param, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def shape(value):
    """The keys at every depth, and the kind of each value."""
    if isinstance(value, dict):
        return {(key, *rest) for key, entry in value.items() for rest in shape(entry)}
    return {(type(value).__name__,)}


@pytest.mark.parametrize("file", MODELS)
def test_models(file):
    result = solve(file)
    assert (result.status, result.objective) == ("optimal", pytest.approx(50))
    assert result.variables == pytest.approx({"side[1]": 10, "side[2]": 5, "gate": 2})
    prices = {"money": 2.5, "room[1]": 0, "room[2]": 0}
    assert result.multipliers == pytest.approx(prices, abs=1e-6)
    assert result.bound_multipliers["gate"] == pytest.approx(-2)


def test_a_record_is_a_warm_start():
    result = solve("fence.yaml", warm_start="result.json")
    assert (result.status, result.iterations) == ("optimal", 0)


def test_a_record_is_verified():
    record = json.loads(nlpsolve("verify", "fence.yaml", "result.json", "--json").out)
    assert (record["verified"], record["objective"]) == (True, pytest.approx(50))


def test_records_keep_their_fields():
    today = json.loads(nlpsolve("run", "fence.yaml", "--sensitivity", "--json").out)
    assert shape(json.loads(Path("result.json").read_text())) <= shape(today)
    nlpsolve("batch", "fence.yaml", "--jobs", 1, "--output", "today.jsonl")
    assert shape(read_lines(Path("results.jsonl"))[0]) <= shape(read_lines(Path("today.jsonl"))[0])


@pytest.mark.parametrize("baseline", ["baseline.jsonl", "results.jsonl"])
def test_baselines(baseline):
    command = ["batch", "--jobs", 1, "--baseline", baseline, "--margin", 1000]
    assert nlpsolve(*command, *MODELS).status == 0
    poorer = nlpsolve(*command, "fence.nlp", "--set", "budget=20")
    assert poorer.status == 1
    assert "objective went from 50 to 12.5" in poorer.words
