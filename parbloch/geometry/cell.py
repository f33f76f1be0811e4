"""The periodic cell and its grid."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from parbloch.materials.material import VOIGT_PAIRS

Kinematics = Literal["bar", "in_plane", "anti_plane", "solid"]

# Cartesian displacement components, and Voigt strain components, of each kind of cell.
_COMPONENTS = {"bar": (0,), "in_plane": (0, 1), "anti_plane": (2,), "solid": (0, 1, 2)}
_STRAINS = {"bar": (0,), "in_plane": (0, 1, 5), "anti_plane": (3, 4), "solid": (0, 1, 2, 3, 4, 5)}
_DIMENSION = {"bar": 1, "in_plane": 2, "anti_plane": 2, "solid": 3}


@dataclass(frozen=True, eq=False)
class Cell:
    """A periodic cell and its grid of voxels, as in ``result.cell``.

    The lattice and the grid always have three axes. An axis that a 1D or 2D cell lacks has one
    voxel, and a lattice vector along y or z that is as long as the first lattice vector. Voxel
    (i, j, k) is centred at ``((i, j, k) + 1/2) / grid @ lattice``.

    Attributes
    ----------
    lattice : ndarray, shape (3, 3)
        The lattice vectors a_i as rows, in m.
    grid : tuple of 3 int
        The number of voxels along each lattice vector.
    kinematics : {"bar", "in_plane", "anti_plane", "solid"}
        The motion that is modelled: along a 1D bar, in the plane of a 2D cell (plane strain),
        normal to that plane, or in all three directions.
    dimension : int
        1 for a bar, 2 for an in-plane or anti-plane cell, and 3 for a solid.
    components : tuple of int
        The Cartesian displacement components that are solved for; 0, 1 and 2 are x, y and z.
    strains : tuple of int
        The strain components in use, as indices from 0 into the Voigt order 11 22 33 23 13 12.
    voxel_count : int
        The number of voxels in the cell.
    unknowns : int
        The size of the eigenproblem: ``len(components) * voxel_count``.
    reciprocal : ndarray, shape (3, 3)
        The reciprocal lattice vectors b_j as rows, in rad/m, with a_i . b_j = 2 pi delta_ij.
    """

    lattice: np.ndarray
    grid: tuple[int, int, int]
    kinematics: Kinematics = "solid"

    @property
    def dimension(self) -> int:
        return _DIMENSION[self.kinematics]

    @property
    def components(self) -> tuple[int, ...]:
        return _COMPONENTS[self.kinematics]

    @property
    def strains(self) -> tuple[int, ...]:
        return _STRAINS[self.kinematics]

    @property
    def voxel_count(self) -> int:
        return self.grid[0] * self.grid[1] * self.grid[2]

    @property
    def unknowns(self) -> int:
        return len(self.components) * self.voxel_count

    @property
    def reciprocal(self) -> np.ndarray:
        """Reciprocal lattice vectors as rows, (3, 3) in rad/m: k = k_reduced @ reciprocal."""
        return 2 * np.pi * np.linalg.inv(self.lattice).T

    def reduce(self, stiffness: np.ndarray) -> np.ndarray:
        """Restrict (..., 6, 6) Voigt stiffnesses to this cell's s strains, giving (..., s, s).

        A bar is free to contract sideways, so it gets Young's modulus along x, 1 / S11.
        """
        if self.kinematics == "bar":
            solid = stiffness.any(axis=(-2, -1), keepdims=True)
            return solid / np.linalg.inv(np.where(solid, stiffness, np.eye(6)))[..., :1, :1]
        strains = list(self.strains)
        return stiffness[..., strains, :][..., strains]

    def strain_matrix(self, vector: np.ndarray) -> np.ndarray:
        """The matrix that maps a displacement amplitude a to the strain (a_i v_j + a_j v_i) / 2.

        `vector` holds v, (..., 3). The result is (..., strains, components), and gives the strain
        in Voigt form, with engineering shear strains.
        """
        matrix = np.zeros((*vector.shape[:-1], 6, 3))
        for row, (i, j) in enumerate(VOIGT_PAIRS):
            matrix[..., row, i] = vector[..., j]
            matrix[..., row, j] = vector[..., i]
        return matrix[..., list(self.strains), :][..., list(self.components)]
