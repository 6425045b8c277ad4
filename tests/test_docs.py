"""The manual's commands run, its links lead somewhere, and its examples are true."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from command_line import nlpsolve, write
from method_runs import model, run

from nlpsolve.solver import driver

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
by_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "sh")], ids=lambda page: page.name
)
def test_every_command_runs(page, tmp_path):
    shutil.copytree(ROOT / "problems", tmp_path / "problems")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for block in blocks(page, "sh"):
        # This one builds an environment, so `.ci/run` calls it and the tests do not.
        script = re.sub(r"(?m)^make run .*\n", "", block)
        done = subprocess.run(
            ["bash", "-e", "-c", script],
            cwd=tmp_path,
            env=os.environ | {"PATH": path},
            capture_output=True,
            text=True,
            timeout=300,
        )
        assert done.returncode == 0, f"{script}\n{done.stdout[-2000:]}\n{done.stderr[-2000:]}"


@by_page
def test_links_lead_somewhere(page):
    prose = re.sub(r"`[^`\n]+`", "", page.read_text())  # `c[s](t)` is a formula, and no link
    for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text())
            assert anchor in [
                re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings
            ]


def test_every_make_target_that_is_named_exists():
    named = {name for page in PAGES for name in re.findall(r"`make ([a-z-]+)", page.read_text())}
    assert {"test", "pierre-lowe"} <= named
    subprocess.run(["make", "--dry-run", *named], cwd=ROOT, check=True, capture_output=True)


def test_the_readme_shows_its_models_answer(tmp_path):
    file = write(tmp_path / "hs71.yaml", blocks(PAGES[0], "yaml")[0])
    screen = nlpsolve("run", file, "--method", "fsqp").out.splitlines()
    assert set(blocks(PAGES[0], "text")[0].splitlines()) <= {line.rstrip() for line in screen}


def test_the_example_of_a_new_method_solves(monkeypatch):
    defined = {"__name__": __name__}
    exec(blocks(ROOT / "docs" / "architecture.md", "python")[0], defined)
    monkeypatch.setattr(driver, "find_method", lambda name: defined["PROJECTED"])
    result = run(model("(x - 3)^2 + (y - 1)^2", {"x": {"upper": 2}, "y": 0}), "projected")
    assert (result.status, list(result.x)) == ("optimal", pytest.approx([2, 1]))
