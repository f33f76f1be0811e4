"""Which wave vectors of an earlier run on the same cell still serve a changed case."""

from itertools import product
from pathlib import Path

import numpy as np

from parbloch.case import Case
from parbloch.geometry.folding import place_on_line
from parbloch.results.result import Result
from parbloch.store.files import mode_path
from parbloch.store.quantities import quantities
from parbloch.studies.bands.tasks import BandTasks


def reuse_wavevectors(
    result: Result, earlier: Result, case: Case, tasks: BandTasks, directory: Path
) -> None:
    """Add to `result` each earlier wave vector that has all that the case now asks of it."""
    if result.effective_stiffness is None:
        result.effective_stiffness = earlier.effective_stiffness
    bands = result.bands
    if earlier.bands < bands:
        return
    accurate = np.flatnonzero((earlier.error[:, :bands] <= result.tolerance).all(axis=1))
    # Degenerate bands get their velocities along a direction, so that must be the same too.
    old = _keys(earlier.k_reduced, earlier.wavevectors.separation_directions())
    available = {old[index]: index for index in accurate.tolist()}
    same_unfolding = earlier.bands == bands and np.array_equal(
        np.asarray(earlier.unfold_direction), np.asarray(result.unfold_direction)
    )
    unfold, modes = case.analysis.unfold, case.output.modes
    per_band = [name for name, q in quantities(result).items() if "bands" in (q.per_task or ())]
    for index, key in enumerate(_keys(result.k_reduced, tasks.directions)):
        if result.solved[index] or key not in available:
            continue
        k = result.k_reduced[index]
        on_line = unfold and place_on_line(k, np.array(unfold.direction)) is not None
        wanted = (modes.bands or ()) if modes and index in tasks.mode_indices else ()
        # The pictures are the last of a mode's files to be written.
        pictures = product(wanted, case.output.plot.format)
        has_modes = all(mode_path(directory, index, n, f".{end}").exists() for n, end in pictures)
        if has_modes and (same_unfolding or not on_line):
            record = earlier.point(available[key])
            vars(record).update({name: getattr(record, name)[:bands] for name in per_band})
            record.index = index
            if not on_line:
                record.wavenumber = record.weight = None
            result.add(record)


def _keys(k_reduced: np.ndarray, directions: np.ndarray) -> list[tuple[float, ...]]:
    """Keys that are equal for wave vectors and directions that differ only by rounding."""
    mantissa, exponent = np.frexp(k_reduced)
    rounded = np.column_stack([np.ldexp(mantissa.round(11), exponent), directions.round(9)])
    return list(map(tuple, rounded.tolist()))
