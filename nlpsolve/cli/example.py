"""`nlpsolve example`."""

import re
import sys
from dataclasses import dataclass
from pathlib import Path

from nlpsolve.core.errors import InputError, did_you_mean
from nlpsolve.core.files import cannot_write, write_atomically
from nlpsolve.report.streams import Output

FOLDER = Path(__file__).parents[1] / "examples"


def examples() -> dict[str, Path]:
    """By name. A model in two formats goes by its plain name in YAML, and in full otherwise."""
    found: dict[str, Path] = {}
    for path in (*sorted(FOLDER.glob("*.yaml")), *sorted(FOLDER.glob("*.nlp"))):
        found[path.name if path.stem in found else path.stem] = path
    return dict(sorted(found.items()))


def data_files(model: Path) -> list[Path]:
    return [FOLDER / name for name in re.findall(r"\bfile: ([\w.]+)", model.read_text("utf-8"))]


@dataclass(frozen=True, kw_only=True)
class Example:
    name: str | None
    into: str | None

    def execute(self) -> int:
        if self.name is None and self.into is not None:
            fix = f"For instance: nlpsolve example hs71 --into {self.into}"
            raise InputError("--into needs the name of an example", fix=fix)
        if self.name is None:
            _show_list()
        elif self.into is None:
            _show(_find(self.name))
        else:
            _write(_find(self.name), Path(self.into))
        return 0


def _find(name: str) -> Path:
    known = examples()
    if path := (known | {path.name: path for path in known.values()}).get(name.lower()):
        return path
    fix = did_you_mean(name, known) or f"The examples are {', '.join(known)}."
    raise InputError(f"there is no example '{name}'", fix=fix)


def _show_list() -> None:
    from nlpsolve.report.blocks import Table
    from nlpsolve.report.screen import Screen

    rows = [
        [name, *re.findall(r"(?m)^description:? (.*)", path.read_text("utf-8"))]
        for name, path in examples().items()
    ]
    caption = "`nlpsolve example NAME` prints one, and `--into FOLDER` writes it with its data."
    Screen().show([Table(("Example", "What it is"), "wl", rows, caption)])


def _show(model: Path) -> None:
    Output().write(model.read_text("utf-8"))
    if data := data_files(model):
        names = " and ".join(path.name for path in data)
        print(f"It reads {names}. Add `--into FOLDER` to get the data too.", file=sys.stderr)


def _write(model: Path, folder: Path) -> None:
    """Nothing is written if a file of the user's would be lost."""
    contents = {folder / path.name: path.read_bytes() for path in (model, *data_files(model))}
    try:
        for target, content in contents.items():
            if target.exists() and target.read_bytes() != content:
                fix = "Move it away, or choose another folder."
                raise InputError(f"{target} exists, and differs from the example's", fix=fix)
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise cannot_write(folder, error) from None
    for target, content in contents.items():
        write_atomically(target, content)
    listed = ", ".join(map(str, contents))
    Output().write(f"Wrote {listed}.\nTo solve it: nlpsolve run {folder / model.name}\n")
