"""From a file or a mapping to a program that is ready to solve."""

import os
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from time import perf_counter
from typing import TYPE_CHECKING, Any

import numpy as np

from nlpsolve.core.errors import InputError
from nlpsolve.core.program import Program
from nlpsolve.derivatives.compiled import CompiledProgram, compile_model
from nlpsolve.formats.bundle import Bundle
from nlpsolve.formats.reading import MODEL_SUFFIXES, read_file, read_mapping
from nlpsolve.linalg.arrays import Array
from nlpsolve.model.bulk import BulkModel
from nlpsolve.model.corners import has_bare_sign
from nlpsolve.model.declarations import Expectation, Model
from nlpsolve.model.defined import DefinedValues
from nlpsolve.model.formula import Operation, walk
from nlpsolve.model.functions import JUMPS
from nlpsolve.model.limits import room_for_trees
from nlpsolve.model.parameters import sizing_parameters
from nlpsolve.model.tables import DataTable
from nlpsolve.model.text import shorten
from nlpsolve.model_options import check_options

if TYPE_CHECKING:
    from nlpsolve.core.result import Result
    from nlpsolve.derivatives.collocated import Collocated
    from nlpsolve.model.mesh import Mesh

__all__ = ["MODEL_SUFFIXES", "Bundle", "Expectation", "LoadedModel", "load", "pack"]


@dataclass(frozen=True)
class LoadedModel:
    program: Program
    name: str
    file: str | None = None
    description: str = ""
    options: Mapping[str, object] = field(default_factory=dict)
    expect: Expectation | None = None
    notes: tuple[str, ...] = ()
    """Remarks for the user, such as that a row of data looks like a total."""
    seconds: float = 0.0
    data_files: tuple[str, ...] = ()
    collocated: "Collocated | None" = None
    """For a model with time, whose `program` is that on one mesh."""

    def on_mesh_of(self, record: Mapping[str, Any]) -> "LoadedModel":
        """The model that a record's variables belong to. A result's `extras` serve as well."""
        if self.collocated is None:
            return self
        collocated = self.collocated.on_mesh_of(record)
        return replace(self, program=collocated.program, collocated=collocated)

    def annotate(self, result: "Result") -> "Result":
        """The result with the values of `define`, and the remarks on reading the model first."""
        notes = *self.notes, *self.note_on_unused, *result.notes
        result = replace(result, notes=tuple(dict.fromkeys(notes)))
        if (defined := self.on_mesh_of(result.extras).defined_at(result.x)) is None:
            return result
        trajectories = self.collocated.dynamics.varying if self.collocated else ()
        names, values, omitted = defined.recorded(len(result.x) + len(result.y), trajectories)
        return replace(result, defined_names=names, defined_values=values, defined_omitted=omitted)

    @cached_property
    def note_on_unused(self) -> list[str]:
        if self.collocated or not isinstance(self.program, CompiledProgram) or not self._declared:
            return []
        if not (unused := shorten(", ".join(self.program.unused_variables()), 300)):
            return []
        return [
            f"Neither the objective nor a constraint depends on {unused}, so any value will do."
        ]

    def defined_at(self, x: Array) -> DefinedValues | None:
        """None if the user named no quantity. A .nl file's shared expressions have no names."""
        model = self._declared
        if model is None or not model.definitions or (self.file or "").lower().endswith(".nl"):
            return None
        return DefinedValues(model, x)

    @property
    def tables(self) -> list[DataTable]:
        return list(self._declared.tables.values()) if self._declared else []

    @property
    def _declared(self) -> Model | None:
        """As `symbolic`, but None for a model in bulk, which has neither tables nor a `define`."""
        source = self.program.source if isinstance(self.program, CompiledProgram) else None
        return source if isinstance(source, Model) else None

    def as_written(self) -> Model | None:
        """The formulas as written, or None if the program was made from functions."""
        return self.collocated.dynamics.written if self.collocated else self.symbolic()

    def symbolic(self) -> Model | None:
        """The formulas that the program was compiled from, in which time is a mesh already."""
        return self.program.model if isinstance(self.program, CompiledProgram) else None

    @cached_property
    def scalar_parameters(self) -> Mapping[str, float]:
        """The single-valued parameters that no range or index depends on."""
        if not isinstance(self.program, CompiledProgram) or not self.program.instance.scalars:
            return {}
        written = self.as_written() or self.program.model
        moving = written.parameters.keys() - sizing_parameters(written)
        return {k: value for k, value in self.program.instance.scalars.items() if k in moving}

    def with_parameters(self, values: Mapping[str, Any]) -> "LoadedModel":
        """The model with new numbers. Its shapes are known already, so no kernel is derived."""
        if (model := self.as_written()) is None:
            raise InputError("a problem made from functions has no parameters")
        began = perf_counter()
        with room_for_trees(), np.errstate(all="ignore"):
            mesh = self.collocated.mesh if self.collocated else None
            program, collocated = _program_of(_with_values(model, values), mesh)
        return replace(self, program=program, collocated=collocated, seconds=perf_counter() - began)


def load(
    source: str | os.PathLike[str] | Mapping[str, Any] | Bundle | Model | BulkModel,
    *,
    parameters: Mapping[str, Any] | None = None,
    cache: bool = False,
) -> LoadedModel:
    """Read and compile a model. With `cache`, its kernels are kept for later runs."""
    began, parameters = perf_counter(), parameters or {}
    with room_for_trees(), np.errstate(all="ignore"):
        bundle, file = Bundle("model", b""), None
        if isinstance(source, Model | BulkModel):
            model = source
        elif isinstance(source, Mapping):
            model = read_mapping(source, bundle)
        else:
            bundle = source if isinstance(source, Bundle) else Bundle.open(os.fspath(source))
            file, model = bundle.file, read_file(bundle)
        if isinstance(model, BulkModel) and not parameters:
            program = compile_model(model, cache)
            loaded = LoadedModel(program, model.name, file, notes=model.notes)
        else:
            written = model if isinstance(model, Model) else model.written
            loaded = _load_formulas(written, file, parameters, cache)
    return replace(loaded, seconds=perf_counter() - began, data_files=bundle.data_files)


def _load_formulas(
    model: Model, file: str | None, parameters: Mapping[str, Any], cache: bool
) -> LoadedModel:
    check_options(model)
    program, collocated = _program_of(_with_values(model, parameters), cache=cache)
    remarks = [*program.model.notes, *program.instance.notes, *_note_on_jumps(program, model)]
    notes = (*dict.fromkeys(remarks), *(collocated.notes() if collocated else ()))
    about = model.description, model.options, model.expect, notes
    return LoadedModel(program, model.name, file, *about, collocated=collocated)


def _with_values(model: Model, parameters: Mapping[str, Any]) -> Model:
    if not parameters:
        return model
    from nlpsolve.formats.overrides import set_parameters

    return set_parameters(model, parameters)


def pack(path: str | os.PathLike[str]) -> Bundle:
    """A model and its data files, to be loaded elsewhere. Faults in it are left for `load`."""
    bundle = Bundle.open(os.fspath(path))
    may_name_data = re.search(
        rb"(?i)c\0*s\0*v|f\0*i\0*l\0*e|t\0*a\0*b\0*l\0*e|\\|[\x80-\xff]", bundle.content
    )
    if bundle.file.lower().endswith(".nl"):
        for name in bundle.name_files():
            bundle.fetch(name)
    elif may_name_data:
        with suppress(InputError), room_for_trees(), np.errstate(all="ignore"):
            read_file(bundle)
    bundle.is_sealed = True
    return bundle


def _program_of(
    model: Model, mesh: "Mesh | None" = None, cache: bool = False
) -> tuple[CompiledProgram, "Collocated | None"]:
    if model.horizon is None:
        return compile_model(model, cache), None
    from nlpsolve.derivatives.collocated import Collocated

    collocated = Collocated.of(model, mesh, cache)
    return collocated.program, collocated


def _note_on_jumps(program: CompiledProgram, written: Model) -> list[str]:
    kinks = program.instance.kinks & JUMPS
    if "if" in kinks and written.horizon:  # Collocation adds it, between pieces that meet smoothly.
        operators = {
            one.operator for one in walk(*written.formulas()) if isinstance(one, Operation)
        }
        kinks -= {"if"} - operators
    if "sign" in kinks and not has_bare_sign(program.model):
        kinks -= {"sign"}
    if not kinks:
        return []
    listed = ", ".join(f"`{kink}`" for kink in sorted(kinks))
    return [f"The model has branches ({listed}). A solution where two meet may not be found."]
