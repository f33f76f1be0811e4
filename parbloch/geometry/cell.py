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
    """A periodic cell. Voxel (i, j, k) is centred at ((i, j, k) + 1/2) / grid @ lattice.

    `lattice` is (3, 3) in metres, a vector per row, and `grid` has three entries, whatever the
    dimension: an absent axis has one voxel and a Cartesian vector as long as the first one.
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
        """Restrict (..., 6, 6) tensors to this cell's strains; a bar gets Young's modulus."""
        if self.kinematics == "bar":
            return 1 / np.linalg.inv(stiffness)[..., :1, :1]
        strains = list(self.strains)
        return stiffness[..., strains, :][..., strains]

    def strain_matrix(self, vector: np.ndarray) -> np.ndarray:
        """The map from an amplitude a to the strain sym(a x vector).

        `vector` is (..., 3); the result is (..., strains, components).
        """
        matrix = np.zeros((*vector.shape[:-1], 6, 3))
        for row, (i, j) in enumerate(VOIGT_PAIRS):
            matrix[..., row, i] = vector[..., j]
            matrix[..., row, j] = vector[..., i]
        return matrix[..., list(self.strains), :][..., list(self.components)]
