"""Results from disk: loading them, and drawing them again."""

import os
from pathlib import Path

from parbloch.errors import InputError
from parbloch.store import files
from parbloch.store.checkpoints import read_points
from parbloch.store.results_file import read_identity, read_results
from parbloch.results.ensemble import Ensemble
from parbloch.store.csv_files import write_reports
from parbloch.results.result import Result


def load(path: str | os.PathLike[str]) -> Result | Ensemble:
    """Read results.h5, or the folder that holds it.

    A run that is still going, or was stopped, gives what it has solved: see `solved`.
    """
    file = _results_file(path)
    # Checkpoints first: a run that finishes meanwhile moves them into results.h5.
    points = read_points(file.parent) if file.name == files.RESULTS else []
    result = read_results(file)
    if isinstance(result, Result) and points and _owns_folder(file):
        for point in points:
            if result.fits(point) and not result.solved[point.index]:
                result.add(point)
    return result


def replot(
    path: str | os.PathLike[str],
    directory: str | os.PathLike[str] | None = None,
    *,
    units: str | None = None,
    color: str | None = None,
    homogenized: bool | None = None,
    reference_speed: float | None = None,
) -> list[Path]:
    """Write every table and plot again, beside results.h5 or in `directory`; return their paths.

    The options are those of `Result.plot`.
    """
    target = _results_file(path).parent if directory is None else Path(directory)
    return write_reports(load(path), target, units, color, homogenized, reference_speed)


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


def _owns_folder(file: Path) -> bool:
    return files.read_fingerprint(file.parent) in (None, read_identity(file).fingerprint)
