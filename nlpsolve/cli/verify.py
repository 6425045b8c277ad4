"""`nlpsolve verify`."""

from dataclasses import dataclass

from nlpsolve.analysis.on_kinks import verify_model
from nlpsolve.analysis.verification import VERIFY_TOLERANCE
from nlpsolve.cli.requests import Reading, json_text
from nlpsolve.cli.statuses import NOT_SOLVED, SOLVED
from nlpsolve.core.errors import InputError
from nlpsolve.core.result import SCHEMA, strict_json
from nlpsolve.core.settings import Settings
from nlpsolve.interfaces.records import point_from_record, read_record
from nlpsolve.report.blocks import SCREEN_ROWS, notes
from nlpsolve.report.findings import proof_blocks, verification_blocks
from nlpsolve.report.model import model_line
from nlpsolve.report.screen import Screen
from nlpsolve.report.streams import Output
from nlpsolve.solver.run import match_record


@dataclass(frozen=True, kw_only=True)
class Verify(Reading):
    file: str
    result: str
    prove: bool
    tol: float | None
    as_json: bool

    def execute(self) -> int:
        tol = Settings(tol=self.tol).tol or VERIFY_TOLERANCE
        claimed = read_record(self.result)
        model = self.load(self.file)
        own, model = model.collocated, model.on_mesh_of(claimed)
        if own and model.collocated and not own.allows(model.collocated.mesh):
            message = f"the record is not on the model's mesh of {len(own.mesh):,} equal intervals"
            raise InputError(message, fix="Is it a result of this model, with the same parameters?")
        x = point_from_record(model.program, claimed)
        # A mesh has many limits that almost bind, among which a refit can miss the multipliers.
        prices = match_record(model.program, claimed).y if own and "mesh" in claimed else None
        verification = verify_model(model, x, tol, prices)
        record: dict[str, object] = {"schema": SCHEMA, "file": model.file, "name": model.name}
        screen = Screen()
        if not self.as_json:
            screen.show([model_line(model), *verification_blocks(verification)])
        if model.collocated:
            from nlpsolve.solver.dynamic.mesh_error import largest_error

            error = largest_error(model.collocated, x)
            record["mesh"] = {"intervals": len(model.collocated.mesh), "error": strict_json(error)}
            remark = f"This holds on the record's mesh, whose estimated error is {error:.1e}."
            screen.show([] if self.as_json else notes([remark]))
        proof = None
        if self.prove:
            from nlpsolve.analysis.proof import prove

            proof = prove(model, x)
        if self.as_json:
            record |= verification.to_record() | (proof.to_record() if proof else {})
            Output().write(json_text(record))
        elif proof:
            screen.show(proof_blocks(proof, SCREEN_ROWS))
        return SOLVED if verification.verified and (not proof or proof.proved) else NOT_SOLVED
