"""`nlpsolve compare`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from nlpsolve.batch.compare import DEFAULT_TIME_LIMIT, Contender, TimedJob
from nlpsolve.batch.jobs import SolveJob, effective_settings, settings_by_method
from nlpsolve.batch.journal import json_lines
from nlpsolve.batch.runner import Failure
from nlpsolve.cli.requests import (
    Solving,
    check_outputs,
    extension_notes,
    open_runner,
    require_plots,
    start_values,
)
from nlpsolve.cli.statuses import INTERRUPTED, NOT_SOLVED, SOLVED
from nlpsolve.core.files import write_atomically
from nlpsolve.core.result import Result
from nlpsolve.loading import LoadedModel
from nlpsolve.methods.registry import METHOD_NAMES
from nlpsolve.report.blocks import Marked, notes
from nlpsolve.report.comparison import comparison_blocks
from nlpsolve.report.model import model_line
from nlpsolve.report.progress import counting
from nlpsolve.report.screen import Screen


@dataclass(frozen=True, kw_only=True)
class Compare(Solving):
    file: str
    methods: Sequence[str]
    start: Mapping[str, str]
    jobs: int | None
    scheduler: str | None
    output: str | None
    report: str | None

    def execute(self) -> int:
        check_outputs((self.output, self.report), [self.file])
        if self.report:
            require_plots("--report")
        model = self.load(self.file)
        check_outputs((self.output, self.report), model.data_files)
        jobs = self._jobs(model)
        screen = Screen()
        misnamed = extension_notes(output=self.output, report=self.report)
        screen.show([model_line(model), *notes([*model.notes, *misnamed])])
        outcomes = self._outcomes(jobs)
        contenders = [
            Contender(job.settings.method or "", outcomes[position])
            for position, job in enumerate(jobs)
            if position in outcomes
        ]
        was_interrupted = len(outcomes) < len(jobs)
        refusals = [getattr(outcome, "refusal", None) for outcome in outcomes.values()]
        if not was_interrupted and all(refusals) and refusals[0]:
            raise refusals[0]
        screen.show(comparison_blocks(contenders))
        self._write(model, contenders)
        if was_interrupted:
            screen.say(Marked("Interrupted ", "warning"), f"after {len(outcomes)} of {len(jobs)}.")
            return INTERRUPTED
        is_solved = any(isinstance(one, Result) and one.success for one in outcomes.values())
        return SOLVED if is_solved else NOT_SOLVED

    def _jobs(self, model: LoadedModel) -> list[SolveJob]:
        settings, start = self.settings(), start_values(self.start)
        if effective_settings(model, settings).time_limit is None:
            settings = replace(settings, time_limit=DEFAULT_TIME_LIMIT)
        source = self.source(self.file)
        return [
            SolveJob(source, one, start, keeps_history=True)
            for one in settings_by_method(self.methods or METHOD_NAMES, settings)
        ]

    def _outcomes(self, jobs: Sequence[SolveJob]) -> dict[int, Result | Failure]:
        """After Ctrl-C, those that had come."""
        outcomes = {}
        try:
            with (
                open_runner(self.jobs, self.scheduler) as runner,
                counting(runner.run(map(TimedJob, jobs)), "methods", len(jobs)) as ends,
            ):
                for position, outcome in ends:
                    outcomes[position] = outcome
        except KeyboardInterrupt:
            if not outcomes:
                raise
        return outcomes

    def _write(self, model: LoadedModel, contenders: Sequence[Contender]) -> None:
        if self.output:
            write_atomically(self.output, json_lines(one.to_record(model) for one in contenders))
        if self.report:
            from nlpsolve.report.pages import comparison_page

            write_atomically(self.report, comparison_page(model, contenders))
