"""From files and folders to the list of model files."""

import json
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from nlpsolve.core.errors import InputError
from nlpsolve.loading import MODEL_SUFFIXES

_MODEL_KEYS = {"variables", "minimize", "maximize", "objective", "constraints"}


def find_models(paths: Sequence[str]) -> list[str]:
    """Each file once, in the order given, and a folder's files in natural order: hs2, hs10."""
    if not any(os.path.lexists(path) for path in paths):
        raise InputError(f"there is no file or folder {paths[0]}")
    files: dict[str, str] = {}
    for path in paths:
        found = sorted(_walk(path), key=_natural) if Path(path).is_dir() else [path]
        if not found:
            raise InputError(
                f"there are no model files in {path}",
                fix=f"A model file's name ends in one of {' '.join(MODEL_SUFFIXES)}",
            )
        for file in found:
            files.setdefault(os.path.realpath(file), file)
    return list(files.values())


def _walk(folder: str) -> Iterator[str]:
    def refuse(error: OSError) -> None:
        raise InputError(f"cannot read the folder {error.filename}: {error.strerror}")

    for parent, folders, names in os.walk(folder, onerror=refuse):
        folders[:] = [name for name in folders if not name.startswith(".")]
        for name in names:
            path = Path(parent, name)
            is_candidate = name.lower().endswith(MODEL_SUFFIXES) and not name.startswith(".")
            if is_candidate and not _is_other_json(path):
                yield str(path)


def _is_other_json(path: Path) -> bool:
    """Results and data lie beside models. A file that is not even JSON is reported, not passed."""
    if path.suffix.lower() != ".json" or not path.is_file():
        return False
    try:
        content, _ = json.JSONDecoder().raw_decode(path.read_text("utf-8-sig").lstrip())
    except (OSError, ValueError, RecursionError):
        return False
    keys = {key.lower() for key in content} if isinstance(content, dict) else set()
    return not keys & _MODEL_KEYS or bool(keys & {"status", "verified"})


def _natural(file: str) -> list[list[str | int]]:
    return [
        [int(piece) if odd % 2 else piece for odd, piece in enumerate(re.split("([0-9]+)", part))]
        for part in Path(file).parts
    ]
