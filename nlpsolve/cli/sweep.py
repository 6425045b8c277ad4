"""`nlpsolve sweep`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from nlpsolve.batch.continuation import evenly_spaced, sweep_records
from nlpsolve.batch.jobs import Record, SolveJob
from nlpsolve.batch.journal import json_lines
from nlpsolve.cli.flags import split_pair
from nlpsolve.cli.requests import (
    Solving,
    check_outputs,
    extension_notes,
    number,
    open_runner,
    picture_format,
    require_plots,
    start_values,
)
from nlpsolve.cli.statuses import INTERRUPTED, NOT_SOLVED, SOLVED
from nlpsolve.core.errors import InputError
from nlpsolve.core.files import write_atomically
from nlpsolve.core.result import SOLVED as SOLVED_STATUSES
from nlpsolve.loading import LoadedModel
from nlpsolve.report.blocks import Marked, notes
from nlpsolve.report.model import model_line
from nlpsolve.report.progress import counting
from nlpsolve.report.screen import Screen
from nlpsolve.report.spreadsheet import sweep_csv
from nlpsolve.report.sweep_table import sweep_blocks

_MOST_POINTS = 100_000
_SCREEN_POINTS, _SCREEN_VARIABLES = 40, 2


@dataclass(frozen=True, kw_only=True)
class Sweep(Solving):
    file: str
    over: str
    method: str | None
    start: Mapping[str, str]
    scheduler: str | None
    output: str | None
    csv: str | None
    plot: str | None
    report: str | None

    def execute(self) -> int:
        parameter, values = _read_range(self.over)
        self._check_flags(parameter)
        settings, start = self.settings(self.method), start_values(self.start)
        # Read at the first value, which also refuses a parameter that the model does not have.
        first = replace(self, parameters={**self.parameters, parameter: repr(values[0])})
        model = first.load(self.file)
        check_outputs((self.output, self.csv, self.plot, self.report), model.data_files)
        screen = Screen()
        misnamed = extension_notes(
            output=self.output, csv=self.csv, plot=self.plot, report=self.report
        )
        screen.show([model_line(model), *notes([*model.notes, *misnamed])])
        job = SolveJob(first.source(self.file), settings, start)
        records = self._records(job, model, parameter, values)
        screen.show(sweep_blocks(parameter, records, _SCREEN_POINTS, _SCREEN_VARIABLES))
        self._write(model, parameter, records)
        if len(records) < len(values):
            screen.say(Marked("Interrupted ", "warning"), f"after {len(records)} of {len(values)}.")
            return INTERRUPTED
        return SOLVED if all(one["status"] in SOLVED_STATUSES for one in records) else NOT_SOLVED

    def _check_flags(self, parameter: str) -> None:
        if parameter in self.parameters:
            raise InputError(f"{parameter} is given by both --set and --over")
        if self.plot:
            picture_format(self.plot)
        check_outputs((self.output, self.csv, self.plot, self.report), [self.file])
        if self.plot or self.report:
            require_plots("--plot" if self.plot else "--report")

    def _records(
        self, job: SolveJob, model: LoadedModel, parameter: str, values: Sequence[float]
    ) -> list[Record]:
        """After Ctrl-C, those that had come."""
        records: list[Record] = []
        try:
            with open_runner(1, self.scheduler) as runner:
                points = sweep_records(runner, job, model.name, parameter, values)
                with counting(points, "points", len(values)) as counted:
                    records.extend(counted)
        except KeyboardInterrupt:
            if not records:
                raise
        return records

    def _write(self, model: LoadedModel, parameter: str, records: Sequence[Record]) -> None:
        if self.output:
            write_atomically(self.output, json_lines(records))
        if self.csv:
            write_atomically(self.csv, sweep_csv(parameter, records))
        if self.plot:
            from nlpsolve.report.plots import picture, sweep_figure

            figure = sweep_figure(parameter, records)
            write_atomically(self.plot, picture(figure, picture_format(self.plot)))
        if self.report:
            from nlpsolve.report.pages import sweep_page

            write_atomically(self.report, sweep_page(model, parameter, records))


def _read_range(text: str) -> tuple[str, list[float]]:
    parameter, rest = split_pair(text)
    words = rest.split(":")
    if not parameter or len(words) != 3:
        raise InputError(
            f"--over takes PARAMETER=FROM:TO:COUNT, not '{text}'",
            fix="For example: --over budget=10:20:11",
        )
    first, last, count = (
        number(word, f"{role} of --over")
        for word, role in zip(words, ("FROM", "TO", "COUNT"), strict=True)
    )
    if not (count.is_integer() and 1 <= count <= _MOST_POINTS):
        raise InputError(
            f"COUNT of --over must be a whole number from 1 to {_MOST_POINTS:,}, not {words[2]}",
            fix="It is the number of points, not the step between them.",
        )
    return parameter, evenly_spaced(first, last, int(count))
