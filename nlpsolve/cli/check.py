"""`nlpsolve check`."""

from dataclasses import dataclass

import numpy as np

from nlpsolve.cli.requests import Reading
from nlpsolve.methods.options import build_options
from nlpsolve.methods.registry import AUTO, find_method
from nlpsolve.report.blocks import Marked
from nlpsolve.report.model import description_blocks, start_blocks
from nlpsolve.report.screen import Screen
from nlpsolve.solver.settings import Settings


@dataclass(frozen=True, kw_only=True)
class Check(Reading):
    file: str

    def execute(self) -> int:
        model = self.load(self.file)
        settings = Settings.from_mapping(model.options)
        if settings.method not in (None, AUTO):
            build_options(find_method(settings.method).options, settings.options, settings.method)
        program = model.program
        with np.errstate(all="ignore"):
            at_start = start_blocks(program, program.evaluate(program.clip(program.start)))
        verdict = [Marked("The model is valid.", "good")]
        Screen().show([*description_blocks(model), *at_start, verdict])
        return 0
