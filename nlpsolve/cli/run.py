"""`nlpsolve run`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from nlpsolve.cli.requests import (
    Solving,
    check_outputs,
    json_text,
    open_runner,
    require_plots,
    start_values,
)
from nlpsolve.cli.statuses import INTERRUPTED, NOT_SOLVED, SOLVED
from nlpsolve.core.errors import InputError
from nlpsolve.core.files import write_atomically
from nlpsolve.core.result import Result
from nlpsolve.core.settings import Settings
from nlpsolve.loading import LoadedModel
from nlpsolve.report.blocks import PAGE_ROWS, SCREEN_ROWS, Block, notes
from nlpsolve.report.model import model_line
from nlpsolve.report.solution import solution_blocks
from nlpsolve.report.streams import Output
from nlpsolve.solver.run import solve_model, with_starts

if TYPE_CHECKING:
    from nlpsolve.analysis.conflict import Conflict
    from nlpsolve.analysis.sensitivity import Sensitivity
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

    def record(self) -> dict[str, Any]:
        record = self.result.to_record()
        for finding in (self.conflict, self.sensitivity):
            record |= finding.to_record() if finding else {}
        return record

    def blocks(self, most: int) -> list[Block]:
        from nlpsolve.report import findings

        return [
            *(findings.optima_blocks(self.search, most) if self.search else ()),
            *solution_blocks(self.model.program, self.result, most),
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
    quiet: bool
    as_json: bool
    output: str | None
    report: str | None

    def execute(self) -> int:
        self._check_flags()
        settings, start = self.settings(self.method), start_values(self.start)
        warm_start = self._read_warm_start()
        model = self.load(self.file)
        check_outputs((self.output, self.report), model.data_files)
        if self.multistart:
            answer = self._search(model, settings, start, warm_start)
        else:
            answer = self._solve(model, settings, start, warm_start)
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
        check_outputs((self.output, self.report), [self.file])
        check_outputs([self.report], [self.warm_start])
        if self.report:
            require_plots("--report")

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
        given = SolveJob(source, settings, start, warm_start, keeps_history=bool(self.report))
        centre = with_starts(model.program.start, model.program.variable_names, start)
        with open_runner(self.jobs, self.scheduler) as runner:
            result = search_from_many_starts(search, given, centre, model, runner, is_verbose)
        return Answer(model, result, result.notes, search)

    def _solve(
        self,
        model: LoadedModel,
        settings: Settings,
        start: Mapping[str, float],
        warm_start: Mapping[str, Any] | None,
    ) -> Answer:
        if self.quiet or self.as_json:
            result = solve_model(model, settings, start=start, warm_start=warm_start)
            result = model.annotate(result)
            return Answer(model, result, result.notes)
        from nlpsolve.report.log import IterationLog
        from nlpsolve.report.screen import Screen

        screen = Screen()
        screen.show([model_line(model)])
        log = IterationLog(screen)
        for note in model.notes:
            log.note(note)
        result = solve_model(model, settings, start=start, warm_start=warm_start, observer=log)
        log.flush()
        screen.gap()
        unshown = tuple(note for note in result.notes if note not in log.notes_shown)
        return Answer(model, model.annotate(result), unshown)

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
            note = "There are no sensitivities, since the model was not solved."
            answer.result = replace(result, notes=(*result.notes, note))
            answer.unshown_notes += (note,)

    def _deliver(self, answer: Answer) -> None:
        """The file comes first, but the answer is shown even if the disk has filled meanwhile."""
        text = json_text(answer.record()) if self.output or self.as_json else ""
        try:
            if self.output:
                write_atomically(self.output, text)
        finally:
            self._show(answer, text)
        if self.report:
            from nlpsolve.report.pages import run_page

            page = run_page(answer.model, answer.result, answer.blocks(PAGE_ROWS))
            write_atomically(self.report, page)

    def _show(self, answer: Answer, record_text: str) -> None:
        if self.as_json:
            Output().write(record_text)
            return
        from nlpsolve.report.screen import Screen

        Screen().show([*notes(answer.unshown_notes), *answer.blocks(SCREEN_ROWS)])
