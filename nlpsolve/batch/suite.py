"""A batch: every model with every method, less what an earlier run has done."""

import os
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from hashlib import sha256
from pathlib import Path

from nlpsolve.batch.expectations import judged
from nlpsolve.batch.jobs import Record, SolveJob, Source, effective_settings, failure_record
from nlpsolve.batch.journal import Journal, identity
from nlpsolve.batch.runner import Allow, Failure, Runner
from nlpsolve.core.errors import InputError, NotApplicableError
from nlpsolve.core.settings import Settings
from nlpsolve.methods.registry import AUTO


@dataclass(frozen=True)
class BatchJob:
    job: SolveJob

    @property
    def patience(self) -> float:
        return self.job.patience

    def run(self, allow: Allow) -> Record:
        model = self.job.source.load()
        try:
            record = self.job.solve(model, allow).to_record()
        except NotApplicableError as error:
            method = effective_settings(model, self.job.settings).method
            failure = Failure("not_applicable", str(error))
            return failure_record(self.job.source.file, model.name, method, failure)
        record["sense"] = "minimize" if model.program.sense > 0 else "maximize"
        return judged(record, model.expect)


@dataclass
class Entry:
    """One model with one method, and its record once there is one."""

    file: str
    settings: Settings
    start: Mapping[str, float]
    source: Source | Failure
    record: Record | None = None

    @property
    def digest(self) -> str:
        """Changes with whatever was asked: the model, its data, parameters and settings."""
        source, options = self.source, sorted(self.settings.options.items())
        settings = replace(self.settings, options={})
        contents = (
            source.message
            if isinstance(source, Failure)
            else (source.bundle.digest, sorted(source.parameters.items()))
        )
        return sha256(
            ascii((contents, settings, options, sorted(self.start.items()))).encode()
        ).hexdigest()[:16]

    def settle(self, outcome: Record | Failure) -> Record:
        if isinstance(outcome, Failure):
            name = Path(self.file).stem
            outcome = failure_record(self.file, name, self.settings.method, outcome)
        self.record = outcome | {"file": self.file, "digest": self.digest}
        return self.record


class Suite:
    def __init__(
        self,
        files: Sequence[str],
        pack: Callable[[str], Source],
        settings: Sequence[Settings],
        start: Mapping[str, float],
    ) -> None:
        self.entries: list[Entry] = []
        self._foreign: list[Record] = []
        """Earlier records of other models or methods, which a resumed file keeps."""
        for file in files:
            source: Source | Failure
            try:
                source = pack(file)
            except InputError as error:
                source = Failure("error", str(error))
            except Exception as error:  # Whatever one file does to the reader, the rest go on.
                source = Failure("error", f"Reading failed with {type(error).__name__}: {error}")
            self.entries += [Entry(file, one, start, source) for one in settings]

    @property
    def records(self) -> list[Record]:
        return [entry.record for entry in self.entries if entry.record]

    @property
    def data_files(self) -> set[str]:
        sources = (entry.source for entry in self.entries if isinstance(entry.source, Source))
        return {path for source in sources for path in source.bundle.data_files}

    def resume(self, earlier: Sequence[Record]) -> None:
        """Take over the records that answer today's questions, and drop those that are stale."""
        by_file: dict[str, dict[str, Record]] = defaultdict(dict)
        for record in earlier:
            file, method = identity(record)
            by_file[file][method] = record
        for entry in self.entries:
            candidates, digest = by_file[os.path.realpath(entry.file)], entry.digest
            matching = (name for name, old in candidates.items() if old.get("digest") == digest)
            old = candidates.pop(next(matching, entry.settings.method or AUTO), None)
            if old and old.get("digest") == digest:
                entry.record = old
        self._foreign = [old for candidates in by_file.values() for old in candidates.values()]

    def run(self, runner: Runner, output: str | None) -> Iterator[Record]:
        """Yield each new record once it is in the output file."""
        journal = Journal(output, self._everything())
        for entry, outcome in self._outcomes(runner):
            record = entry.settle(outcome)
            journal.append(record)
            yield record
        journal.finish(self._everything())

    def _outcomes(self, runner: Runner) -> Iterator[tuple[Entry, Record | Failure]]:
        entries, jobs = [], []
        for entry in self.entries:
            if entry.record:
                continue
            if isinstance(entry.source, Failure):
                yield entry, entry.source
            else:
                entries.append(entry)
                jobs.append(BatchJob(SolveJob(entry.source, entry.settings, entry.start)))
        for position, outcome in runner.run(jobs):
            yield entries[position], outcome

    def _everything(self) -> list[Record]:
        return list({identity(one): one for one in (*self._foreign, *self.records)}.values())
