"""Merging the folders of realizations into one ensemble."""

import os
from pathlib import Path

from parbloch.errors import InputError, RunError
from parbloch.results.loading import load
from parbloch.store import files
from parbloch.store.results_file import read_identity, write_results
from parbloch.store.study_result import SingleResult, StudyResult


def merge(directory: str | os.PathLike[str], count: int) -> StudyResult:
    """Read realizations 0 to count - 1, and write their ensemble's files in `directory`.

    Each realization records its parent's fingerprint, which shows whether it belongs here.
    """
    top = Path(directory)
    fingerprint = files.read_fingerprint(top)
    results: list[SingleResult] = []
    faults: dict[str, list[str]] = {}
    for number in range(count):
        folder = files.realization_folder(top, number)
        outcome = _read_realization(folder, fingerprint)
        if isinstance(outcome, SingleResult) and results and not results[0]._matches(outcome):
            outcome = "from another case"
        if isinstance(outcome, SingleResult):
            results.append(outcome)
        else:
            faults.setdefault(outcome, []).append(folder.name)
    if faults:
        listing = "; ".join(f"{fault}: {', '.join(names)}" for fault, names in faults.items())
        raise RunError(f"Cannot merge {top} ({listing}). Run those realizations, then merge again.")
    ensemble = results[0]._combine(results)
    write_results(top / files.RESULTS, ensemble, fingerprint)
    files.remove_other_reports(top, ensemble._write_reports(top))
    return ensemble


def _read_realization(folder: Path, fingerprint: str | None) -> SingleResult | str:
    """The finished result, or what is wrong with it."""
    if not (folder / files.RESULTS).is_file():
        return "missing"
    try:
        identity, result = read_identity(folder / files.RESULTS), load(folder)
    except InputError as error:
        return f"unreadable, as {str(error).rstrip('.')}"
    if fingerprint not in (None, identity.fingerprint, identity.parent) or not isinstance(
        result, SingleResult
    ):
        return "from another case"
    return result if result.complete else "unfinished"
