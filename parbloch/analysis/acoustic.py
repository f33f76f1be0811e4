"""The acoustic bands near k = 0, where they are cones that no polynomial in k can follow."""

import numpy as np

from parbloch.analysis.mesh_bands import Mesh, Quadratics
from parbloch.geometry.cell import Cell
from parbloch.geometry.lattice import short_vectors

# A mode is a long wave if its group velocity along k differs from its phase velocity by less than
# this fraction.
_DISPERSION = 0.3
_FITTED_POINTS = 150


class AcousticBands:
    """omega^2 as that of a uniform solid, times a factor that is 1 at k = 0 and varies slowly.

    `omega`, (k, acoustic bands), and `group_velocity` are those of the mesh's points `reduced`.
    `moduli` is the effective stiffness over the mean density. Unless it is `exact`, it is only the
    start of a fit to the longest waves. `applies`, (k, acoustic bands), says in which boxes this
    describes a band better than `squares` does.
    """

    def __init__(
        self,
        cell: Cell,
        mesh: Mesh,
        reduced: np.ndarray,
        omega: np.ndarray,
        group_velocity: np.ndarray,
        squares: Quadratics,
        moduli: np.ndarray,
        exact: bool,
    ) -> None:
        self._cell, self._mesh, self._squares = cell, mesh, squares
        self.k = k = _shortest_equivalents(mesh, (reduced - np.round(reduced)) @ cell.reciprocal)
        self._place = place = k @ np.linalg.pinv(mesh.steps)  # in boxes from k = 0
        moving = omega > 0
        dispersion = (
            np.einsum("ki,kbi->kb", k, group_velocity) / np.where(moving, omega, 1) - moving
        )
        self._long = np.abs(dispersion) < _DISPERSION
        self._moduli = moduli if exact else self._fit(moduli, omega, dispersion)

        # A bound on the speed of long waves, in m/s.
        self.fastest = float(np.sqrt(self._uniform(np.eye(3), self._moduli).sum()))

        uniform = self._uniform(k, self._moduli)
        factor = np.divide(omega**2, uniform, out=np.ones_like(uniform), where=uniform > 0)
        self._long &= np.abs(np.log(np.maximum(factor, 1e-300))) < 2 * _DISPERSION
        # The slope along k follows from the group velocity. Across k it comes from the neighbours,
        # since degenerate modes have no single velocity in those directions.
        before, after = factor[mesh.neighbours].swapaxes(2, 3)
        before, after = factor[..., None] - before, after - factor[..., None]
        slope = np.where(
            before * after > 0, np.sign(after) * np.minimum(abs(before), abs(after)), 0
        )
        radial = np.linalg.pinv(place[:, :, None])
        along = 2 * factor * dispersion - np.einsum("kba,ka->kb", slope, place)
        self._factor = Quadratics.through(
            mesh, factor, slope + along[..., None] * radial, self._long
        )
        self._central = (np.abs(place) < 0.5 + 1e-9).all(axis=1)
        self.applies = self._long | self._central[:, None]

    def at(self, points: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """omega^2, (n, m, acoustic bands), at `offsets`, (n, m, axes), from n points."""
        values = self._uniform(self.k[points, None] + offsets @ self._mesh.steps, self._moduli)
        # In the boxes that touch k = 0, the factor is bent to be exactly 1 there.
        place = self._place[points, None]
        bend = np.prod(1 - np.abs(place + offsets), axis=2) * self._central[points, None]
        for band in range(values.shape[2]):
            long = self._long[points, band]
            factor = self._factor.at(points[long], band, offsets[long])
            at_zero = self._factor.at(points[long], band, -place[long])
            values[long, :, band] *= factor / at_zero ** bend[long]
            # On a coarse mesh, another branch may cut the cone off before the first point.
            cut = points[~long]
            other = self._squares.at(cut, band, offsets[~long])
            values[~long, :, band] = np.minimum(values[~long, :, band], other)
        return values

    def _uniform(self, k: np.ndarray, moduli: np.ndarray) -> np.ndarray:
        """omega^2 of a uniform solid, (..., acoustic bands), by Christoffel's equation."""
        unit = self._cell.strain_matrix(np.eye(3))
        tensor = np.einsum("isc,st,jtd->ijcd", unit, moduli, unit)
        squares = np.tensordot(k[..., :, None] * k[..., None, :], tensor, 2)
        return np.maximum(np.linalg.eigvalsh(squares), 0)

    def _fit(self, start: np.ndarray, omega: np.ndarray, dispersion: np.ndarray) -> np.ndarray:
        """The moduli that best give the longest waves of the mesh."""
        from scipy.optimize import least_squares

        length = np.linalg.norm(self.k, axis=1)
        near = np.argsort(length, kind="stable")[:_FITTED_POINTS]
        near = near[length[near] > 0]
        k, omega, dispersion = self.k[near], omega[near], dispersion[near]
        used = self._long[near] & (omega > 0)
        if not used.any():
            return start
        # If omega^2 = c^2 k^2 (1 - b k^2), this is c^2 k^2. What it leaves is of order k^4.
        target = np.log((omega**2 * (1 - dispersion))[used])
        scale = np.abs(dispersion).mean(axis=1, keepdims=True) + np.abs(dispersion)
        weight = 1 / (1e-3 + scale[used] ** 2)
        start = start * np.exp(np.median(target - np.log(self._uniform(k, start)[used])))
        root, lower = np.linalg.cholesky(start), np.tril_indices(len(start))

        def moduli(change: np.ndarray) -> np.ndarray:
            logarithm = np.zeros(start.shape)
            logarithm[lower] = change
            values, axes = np.linalg.eigh(logarithm)
            return root @ axes * np.exp(np.clip(values, -30, 30)) @ (root @ axes).T

        def misfit(change: np.ndarray) -> np.ndarray:
            fitted = np.log(self._uniform(k, moduli(change))[used] + 1e-300)
            # The second part holds the constants that the mesh's directions leave open.
            return np.concatenate([weight * (fitted - target), 0.1 * change])

        return moduli(least_squares(misfit, np.zeros(len(lower[0])), max_nfev=50).x)


def _shortest_equivalents(mesh: Mesh, k: np.ndarray) -> np.ndarray:
    """The shortest k + G for each Cartesian k, (points, 3)."""
    basis = mesh.steps * mesh.counts[:, None]
    if len(basis) < 2:
        return k
    steps = np.vstack([np.zeros(3), short_vectors(basis) @ basis])
    # A move must gain more than rounding does, so that this ends.
    cost = (1 + 1e-9) * np.sum(steps**2, axis=1)
    while (best := (2 * k @ steps.T + cost).argmin(axis=1)).any():
        k = k + steps[best]
    return k
