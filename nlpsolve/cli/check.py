"""`nlpsolve check`."""

from dataclasses import dataclass

import numpy as np

from nlpsolve.cli.requests import Reading
from nlpsolve.report.blocks import Marked
from nlpsolve.report.model import description_blocks, start_blocks
from nlpsolve.report.screen import Screen


@dataclass(frozen=True, kw_only=True)
class Check(Reading):
    file: str

    def execute(self) -> int:
        model = self.load(self.file)
        program = model.program
        with np.errstate(all="ignore"):
            at_start = start_blocks(program, program.evaluate(program.clip(program.start)))
        verdict = [Marked("The model is valid.", "good")]
        Screen().show([*description_blocks(model), *at_start, verdict])
        return 0
