"""Start vectors: the lowest modes of the homogeneous mean medium, and smooth noise."""

import numpy as np

from parbloch.discretization.fourier import kernels
from parbloch.discretization.fourier.spectrum import lowest_modes
from parbloch.discretization.fourier.waves import Waves
from parbloch.discretization.medium import Medium


class PlaneWaves:
    """`count` is the size of a block that holds the wanted bands and ends in a gap."""

    def __init__(self, medium: Medium, waves: Waves, bands: int) -> None:
        self._waves = waves
        self._frequencies, self._polarizations = medium.slab.team.agree(
            lowest_modes, medium.cell, medium.voigt, waves.k, bands
        )
        self.count = len(self._frequencies)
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
