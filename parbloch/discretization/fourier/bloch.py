"""Stiffness, mass and preconditioner of a cell at one wave vector, in the medium's units.

A vector is this rank's Fourier coefficients of the periodic displacement, flattened from
(planes, components, points). No application allocates a field.
"""

import numpy as np

from parbloch.discretization.contrast import rounding_error
from parbloch.discretization.fourier import kernels
from parbloch.discretization.fourier.start_vectors import PlaneWaves
from parbloch.discretization.fourier.waves import Waves, lowest_frequencies
from parbloch.discretization.medium import Medium
from parbloch.parallel.slab import SlabFFT

# From this contrast on, the preconditioner built on the local compliance repays its FFTs.
_COMPLIANCE_FROM = 8.0
# Near k = 0 the stiffness is almost singular; a multiple of the mass lifts it to this level.
_LIFT = 0.05
# Nearer to k = 0 than this, the lowest modes must start as pure translations.
_ALMOST_ZERO = 1e-3


class BlochOperator:
    """A(k) = D* C D and M = rho, with D the symmetric gradient of a Bloch wave.

    The preconditioner P is scaled so that it is never below (A + shift M)^-1. Hence r* P r
    bounds the energy of the error behind a residual r, at any contrast.
    """

    def __init__(self, medium: Medium, dtype: np.dtype) -> None:
        cell, slab = medium.cell, medium.slab
        self.medium, self.team, self.dtype = medium, slab.team, np.dtype(dtype)
        real = np.finfo(dtype).dtype
        self.waves = Waves(slab, medium.reciprocal, real)
        self.components = len(cell.components)
        self.size = self.waves.planes * self.components * self.waves.points
        self.unknowns = cell.unknowns
        self.unit_mass = medium.uniform_density
        self.curvature = medium.top_speed_squared
        self.rounding = rounding_error(medium.spread, self.dtype)
        self.applications = 0

        pattern = cell.strain_matrix(np.eye(3))
        self._strain_terms = _terms(pattern.transpose(1, 0, 2), 2)
        self._force_terms = _terms(pattern.transpose(2, 0, 1), 3)
        self._scratch = np.zeros(128, real)
        self.fft = SlabFFT(slab, len(cell.strains), self.dtype)
        # The tables absorb the 1/N of the FFT pair.
        self._stiffness = np.ascontiguousarray(medium.stiffness / cell.voxel_count, real)
        self._mass_by_type: dict[np.dtype, tuple[SlabFFT, np.ndarray]] = {}

        # For a bar, the compliance form is the exact inverse.
        self._reference, self._complement = medium.voigt, None
        if medium.contrast > _COMPLIANCE_FROM or cell.kinematics == "bar":
            self._reference = medium.reuss
            complement = medium.reuss @ medium.compliance @ medium.reuss
            self._complement = np.ascontiguousarray(complement / cell.voxel_count, real)
            self._stages = np.empty((2, self.size), self.dtype)
        entries = self.components * (self.components + 1) // 2
        self._inverse = np.empty((self.waves.planes, entries, self.waves.points), real)
        self.move_to(np.zeros(3))

    def move_to(self, k: np.ndarray, like: np.ndarray | None = None) -> None:
        """Take the folded, reduced wave vector `k`; `like` keeps another one's frequencies."""
        self.k = k
        self.waves.move_to(k, k if like is None else like)
        distance = float(np.linalg.norm(self.cartesian(k)))
        self.shift = max(0.0, _LIFT - distance**2)
        if self.medium.cell.kinematics == "bar" and distance > 10 * _ALMOST_ZERO:
            self.shift = 0.0  # keeps the explicit inverse exact
        self.nullity = 0 if k.any() else self.components
        self.soft = self.components if distance < _ALMOST_ZERO else 0
        self._inverse_is_current = False

    def cartesian(self, k: np.ndarray) -> np.ndarray:
        return k @ self.medium.reciprocal

    def chart(self, k: np.ndarray) -> tuple[int, ...]:
        return tuple(lowest_frequencies(self.medium.cell.grid, k))

    def guesses(self, bands: int) -> PlaneWaves:
        return PlaneWaves(self.medium, self.waves, bands)

    def fields(self, vector: np.ndarray) -> np.ndarray:
        """A vector as the kernels see it: reals, (planes, components, 2 * points)."""
        return vector.view(vector.real.dtype).reshape(self.waves.planes, self.components, -1)

    def stiffness(self, u: np.ndarray, out: np.ndarray, gradient: np.ndarray | None = None) -> None:
        """out = A u. `gradient` (3,) receives this rank's part of d(u* A u)/dk."""
        self._apply(self._stiffness, 0.0, u, out)
        if gradient is not None:
            gradient[:] = 2 * self._flux(u)

    def derivatives(self, vectors: np.ndarray, scratch: np.ndarray) -> np.ndarray:
        """The matrices u* (dA/dk) v between the rows, (3, rows, rows); `scratch` has as many."""
        flux = np.zeros((3, len(vectors), len(vectors)), complex)
        for column, v in enumerate(vectors):
            self.stiffness(v, scratch[column])
            for row, u in enumerate(vectors):
                np.multiply(u, 1j, out=scratch[column])
                flux[:, row, column] = self._flux(u) + 1j * self._flux(scratch[column])
        return self.team.sum(flux + flux.conj().swapaxes(1, 2))

    def shifted(self, u: np.ndarray, out: np.ndarray) -> None:
        """out = (A + shift M) u."""
        self._apply(self._stiffness, self.shift * self.unit_mass, u, out)
        if self.shift and not self.unit_mass:
            inertia = self._inertia(u, self.dtype)
            inertia *= self.shift
            np.add(self.fields(out), inertia, out=self.fields(out))

    def mass(self, u: np.ndarray, out: np.ndarray) -> None:
        """out = M u, in the precision of u: SLEPc needs its inner product Hermitian to that."""
        if self.unit_mass:
            np.copyto(out, u)
        else:
            np.copyto(self.fields(out), self._inertia(u, u.dtype))

    def precondition(self, r: np.ndarray, out: np.ndarray) -> np.ndarray:
        """out = P r. Returns this rank's part of r* P r, and of a bound on out* M out."""
        if not self._inverse_is_current:
            self._invert_acoustic_tensor()
        if self._complement is None:
            sums = self._solve_reference(r, out)
        else:
            # The reference medium's stress balances r, and its complementary energy in the
            # true medium is an upper bound: P = P0 D* C0 S C0 D P0.
            first, second = self._stages
            np.copyto(second, r)
            self._solve_reference(second, first)
            self._apply(self._complement, self.shift * self.medium.lightest, first, second)
            energy = kernels.real_dot(self.fields(first), self.fields(second))
            sums = self._solve_reference(second, first)
            sums[0] = energy
            np.copyto(out, first)
        sums[1] *= self.medium.heaviest
        return sums

    def strain(self, u: np.ndarray) -> None:
        """Put D u, without its factor i, in `self.fft.fourier`."""
        waves = self.waves
        terms = self._strain_terms
        kernels.strain(self.fields(u), waves.across, waves.within, terms, self.fft.fourier)

    def load(self, strain: np.ndarray, out: np.ndarray) -> None:
        """out = D* C E, the force of a uniform strain E, (strains,)."""
        self.fft.real[:, :, 0::2] = strain[:, None]
        self.fft.real[:, :, 1::2] = 0
        kernels.multiply_by_table(self.fft.real, 0, self.medium.row, self._stiffness, self._scratch)
        self.fft.forward()
        self._divergence(0.0, out, out)

    def destroy(self) -> None:
        self.fft.destroy()
        for fft, _ in self._mass_by_type.values():
            fft.destroy()

    def _apply(self, table: np.ndarray, shift: float, u: np.ndarray, out: np.ndarray) -> None:
        self.applications += 1
        self.strain(u)
        self.fft.round_trip(kernels.multiply_by_table, self.medium.row, table, self._scratch)
        self._divergence(shift, u, out)

    def _flux(self, u: np.ndarray) -> np.ndarray:
        """Re u* . stress, (3,), with the stress that the last application left behind."""
        flux = np.zeros(4)
        kernels.energy_flux(self.fft.fourier, self._force_terms, self.fields(u), flux)
        return flux[:3]

    def _divergence(self, shift: float, u: np.ndarray, out: np.ndarray) -> None:
        waves, stress, terms = self.waves, self.fft.fourier, self._force_terms
        u, out = self.fields(u), self.fields(out)
        kernels.divergence(stress, waves.across, waves.within, terms, shift, u, out)

    def _inertia(self, u: np.ndarray, dtype: np.dtype) -> np.ndarray:
        """M u, in the transform's own buffer."""
        if dtype not in self._mass_by_type:
            fft = SlabFFT(self.medium.slab, self.components, dtype)
            density = self.medium.density / self.medium.cell.voxel_count
            self._mass_by_type[dtype] = fft, density.astype(fft.real.dtype)
        fft, density = self._mass_by_type[dtype]
        np.copyto(fft.fourier, self.fields(u))
        fft.round_trip(kernels.multiply_by_scalar, self.medium.row, density)
        return fft.fourier

    def _solve_reference(self, r: np.ndarray, out: np.ndarray) -> np.ndarray:
        sums = np.zeros(2)
        kernels.multiply_by_blocks(self._inverse, self.fields(r), self.fields(out), sums)
        return sums

    def _invert_acoustic_tensor(self) -> None:
        medium, count = self.medium, self.components
        scale = medium.softest if self._complement is None else 1.0
        pattern = medium.cell.strain_matrix(np.eye(3))
        tensor = np.zeros((3, 3, 3, 3))
        tensor[:count, :count] = np.einsum("isc,st,jtd->cdij", pattern, self._reference, pattern)
        diagonal = np.diag(np.where(np.arange(3) < count, self.shift * medium.lightest, 1.0))
        lower = np.tril_indices(3)
        across, within = self.waves.exact_across, self.waves.exact_within
        kernels.invert_acoustic_tensor(
            across, within, scale * tensor[lower], diagonal[lower], self._inverse
        )
        self._inverse_is_current = True


def _terms(pattern: np.ndarray, width: int) -> np.ndarray:
    """For each target of a (target, axis, source) pattern, its (axis, source) pairs, padded."""
    terms = np.zeros((len(pattern), width, 2), np.int64)
    terms[:, :, 0] = 3
    for target, entries in zip(terms, pattern, strict=True):
        pairs = np.argwhere(entries)
        target[:, 1] = pairs[0, 1]
        target[: len(pairs)] = pairs
    return terms
