"""Material properties on voxels, and the interface that every microstructure implements."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from parbloch.geometry.cell import Cell
from parbloch.materials.material import Material

# A block of the grid: three slices with explicit start and stop.
Box = tuple[slice, slice, slice]


@dataclass(frozen=True, eq=False)
class Voxels:
    """Material properties on a box of the grid, as a row number per voxel and a table.

    The table holds only the rows that the box uses: one for each grain, and one for each distinct
    mixture in the voxels that an interface cuts.
    """

    row: np.ndarray  # (nx, ny, nz) int32 indices into the three arrays below
    stiffness: np.ndarray  # (rows, strains, strains) in Pa, sample frame; see Cell.reduce
    density: np.ndarray  # (rows,) in kg/m^3
    grain: np.ndarray  # (rows,) the grain that fills the voxel, or most of it


@dataclass(frozen=True, eq=False)
class Grains:
    """What each grain is made of. Layers, inclusions and their matrix count as grains."""

    materials: Sequence[Material]
    phase: np.ndarray  # (grains,) indices into `materials`
    euler: np.ndarray | None  # (grains, 3) Bunge angles in degrees; None if nothing is rotated

    def stiffness(self, grain: np.ndarray) -> np.ndarray:
        """Sample-frame tensors of the given grains, (len(grain), 6, 6) in Pa."""
        from parbloch.materials.rotations import rotate_stiffness

        tensors = np.array([material.stiffness for material in self.materials])[self.phase[grain]]
        return tensors if self.euler is None else rotate_stiffness(tensors, self.euler[grain])

    def density(self, grain: np.ndarray) -> np.ndarray:
        """Densities of the given grains, in kg/m^3."""
        return np.array([material.density for material in self.materials])[self.phase[grain]]


class Microstructure(ABC):
    """The contents of a cell, which can be turned into voxels one box of the grid at a time.

    A voxel's values do not depend on the box that it is asked for in, so each rank can build its
    own part of the grid.
    """

    cell: Cell
    grains: Grains
    # Lines for the log: what was read or generated, and the conventions applied.
    notes: Sequence[str] = ()
    # True if the object holds a value per voxel, so that it must stay on one rank.
    holds_grid: bool = False

    @abstractmethod
    def grain_map(self, box: Box) -> np.ndarray:
        """The grain at the centre of each voxel of the box, (nx, ny, nz) integers."""

    def voxels(self, box: Box) -> Voxels:
        """Properties on the box; by default each voxel is filled by the grain at its centre."""
        grain_map = self.grain_map(box)
        present = np.bincount(grain_map.ravel(), minlength=1) > 0
        grain = np.flatnonzero(present)
        row = (np.cumsum(present, dtype=np.int32) - 1)[grain_map]
        stiffness = self.cell.reduce(self.grains.stiffness(grain))
        return Voxels(row, stiffness, self.grains.density(grain), grain)

    @property
    def whole(self) -> Box:
        """The box that covers the whole grid."""
        nx, ny, nz = self.cell.grid
        return slice(0, nx), slice(0, ny), slice(0, nz)
