"""The planes that stand for the surfaces of the pieces within a voxel, or within a part of one.

A surface's level is fitted by a linear function, through its values at the Gauss points. Unlike the
tangent plane, the fitted plane allows for the curvature, and leaves no bias in the volume.
"""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from parbloch.microstructure.inclusions.pieces import Near, Pieces, circumradius, corner_offsets
from parbloch.microstructure.laminate import SLIVER
from parbloch.microstructure.shapes.basic import plane_fraction
from parbloch.microstructure.shapes.shape import norm

# A level strays from its plane by at most about this many times as much as at the Gauss points.
_STRAYING = 6


@dataclass(frozen=True, eq=False)
class Planes:
    """For each row of a `Near`, its s surfaces. A shape with fewer is padded with distant ones."""

    fraction: np.ndarray  # (n, s) of the site that is on the inner side
    slope: np.ndarray  # (n, s, d) the level's change along each edge of the site, in m
    misfit: np.ndarray  # (n, s) over the level's range in the site; 0 for a distant surface
    holds: np.ndarray  # (n, 2^d) whether each Gauss point is inside the piece

    @classmethod
    def fit(cls, pieces: Pieces, near: Near, edges: np.ndarray) -> "Planes":
        """For sites with the (d, 3) `edges`. They have none along which nothing varies."""
        count, radius = len(near.site), circumradius(edges)
        signs = 2 * corner_offsets(np.eye(len(edges)))
        corners = corner_offsets(edges)
        groups = []
        for shape, rows in pieces.by_shape(near.piece):
            # A crease may pass between the Gauss points and a corner.
            extra = corners[: len(corners) * shape.has_creased_surfaces]
            points = np.vstack([corners / np.sqrt(3), extra, np.zeros(3)])
            groups.append((rows, shape.levels(near.offset[rows] + points[:, None])))
        most = max((levels.shape[2] for _, levels in groups), default=1)
        fraction, misfit = np.ones((count, most)), np.zeros((count, most))
        slope, holds = np.zeros((count, most, len(edges))), np.empty((count, len(signs)), bool)
        for rows, levels in groups:
            holds[rows] = (levels[: len(signs)] <= SLIVER * radius).all(axis=2).T
            fraction[rows, : levels.shape[2]] = levels[-1] < 0
            row, surface = np.nonzero(np.abs(levels[-1]) < radius)
            place = rows[row], surface
            fraction[place], slope[place], misfit[place] = _fit_levels(
                levels[:, row, surface], signs
            )
        return cls(fraction, slope, misfit, holds)

    def __getitem__(self, rows: np.ndarray) -> "Planes":
        return Planes(*(getattr(self, field.name)[rows] for field in fields(self)))

    @cached_property
    def cutting(self) -> np.ndarray:
        """(n, s) True for the planes that pass through the site."""
        return (self.fraction > 0) & (self.fraction < 1)

    @cached_property
    def direction(self) -> np.ndarray:
        """The slopes as unit vectors, (n, s, d)."""
        return self.slope / np.maximum(norm(self.slope), 1e-300)[..., None]


def _fit_levels(levels: np.ndarray, signs: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The fraction, slope and misfit of n surfaces.

    `levels`, (points, n), are at the Gauss points, which have the (2^d, d) `signs`; then perhaps at
    the corners; and last at the centre. Sums go term by term, to round in the same way for any n.
    """
    at_gauss, at_corners, at_centre = levels[: len(signs)], levels[len(signs) : -1], levels[-1]

    def average(weights: np.ndarray) -> np.ndarray:
        terms = (weight * level for weight, level in zip(weights, at_gauss, strict=True))
        return sum(terms, np.zeros(len(at_centre))) / len(weights)

    mean, rises = average(np.ones(len(signs))), [average(column) for column in signs.T]
    misfit = np.abs(at_centre - mean)
    for index, point in enumerate(signs):
        rise = sum(sign * part for sign, part in zip(point, rises, strict=True))
        np.maximum(misfit, np.abs(at_gauss[index] - mean - rise), out=misfit)
        if len(at_corners):
            # A smooth surface strays three times as far there as at the Gauss point.
            np.maximum(misfit, np.abs(at_corners[index] - mean - np.sqrt(3) * rise) / 3, out=misfit)
    slope = np.sqrt(12) * np.column_stack(rises)
    widths = np.full((len(mean), 3), 1e-100)
    widths[:, : len(rises)] += np.abs(slope)
    fraction, span = plane_fraction(-mean, widths), widths.sum(axis=1)
    fraction = np.where(np.minimum(fraction, 1 - fraction) < SLIVER, np.rint(fraction), fraction)
    distant = np.abs(mean) >= span / 2 + _STRAYING * misfit
    return fraction, slope, np.where(distant, 0, misfit / span)
