"""One rank's voxels, with the averages and extremes over the whole cell, in scaled units."""

import numpy as np

from parbloch.discretization.contrast import principal_moduli, relative_moduli
from parbloch.geometry.cell import Cell
from parbloch.microstructure.voxels import Voxels
from parbloch.parallel.slab import Slab


def acoustic_tensor(cell: Cell, stiffness: np.ndarray, q: np.ndarray) -> np.ndarray:
    """q . C . q, the paper's equation 34. q is (..., 3); gives (..., components, components)."""
    strain = cell.strain_matrix(q)
    return strain.swapaxes(-1, -2) @ stiffness @ strain


class Medium:
    """The units make the mean density 1, and the lowest nonzero frequency at k = 0 about 1.

    A 1 nm cell and a 1 m cell then give the same numbers. Multiply by a `*_unit` attribute to get
    SI. `row` is (planes, points), and holds each voxel's index into the tables `stiffness`,
    `compliance`, `density` and `grain`. `voigt` and `reuss` are the cell's arithmetic and harmonic
    mean stiffnesses.
    """

    def __init__(self, cell: Cell, voxels: Voxels, slab: Slab) -> None:
        team = slab.team
        self.cell, self.slab = cell, slab
        self.row = slab.to_planes(voxels.row[None].astype(np.int32, copy=False))[:, 0]
        self.grain = voxels.grain
        share = np.bincount(self.row.ravel(), minlength=len(voxels.density)) / cell.voxel_count
        compliance = np.linalg.inv(voxels.stiffness)
        voigt = team.sum(np.tensordot(share, voxels.stiffness, 1))
        reuss = np.linalg.inv(team.sum(np.tensordot(share, compliance, 1)))

        resolved = cell.reciprocal[[axis for axis in range(3) if cell.grid[axis] > 1] or [0]]
        shortest = resolved[np.argmin(np.linalg.norm(resolved, axis=1))]
        self.wavenumber_unit = float(np.linalg.norm(shortest))
        slowest = acoustic_tensor(cell, reuss, shortest / self.wavenumber_unit)
        self.stiffness_unit = float(team.max(np.linalg.eigvalsh(slowest)[0]))
        self.density_unit = float(team.sum(share @ voxels.density))
        self.speed_unit = np.sqrt(self.stiffness_unit / self.density_unit)
        self.omega_unit = self.speed_unit * self.wavenumber_unit

        self.reciprocal = cell.reciprocal / self.wavenumber_unit
        self.stiffness = voxels.stiffness / self.stiffness_unit
        self.compliance = compliance * self.stiffness_unit
        self.density = voxels.density / self.density_unit
        self.voigt, self.reuss = voigt / self.stiffness_unit, reuss / self.stiffness_unit

        self.lightest = float(team.min(self.density.min()))
        self.heaviest = float(team.max(self.density.max()))
        self.uniform_density = self.heaviest - self.lightest < 1e-14
        # Every voxel's stiffness lies between `softest` and `stiffest` times the Voigt mean.
        relative = relative_moduli(self.stiffness, self.voigt)
        self.softest = float(team.min(relative.min()))
        self.stiffest = float(team.max(relative.max()))
        self.contrast = self.stiffest / self.softest
        moduli = principal_moduli(cell, self.stiffness)
        self.moduli_ratio = float(team.max(moduli.max()) / team.min(moduli.min()))
        self.top_speed_squared = float(team.max(self._speed_bounds(moduli[:, 0] / 2).max()))

    def _speed_bounds(self, slowest: np.ndarray) -> np.ndarray:
        """For each row, a bound on the squared speed of any plane wave, exact if isotropic.

        The largest eigenvalue of the acoustic tensor is its trace minus the other eigenvalues, each
        of which is at least `slowest`.
        """
        cell = self.cell
        strain = cell.strain_matrix(np.eye(3))
        trace = np.einsum("isc,rst,jtc->rij", strain, self.stiffness, strain, optimize=True)
        fastest = np.linalg.eigvalsh(trace)[:, -1]
        return (fastest - (len(cell.components) - 1) * slowest) / self.density
