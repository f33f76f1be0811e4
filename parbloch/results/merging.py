"""Merging the folders of realizations into one ensemble."""

import os
from pathlib import Path

from parbloch.errors import InputError, RunError
from parbloch.store import files
from parbloch.store.files import realization_folder
from parbloch.store.results_file import Identity, read_identity, write_results
from parbloch.results.ensemble import Ensemble, comparable
from parbloch.store.csv_files import write_reports
from parbloch.results.result import Result
from parbloch.results.loading import load

__all__ = ["Ensemble", "merge", "realization_folder"]


def merge(directory: str | os.PathLike[str], count: int) -> Ensemble:
    """Read realizations 0 to count - 1, and write their results, tables and plots above them.

    A realization belongs to the case that held the top folder when it was written.
    """
    top = Path(directory)
    fingerprint = files.read_fingerprint(top)
    results: list[Result] = []
    faults: dict[str, list[str]] = {}
    for number in range(count):
        folder = realization_folder(top, number)
        outcome = _read_realization(folder, fingerprint)
        if isinstance(outcome, Result) and results and not comparable(results[0], outcome):
            outcome = "from another case"
        if isinstance(outcome, Result):
            results.append(outcome)
        else:
            faults.setdefault(outcome, []).append(folder.name)
    if faults:
        listing = "; ".join(f"{fault}: {', '.join(names)}" for fault, names in faults.items())
        raise RunError(f"Cannot merge {top} ({listing}). Run those realizations, then merge again.")
    ensemble = Ensemble(results)
    write_results(top / files.RESULTS, ensemble, Identity(fingerprint))
    write_reports(ensemble, top)
    return ensemble


def _read_realization(folder: Path, fingerprint: str | None) -> Result | str:
    """The finished result, or what is wrong with it."""
    if not (folder / files.RESULTS).is_file():
        return "missing"
    try:
        identity, result = read_identity(folder / files.RESULTS), load(folder)
    except InputError as error:
        return f"unreadable, as {str(error).rstrip('.')}"
    if fingerprint not in (None, *identity) or not isinstance(result, Result):
        return "from another case"
    return result if result.complete else "unfinished"
