"""The bands between the points of a mesh of wave vectors, and their extremes over the zone.

Each point stands for the box around it. *Offsets* from the point are in units of the box's edges,
so they run from -1/2 to 1/2. They have an entry for each axis on which the mesh has several points.
"""

from dataclasses import dataclass
from itertools import product
from typing import Self

import numpy as np

from parbloch.geometry.cell import Cell
from parbloch.geometry.wavevectors import WaveVectors

# The most bands that a branch is taken to cross between two points.
_CROSSED = 4


class Mesh:
    """`steps`, (axes, 3) in rad/m, are the edges of a box.

    An axis with one point is not sampled, so the mesh then covers a section of the zone.
    """

    def __init__(self, cell: Cell, wavevectors: WaveVectors) -> None:
        assert wavevectors.mesh is not None
        counts, reduced = np.array(wavevectors.mesh), wavevectors.reduced
        axes = np.flatnonzero(counts > 1)
        self.counts, self.dimension = counts[axes], len(axes)
        self.steps = cell.reciprocal[axes] / self.counts[:, None]
        place = np.rint((reduced - reduced[0]) * counts).astype(int) % counts
        point = np.empty(counts, int)
        point[tuple(place.T)] = np.arange(len(place))
        # (2, points, axes): the previous and the next point along each axis.
        self.neighbours = np.empty((2, len(place), len(axes)), int)
        for side, (column, axis) in product((0, 1), enumerate(axes)):
            self.neighbours[side, :, column] = np.roll(point, 1 - 2 * side, axis)[tuple(place.T)]

    def offsets(self, counts: np.ndarray | int, corners: bool = False) -> np.ndarray:
        """The centres or corners of equal parts of a box, with `counts` along the axes."""
        lines = [
            (np.arange(count + 1) if corners else np.arange(count) + 0.5) / count - 0.5
            for count in np.broadcast_to(counts, self.dimension)
        ]
        return np.array(list(product(*lines)))


@dataclass(frozen=True, eq=False)
class Quadratics:
    """A positive, quadratic function of the offset for each point and band."""

    value: np.ndarray  # (points, bands)
    slope: np.ndarray  # (points, bands, axes)
    curvature: np.ndarray  # (points, bands, axes, axes)

    @classmethod
    def through(
        cls, mesh: Mesh, value: np.ndarray, slope: np.ndarray, usable: np.ndarray | bool = True
    ) -> Self:
        """Take the curvature from the change of slope towards the `usable` neighbouring points.

        Where bands cross, each has a kink, and a smooth branch goes on under another number. So on
        each axis, the neighbour and the band are used that continue a branch most smoothly.
        """
        usable, bands = np.broadcast_to(usable, value.shape), np.arange(value.shape[1])
        curvature = np.zeros((*slope.shape, mesh.dimension))
        for axis in range(mesh.dimension):
            least = np.full(value.shape, np.inf)
            for (side, sign), step in product(enumerate((-1, 1)), range(-_CROSSED, _CROSSED + 1)):
                other = np.ix_(mesh.neighbours[side, :, axis], np.clip(bands + step, 0, bands[-1]))
                change = sign * (slope[other] - slope)
                # For a quadratic, the two slopes explain all of the change in value.
                jump = sign * (value[other] - value) - slope[..., axis] - change[..., axis] / 2
                roughness = np.linalg.norm(change, axis=-1) + 4 * np.abs(jump)
                better = usable[other] & (roughness < least)
                least[better], curvature[better, axis] = roughness[better], change[better]
        # Each mixed derivative has two estimates, and again the smaller is the safer.
        mixed = curvature.swapaxes(2, 3)
        return cls(value, slope, np.where(np.abs(curvature) <= np.abs(mixed), curvature, mixed))

    @property
    def reach(self) -> np.ndarray:
        """A bound on how far each function departs from `value` within its box."""
        return np.abs(self.slope).sum(axis=2) / 2 + np.abs(self.curvature).sum(axis=(2, 3)) / 8

    def at(self, points: np.ndarray, bands: np.ndarray | int, offsets: np.ndarray) -> np.ndarray:
        """The values, (n, m), of n points and bands at `offsets`, which is (n or 1, m, axes)."""
        slope = self.slope[points, bands][:, None] + offsets @ self.curvature[points, bands] / 2
        value = self.value[points, bands][:, None]
        # Next to a kink, a poor curvature could otherwise take a band down to zero frequency.
        return np.maximum(value + np.sum(slope * offsets, axis=-1), value / 9)


def squared_bands(mesh: Mesh, omega: np.ndarray, group_velocity: np.ndarray) -> Quadratics:
    """omega^2 in each box. Unlike omega, it is exactly quadratic in a uniform isotropic solid."""
    return Quadratics.through(mesh, omega**2, 2 * omega[..., None] * group_velocity @ mesh.steps.T)


@dataclass(frozen=True, eq=False)
class BandExtremes:
    """Estimates of each band's range over the zone, and of where it is reached."""

    lowest: np.ndarray  # (bands,) in rad/s
    highest: np.ndarray
    lowest_at: np.ndarray  # (bands, 3) reduced wave vectors
    highest_at: np.ndarray


def band_extremes(
    cell: Cell, wavevectors: WaveVectors, omega: np.ndarray, group_velocity: np.ndarray
) -> BandExtremes:
    """From a mesh's `omega`, (k, bands) in rad/s, and `group_velocity`, (k, bands, 3) in m/s.

    The ranges hold every sample. They are estimates, and not bounds: a gap that is narrower than
    a band's change from one point to the next may be estimated too narrow, or closed.
    """
    mesh = Mesh(cell, wavevectors)
    squares = squared_bands(mesh, omega, group_velocity)
    offsets = mesh.offsets((2, 64, 16, 8)[mesh.dimension], corners=True)
    reach, bands = squares.reach, omega.shape[1]
    extreme, where = np.empty((2, bands)), np.empty((2, bands, 3))
    for (side, sign), band in product(enumerate((-1, 1)), range(bands)):
        sampled = sign * squares.value[:, band]
        points = np.flatnonzero(sampled + reach[:, band] >= sampled.max())
        parts = np.array_split(points, 1 + len(points) // 1000)
        peaks = np.concatenate([(sign * squares.at(p, band, offsets[None])).max(1) for p in parts])
        best = points[[peaks.argmax()]]
        offset = offsets[(sign * squares.at(best, band, offsets[None])).argmax()]
        extreme[side, band] = np.sqrt(max(sign * peaks.max(), 0))
        where[side, band] = wavevectors.reduced[best[0]] + offset @ mesh.steps @ cell.lattice.T / (
            2 * np.pi
        )
    acoustic = len(cell.components)
    extreme[0, :acoustic], where[0, :acoustic] = 0, 0
    return BandExtremes(extreme[0], extreme[1], where[0], where[1])
