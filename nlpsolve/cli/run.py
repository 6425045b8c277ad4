"""`nlpsolve run`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from nlpsolve.analysis.iterates import IterateRecorder
from nlpsolve.cli.requests import (
    Solving,
    check_outputs,
    extension_notes,
    json_text,
    open_runner,
    picture_format,
    require_plots,
    start_values,
)
from nlpsolve.cli.statuses import INTERRUPTED, NOT_SOLVED, SOLVED
from nlpsolve.core.errors import InputError
from nlpsolve.core.files import write_atomically
from nlpsolve.core.progress import Observer
from nlpsolve.core.result import Result
from nlpsolve.core.settings import Settings
from nlpsolve.loading import LoadedModel
from nlpsolve.report.blocks import PAGE_ROWS, SCREEN_ROWS, Block, notes
from nlpsolve.report.entries import Entries, solution_entries
from nlpsolve.report.model import model_line
from nlpsolve.report.solution import solution_blocks, verdict_blocks
from nlpsolve.report.streams import Output
from nlpsolve.solver.run import solve_model, with_starts

if TYPE_CHECKING:
    from nlpsolve.analysis.conflict import Conflict
    from nlpsolve.analysis.sensitivity import Sensitivity
    from nlpsolve.analysis.statistics import Statistics
    from nlpsolve.batch.multistart import Search


@dataclass
class Answer:
    """A result, and whatever else was found out about it."""

    model: LoadedModel
    result: Result
    unshown_notes: tuple[str, ...]
    search: "Search | None" = None
    conflict: "Conflict | None" = None
    sensitivity: "Sensitivity | None" = None
    statistics: "Statistics | None" = None

    @cached_property
    def entries(self) -> list[Entries]:
        return solution_entries(self.model, self.result)

    def add_note(self, note: str) -> None:
        self.result = replace(self.result, notes=(*self.result.notes, note))
        self.unshown_notes += (note,)

    def record(self) -> dict[str, Any]:
        record = self.result.to_record()
        for finding in (self.conflict, self.sensitivity, self.statistics):
            record |= finding.to_record() if finding else {}
        return record

    def headline(self, most: int) -> list[Block]:
        from nlpsolve.report import findings

        optima = findings.optima_blocks(self.search, most) if self.search else ()
        return [*optima, *verdict_blocks(self.result)]

    def details(self, most: int) -> list[Block]:
        from nlpsolve.report import findings

        return [
            *(findings.statistics_blocks(self.statistics, most) if self.statistics else ()),
            *solution_blocks(self.model.program, self.result, self.entries, most),
            *(findings.conflict_blocks(self.conflict, most) if self.conflict else ()),
            *(findings.sensitivity_blocks(self.sensitivity, most) if self.sensitivity else ()),
        ]


@dataclass(frozen=True, kw_only=True)
class Run(Solving):
    file: str
    method: str | None
    start: Mapping[str, str]
    warm_start: str | None
    multistart: int | None
    seed: int | None
    jobs: int | None
    scheduler: str | None
    sensitivity: bool
    statistics: bool
    iterates: bool
    quiet: bool
    as_json: bool
    output: str | None
    csv: str | None
    plot: str | None
    report: str | None

    @property
    def _outputs(self) -> dict[str, str | None]:
        return {"output": self.output, "csv": self.csv, "plot": self.plot, "report": self.report}

    def execute(self) -> int:
        self._check_flags()
        settings, start = self.settings(self.method), start_values(self.start)
        warm_start = self._read_warm_start()
        model = self.load(self.file)
        check_outputs(self._outputs.values(), model.data_files)
        if self.multistart:
            answer = self._search(model, settings, start, warm_start)
        else:
            answer = self._solve(model, settings, start, warm_start)
        for note in extension_notes(**self._outputs):
            answer.add_note(note)
        was_interrupted = answer.result.status == "interrupted"
        try:
            self._explain(answer, settings.over(Settings.from_mapping(model.options)))
        except KeyboardInterrupt:
            was_interrupted = True
        self._deliver(answer)
        return INTERRUPTED if was_interrupted else SOLVED if answer.result.success else NOT_SOLVED

    def _check_flags(self) -> None:
        for flag in ("seed", "jobs", "scheduler"):
            if getattr(self, flag) is not None and not self.multistart:
                raise InputError(f"--{flag} has a meaning only with --multistart")
        check_outputs(self._outputs.values(), [self.file])
        check_outputs((self.csv, self.plot, self.report), [self.warm_start])
        if self.plot:
            picture_format(self.plot)
        if self.plot or self.report:
            require_plots("--plot" if self.plot else "--report")

    def _read_warm_start(self) -> Mapping[str, Any] | None:
        if self.warm_start is None:
            return None
        from nlpsolve.interfaces.records import read_record

        return read_record(self.warm_start)

    def _search(
        self,
        model: LoadedModel,
        settings: Settings,
        start: Mapping[str, float],
        warm_start: Mapping[str, Any] | None,
    ) -> Answer:
        from nlpsolve.batch.jobs import SolveJob
        from nlpsolve.batch.multistart import Search
        from nlpsolve.cli.multistart import search_from_many_starts

        search = Search(model.program, self.multistart or 1, self.seed or 0)
        source, is_verbose = self.source(self.file), not (self.quiet or self.as_json)
        keeps_history = bool(self.report or self.iterates)
        given = SolveJob(source, settings, start, warm_start, keeps_history)
        centre = with_starts(model.program.start, model.program.variable_names, start)
        with open_runner(self.jobs, self.scheduler) as runner:
            result = search_from_many_starts(search, given, centre, model, runner, is_verbose)
        result = IterateRecorder(Observer()).added_to(result) if self.iterates else result
        return Answer(model, result, result.notes, search)

    def _solve(
        self,
        model: LoadedModel,
        settings: Settings,
        start: Mapping[str, float],
        warm_start: Mapping[str, Any] | None,
    ) -> Answer:
        def solve(observer: Observer) -> Result:
            recorder = IterateRecorder(observer) if self.iterates else None
            result = solve_model(
                model, settings, start=start, warm_start=warm_start, observer=recorder or observer
            )
            return model.annotate(recorder.added_to(result) if recorder else result)

        if self.quiet or self.as_json:
            result = solve(Observer())
            return Answer(model, result, result.notes)
        from nlpsolve.report.log import IterationLog
        from nlpsolve.report.screen import Screen

        screen = Screen()
        screen.show([model_line(model)])
        log = IterationLog(screen, model.program.variable_names if self.iterates else ())
        for note in model.notes:
            log.note(note)
        result = solve(log)
        log.flush()
        screen.gap()
        unshown = tuple(note for note in result.notes if note not in log.notes_shown)
        return Answer(model, result, unshown)

    def _explain(self, answer: Answer, settings: Settings) -> None:
        model, result = answer.model, answer.result
        if result.status == "infeasible":
            from nlpsolve.analysis.infeasibility import explain_infeasibility

            answer.conflict = explain_infeasibility(
                model.program, result, time_limit=settings.time_limit
            )
        if self.sensitivity and result.success:
            from nlpsolve.analysis.on_kinks import model_sensitivity

            answer.sensitivity = model_sensitivity(model, result)
        elif self.sensitivity:
            answer.add_note("There are no sensitivities, since the model was not solved.")
        if self.statistics:
            from nlpsolve.analysis.statistics import NoStatistics, statistics

            try:
                answer.statistics = statistics(model, result)
            except NoStatistics as reason:
                answer.add_note(str(reason))

    def _deliver(self, answer: Answer) -> None:
        """The files come first, but the answer is shown even if the disk has filled meanwhile."""
        text = json_text(answer.record()) if self.output or self.as_json else ""
        try:
            if self.output:
                write_atomically(self.output, text)
            if self.csv:
                from nlpsolve.report.spreadsheet import solution_csv

                errors = answer.statistics.standard_errors if answer.statistics else None
                write_atomically(self.csv, solution_csv(answer.result, answer.entries, errors))
        finally:
            self._show(answer, text)
        if self.plot or self.report:
            self._draw(answer)

    def _draw(self, answer: Answer) -> None:
        from nlpsolve.report.pages import run_page
        from nlpsolve.report.plots import picture
        from nlpsolve.report.solution_plots import scalar_panel, solution_figure, solution_panels

        panels = solution_panels(answer.model, answer.result, answer.entries)
        if self.plot:
            figure = solution_figure(panels or [scalar_panel(answer.entries)])
            write_atomically(self.plot, picture(figure, picture_format(self.plot)))
        if self.report:
            headline, details = answer.headline(PAGE_ROWS), answer.details(PAGE_ROWS)
            page = run_page(answer.model, answer.result, headline, panels, details)
            write_atomically(self.report, page)

    def _show(self, answer: Answer, record_text: str) -> None:
        if self.as_json:
            Output().write(record_text)
            return
        from nlpsolve.report.log import iterate_blocks
        from nlpsolve.report.screen import Screen

        # The log has shown the iterates, if there was one.
        unlogged = iterate_blocks(answer.result) if self.quiet or self.multistart else []
        blocks = [*unlogged, *answer.headline(SCREEN_ROWS), *answer.details(SCREEN_ROWS)]
        Screen().show([*notes(answer.unshown_notes), *blocks])
