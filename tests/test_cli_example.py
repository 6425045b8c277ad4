"""`nlpsolve example`, and the model in `--help`."""

import json
import textwrap

import pytest
from command_line import nlpsolve, write
from model_files import EXAMPLES

from nlpsolve.cli.example import data_files, examples


def test_the_list_has_every_packaged_file():
    listed = nlpsolve("example").out
    assert all(f"\n{name} " in listed for name in examples())
    used = {path for model in examples().values() for path in (model, *data_files(model))}
    assert used == set(EXAMPLES.iterdir())


def test_an_example_is_printed_as_it_is():
    assert nlpsolve("example", "hs71").out == (EXAMPLES / "hs71.yaml").read_text()
    assert "--into" in nlpsolve("example", "pipes").err
    assert "Did you mean 'pipes'?" in nlpsolve("example", "pipe").err
    assert nlpsolve("example", "../cli/example.py").status == 2


def test_an_example_is_written_with_its_data_and_overwrites_nothing(tmp_path):
    folder = tmp_path / "new" / "folder"
    assert nlpsolve("example", "pipes", "--into", folder).status == 0
    assert nlpsolve("run", folder / "pipes.yaml", "--quiet").status == 0
    assert nlpsolve("example", "pipes", "--into", folder).status == 0
    (folder / "pipes.yaml").unlink()
    write(folder / "pipes.csv", "mine")
    assert nlpsolve("example", "pipes", "--into", folder).status == 2
    assert (folder / "pipes.csv").read_text() == "mine" and not (folder / "pipes.yaml").exists()
    assert nlpsolve("example", "hs71", "--into", folder / "pipes.csv").status == 2


def test_the_model_in_the_help_solves(tmp_path):
    shown = nlpsolve("--help").out
    text = textwrap.dedent(shown[shown.index("    variables:") :].partition("\n\n")[0])
    record = json.loads(nlpsolve("run", write(tmp_path / "box.yaml", text), "--json").out)
    assert record["objective"] == pytest.approx(4)
