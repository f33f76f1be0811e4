"""Round struts, and the common lattices that are made of them."""

from dataclasses import dataclass
from itertools import combinations, product

import numpy as np

from parbloch.microstructure.shapes.shape import Shape, are_parallel, components, norm

LATTICE_DIMENSIONS = {
    "cubic": 3,
    "bcc": 3,
    "octet": 3,
    "square": 2,
    "triangular": 2,
    "honeycomb": 2,
}


@dataclass(frozen=True, eq=False)
class Strut(Shape):
    """The points within `radius` of a line segment. Its round ends join any struts smoothly."""

    tip: np.ndarray  # (3,) from the segment's middle to one end, in m
    radius: float
    is_wall: bool = False  # True in a 2D cell, where it is endless along z

    def levels(self, offset: np.ndarray) -> np.ndarray:
        along = np.clip(components(offset, self.tip[None] / (self.tip @ self.tip)), -1, 1)
        across = offset - along * self.tip
        if not self.is_wall:
            return norm(across)[..., None] - self.radius
        # The distance has a kink in the middle of a wall. So each side is a surface of its own,
        # whose level goes on falling behind it.
        x, y, _ = self.tip / norm(self.tip)
        local = components(across, np.array([[x, y, 0], [-y, x, 0], [y, -x, 0]]))
        beyond, sides = local[..., :1], local[..., 1:]
        distance = np.hypot(beyond, np.maximum(sides, 0)) + np.minimum(sides, 0)
        return (distance - self.radius) / np.sqrt(2)

    def reach(self, covectors: np.ndarray) -> np.ndarray:
        across = covectors[:, :2] if self.is_wall else covectors
        return np.abs(covectors @ self.tip) + self.radius * norm(across)

    @property
    def size(self) -> float:
        return 2 * (float(norm(self.tip)) + self.radius)

    def uniform_along(self, vectors: np.ndarray) -> np.ndarray:
        return self.is_wall & are_parallel(vectors, np.eye(3)[2])


def struts_along(
    ends: np.ndarray, lattice: np.ndarray, radius: float
) -> tuple[list[Strut], np.ndarray]:
    """The struts between (struts, 2, d) `ends`, and their (struts, 3) centres, all reduced.

    For d = 2 they are walls. Struts that differ only in their place are the same object.
    """
    is_wall = ends.shape[2] == 2
    ends = np.pad(ends, ((0, 0), (0, 0), (0, int(is_wall))), constant_values=0.5)
    kinds: dict[tuple[float, ...], Strut] = {}
    struts = []
    for tip in (ends[:, 1] - ends[:, 0]) / 2:
        key = max(tuple(tip.round(12)), tuple(-tip.round(12)))
        struts.append(kinds.setdefault(key, Strut(tip @ lattice, radius, is_wall)))
    return struts, ends.mean(axis=1)


def named_segments(name: str, lattice: np.ndarray) -> np.ndarray:
    """The two ends of each strut of one cell, (struts, 2, d), in reduced coordinates.

    A strut in a face of the cell is listed on the opposite face too, so that a cell which is left
    out of a supercell takes nothing from its neighbours.
    """
    dimension = LATTICE_DIMENSIONS[name]
    middle, steps = np.full(dimension, 0.5), np.eye(dimension) / 2
    corners = np.array(list(product((0.0, 1.0), repeat=dimension)))
    if name in ("cubic", "square"):
        return np.stack([middle - steps, middle + steps], axis=1)
    if name == "bcc":
        return np.stack([corners[:4], 1 - corners[:4]], axis=1)
    if name == "octet":
        pairs = np.array(list(combinations([*corners, *(middle - steps), *(middle + steps)], 2)))
        return pairs[np.sum((pairs[:, 0] - pairs[:, 1]) ** 2, axis=1) == 0.5]
    if name == "triangular":
        arms = np.array([[0.5, 0], [0, 0.5], [0.5, -0.5]])
        ends = np.stack([middle - arms, middle + arms], axis=1)
    else:
        ring = np.array([[1, 1], [-1, 2], [-2, 1], [-1, -1], [1, -2], [2, -1]]) / 3 + middle
        ends = np.stack([ring, np.roll(ring, 1, axis=0)], axis=1)
    # These coordinates are for vectors at 60 degrees. Reversing one gives those for 120.
    if lattice[0] @ lattice[1] < 0:
        ends[..., 1] = 1 - ends[..., 1]
    return ends
