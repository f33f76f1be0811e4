"""Start vectors: the lowest modes of the homogeneous mean medium, and smooth noise."""

import numpy as np

from parbloch.operators import kernels
from parbloch.operators.medium import Medium, acoustic_tensor
from parbloch.operators.waves import Waves

# A block should end this far above the last wanted eigenvalue, for convergence slows with the gap.
_GAP = 1.3
# The most bands that symmetry makes equal in a homogeneous cell, but for rare accidents.
_LARGEST_DEGENERACY = 48


class PlaneWaves:
    """`count` is the size of a block that holds the wanted bands and ends in a gap."""

    def __init__(self, medium: Medium, waves: Waves, bands: int) -> None:
        self._waves = waves
        self.count, self._frequencies, self._polarizations = medium.slab.team.agree(
            _lowest_modes, medium, waves, bands
        )
        self._cutoff = max(np.linalg.norm(waves.vectors(self._frequencies), axis=1).max(), 1.0)

    def fill(self, vectors: np.ndarray, first: int = 0) -> None:
        """Set the rows to the plane waves from number `first` on, each of unit length."""
        chosen = slice(first, first + len(vectors))
        self._waves.fill(vectors, self._frequencies[chosen], self._polarizations[chosen])

    def add_noise(self, vector: np.ndarray, seed: int, size: float) -> None:
        """Add noise of about the given length. It has no symmetry, and reaches every wave."""
        waves = self._waves
        fields = vector.view(waves.within.dtype).reshape(waves.planes, -1, 2 * waves.points)
        amplitude = size * np.sqrt(2 / self.count)
        keys = waves.plane_key, waves.point_key
        kernels.add_noise(waves.across, waves.within, *keys, seed, self._cutoff, amplitude, fields)


def _lowest_modes(medium: Medium, waves: Waves, bands: int) -> tuple[int, np.ndarray, np.ndarray]:
    most = bands + max(10, bands // 2)
    frequencies = waves.longest(3 * (most + _LARGEST_DEGENERACY))
    tensors = acoustic_tensor(medium.cell, medium.voigt, waves.vectors(frequencies))
    values, polarizations = np.linalg.eigh(tensors)
    order = np.argsort(values.ravel(), kind="stable")
    spectrum = values.ravel()[order]

    last = spectrum[bands - 1]
    enough = min(_GAP * last, 0.97 * spectrum[min(most, len(spectrum) - 1)])
    count = max(bands + 2, int(np.searchsorted(spectrum, max(enough, last * (1 + 1e-9)), "right")))
    count = min(count, bands + _LARGEST_DEGENERACY, max(most, medium.cell.unknowns // 3))
    wave, branch = np.divmod(order[:count], values.shape[1])
    return len(wave), frequencies[wave], polarizations[wave, :, branch]
