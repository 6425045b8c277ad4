"""Choose a reader by the file's name."""

import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from nlpsolve.core.errors import InputError, Place
from nlpsolve.formats.bundle import Bundle
from nlpsolve.formats.encoding import decode
from nlpsolve.model.bulk import BulkModel
from nlpsolve.model.declarations import Model
from nlpsolve.model.text import File

MODEL_SUFFIXES = (".yaml", ".yml", ".json", ".nlp", ".nl")


def read_file(bundle: Bundle) -> Model | BulkModel:
    """A file with an unfamiliar suffix is taken to be YAML, but a .txt file may be plain text."""
    path, notes = Path(bundle.file), list[str]()
    suffix = path.suffix.lower()
    if not bundle.content.strip():
        raise InputError("the file is empty", Place(bundle.file))
    if suffix == ".nl":
        from nlpsolve.formats.nl_file import read_nl

        return read_nl(bundle).model
    from nlpsolve.formats.sections import read_sections

    file = decode(bundle.content, bundle.file, notes)
    if suffix == ".json":
        from nlpsolve.formats.json_file import read_json

        return read_sections(read_json(file), bundle, path.stem, notes)
    if suffix != ".nlp":
        try:
            return _read_yaml_model(file, bundle, notes)
        except InputError:
            if suffix != ".txt" or re.search(r"(?im)^variables *:", file.content):
                raise
    from nlpsolve.formats.nlp_file import read_nlp

    return read_sections(read_nlp(file, notes), bundle, path.stem, notes, is_textbook=True)


def _read_yaml_model(file: File, bundle: Bundle, notes: list[str]) -> Model:
    """Punctuation is mended only if it must be, so that a description keeps its own."""
    from nlpsolve.formats.sections import read_sections
    from nlpsolve.formats.yaml_file import read_yaml, with_plain_punctuation

    name = Path(bundle.file).stem
    try:
        return read_sections(read_yaml(file), bundle, name, notes.copy())
    except InputError:
        if (mended := with_plain_punctuation(file)).content != file.content:
            with suppress(InputError):
                return read_sections(read_yaml(mended), bundle, name, notes)
        raise


def read_mapping(mapping: Mapping[str, object], bundle: Bundle) -> Model:
    from nlpsolve.formats.document import FromPython
    from nlpsolve.formats.sections import read_sections

    return read_sections(FromPython().convert(mapping), bundle, "model", [])
