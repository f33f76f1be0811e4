"""The wave vectors of a band structure, reduced to those that need solving."""

from dataclasses import dataclass

import numpy as np

from parbloch.geometry.folding import distinct_points, fold
from parbloch.geometry.wavevectors import WaveVectors


@dataclass(frozen=True, eq=False)
class BandTasks:
    """Wave vector i is `signs[i] * points[classes[i]]`, plus a reciprocal lattice vector."""

    wavevectors: WaveVectors
    points: np.ndarray  # (distinct, 3) folded, in the order in which to sweep them
    classes: np.ndarray  # (k,)
    signs: np.ndarray  # (k,)
    # (k, 3) Cartesian unit vectors. Degenerate bands are put in the order that they have a little
    # way along these.
    directions: np.ndarray
    mode_indices: list[int]  # the wave vectors whose mode shapes are written

    @classmethod
    def of(cls, wavevectors: WaveVectors, mode_indices: list[int]) -> "BandTasks":
        folded, signs = fold(wavevectors.reduced)
        points, classes = distinct_points(folded, in_order=wavevectors.kind != "mesh")
        directions = wavevectors.separation_directions()
        return cls(wavevectors, points, classes, signs, directions, mode_indices)

    def points_of(self, indices: np.ndarray) -> np.ndarray:
        """The distinct folded points that these wave vectors need, (points, 3)."""
        return self.points[np.unique(self.classes[indices])]
