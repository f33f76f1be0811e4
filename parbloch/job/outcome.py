"""Where a run's files go, and the lines that end its log."""

from pathlib import Path

from parbloch.case import Case
from parbloch.store.study_result import StudyResult


def output_directory(case: Case, named: Path | None) -> Path:
    """The folder that was named, or else the case's, or else `results` beside the case file."""
    return named or case.output.directory or (case.source or Path("case")).parent / "results"


def conclude(result: StudyResult, directory: Path | None) -> str:
    if directory is None:
        return result.summary()
    # Small realizations have no plot of their own.
    plot = directory / f"{result._main_plot}.{result._figure_formats()[0]}"
    return f"{result.summary()}\nresults: {directory}" + (
        f"\nplot: {plot}" if plot.exists() else ""
    )
