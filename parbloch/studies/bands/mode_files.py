"""Write a mode's files, each rank its own slab; only mid-planes are gathered."""

from pathlib import Path

import numpy as np

from parbloch.discretization.fourier.bloch import BlochOperator
from parbloch.store.paraview import plot_mode, write_mode_index, write_mode_piece
from parbloch.studies.bands.fields import mode_fields


def write_mode(
    directory: Path,
    operator: BlochOperator,
    vector: np.ndarray,
    time_reversed: bool,
    k_index: int,
    band: int,
    k: np.ndarray,
    omega: float,
) -> None:
    """Collective over the operator's ranks. `k` is in rad/m and `omega` in rad/s."""
    medium, comm = operator.medium, operator.team.comm
    cell, box = medium.cell, medium.slab.real_box
    grain = medium.slab.from_planes(medium.grain[medium.row][:, None], box)[0]
    displacement, strain = mode_fields(operator, vector, time_reversed)
    write_mode_piece(directory, k_index, band, cell, box, displacement, strain, grain)

    thin = [axis for axis in range(3) if cell.grid[axis] == 1]
    split_axis = medium.slab.order[0]
    slices = {}
    for normal in thin[-1:] or range(3):
        middle = cell.grid[normal] // 2 - box[normal].start
        held = [middle] if 0 <= middle < grain.shape[normal] else []
        fields = displacement, strain, grain
        parts = comm.gather([np.take(f, np.array(held, int), normal - 3) for f in fields])
        if parts is not None:
            whole = (np.concatenate(part, split_axis - 3) for part in zip(*parts, strict=True))
            u, e, g = (field.squeeze(normal - 3) for field in whole)
            slices[normal] = u, e, g
    boxes = comm.gather(box)
    if boxes is not None:
        write_mode_index(directory, k_index, band, cell, boxes, k, omega)
        plot_mode(directory, k_index, band, cell, slices, omega)
