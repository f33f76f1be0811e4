"""A disk cache of compiled kernels, which is never stale and which no damage can break.

Numba's own cache watches only a kernel's own file, lies inside the installed package, and keeps an
index that jobs which start together can mix up. Here each version of a kernel is one file with a
checksum. Its folder is named by a hash of everything that the machine code depends on, so a file
never has to be replaced by a different one.
"""

import ast
import hashlib
import os
import pickle
import re
import secrets
import shutil
import stat
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, compiler, serialize

# Each module with kernels has a folder for each release and processor. Only this many are kept.
_KEPT_FOLDERS = 48
_KEY_DIGITS = 32
_CHECKSUM_BYTES = 32
# Numba's other variables may change the code that it generates.
_IRRELEVANT_VARIABLES = ("NUMBA_CACHE_DIR", "NUMBA_NUM_THREADS")


class KernelCache(caching.NullCache):
    """Takes the place of a Numba dispatcher's cache. After any failure, the kernel is compiled."""

    def __init__(self, function: Callable[..., Any], on_miss: Callable[[], None]) -> None:
        self._on_miss = on_miss
        self._module, self._name = function.__module__, function.__qualname__

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        for root in _roots():
            with suppress(Exception):
                path = root / self._entry(signature, context.codegen())
                stored = path.read_bytes()
                content = stored[_CHECKSUM_BYTES:]
                # Damaged machine code would crash the process, or compute something else.
                if stored[:_CHECKSUM_BYTES] == _checksum(path, content):
                    _mark_as_used(path.parent)
                    return compiler.CompileResult._rebuild(context, *pickle.loads(content))
        self._on_miss()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:  # addresses that hold only in this process
            return
        for root in _roots(create=True):
            with suppress(Exception):
                path = root / self._entry(signature, compiled.codegen)
                content = serialize.dumps(compiled._reduce())
                _write(path, _checksum(path, content) + content)
                _remove_old_folders(root)
                return

    def _entry(self, signature: Any, codegen: Any) -> Path:
        folder = _key(self._module, codegen.magic_tuple())
        return Path(folder, f"{self._name}-{_digest(str(signature))}")


def _roots(create: bool = False) -> Iterator[Path]:
    """The folders that may hold the cache, the best first."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen, "parbloch-kernels")
    with suppress(RuntimeError):  # no home
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "parbloch/kernels")
    with suppress(OSError):
        # Others can write to the temporary folder, so use only a folder that is ours alone.
        private = Path(tempfile.gettempdir(), f"parbloch-kernels-{os.geteuid()}")
        if create:
            private.mkdir(mode=0o700, exist_ok=True)
        status = private.lstat()
        if status.st_uid == os.geteuid() and stat.filemode(status.st_mode) == "drwx------":
            yield private


@cache
def _key(module: str, processor: tuple[str, ...]) -> str:
    """A hash of the module and all that it imports from its package, and of the compiler."""
    package = Path(sys.modules[module.partition(".")[0]].__path__[0])
    sources: dict[str, str] = {}
    pending = [module]
    while pending:
        name = pending.pop()
        if name not in sources and (source := _read_module(package, name)):
            sources[name], imported = source
            pending += imported
    if module not in sources:
        raise FileNotFoundError(f"{module} is installed without its source")
    settings = [
        (name, value)
        for name, value in sorted(os.environ.items())
        if name.startswith("NUMBA_") and name not in _IRRELEVANT_VARIABLES
    ]
    versions = sys.version, numba.__version__, llvmlite.__version__, np.__version__
    return _digest(repr((module, sorted(sources.items()), versions, processor, settings)))


@cache
def _read_module(package: Path, name: str) -> tuple[str, list[str]] | None:
    """A hash of a module's source and the names that it imports; None if it is not the package's.

    The package's own __init__ is left out. It leads to every module, and holds nothing for kernels.
    """
    first, *rest = name.split(".")
    if first != package.name or not rest:
        return None
    stem = package.joinpath(*rest)
    path = next(filter(Path.is_file, (stem.with_suffix(".py"), stem / "__init__.py")), None)
    if path is None:
        return None
    text, imported = path.read_text("utf-8"), []
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Import):
            imported += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            above = path.relative_to(package.parent).parts[: -node.level]
            origin = ".".join(filter(None, (*above, node.module)))
            imported += [origin, *(f"{origin}.{alias.name}" for alias in node.names)]
    return _digest(text), imported


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:_KEY_DIGITS]


def _checksum(path: Path, content: bytes) -> bytes:
    """It covers the entry's name too, so that a file in the wrong place is not used."""
    return hashlib.sha256(f"{path.parent.name}/{path.name}".encode() + content).digest()


def _write(path: Path, content: bytes) -> None:
    """Renaming is atomic, so jobs that start together read whole files or none."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f"{path.name}.{secrets.token_hex(8)}")
    try:
        partial.write_bytes(content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


@cache
def _mark_as_used(folder: Path) -> None:
    with suppress(OSError):
        os.utime(folder)


def _remove_old_folders(root: Path) -> None:
    """Keep those that were used last. A job that loses its folder just compiles again."""
    with suppress(OSError):
        folders = [f for f in root.iterdir() if re.fullmatch(f"[0-9a-f]{{{_KEY_DIGITS}}}", f.name)]
        for folder in sorted(folders, key=os.path.getmtime)[:-_KEPT_FOLDERS]:
            shutil.rmtree(folder, ignore_errors=True)
