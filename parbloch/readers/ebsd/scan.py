"""What EBSD maps share: points on a grid, each with a phase and an orientation."""

from collections.abc import Mapping

import numpy as np

from parbloch.errors import InputError
from parbloch.materials.rotations import euler_to_rotation, rotation_to_euler
from parbloch.microstructure.grain_map import GrainMap, Phase, index_type
from parbloch.readers.common.checks import DAMAGED, check_voxel, format_grid
from parbloch.readers.common.options import EulerFrame

SCATTERED = "its points are scattered, not on a regular grid; export the map as a grid"

# The axis of the half turn that takes the frame of the Euler angles to that of the map.
_HALF_TURNS = {
    "edax1": ("x + y", (1, 1, 0)),
    "edax2": ("x - y", (1, -1, 0)),
    "edax3": ("x", (1, 0, 0)),
    "edax4": ("y", (0, 1, 0)),
    "oxford": ("x", (1, 0, 0)),
}
# Coordinates are rounded in print; further from a node than this many steps is off the grid.
_OFF_GRID = 0.15


def grid_index(coordinate: np.ndarray) -> tuple[np.ndarray, float | None]:
    """The node of an evenly spaced row that each (n,) coordinate is on, and the step, if any."""
    if not (np.abs(coordinate) < 1e15).all():
        raise InputError(f"a coordinate is not a finite number: {DAMAGED}")
    levels, level = np.unique(coordinate, return_inverse=True)
    if len(levels) == 1:
        return level, None
    gaps = np.diff(levels)
    typical = np.median(gaps[gaps > _OFF_GRID * np.percentile(gaps, 90)])
    nodes = np.concatenate([[0], np.cumsum(np.round(gaps / typical))])
    step = (levels[-1] - levels[0]) / nodes[-1]
    if nodes[-1] > 4 * len(level) or np.abs((levels - levels[0]) / step - nodes).max() > _OFF_GRID:
        raise InputError(SCATTERED)
    return nodes.astype(np.int64)[level], float(step)


def place_points(coordinates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The point in each voxel, (nx, ny, nz) with -1 for none, and the (3,) steps of the grid.

    `coordinates` is (n, 3). Rows that are staggered by half a step are shifted into line.
    """
    (i, dx), (j, dy), (k, dz) = (grid_index(column) for column in coordinates.T)
    staggered = is_staggered(i, j)
    if staggered and dx:
        i, dx = i // 2, 2 * dx
    step = dx or dy or dz
    if step is None:
        raise InputError("all its points lie at one place, so it is no map; export a grid")
    grid = tuple(int(index.max()) + 1 for index in (i, j, k))
    if np.prod(grid, dtype=float) > 4 * len(i):
        raise InputError(SCATTERED)
    point = np.full(grid, -1, dtype=np.int32)
    point[i, j, k] = np.arange(len(i))
    if np.count_nonzero(point >= 0) < len(i):
        raise InputError(f"some points share a place on its {format_grid(grid)} grid: {DAMAGED}")
    if staggered:
        # The shifted rows are one point short.
        point[-1] = np.where(point[-1] < 0, point[-2], point[-1])
    present = (point >= 0).T.ravel()
    if not present.all() and present[: np.count_nonzero(present)].all():
        raise InputError(f"its last row of points is incomplete: {DAMAGED}")
    return point, np.array([dx or step, dy or step, dz or step])


def is_staggered(i: np.ndarray, j: np.ndarray) -> bool:
    """Whether the nodes (i, j) form a chessboard, as a hexagonal grid does at half its step."""
    return bool(i.max() > 1 and j.max() > 0 and np.ptp((i + j) % 2) == 0)


def ebsd_map(
    point: np.ndarray,
    steps: np.ndarray,
    unit: float,
    phase: np.ndarray,
    euler: np.ndarray,
    phases: Mapping[int, Phase],
    void: int,
    frame: EulerFrame,
) -> GrainMap:
    """A grain for each indexed point, and one for all other voxels.

    `phase` is (n,), with `void` at unindexed points; `euler` is (indexed points, 3) in degrees.
    """
    from scipy.spatial.transform import Rotation

    indexed = phase != void
    count = len(euler)
    note = "Euler angles are taken in the frame of the map (euler_frame: map)"
    if frame != "map":
        name, axis = _HALF_TURNS[frame]
        note = (
            f"Euler angles are turned by 180 degrees about {name} into the frame of the map "
            f"(euler_frame: {frame}; map leaves them as written)"
        )
        if count:
            euler = rotation_to_euler(Rotation.from_quat([*axis, 0]) * euler_to_rotation(euler))
    # The last entry serves the -1 of voxels without a point.
    grain = np.full(len(phase) + 1, count, dtype=index_type(count + 1))
    grain[:-1][indexed] = np.arange(count)
    voxels = grain[point]
    grain_map = GrainMap(
        voxels,
        np.append(phase[indexed], void).astype(np.int64),
        np.vstack([euler, np.zeros(3)]),
        check_voxel(steps),
        unit,
        phases=phases,
        void=(void,),
        notes=(note, "each indexed point has its own orientation, and counts as a grain"),
    )
    return grain_map.with_voxels(voxels)
