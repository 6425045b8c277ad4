import csv
import json
import os
import pty
import signal
from pathlib import Path
from xml.etree import ElementTree

import psutil
import pytest
from command_line import (
    ENDLESS,
    INFEASIBLE,
    NEAREST,
    ROSENBROCK,
    has_ended,
    nlpsolve,
    read_lines,
    spawn,
    wait_until,
    without_times,
    write,
)

RESULTS = Path("results.jsonl")


@pytest.fixture
def models(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(Path("models/m10.yaml"), NEAREST + "expect: {status: optimal, objective: 0.5}\n")
    write(Path("models/m2.yaml"), ROSENBROCK)
    write(Path("models/more/none.yaml"), INFEASIBLE + "expect: {status: infeasible}\n")
    return Path("models")


def test_a_folder_gives_the_same_records_in_the_same_order_with_any_workers(models):
    write(models / "data.json", '{"heights": [1, 2]}')
    write(models / "earlier.json", '{"variables": {}, "status": "optimal"}\n' * 2)
    write(models / ".hidden/x.yaml", "not a model")
    shown = nlpsolve("batch", models, models / "m2.yaml", "--jobs", 1, "--output", RESULTS)
    assert shown.status == 0 and "Every expectation is met (3 solves)" in shown.out
    alone = read_lines(RESULTS)
    assert [Path(record["file"]).stem for record in alone] == ["m2", "m10", "none"]
    nlpsolve("batch", models, "--jobs", 3, "--output", RESULTS)
    assert without_times(read_lines(RESULTS)) == without_times(alone)


def test_each_bad_file_is_one_row_in_every_report(models):
    write(models / "broken.json", "{")
    write(
        models / "=cmd<&>\x1b.yaml",
        NEAREST.replace("nearest", "'@SUM(1)'") + "expect: {objective: 3}",
    )
    reports = ["--output", RESULTS, "--junit", "j.xml", "--csv", "t.csv"]
    shown = nlpsolve("batch", models, "gone.yaml", "--jobs", 1, *reports)
    assert shown.status == 1 and "3 of 6 solves did not meet" in shown.out
    assert "Expected the objective 3" in shown.words and "\x1b" not in shown.out
    statuses = [record["status"] for record in read_lines(RESULTS)]
    assert statuses == ["optimal", "error", "optimal", "optimal", "infeasible", "error"]
    suite = ElementTree.parse("j.xml").getroot()
    assert [suite.get(key) for key in ("tests", "failures", "errors")] == ["6", "1", "2"]
    assert suite.find(".//failure/..").get("name") == r"models/=cmd<&>\x1b.yaml"
    rows = list(csv.DictReader(Path("t.csv").read_text().splitlines()))
    assert (rows[0]["name"], float(rows[0]["objective"])) == ("'@SUM(1)", pytest.approx(0.5))
    assert [row["status"] for row in rows] == statuses


def test_a_method_that_does_not_apply_is_skipped_and_options_go_where_they_belong(models):
    methods = ["--method", "sqp", "--method", "cg", "-o", "hessian=bfgs"]
    files = [models / "m2.yaml", models / "m10.yaml"]
    shown = nlpsolve("batch", *files, *methods, "--output", RESULTS, "--junit", "j.xml", "-j", 1)
    statuses = [record["status"] for record in read_lines(RESULTS)]
    assert (shown.status, statuses) == (0, ["optimal"] * 3 + ["not_applicable"])
    assert ElementTree.parse("j.xml").getroot().get("skipped") == "1"


def test_the_baseline_check_names_the_model_that_got_worse(models):
    write(models / "never.yaml", INFEASIBLE)
    assert nlpsolve("batch", models, "--save-baseline", "base.jsonl", "-j", 1).status == 1
    assert nlpsolve("batch", models, "--baseline", "base.jsonl", "-j", 1).status == 0
    write(models / "m2.yaml", ROSENBROCK.replace("minimize:", "minimize: 0.25 +"))
    shown = nlpsolve("batch", models, "--baseline", "base.jsonl", "--quiet", "-j", 1)
    assert shown.status == 1 and "1 of 4 solves failed" in shown.out
    assert "m2 auto objective" in shown.words and "0.25 worse" in shown.words
    assert "m10" not in shown.out and "never" not in shown.out


@pytest.mark.parametrize("blow", [signal.SIGKILL, signal.SIGINT])
def test_a_batch_that_is_killed_resumes_with_no_record_lost_or_doubled(models, blow):
    slow = write(models / "m5.yaml", ENDLESS)
    with spawn("batch", models, "--jobs", 1, "--output", RESULTS) as process:
        wait_until(lambda: RESULTS.exists() and RESULTS.read_text().endswith("\n"))
        workers = psutil.Process(process.pid).children()
        process.send_signal(blow)
        out, err = process.communicate()
    assert len(workers) == 1 and wait_until(lambda: has_ended(workers[0]))
    if blow == signal.SIGINT:
        assert (process.returncode, err) == (130, "") and "--resume" in out
    [first] = read_lines(RESULTS)
    RESULTS.write_text(RESULTS.read_text() + '{"schema": 1, "file": "models/m5.ya')
    write(slow, NEAREST)
    shown = nlpsolve("batch", models, "--jobs", 1, "--output", RESULTS, "--resume")
    records = read_lines(RESULTS)
    assert shown.status == 0 and "1 of 4 are done" in shown.out
    assert [Path(record["file"]).stem for record in records] == ["m2", "m5", "m10", "none"]
    assert records[0] == first  # With its times, so it was not solved again.


def test_resuming_redoes_what_has_changed_and_keeps_what_is_not_its_own(models):
    nlpsolve("batch", models, "--output", RESULTS, "-j", 1)
    before = {Path(record["file"]).stem: record for record in read_lines(RESULTS)}
    write(models / "m2.yaml", NEAREST)
    nlpsolve("batch", models / "m2.yaml", models / "m10.yaml", "--output", RESULTS, "--resume")
    none, m2, m10 = read_lines(RESULTS)
    assert (none, m10) == (before["none"], before["m10"])
    assert m2["objective"] == pytest.approx(0.5)


def test_resuming_leaves_alone_a_file_that_holds_something_else(models):
    write(RESULTS, json.dumps({"precious": 1}) + "\n")
    assert nlpsolve("batch", models, "--output", RESULTS, "--resume").status == 2
    assert read_lines(RESULTS) == [{"precious": 1}]


def test_a_terminal_gets_a_progress_bar(models):
    reader, terminal = pty.openpty()
    with spawn("batch", models / "m2.yaml", env={"TERM": "xterm"}, stderr=terminal) as process:
        os.close(terminal)
        bar = b""
        while b"1/1" not in bar:
            bar += os.read(reader, 4096)  # Raises once the command has ended.
        out, _ = process.communicate()
    os.close(reader)
    assert b"0/1" in bar and "1/1" not in out


def test_a_long_batch_lists_only_its_failures(models):
    for number in range(70):
        write(
            models / f"copy{number}.yaml",
            NEAREST + f"expect: {{objective: {0.5 + (number == 66)}}}",
        )
    shown = nlpsolve("batch", models, "--jobs", 1)
    assert shown.row("copy66")[1] == "optimal" and "Not shown: 72 records" in shown.out
