"""What identifies a run: the case's fingerprint, and the versions of the software."""

import ctypes
import hashlib
import json
import platform
from importlib import metadata
from typing import Any

from parbloch import __version__
from parbloch.case import Case
from parbloch.errors import InputError


def fingerprint(case: Case, realization: int | None = None) -> str:
    """A digest of all that decides the stored wave vectors, with files by content, not by name."""
    digests = {}
    for path in case.input_files():
        try:
            with path.open("rb") as stream:
                digests[str(path)] = hashlib.file_digest(stream, "sha256").hexdigest()
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}.") from None

    def by_content(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: by_content(entry) for key, entry in value.items()}
        return digests.get(value, value) if isinstance(value, str) else value

    data = by_content(case.resolved())
    data["output"] = data["output"].get("modes")
    data["analysis"].pop("homogenize")
    data["solver"].pop("basis_memory", None)
    text = json.dumps([data, list(digests.values()), realization], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()


def versions(petsc: str) -> dict[str, str]:
    """The libraries in use; `petsc` describes PETSc."""
    from mpi4py import MPI
    from mpi4py_fft import fftw

    # FFTW exports its version as a string, which its Python wrapper does not pass on.
    wrapper = ctypes.CDLL(fftw.fftlib["D"].__file__)
    try:
        fftw_version = ctypes.string_at(
            ctypes.addressof(ctypes.c_char.in_dll(wrapper, "fftw_version"))
        )
    except ValueError:
        fftw_version = b"unknown"
    found = {
        "parbloch": __version__,
        "Python": platform.python_version(),
        "MPI": MPI.Get_library_version().splitlines()[0].split(",")[0].strip("\0 "),
        "PETSc": petsc,
        "FFTW": fftw_version.decode().removeprefix("fftw-"),
    }
    return found | {
        name: metadata.version(name) for name in ("mpi4py", "mpi4py-fft", "numpy", "scipy", "numba")
    }
