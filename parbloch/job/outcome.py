"""Where a run's files go, and its closing words."""

from pathlib import Path

from parbloch.case import Case
from parbloch.results.merging import Ensemble
from parbloch.results.result import Result


def output_directory(case: Case, named: Path | None) -> Path:
    """The folder that was named, or else the case's, or else `results` beside the case file."""
    return named or case.output.directory or (case.source or Path("case")).parent / "results"


def conclude(result: Result | Ensemble, directory: Path | None) -> str:
    if directory is None:
        return result.summary()
    plot = directory / "bands.png"  # small realizations have none of their own
    return f"{result.summary()}\nresults: {directory}" + (
        f"\nplot: {plot}" if plot.exists() else ""
    )


def shortfall(result: Result | Ensemble) -> str | None:
    """A message if any frequency misses the tolerance."""
    missed = ~result.converged
    if not missed.any():
        return None
    return (
        f"{missed.sum()} of {missed.size} frequencies did not converge to the tolerance of "
        f"{result.tolerance:g} (worst error {result.error.max():.1e}) and are flagged. Raise "
        "solver.max_iterations or solver.tolerance, or use solver.precision: double."
    )
