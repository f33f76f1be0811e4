"""Results from disk: loading them, and drawing them again."""

import os
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

from parbloch.errors import InputError
from parbloch.store import files
from parbloch.store.results_file import read_identity, read_with_checkpoints

# The module and the class of each study's result. Only the one in use is imported.
_RESULT_CLASSES = {
    "bands": ("parbloch.results.result", "Result"),
    "attenuation": ("parbloch.results.attenuation", "CellAttenuation"),
}


def load(path: str | os.PathLike[str]) -> Any:
    """Read the results of a run. This needs neither MPI nor PETSc.

    Parameters
    ----------
    path : str or path
        An output directory, or its results.h5.

    Returns
    -------
    Result, Ensemble or Attenuation
        As `solve` returns them. A run that was stopped, or is still going, gives
        what it has solved so far: see `Result.solved`.

    Raises
    ------
    InputError
        If the file is missing, damaged, or written by a newer parbloch.

    Examples
    --------
    >>> import parbloch
    >>> _ = parbloch.solve({
    ...     "cell": {"size": ["1 m"], "grid": [8]},
    ...     "microstructure": {"type": "homogeneous", "material": "epoxy"},
    ...     "wavevectors": {"list": ["X"]},
    ...     "bands": 2,
    ... }, directory="bar")
    >>> parbloch.load("bar")
    <Result: 2 bands, 1/1 wave vectors>
    """
    file = _results_file(path)
    study = read_identity(file).study
    if study not in _RESULT_CLASSES:
        raise InputError(f"{file} holds a study of {study}. Upgrade parbloch to open it.")
    module, name = _RESULT_CLASSES[study]
    return read_with_checkpoints(file, getattr(import_module(module), name))


def replot(
    path: str | os.PathLike[str],
    directory: str | os.PathLike[str] | None = None,
    *,
    units: str | None = None,
    color: str | None = None,
    homogenized: bool | None = None,
    reference_speed: float | None = None,
    format: str | Sequence[str] | None = None,
) -> list[Path]:
    """Write every table and plot of a run again, without solving.

    Parameters
    ----------
    path : str or path
        An output directory, or its results.h5.
    directory : str or path, optional
        Where to write. The default is beside results.h5.
    units, color, homogenized, reference_speed : optional
        The options of `Result.plot`.
    format : {"png", "pdf", "svg"} or a list of them, optional
        The default is the case's `output.plot.format`.

    Returns
    -------
    list of pathlib.Path
        The files that were written.

    Examples
    --------
    >>> import parbloch
    >>> _ = parbloch.solve({
    ...     "cell": {"size": ["1 m"], "grid": [8]},
    ...     "microstructure": {"type": "homogeneous", "material": "epoxy"},
    ...     "wavevectors": {"list": ["X"]},
    ...     "bands": 2,
    ... }, directory="bar")
    >>> sorted(path.name for path in parbloch.replot("bar", "figures", units="normalized"))
    ['bands.csv', 'bands.png']
    """
    target = _results_file(path).parent if directory is None else Path(directory)
    return load(path)._write_reports(
        target,
        format,
        units=units,
        color=color,
        homogenized=homogenized,
        reference_speed=reference_speed,
    )


def _results_file(path: str | os.PathLike[str]) -> Path:
    file = Path(path)
    if not file.is_dir():
        return file
    if not (file / files.RESULTS).exists() and files.realization_folders(file):
        raise InputError(
            f"The realizations in {file} are not merged yet. Merge them, or load one of their "
            f"folders, such as {files.realization_folders(file)[0]}."
        )
    return file / files.RESULTS
