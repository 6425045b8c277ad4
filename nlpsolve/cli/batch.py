"""`nlpsolve batch`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import inf
from pathlib import Path

from nlpsolve.batch.baseline import DEFAULT_MARGIN, Comparison, compact, compare_with
from nlpsolve.batch.discovery import find_models
from nlpsolve.batch.expectations import missed
from nlpsolve.batch.jobs import Record, settings_by_method
from nlpsolve.batch.journal import json_lines, read_records
from nlpsolve.batch.suite import Suite
from nlpsolve.cli.requests import (
    Solving,
    check_outputs,
    extension_notes,
    open_runner,
    require_plots,
    start_values,
)
from nlpsolve.cli.statuses import INTERRUPTED, NOT_SOLVED, SOLVED
from nlpsolve.core.errors import InputError
from nlpsolve.core.files import write_atomically
from nlpsolve.report import batch as tables
from nlpsolve.report.blocks import Block, Marked, notes
from nlpsolve.report.junit import junit_text
from nlpsolve.report.progress import counting
from nlpsolve.report.screen import Screen
from nlpsolve.report.spreadsheet import batch_csv
from nlpsolve.report.text import counted

_SCREEN_RECORDS = 60


@dataclass(frozen=True, kw_only=True)
class Batch(Solving):
    paths: Sequence[str]
    methods: Sequence[str]
    start: Mapping[str, str]
    jobs: int | None
    scheduler: str | None
    output: str | None
    resume: bool
    baseline: str | None
    margin: float | None
    save_baseline: str | None
    junit: str | None
    csv: str | None
    report: str | None
    quiet: bool

    def execute(self) -> int:
        settings = settings_by_method(self.methods, self.settings())
        files = find_models(self.paths)
        self._check_flags(files)
        baseline = self._read_baseline()
        suite = Suite(files, self.source, settings, start_values(self.start))
        outputs = (self.output, self.junit, self.csv, self.report, self.save_baseline)
        check_outputs(outputs, suite.data_files)
        screen = Screen()
        named = {"output": self.output, "junit": self.junit, "csv": self.csv, "report": self.report}
        screen.show(notes(extension_notes(**named)))
        if self.resume and self.output and Path(self.output).is_file():
            suite.resume(read_records(self.output, may_be_cut=True))
            screen.say(f"Resuming: {len(suite.records):,} of {len(suite.entries):,} are done.")
        try:
            self._solve(suite)
        except KeyboardInterrupt:
            screen.show(self._interruption(suite))
            return INTERRUPTED
        records = suite.records
        margin = DEFAULT_MARGIN if self.margin is None else self.margin
        comparison = compare_with(baseline, records, margin) if baseline else None
        failures = comparison.failures if comparison else missed(records)
        screen.show(self._summary(records, failures, comparison, _SCREEN_RECORDS))
        self._write(records, failures, comparison)
        return NOT_SOLVED if failures else SOLVED

    def _check_flags(self, files: Sequence[str]) -> None:
        if self.resume and not self.output:
            raise InputError("--resume needs --output, the file of records to carry on with")
        if self.margin is not None and not self.baseline:
            raise InputError("--margin has a meaning only with --baseline")
        if self.margin is not None and not 0 <= self.margin < inf:
            raise InputError(f"--margin must be a percentage from 0 up, not {self.margin}")
        outputs = (self.output, self.junit, self.csv, self.report)
        check_outputs(outputs, (*files, self.baseline))
        check_outputs([self.save_baseline], (*files, *outputs))
        if self.report:
            require_plots("--report")

    def _read_baseline(self) -> list[Record]:
        records = read_records(self.baseline) if self.baseline else []
        if self.baseline and not records:
            raise InputError(f"the baseline {self.baseline} holds no records")
        return records

    def _solve(self, suite: Suite) -> None:
        total, done = len(suite.entries), len(suite.records)
        with (
            open_runner(self.jobs, self.scheduler) as runner,
            counting(suite.run(runner, self.output), "solves", total, done) as records,
        ):
            for _ in records:
                pass

    def _interruption(self, suite: Suite) -> list[Block]:
        records = suite.records
        text = f"after {len(records):,} of {counted(len(suite.entries), 'solve')}."
        advice = f" Their records are in {self.output}; add --resume to do the rest."
        table = tables.record_table(records, missed(records), _SCREEN_RECORDS)
        return [
            table,
            [],
            [Marked("Interrupted ", "warning"), text, advice if self.output else ""],
        ]

    def _summary(
        self,
        records: Sequence[Record],
        failures: Mapping[int, str],
        comparison: Comparison | None,
        most: int,
    ) -> list[Block]:
        blocks: list[Block] = []
        if not self.quiet:
            blocks += [tables.record_table(records, failures, most), tables.totals_table(records)]
        if comparison:
            blocks += tables.change_blocks(records, comparison)
        blocks += tables.failure_blocks(records, failures)
        return [*blocks, [], tables.verdict(records, failures, comparison is not None)]

    def _write(
        self, records: Sequence[Record], failures: Mapping[int, str], comparison: Comparison | None
    ) -> None:
        if self.save_baseline:
            write_atomically(self.save_baseline, json_lines(map(compact, records)))
        if self.junit:
            write_atomically(self.junit, junit_text(records, failures))
        if self.csv:
            write_atomically(self.csv, batch_csv(records))
        if self.report:
            from nlpsolve.report.pages import batch_page

            write_atomically(self.report, batch_page(records, failures, comparison))
