"""Bad input gets one message, with its place and a likely fix."""

import os
import random
import shutil
from contextlib import suppress

import pytest
from command_line import nlpsolve
from model_files import EXAMPLES, at, refusal, save

from nlpsolve.core.errors import InputError
from nlpsolve.loading import load
from nlpsolve.model import limits

HEAD = "parameters: {N: 3, w: [1, 2, 3]}\nvariables:\n  speed: 1\n  x[i in 1..N]: 1\n"


def assert_refused_at_mark(folder, marked, words, name="model.yaml"):
    """The caret must stand where the text has a `¦`."""
    before = marked[: marked.index("¦")].split("\n")
    error = refusal(save(folder, marked.replace("¦", ""), name))
    assert words in str(error)
    assert (error.place.line, error.place.column) == (len(before), len(before[-1]) + 1)


@pytest.mark.parametrize(
    ("marked", "words"),
    [
        ("minimize: 1 + ¦sped", "Did you mean 'speed'?"),
        ("minimize: 1 if N > 0 else ¦nothing", "unknown name 'nothing'"),
        ("minimize: sum(x[i] for i in 1..N) + ¦i", "unknown name 'i'"),
        ("minimize: >\n  speed +\n  2*\n   ¦sped\n", "unknown name"),
        ('minimize: "speed² × ¦sped"', "unknown name"),
        ("¦minimze: speed", "Did you mean 'minimize'?"),
        ("  y: {¦lowr: 0}", "Did you mean 'lower'?"),
        ("minimize: ¦sinn(speed)", "Did you mean 'sin'?"),
        ("minimize: speed ¦N", "write speed*N"),
        ("minimize: 1¦,5*speed", "decimal point"),
        ("minimize: 2*¦(speed + 1", "never closed"),
        ("minimize: speed +¦", "the formula ends"),
        ("minimize: ¦atan2(speed)", "takes 2 arguments"),
        ("minimize: ¦floor(speed)", "indices and parameters only"),
        ("¦minimize:", "objective is empty"),
        ("minimize: speed\n¦minimize: 1", "given twice"),
        ("minimize: speed\n¦maximize: 1", "both minimize and maximize"),
        ("  ¦speed: 2", "The first is on line 3"),
        ("define:\n  ¦N: 2", "given twice"),
        ("constraints:\n  a: speed >= 0\n  ¦a: speed <= 1", "given twice"),
        ("minimize: sum(¦x[i+1] for i in 1..N)", "x[4] is out of range when i = 3"),
        ("minimize: ¦w[0]", "The entries are w[1..3]"),
        ("minimize: ¦x", "takes 1 index"),
        ("minimize: x[N¦/2]", "whole number, not 1.5"),
        ("minimize: x[¦speed]", "cannot depend on a variable"),
        ("  ¦y[i in 1..N]: {lower: i, upper: 2}", "lower bound of y[3], 3, is above"),
        ("  y[i in 1..N]: {start: ¦[1, 2]}", "has 2 entries"),
        ("  y: {start: ¦inf}", "must be finite"),
        ("constraints:\n  a: speed ¦< 1", "Write <="),
        ("constraints:\n  a: 0 <= speed ¦>= 1", "do not form a range"),
        ("constraints:\n  a: 0 <= speed <= ¦x[1]", "two constraints"),
        ("constraints:\n  a: ¦2 <= speed <= 1", "swapped"),
        ("define:\n  a: b + 1\n  b: ¦a*speed", "circular define: a -> b -> a"),
        ("define:\n  s[i in 1..N]: ¦s[N+1-i] + x[i]", "circular define"),
        ("  y[i in 1..N]: {start: w¦[i]}", 'Write "w[i]"'),
        ("  y[i in 1..N]: {start: mod(i, ¦2)}", "put quotes"),
        ("  y: {¦start:1}", "a space"),
        ("minimize: speed*¦log(N - 4)", "log(-1) is undefined"),
        ("  y[i in 1..N]: 1¦/(i - 2)", "1 / 0 is undefined when i = 2"),
        ("minimize: 9¦^9^9*speed", "too large"),
        ("  y[¦i in 1..10^12]: 0", "the limit is"),
        ("minimize: sum(speed for i in 1..10^5, ¦j in 1..10^5 if i < j)", "the limit is"),
        ("minimize: ¦__import__('os').system('ls')", "no function"),
        ("minimize: ¦!!python/object/apply:os.getcwd []", "tags are not allowed"),
        ("expect: {status: ¦optimum}", "Did you mean 'optimal'?"),
        ("options: {method: ¦slsqp}", "Did you mean 'sqp'?"),
        ("options: {tol: ¦-1}", "positive number"),
        ("options: {max-iter: ¦many}", "cannot be 'many'"),
        ("options: {¦maxiter: 9}", "Did you mean 'max_iter'?"),
        ("options: {¦update: dfp, method: ipm}", "method ipm has no option 'update'"),
        ("options: {method: sqp, hessian: ¦lbfgs}", "exact, bfgs"),
        ("expect: {status: ¦solved}", "one of optimal"),
        ("  y: {¦min: 0}", "Did you mean 'lower'?"),
        ("  y: {upper: ¦None}", "For no bound"),
        ("minimize: (speed + 1)¦(speed - 1)", "put a * between"),
        ("minimize: np¦.exp(speed)", "no prefix"),
        ("minimize: f ¦= speed", "the formula alone"),
        ("minimize: ¦x2^2", "x[2]"),
        ("minimize: sum(i ¦in 1..N, x[i])", "formula comes first"),
        ("minimize: sum(x[i] for i in ¦range(N))", "1..N"),
        ("constraints:\n  - x[¦i] >= 0", "for i in 1..N"),
        ("constraints:\n  - speed >= 0 ¦and x[1] >= 0", "constraint of its own"),
        ("constraints:\n  - speed¦, x[1] >= 0", "one relation for each"),
        ("constraints:\n  speed >= 0\n  ¦x[1] >= 0", "If a new constraint begins here"),
        ("constraints:\n  - ¦{name: low, expr: speed >= 0}", "Make the name the key"),
        ("---\n¦variables: {y: 1}", "second document"),
    ],
)
def test_yaml(tmp_path, marked, words):
    assert_refused_at_mark(tmp_path, HEAD + marked, words)


@pytest.mark.parametrize(
    ("name", "marked", "words"),
    [
        ("m.yaml", "parameters:\n  a: ¦b\n  b: a\nvariables: [x]", "circular parameter"),
        ("m.yaml", "parameters:\n  t: [[1, 2], ¦[3]]\nvariables: [x]", "this one has 1"),
        ("m.yaml", "¦# nothing\n", "no model"),
        ("m.yaml", "variables:\n  ¦x[i in 1..0]: 1", "no variables"),
        ("m.json", '{"variables": {"x": 1,\n "¦x": 2}}', "given twice"),
        ("m.json", '{"variables": {"x": 1},\n "minimize": "x + 1/2¦x"}', "/2*x"),
        ("m.json", '{"variables": ¦x}', "not valid JSON"),
        ("m.nlp", "var x\nminimize x\n ¦+ 2", "end the line before"),
        ("m.nlp", "var x start 1 ¦lower 0", "Put a comma"),
        ("m.nlp", "var x\nsubject to\n a: x >= ¦(1\n b: x <= 2", "never closed"),
        ("m.nlp", "var x\nminimize (x + # why\n  ¦y)", "unknown name 'y'"),
        ("m.nlp", "¦vra x", "Did you mean 'var'?"),
    ],
)
def test_whole_files(tmp_path, name, marked, words):
    assert_refused_at_mark(tmp_path, marked, words, name)


ALIAS_BOMB = "a0: &a0 [1, 1, 1, 1]\n" + "".join(
    f"a{k}: &a{k} [{', '.join([f'*a{k - 1}'] * 9)}]\n" for k in range(1, 20)
)


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("m.yaml", ALIAS_BOMB, "aliases expand"),
        ("m.yaml", HEAD + "minimize: " + "(" * 9999 + "speed" + ")" * 9999, "nested"),
        ("m.yaml", HEAD + "minimize: " + "-" * 9999 + "speed", "nested"),
        ("m.yaml", HEAD + "minimize: " + "1 if N > 9 else " * 9999 + "speed", "nested"),
        ("m.yaml", "variables: " + "[" * 99999, "nested"),
        ("m.json", "[" * 99999, "nested"),
        ("m.nlp", "var x\nparam w = " + "[" * 999 + "]" * 999, "nested"),
        ("m.yaml", " \n", "empty"),
    ],
    ids=lambda value: value[:12],
)
def test_limits(tmp_path, name, text, words):
    message = str(refusal(save(tmp_path, text, name)))
    assert words in message
    assert len(message) < 600


def test_file_size_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 10)
    assert "larger than the limit" in str(refusal(save(tmp_path, HEAD)))


def test_a_mapping_that_contains_itself():
    loop = []
    loop.append(loop)
    assert "nested" in str(refusal({"variables": {"x": 0}, "parameters": {"w": loop}}))


def test_long_and_deep_formulas_are_ordinary(tmp_path):
    long_sum = " + ".join(f"{k}*speed^2" for k in range(20_000))
    assert at(load(save(tmp_path, f"{HEAD}minimize: {long_sum}")).program)[0] == 199_990_000
    horner = "(1 + speed*" * 190 + "1" + ")" * 190
    value, gradient, _ = at(load(save(tmp_path, f"{HEAD}minimize: {horner}")).program)
    assert (value, gradient[0]) == (191, 190 * 191 / 2)


def test_paths_that_are_not_models(tmp_path):
    save(tmp_path, HEAD)
    assert "Did you mean 'model.yaml'?" in str(refusal(tmp_path / "modle.yaml"))
    assert "is a folder" in str(refusal(tmp_path)) and "batch" in refusal(tmp_path).fix
    if hasattr(os, "mkfifo"):
        os.mkfifo(tmp_path / "pipe.yaml")
        assert "not a regular file" in str(refusal(tmp_path / "pipe.yaml"))


def test_the_command_shows_a_caret(tmp_path):
    outcome = nlpsolve("check", save(tmp_path, HEAD + "minimize: N speed"))
    lines = outcome.err.splitlines()
    assert outcome.status == 2
    assert "model.yaml:5:13" in outcome.err
    source = next(number for number, line in enumerate(lines) if "N speed" in line)
    assert lines[source + 1].index("^") == lines[source].index("speed")


@pytest.mark.parametrize(
    "name", ["train.yaml", "portfolio.yaml", "column.nlp", "pipes.yaml", "homework.nlp"]
)
def test_mistyped_files_never_raise_anything_else(tmp_path, name):
    original, chance = (EXAMPLES / name).read_text(), random.Random(name)
    slips = [*"[](){},:-*^=<#'\"\t\n .0i²", "", " if ", " for ", "..", "inf", "sum("]
    refused = 0
    shutil.copytree(EXAMPLES, tmp_path, dirs_exist_ok=True)
    for _ in range(150):
        cut = chance.randrange(len(original))
        text = original[:cut] + chance.choice(slips) + original[cut + chance.randrange(4) :]
        refused += 1
        with suppress(InputError):
            load(save(tmp_path, text, name))
            refused -= 1
    assert 30 < refused < 150
