"""Inclusion shapes, and the part of a voxel that each covers.

Offsets are (n, 3) Cartesian vectors from a shape's centre to voxel centres, and `edges` holds the
three edge vectors of a voxel as rows. A shape with an infinite half-width is a prism.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from parbloch.microstructure.laminate import SLIVER

# A curved surface is replaced by planes in pieces of a voxel this many times below its radius.
_PIECES_PER_RADIUS = 16
_MAX_PIECES = 32  # along one edge of a voxel
_MAX_SAMPLES = 2**16  # held at a time


@dataclass(frozen=True, eq=False)
class Shape(ABC):
    half: np.ndarray  # (3,) half-widths along x, y and z in metres

    @property
    def bounded(self) -> np.ndarray:
        return np.isfinite(self.half)

    @property
    @abstractmethod
    def measure(self) -> float:
        """The volume, or the cross-section of a prism."""

    @abstractmethod
    def gauge(self, offset: np.ndarray) -> np.ndarray:
        """The factor by which the shape must grow to touch each point: at most 1 inside."""

    @abstractmethod
    def reach(self, covectors: np.ndarray) -> np.ndarray:
        """The largest x . c over the shape's bounded axes, for each row c."""

    @abstractmethod
    def fraction(self, offset: np.ndarray, edges: np.ndarray) -> np.ndarray:
        """The part of each voxel that lies inside, (n,)."""

    @abstractmethod
    def faces(self, offset: np.ndarray, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Outward normals (n, 3, 3) and relative areas (n, 3) of up to three faces in a voxel."""


class Ball(Shape):
    """A sphere or a circular cylinder."""

    @property
    def radius(self) -> float:
        return float(self.half.min())

    @property
    def measure(self) -> float:
        return np.pi * self.radius**2 * (4 * self.radius / 3 if self.bounded.all() else 1)

    def gauge(self, offset: np.ndarray) -> np.ndarray:
        return np.linalg.norm(offset / self.half, axis=-1)

    def reach(self, covectors: np.ndarray) -> np.ndarray:
        return self.radius * np.linalg.norm(covectors * self.bounded, axis=1)

    def fraction(self, offset: np.ndarray, edges: np.ndarray) -> np.ndarray:
        offset, edges = offset / self.half, edges / self.half
        distance, lengths = np.linalg.norm(offset, axis=1), np.linalg.norm(edges, axis=1)
        fraction = (distance < 1).astype(float)
        near = np.flatnonzero(np.abs(distance - 1) < lengths.sum() / 2)
        pieces = np.clip(np.ceil(lengths * _PIECES_PER_RADIUS - SLIVER), 1, _MAX_PIECES)
        axes = [(np.arange(count) + 0.5) / count - 0.5 for count in pieces]
        centres = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 3) @ edges
        step = max(1, _MAX_SAMPLES // len(centres))
        for start in range(0, len(near), step):
            rows = near[start : start + step]
            points = (offset[rows, None] + centres).reshape(-1, 3)
            inside = _inside_unit_ball(points, edges / pieces[:, None])
            fraction[rows] = inside.reshape(len(rows), -1).mean(axis=1)
        return fraction

    def faces(self, offset: np.ndarray, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # A voxel at the very centre sees the surface on all sides alike.
        return _one_face(offset / self.half, self.gauge(offset) > SLIVER, self.bounded)


class Block(Shape):
    """A box or a rectangular prism, with its faces normal to x, y and z."""

    @property
    def measure(self) -> float:
        return float(np.prod(2 * self.half[self.bounded]))

    def gauge(self, offset: np.ndarray) -> np.ndarray:
        return np.abs(offset / self.half).max(axis=-1)

    def reach(self, covectors: np.ndarray) -> np.ndarray:
        return np.abs(covectors) @ np.where(self.bounded, self.half, 0)

    def fraction(self, offset: np.ndarray, edges: np.ndarray) -> np.ndarray:
        below, above = self._outside(offset, edges)
        # Exact, but for the voxels of an oblique grid that an edge of the block passes through.
        return np.prod(1 - below - above, axis=1)

    def faces(self, offset: np.ndarray, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        below, above = self._outside(offset, edges)
        inside = 1 - below - above
        # Area times the share outside, so that a face fades out as it leaves the voxel.
        areas = (below + above) * np.roll(inside, 1, axis=1) * np.roll(inside, 2, axis=1)
        areas /= np.abs(edges).sum(axis=0)
        # An edge is best taken as one slanted face: averaging its two faces makes it too stiff.
        # A block thinner than the voxel has no one side to slant towards.
        thin = ((below > 0) & (above > 0)).any(axis=1)
        return _one_face(np.sign(above - below) * areas, ~thin, areas)

    def _outside(self, offset: np.ndarray, edges: np.ndarray) -> np.ndarray:
        """The parts of each voxel below and above the block along each axis, (2, n, 3)."""
        outside = np.zeros((2, *offset.shape))
        for axis in np.flatnonzero(self.bounded):
            widths = np.abs(edges[None, :, axis])
            for side, sign in enumerate((-1, 1)):
                depth = sign * offset[:, axis] - self.half[axis]
                outside[side, :, axis] = plane_fraction(depth, widths)
        return np.where(outside < SLIVER, 0, outside)


def plane_fraction(depth: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """The part of each parallelepiped inside a half-space that its centre is `depth` within.

    `widths`, (n, 3) or (1, 3), are the lengths of its edges along the plane's normal.
    """
    total = widths.sum(axis=1)
    fraction = (depth > 0).astype(float)
    cut = np.abs(depth) < total / 2
    scaled = np.broadcast_to(widths / total[:, None], (len(depth), 3))[cut]
    # The floor avoids 0 / 0 for planes along an edge, and changes nothing above rounding.
    a, b, c = np.maximum(np.sort(scaled, axis=1), 1e-30).T
    height = 0.5 - np.abs(depth / total)[cut]
    # The smaller part is a corner tetrahedron, less the tips that stick out of the far faces.
    tips = np.clip(height - b, 0, a) ** 3 + np.clip(height - c, 0, a) ** 3
    wedge = (3 * height * (height - a) + a**2 - tips / a) / (6 * b * c)
    smaller = np.where(height < a, height**3 / (6 * a * b * c), wedge)
    smaller = np.where(height >= a + b, (height - (a + b) / 2) / c, smaller)
    fraction[cut] = np.where(depth[cut] > 0, 1 - smaller, smaller)
    return fraction


def _one_face(
    direction: np.ndarray, single: np.ndarray, areas: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """One face towards `direction` where `single`; elsewhere, `areas` facing x, y and z."""
    normals = np.where(direction < 0, -1.0, 1.0)[:, :, None] * np.eye(3)
    normals[single, 0] = direction[single] / np.linalg.norm(direction[single], axis=1)[:, None]
    return normals, np.where(single[:, None], [1.0, 0.0, 0.0], areas)


def _inside_unit_ball(points: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """The part of a small parallelepiped at each point that lies inside the unit ball."""
    distance = np.sqrt(np.einsum("ij,ij->i", points, points))
    inside = (distance < 1).astype(float)
    near = (np.abs(distance - 1) < np.linalg.norm(edges, axis=1).sum() / 2) & (distance > SLIVER)
    widths = np.abs(np.einsum("ij,kj->ik", points[near], edges)) / distance[near, None]
    # On average the surface lies this far inside its tangent plane.
    sag = (np.sum(edges**2) - np.sum(widths**2, axis=1)) / 24
    inside[near] = plane_fraction(1 - distance[near] - sag, widths)
    return inside
