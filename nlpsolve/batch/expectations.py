"""Whether a record is what its model's `expect` asks for."""

from collections import defaultdict
from collections.abc import Sequence

from nlpsolve.batch.jobs import Record
from nlpsolve.core.result import SOLVED
from nlpsolve.loading import Expectation

NOT_APPLICABLE = "not_applicable"


def judged(record: Record, expect: Expectation | None) -> Record:
    """The record with its `expect` field. A model that expects nothing expects to be solved."""
    expect = expect or Expectation()
    reason = _shortfall(record, expect)
    return record | {"expect": {"met": not reason, "reason": reason, "tolerance": expect.tolerance}}


def is_met(record: Record) -> bool:
    return bool(record.get("expect", {}).get("met", record["status"] in SOLVED))


def missed(records: Sequence[Record]) -> dict[int, str]:
    """Why each record that fails its model does so, by position.

    That a method does not apply is no failure, unless no method of the run applies to the model.
    """
    statuses = defaultdict(set)
    for record in records:
        statuses[record["file"]].add(record["status"])
    return {
        position: _reason(record)
        for position, record in enumerate(records)
        if not is_met(record)
        and (record["status"] != NOT_APPLICABLE or statuses[record["file"]] == {NOT_APPLICABLE})
    }


def _reason(record: Record) -> str:
    return str(record.get("expect", {}).get("reason") or record.get("message") or record["status"])


def _shortfall(record: Record, expect: Expectation) -> str:
    status, objective = record["status"], record["objective"]
    wanted = SOLVED if expect.status in (None, "acceptable") else (expect.status,)
    if status not in wanted:
        return (f"Expected {expect.status}. " if expect.status else "") + str(record["message"])
    if expect.objective is None:
        return ""
    allowed = expect.tolerance * max(1.0, abs(expect.objective))
    if objective is not None and abs(objective - expect.objective) <= allowed:
        return ""
    return f"Expected the objective {expect.objective:.10g}, to within {allowed:.2g}."
