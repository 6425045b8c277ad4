"""A model file together with the data files that it names."""

import stat
from dataclasses import dataclass, field
from hashlib import sha256
from pathlib import Path

from nlpsolve.core.errors import InputError, Place, did_you_mean
from nlpsolve.model import limits


@dataclass
class Bundle:
    """Data files are read from disk when first asked for, until the bundle is sealed."""

    file: str
    content: bytes
    data: dict[str, bytes | str] = field(default_factory=dict)
    """By the name used in the model: the file's bytes, or why it could not be read."""
    is_sealed: bool = False

    @classmethod
    def open(cls, file: str) -> "Bundle":
        path = Path(file)
        if isinstance(content := _read(path), str):
            raise InputError(f"the file {content}", Place(file), _similar(path))
        return cls(file, content)

    def fetch(self, name: str) -> bytes | str:
        if name not in self.data and not self.is_sealed:
            self.data[name] = _read(self.beside(name))
        return self.data.get(name, "was not packed with the model")

    def beside(self, name: str) -> Path:
        return Path(self.file).parent / name.replace("\\", "/")

    def name_files(self) -> tuple[str, str]:
        """The files in which AMPL lists the names of an .nl file's variables and constraints."""
        stem = Path(self.file).stem
        return f"{stem}.col", f"{stem}.row"

    @property
    def data_files(self) -> tuple[str, ...]:
        """The paths of the files that were read along with the model."""
        return tuple(str(self.beside(k)) for k, d in self.data.items() if isinstance(d, bytes))

    @property
    def digest(self) -> str:
        """Of the contents alone, wherever the files lie."""
        parts = [self.content, *(d for _, d in sorted(self.data.items()) if isinstance(d, bytes))]
        return sha256(b"".join(sha256(part).digest() for part in parts)).hexdigest()


def _read(path: Path) -> bytes | str:
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            return "is a folder" if stat.S_ISDIR(status.st_mode) else "is not a regular file"
        if status.st_size > limits.FILE_BYTES:
            return f"is larger than the limit of {limits.FILE_BYTES // 10**6} MB"
        return path.read_bytes()
    except FileNotFoundError:
        return "does not exist"
    except (OSError, ValueError) as error:
        return f"cannot be read: {getattr(error, 'strerror', error)}"


def _similar(path: Path) -> str:
    from difflib import get_close_matches

    try:
        if path.is_dir():
            return "Name a model in it. `nlpsolve batch` solves all that a folder holds."
        others = [other.name for other in path.parent.iterdir()]
    except (OSError, ValueError):
        return ""
    if path.name in others:
        return ""
    # A suffix in common would make any two short names look alike.
    stems = {Path(other).stem for other in others[:5000]}
    near = get_close_matches(path.stem.lower(), map(str.lower, stems))
    return did_you_mean(path.name, (one for one in others if Path(one).stem.lower() in near))
