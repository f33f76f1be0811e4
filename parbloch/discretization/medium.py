"""One rank's voxels, with the averages and extremes over the whole cell, in scaled units."""

from collections.abc import Iterator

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
    SI. `row` is (planes, points), and holds each voxel's index into the tables `density`, `grain`
    and `stiffness_chunks`. `voigt` and `reuss` are the cell's arithmetic and harmonic mean
    stiffnesses. The stiffness table is not kept, since it may have a row for each voxel.

    For a cell that may have voids, `solids` gives the voxels of the solid alone, and the share of
    each that it fills. `density` and the extremes then refer to that table, and the units to the
    solid: its mean stiffnesses are `solid_voigt` and `solid_reuss`.
    """

    def __init__(
        self,
        cell: Cell,
        voxels: Voxels,
        slab: Slab,
        solids: tuple[Voxels, np.ndarray] | None = None,
    ) -> None:
        team = slab.team
        self.cell, self.slab = cell, slab
        self.row = slab.to_planes(voxels.row[None].astype(np.int32, copy=False))[:, 0]
        self.grain = voxels.grain
        self._solid = np.True_ if solids is None else solids[1] > 0
        if solids is None:
            filled, self.solid_share = np.bincount(self.row.ravel(), None, len(voxels.density)), 1.0
        else:
            voxels, fraction = solids
            filled = np.bincount(voxels.row.ravel(), fraction.ravel(), len(voxels.density))
            filled = filled[: len(voxels.density)]
            self.solid_share = float(team.sum(filled.sum())) / cell.voxel_count
        self.has_surface = self.solid_share < 1 or bool(cell.free)
        share = filled / cell.voxel_count
        sums = np.zeros((2, len(cell.strains), len(cell.strains)))
        for rows, stiffness in voxels.stiffness_chunks():
            sums[0] += np.tensordot(share[rows], stiffness, 1)
            sums[1] += np.tensordot(share[rows], np.linalg.inv(stiffness), 1)
        voigt, compliance = team.sum(sums)
        reuss = np.linalg.inv(compliance) * self.solid_share**2

        resolved = cell.reciprocal[[a for a in range(3) if a not in cell.flat_axes] or [0]]
        shortest = resolved[np.argmin(np.linalg.norm(resolved, axis=1))]
        self.wavenumber_unit = float(np.linalg.norm(shortest))
        slowest = acoustic_tensor(cell, reuss, shortest / self.wavenumber_unit)
        self.stiffness_unit = float(team.max(np.linalg.eigvalsh(slowest)[0]))
        self.density_unit = float(team.sum(share @ voxels.density))
        self.speed_unit = np.sqrt(self.stiffness_unit / self.density_unit)
        self.omega_unit = self.speed_unit * self.wavenumber_unit

        self.reciprocal = cell.reciprocal / self.wavenumber_unit
        self.density = voxels.density / self.density_unit
        self.voigt, self.reuss = voigt / self.stiffness_unit, reuss / self.stiffness_unit
        self.solid_voigt = self.voigt / self.solid_share
        self.solid_reuss = self.reuss / self.solid_share
        if self.has_surface:
            self.reuss = np.zeros_like(reuss)

        self.lightest = float(team.min(self.density.min(initial=np.inf)))
        self.heaviest = float(team.max(self.density.max(initial=0)))
        self.uniform_density = self.heaviest - self.lightest < 1e-14
        least, greatest = np.full(3, np.inf), np.zeros(3)
        for rows, stiffness in self.stiffness_chunks(voxels):
            moduli = principal_moduli(cell, stiffness)
            speeds = self._speed_bounds(stiffness, self.density[rows], moduli[:, 0] / 2)
            measures = relative_moduli(stiffness, self.voigt), moduli, speeds
            least = np.minimum(least, [values.min() for values in measures])
            greatest = np.maximum(greatest, [values.max() for values in measures])
        least, greatest = team.min(least), team.max(greatest)
        # Every voxel's stiffness lies between `softest` and `stiffest` times the Voigt mean.
        self.softest, self.stiffest = float(least[0]), float(greatest[0])
        self.contrast = self.stiffest / self.softest
        self.moduli_ratio = float(greatest[1] / least[1])
        self.top_speed_squared = float(greatest[2])

    def grain_map(self) -> np.ndarray:
        """The grain of each voxel of `slab.real_box`, or -1 where there is no solid."""
        grain = self.slab.from_planes(self.grain[self.row][:, None], self.slab.real_box)[0]
        return np.where(self._solid, grain, -1)

    def stiffness_chunks(self, voxels: Voxels) -> Iterator[tuple[slice, np.ndarray]]:
        """`Voxels.stiffness_chunks` of the voxels that the medium was made from, in its units."""
        for rows, stiffness in voxels.stiffness_chunks():
            yield rows, stiffness / self.stiffness_unit

    def _speed_bounds(
        self, stiffness: np.ndarray, density: np.ndarray, slowest: np.ndarray
    ) -> np.ndarray:
        """For each row, a bound on the squared speed of any plane wave, exact if isotropic.

        The largest eigenvalue of the acoustic tensor is its trace minus the other eigenvalues, each
        of which is at least `slowest`.
        """
        cell = self.cell
        strain = cell.strain_matrix(np.eye(3))
        trace = np.einsum("isc,rst,jtc->rij", strain, stiffness, strain, optimize=True)
        fastest = np.linalg.eigvalsh(trace)[:, -1]
        return (fastest - (len(cell.components) - 1) * slowest) / density
