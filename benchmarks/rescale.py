"""Rewrite flat models in random units, and turn their result records back into the first units.

usage: python -m benchmarks.rescale models FOLDER NEW_FOLDER SEED
       python -m benchmarks.rescale records FOLDER RESULTS.jsonl SEED > ORIGINAL_UNITS.jsonl

Every variable, every constraint and the objective gets its own factor between 1e-3 and 1e3.
"""

import json
import re
import sys
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from benchmarks.peer_model import read_document


def factors(document: dict[str, Any], file: str, seed: int) -> tuple[dict, dict, float]:
    generator = np.random.default_rng(zlib.crc32(file.encode()) + seed)
    units, rows = (
        {name: float(10 ** generator.uniform(-3, 3)) for name in document[section]}
        for section in ("variables", "constraints")
    )
    return units, rows, float(10 ** generator.uniform(-3, 3))


def rescale_model(path: Path, seed: int) -> str:
    document = read_document(path)
    units, rows, weight = factors(document, path.name, seed)

    def in_new_units(match: re.Match[str]) -> str:
        return f"({units[match[0]]!r}*{match[0]})" if match[0] in units else match[0]

    def times(factor: float, formula: str) -> str:
        return "{!r}*({})".format(
            factor, re.sub(r"(?<![\w.])[A-Za-z]\w*", in_new_units, formula.strip())
        )

    for name, entry in document["variables"].items():
        document["variables"][name] = {
            key: float(value) / units[name] for key, value in (entry or {}).items()
        }
    for name, text in document["constraints"].items():
        parts = re.split("(==|<=|>=)", text)
        parts[::2] = [times(rows[name], part) for part in parts[::2]]
        document["constraints"][name] = " ".join(parts)
    for key in {"minimize", "maximize"} & document.keys():
        document[key] = times(weight, document[key])
    document.pop("expect", None)
    return yaml.safe_dump(document, sort_keys=False, width=10**9)


def restore_record(record: dict[str, Any], folder: Path, seed: int) -> dict[str, Any]:
    file = Path(record["file"]).name
    units, rows, weight = factors(read_document(folder / file), file, seed)
    variables, multipliers = (record.get(key) or {} for key in ("variables", "multipliers"))
    return record | {
        "objective": (record.get("objective") or 0.0) / weight,
        "variables": {name: value and value * units[name] for name, value in variables.items()},
        "multipliers": {name: y and y * rows[name] / weight for name, y in multipliers.items()},
    }


def main(action: str, folder: str, other: str, seed: str) -> None:
    if action == "models":
        Path(other).mkdir(parents=True, exist_ok=True)
        for path in sorted(Path(folder).glob("*.yaml")):
            Path(other, path.name).write_text(rescale_model(path, int(seed)))
        return
    for line in Path(other).read_text().splitlines():
        print(json.dumps(restore_record(json.loads(line), Path(folder), int(seed))))


if __name__ == "__main__":
    if len(sys.argv) != 5 or sys.argv[1] not in ("models", "records"):
        sys.exit(__doc__)
    main(*sys.argv[1:])
