"""Distances between many pairs of shapes at once.

Each shape is the set of points within a `radius` of a box, its `core`. A cuboid has no radius, a
sphere's core is a point, and a cylinder's core is a line.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from parbloch.microstructure.shapes.basic import Ball, BasicShape


@dataclass(frozen=True, eq=False)
class ShapeTable:
    """The methods take (n,) indices of shapes, and (n, 3) Cartesian vectors in metres."""

    core: np.ndarray  # (shapes, 3) half-widths in m, infinite along a prism
    radius: np.ndarray  # (shapes,) in m

    @classmethod
    def of(cls, shapes: Sequence[BasicShape]) -> "ShapeTable":
        radius = np.array([shape.radius if isinstance(shape, Ball) else 0.0 for shape in shapes])
        half = np.array([shape.half for shape in shapes]).reshape(-1, 3)
        return cls(half - radius[:, None], radius)

    def holds(self, shape: np.ndarray, offset: np.ndarray) -> np.ndarray:
        """True where the point at `offset` from the shape's centre lies inside it."""
        return _signed_distance(offset, self.core[shape]) < self.radius[shape]

    def gap(self, first: np.ndarray, second: np.ndarray, between: np.ndarray) -> np.ndarray:
        """The distance between shapes whose centres are `between` apart; negative in overlap."""
        distance = _signed_distance(between, self.core[first] + self.core[second])
        return distance - self.radius[first] - self.radius[second]

    def margin(self, outer: np.ndarray, inner: np.ndarray, between: np.ndarray) -> np.ndarray:
        """The least thickness of `outer` around `inner`; negative if that sticks out."""
        bounded = np.isfinite(self.core[outer])
        furthest = np.where(bounded, np.abs(between) + self.core[inner], 0)
        distance = _signed_distance(furthest, self.core[outer])
        return self.radius[outer] - self.radius[inner] - distance


def _signed_distance(point: np.ndarray, half: np.ndarray) -> np.ndarray:
    """From each point to the surface of a box about the origin, negative inside."""
    beyond = np.abs(point) - half
    return np.linalg.norm(np.maximum(beyond, 0), axis=-1) + np.minimum(beyond.max(axis=-1), 0)
