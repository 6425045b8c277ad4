"""Writing output files so that a reader sees the old contents or the new, and never a part."""

import os
import stat
from pathlib import Path

from nlpsolve.core.errors import InputError

PathLike = str | os.PathLike[str]


def write_atomically(path: PathLike, text: str | bytes) -> None:
    """Replace a file's contents. A link is followed and the file's permissions are kept."""
    content = text if isinstance(text, bytes) else text.encode("utf-8", "backslashreplace")
    try:
        if is_stream(path):
            with Path(path).open("ab") as stream:
                stream.write(content)
        else:
            _replace(Path(os.path.realpath(path)), content)
    except OSError as error:
        raise cannot_write(path, error) from None


def check_writable(path: PathLike) -> None:
    """Refuse now, and not after a long solve, a path that `write_atomically` would fail on."""
    if os.fspath(path) in ("", "-"):
        fix = "Give a file's name, or /dev/stdout for the standard output."
        raise InputError(f"cannot write '{path}': it is not a file's name", fix=fix)
    try:
        if is_stream(path):
            return
        target = Path(os.path.realpath(path))
        if target.is_dir() or os.fspath(path).endswith(os.sep):
            raise InputError(f"cannot write {path}: it is a folder", fix="Give a file's name.")
        if not target.parent.is_dir():
            raise InputError(f"cannot write {path}: there is no folder {Path(path).parent}")
        if target.exists() and not os.access(target, os.W_OK):
            raise InputError(f"cannot write {path}: it is read-only")
        probe = _temporary_beside(target)
        probe.touch(exist_ok=False)
        probe.unlink()
    except OSError as error:
        raise cannot_write(path, error) from None


def is_stream(path: PathLike) -> bool:
    """Whether this is a device or a pipe, such as /dev/null, which must not be replaced."""
    target = Path(path)
    if str(target) in ("/dev/stdout", "/dev/stderr") or target.parent == Path("/dev/fd"):
        return True  # Even when redirected to a file, which others may be writing too.
    return target.exists() and not (target.is_file() or target.is_dir())


def cannot_write(path: PathLike, error: OSError) -> InputError:
    return InputError(f"cannot write {path}: {error.strerror or error}")


def _replace(target: Path, content: bytes) -> None:
    temporary = _temporary_beside(target)
    try:
        with temporary.open("xb") as stream:
            stream.write(content)
        if target.exists():
            temporary.chmod(stat.S_IMODE(target.stat().st_mode))
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def _temporary_beside(target: Path) -> Path:
    return target.parent / f".nlpsolve-{os.urandom(6).hex()}.tmp"
