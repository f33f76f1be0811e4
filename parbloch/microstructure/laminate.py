"""Properties of the voxels that interfaces cut.

Such a voxel gets the stiffness of a laminate of its grains, with their true fractions and the
interface's normal, and their mean density. Bands then converge at nearly second order.
"""

from dataclasses import dataclass

import numpy as np

from parbloch.geometry.cell import Cell
from parbloch.microstructure.voxels import Grains, Voxels

# A share of a voxel below this is rounding: the interface lies on the voxel's face.
SLIVER = 1e-9
_CHUNK = 16384


@dataclass(frozen=True)
class Cuts:
    """What cut voxels hold: `shares` of grains, and `faces` between them.

    Both are sorted by voxel, a flat index into the box, and both name every cut voxel.
    """

    share_voxel: np.ndarray  # (shares,)
    grain: np.ndarray  # (shares,)
    fraction: np.ndarray  # (shares,) summing to 1 in each voxel
    face_voxel: np.ndarray  # (faces,)
    normal: np.ndarray  # (faces, 3) Cartesian unit vectors
    area: np.ndarray  # (faces,) positive; only ratios within a voxel matter


def run_starts(sorted_keys: np.ndarray) -> np.ndarray:
    """Where each run of equal, non-negative keys begins."""
    return np.flatnonzero(np.diff(sorted_keys, prepend=-1))


def mix_voxels(cell: Cell, grains: Grains, grain_map: np.ndarray, cuts: Cuts) -> Voxels:
    """Voxels filled as `grain_map` says, except for those that `cuts` names."""
    starts = run_starts(cuts.share_voxel)
    cut = cuts.share_voxel[starts]
    filled = np.bincount(grain_map.ravel())
    filled -= np.bincount(grain_map.ravel()[cut], minlength=len(filled))
    grain = np.flatnonzero(filled)
    row = (np.cumsum(filled > 0, dtype=np.int32) - 1)[grain_map]
    stiffness = cell.reduce(grains.stiffness(grain))
    if not len(cut):
        return Voxels(row, stiffness, grains.density(grain), grain)

    mixed = _cut_stiffness(cell, grains, cuts)
    density = np.add.reduceat(cuts.fraction * grains.density(cuts.grain), starts)
    # Rounded, so that equal halves go to the later grain wherever they are.
    by_share = np.lexsort((-cuts.grain, -cuts.fraction.round(9), cuts.share_voxel))
    main = cuts.grain[by_share[starts]]
    # Prisms and flat faces repeat the same cut many times.
    table = np.column_stack([mixed.reshape(len(cut), -1), density, main])
    records = np.ascontiguousarray(table).view(f"V{table[0].nbytes}").ravel()
    _, kinds, kind = np.unique(records, return_index=True, return_inverse=True)
    row.flat[cut] = len(grain) + kind
    return Voxels(
        row,
        np.concatenate([stiffness, mixed[kinds]]),
        np.concatenate([grains.density(grain), density[kinds]]),
        np.concatenate([grain, main[kinds]]),
    )


def laminate_stiffness(
    stiffness: np.ndarray, fraction: np.ndarray, jump: np.ndarray, starts: np.ndarray
) -> np.ndarray:
    """Exact stiffness of laminates whose layers are runs of rows that begin at `starts`.

    `stiffness` is (layers, s, s), and `jump` is (layers, s, c): the strain matrix of the normal.
    Strain differs between layers only by jump @ a, and the traction jump^T @ stress is uniform.
    """

    def mean(values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(fraction[:, None, None] * values, starts)

    traction = stiffness @ jump
    compliance = np.linalg.inv(jump.swapaxes(1, 2) @ traction)
    relief = traction @ compliance
    coupling = mean(relief)
    across = coupling @ np.linalg.solve(mean(compliance), coupling.swapaxes(1, 2))
    return mean(stiffness - relief @ traction.swapaxes(1, 2)) + across


def _cut_stiffness(cell: Cell, grains: Grains, cuts: Cuts) -> np.ndarray:
    """A laminate per face; where faces meet in a voxel, their compliances are averaged by area."""
    present, table_row = np.unique(cuts.grain, return_inverse=True)
    table = cell.reduce(grains.stiffness(present))
    first = np.searchsorted(cuts.share_voxel, cuts.face_voxel)
    layers = np.searchsorted(cuts.share_voxel, cuts.face_voxel, side="right") - first
    compliance = np.empty((len(first), *table.shape[1:]))
    for start in range(0, len(first), _CHUNK):
        faces = slice(start, start + _CHUNK)
        count = layers[faces]
        starts = np.cumsum(count) - count
        share = np.repeat(first[faces] - starts, count) + np.arange(count.sum())
        jump = np.repeat(cell.strain_matrix(cuts.normal[faces]), count, axis=0)
        laminates = laminate_stiffness(table[table_row[share]], cuts.fraction[share], jump, starts)
        compliance[faces] = cuts.area[faces, None, None] * np.linalg.inv(laminates)
    starts = run_starts(cuts.face_voxel)
    area = np.add.reduceat(cuts.area, starts)[:, None, None]
    mixed = area * np.linalg.inv(np.add.reduceat(compliance, starts))
    return (mixed + mixed.swapaxes(1, 2)) / 2
