"""Keep a model's compiled kernels on disk, so that its next run need not derive them again.

A kernel depends only on its shape and on the code that derived it. An entry is named after those
two, so it serves every model with the same shapes, whatever its numbers, names and sizes. An entry
that is damaged, a folder that cannot be written, and one that others can write are passed over in
silence.
"""

import json
import os
import re
import stat
import sys
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from hashlib import sha256
from importlib.util import find_spec
from pathlib import Path

from nlpsolve.core.version import __version__
from nlpsolve.derivatives.kernel import ARRAY_FUNCTIONS, Kernel, kernel_for, remembered
from nlpsolve.derivatives.terms import Shape

MOST_BYTES = 50_000_000
MOST_FILES = 2000
_MAKERS = ("derivatives/*.py", "model/functions.py", "model/expression.py")
"""The files of the package that decide what a shape means and what its kernel is."""
_ENTRY_NAME = re.compile(r"[0-9a-f]{64}\.kernels(\.\d+)?")
_WORDS = "|".join(ARRAY_FUNCTIONS)
_ARITHMETIC = rf"(?>(?:{_WORDS})\(|[vctk]\d+|w|\d+(?:\.\d+)?(?:e[-+]\d+)?|return |[-+*/(),= \n])*"
_HARMLESS = rf"(?:def kernel\([vcw\d, ]*\):\n{_ARITHMETIC})?"


def folder() -> Path:
    if chosen := os.environ.get("NLPSOLVE_CACHE_DIR"):
        return Path(chosen)
    if chosen := os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA"):
        return Path(chosen, "nlpsolve")
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache") / "nlpsolve"


def provide(shapes: set[Shape]) -> None:
    """Make these shapes' kernels known to this process, and keep them for the next one."""
    key = json.dumps([sorted(map(repr, shapes)), __version__, _code_digest()])
    name = f"{sha256(key.encode()).hexdigest()}.kernels"
    if not (shapes <= remembered.keys() and _touch(name)) and not shapes <= _recall(name):
        _store(name, shapes)


@cache
def _code_digest() -> str:
    """Of our own files and of sympy's version, read without importing sympy."""
    package, sympy = Path(__file__).parent.parent, find_spec("sympy")
    files = [file for pattern in _MAKERS for file in sorted(package.glob(pattern))]
    files += Path(sympy.origin).parent.glob("release.py") if sympy and sympy.origin else []
    return sha256(b"".join(sha256(file.read_bytes()).digest() for file in files)).hexdigest()


def _is_private(path: Path) -> bool:
    """Whether only this user can write it. Windows has no such bits, and private profiles."""
    if not hasattr(os, "geteuid"):
        return True
    status = path.stat()
    return status.st_uid == os.geteuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _touch(name: str) -> bool:
    """Mark an entry as used, since those used longest ago are the first to go. False if absent."""
    with suppress(OSError, RuntimeError):
        os.utime(folder() / name)
        return True
    return False


def _recall(name: str) -> set[Shape]:
    """Make an entry's kernels known to this process, and return their shapes."""
    try:
        path = folder() / name
        if not _is_private(folder()):
            return set()
        checksum, _, body = path.read_bytes().partition(b"\n")
        if checksum.decode() != sha256(body).hexdigest():
            return set()
        kernels = {
            tuple(map(tuple, shape)): Kernel(slots, [(a, b) for a, b in pairs], sources)
            for shape, slots, pairs, sources in json.loads(body)
        }
        sources = (source for kernel in kernels.values() for source in kernel.sources)
        if not all(re.fullmatch(_HARMLESS, source) for source in sources):
            return set()
    except (OSError, RuntimeError, TypeError, ValueError):
        return set()
    for shape, kernel in kernels.items():
        remembered.setdefault(shape, kernel)
    _touch(name)
    return set(kernels)


def _store(name: str, shapes: Iterable[Shape]) -> None:
    kernels = [(shape, kernel_for(shape)) for shape in shapes]
    body = json.dumps([(shape, k.slots, k.pairs, k.sources) for shape, k in kernels]).encode()
    with suppress(OSError, RuntimeError):  # RuntimeError: the user has no home folder
        folder().mkdir(mode=0o700, parents=True, exist_ok=True)
        if not _is_private(folder()):
            return
        temporary = folder() / f"{name}.{os.getpid()}"
        try:
            temporary.write_bytes(sha256(body).hexdigest().encode() + b"\n" + body)
            temporary.replace(folder() / name)
        finally:
            temporary.unlink(missing_ok=True)
        _trim()


def _trim() -> None:
    """Remove the oldest entries beyond the limits, and nothing that is not an entry."""
    with os.scandir(folder()) as listing:
        entries = [(e.stat(), e.path) for e in listing if _ENTRY_NAME.fullmatch(e.name)]
    total = 0
    for count, (status, path) in enumerate(sorted(entries, key=lambda e: -e[0].st_mtime_ns)):
        total += status.st_size
        if count >= MOST_FILES or total > MOST_BYTES:
            Path(path).unlink(missing_ok=True)
