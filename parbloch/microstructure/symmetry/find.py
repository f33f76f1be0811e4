"""The space group of a microstructure. That of layers and inclusions does not depend on the grid.

A search may miss operations, which only forgoes their use, but it reports no false ones.
"""

from functools import cached_property

import numpy as np

from parbloch.geometry.cell import Cell
from parbloch.geometry.lattice import short_vectors
from parbloch.microstructure.body import body_of
from parbloch.microstructure.grain_map import index_type
from parbloch.microstructure.inclusions.assembly import Assembly
from parbloch.microstructure.inclusions.composite import Inclusions
from parbloch.microstructure.inclusions.images import repeating_axes
from parbloch.microstructure.layers import Layers
from parbloch.microstructure.shapes.basic import Ball
from parbloch.microstructure.symmetry.of_pieces import assembly_symmetry
from parbloch.microstructure.symmetry.of_voxels import voxel_symmetry
from parbloch.microstructure.symmetry.sites import Sites
from parbloch.microstructure.symmetry.space_group import (
    EXACT,
    SpaceGroup,
    comparable_materials,
)
from parbloch.microstructure.voxels import Microstructure, Voxels

# Cells with more parts than these are not searched.
_MAX_SITES = 256
_MAX_GRAINS = 4096
_MAX_VOXELS = 2**24  # that one rank generates, to check their symmetry
_CHUNK = 2**20  # voxels at a time


def find_symmetry(microstructure: Microstructure) -> SpaceGroup:
    """The operations that leave the stiffness and the density unchanged, and any free faces."""
    # Of two equal pieces that do not touch, one is left out, which breaks the symmetry.
    if microstructure.has_void and body_of(microstructure).loose_pieces:
        return SpaceGroup.trivial()
    group, free = _periodic_symmetry(microstructure), microstructure.cell.free
    return group.keeping_faces(free) if free else group


def _periodic_symmetry(microstructure: Microstructure) -> SpaceGroup:
    count = len(microstructure.grains.phase)
    if isinstance(microstructure, Inclusions) and count <= _MAX_SITES + 1:
        return _InclusionSites(microstructure).space_group()
    if isinstance(microstructure, Assembly) and len(microstructure.pieces.grain) <= _MAX_SITES:
        return assembly_symmetry(microstructure)
    if isinstance(microstructure, Layers) and count <= _MAX_SITES:
        return _LayerSites(microstructure).space_group()
    if microstructure.holds_grid and count <= _MAX_GRAINS:
        return voxel_symmetry(microstructure.cell, _compact_voxels(microstructure))
    return SpaceGroup.trivial()


def grid_matrices(cell: Cell, matrices: np.ndarray) -> np.ndarray:
    """Those of a space group's matrices that can leave a discretised problem exactly the same.

    They only reverse the axes, or exchange axes of equal length that have equally many voxels.
    """
    metric, grid = cell.lattice @ cell.lattice.T, np.array(cell.grid)
    change = matrices @ metric @ matrices.swapaxes(1, 2) - metric
    exact = abs(change) <= EXACT * np.sqrt(np.outer(metric.diagonal(), metric.diagonal()))
    return matrices[exact.all(axis=(1, 2)) & (abs(matrices) @ grid == grid).all(axis=1)]


def held_by_voxels(microstructure: Microstructure, matrices: np.ndarray) -> np.ndarray:
    """Those of the matrices of `find_symmetry` that also take every voxel to an equal one."""
    cell = microstructure.cell
    if microstructure.holds_grid:  # its symmetry was found from its voxels in the first place
        return matrices
    if cell.voxel_count > _MAX_VOXELS:
        return matrices[:1]
    return voxel_symmetry(cell, microstructure.voxels(microstructure.whole), matrices).matrices


def _compact_voxels(microstructure: Microstructure) -> Voxels:
    """The voxels of the whole grid, in a byte or two each."""
    cell, grains = microstructure.cell, microstructure.grains
    grain = np.arange(len(grains.phase))
    row = np.empty(cell.grid, index_type(len(grain)))
    planes = max(1, _CHUNK // row[0].size)
    for start in range(0, len(row), planes):
        span = slice(start, min(start + planes, len(row)))
        row[span] = microstructure.grain_map((span, *microstructure.whole[1:]))
    return Voxels(row, *comparable_materials(cell, grains), grain)


class _LayerSites(Sites):
    def __init__(self, layers: Layers) -> None:
        self._axis, self._widths = layers.axis, layers.fractions / layers.fractions.sum()
        # A single layer has no faces.
        normal = np.eye(3)[layers.axis] * (len(self._widths) > 1)
        centres = np.outer(np.cumsum(self._widths) - self._widths / 2, normal)
        super().__init__(layers, centres, np.tile(normal > 0, (len(centres), 1)))

    def alike(self, matrix: np.ndarray) -> np.ndarray:
        layer = np.arange(len(self._widths))
        parallel = len(layer) == 1 or not np.delete(matrix[:, self._axis], self._axis).any()
        same_width = abs(self._widths[:, None] / self._widths - 1) <= EXACT
        return parallel & same_width & self.materials(matrix).match(layer[:, None], layer)


class _InclusionSites(Sites):
    def __init__(self, inclusions: Inclusions) -> None:
        cell, shapes = inclusions.cell, inclusions.shapes
        self._half = np.array([shape.half for shape in shapes])
        self._round = np.array([isinstance(shape, Ball) for shape in shapes])
        located = np.array([np.isin(range(3), repeating_axes(cell, shape)) for shape in shapes])
        super().__init__(inclusions, inclusions.centres, located)

    def alike(self, matrix: np.ndarray) -> np.ndarray:
        materials, grain = self.materials(matrix), np.arange(1, len(self._half) + 1)
        rotation, inverse = materials.rotation, 1 / self._half
        # Each half-width must turn into an equal one. A round shape may turn by any angle about
        # its axis, but the faces of a cuboid must turn into faces.
        turned = np.where(
            self._round[:, None], np.sqrt(inverse**2 @ rotation.T**2), inverse @ abs(rotation.T)
        )
        allowed = np.where(self._round, EXACT, materials.tolerance) * inverse.max(axis=1)
        same_shape = abs(turned[:, None] - inverse).max(axis=2) <= allowed
        same_shape &= self._round[:, None] == self._round
        return same_shape & materials.match(grain[:, None], grain) & materials.match(0, grain * 0)

    def keeps_order(self, images: np.ndarray) -> bool:
        below, above = self._covered_pairs
        return bool((images[below] < images[above]).all())

    @cached_property
    def _covered_pairs(self) -> tuple[np.ndarray, np.ndarray]:
        """The earlier and the later of each two shapes of unlike materials that may overlap."""
        below, above = np.triu_indices(len(self._half), 1)
        unlike = ~self.materials(np.eye(3, dtype=int)).match(below + 1, above + 1)
        below, above = below[unlike], above[unlike]
        apart = self.centres[below] - self.centres[above]
        apart = (apart - np.round(apart)) @ self.cell.lattice
        reach = (self._half[below] + self._half[above]) * (1 - EXACT)
        both_round = self._round[below] & self._round[above]
        overlap = np.zeros(len(below), bool)
        for step in [np.zeros(3), *short_vectors(self.cell.lattice) @ self.cell.lattice]:
            scaled = abs(apart + step) / reach
            overlap |= np.where(both_round, np.linalg.norm(scaled, axis=1), scaled.max(axis=1)) < 1
        return below[overlap], above[overlap]
