"""Start vectors: the lowest modes of the homogeneous mean medium, and smooth noise."""

import numpy as np

from parbloch.discretization.fourier.waves import Waves, lowest_plane_waves
from parbloch.discretization.medium import Medium


class PlaneWaves:
    """The `StartVectors` of the Fourier operator."""

    def __init__(self, medium: Medium, waves: Waves, bands: int) -> None:
        self._waves = waves
        self._indices, self._polarizations = medium.slab.team.agree(
            lowest_plane_waves, medium.cell, medium.voigt, waves.k, bands
        )
        self.count = len(self._indices)
        self._cutoff = max(np.linalg.norm(waves.vectors(self._indices), axis=1).max(), 1.0)

    def fill(self, vectors: np.ndarray, first: int = 0) -> None:
        """Set the rows to the plane waves from number `first` on, each of unit length."""
        chosen = slice(first, first + len(vectors))
        self._waves.fill(vectors, self._indices[chosen], self._polarizations[chosen])

    def add_noise(self, vector: np.ndarray, seed: int, size: float) -> None:
        """Add noise of about the given length. It has no symmetry, and has a part of every wave."""
        from parbloch.discretization.fourier import kernels  # a dense solve does without Numba

        waves = self._waves
        fields = vector.view(waves.within.dtype).reshape(waves.planes, -1, 2 * waves.points)
        amplitude = size * np.sqrt(2 / self.count)
        keys = waves.plane_key, waves.point_key
        kernels.add_noise(waves.across, waves.within, *keys, seed, self._cutoff, amplitude, fields)
