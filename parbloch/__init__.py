"""Elastic wave dispersion of voxelised periodic microstructures.

Importing this package starts neither MPI nor PETSc; `solve` does.
"""

import os
from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from parbloch.errors import InputError, RunError

if TYPE_CHECKING:
    from mpi4py import MPI

    from parbloch.case import Case, load_case
    from parbloch.results.loading import load, replot
    from parbloch.results.merging import Ensemble
    from parbloch.results.result import Result

__version__ = "0.1.0"
__all__ = [
    "Case",
    "Ensemble",
    "InputError",
    "Result",
    "RunError",
    "load",
    "load_case",
    "replot",
    "solve",
]

_HOMES = {
    "Case": "parbloch.case",
    "load_case": "parbloch.case",
    "Ensemble": "parbloch.results.merging",
    "Result": "parbloch.results.result",
    "load": "parbloch.results.loading",
    "replot": "parbloch.results.loading",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'parbloch' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def solve(
    case: "str | os.PathLike[str] | Mapping[str, Any] | Case",
    comm: "MPI.Comm | None" = None,
    *,
    directory: str | os.PathLike[str] | None = None,
    groups: int | None = None,
    overwrite: bool = False,
    verbose: bool = False,
) -> "Result | Ensemble":
    """Solve a case on all ranks of `comm` (by default the world), and give each the result.

    Files are written, and resumed from, only if `directory` or the case's `output.directory`
    names a folder. Frequencies that miss the tolerance raise a RuntimeWarning and are marked in
    `converged`. Bad input raises InputError on every rank.
    """
    import warnings

    from parbloch.job.outcome import shortfall
    from parbloch.job.run import Options, run

    log = (lambda line: print(line, flush=True)) if verbose else None
    folder = None if directory is None else Path(directory)
    result = run(case, comm, Options(folder, groups=groups, overwrite=overwrite, log=log))
    assert result is not None
    if message := shortfall(result):
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return result
