"""What the fully solved points of a stretch, its anchors, prove about the points between them."""

import numpy as np
from scipy.optimize import linprog


class Coverage:
    """`cartesian` is (points, 3), and `local` their coordinates in their own line, plane or space.

    `curvature` bounds half the second derivative of any Rayleigh quotient in Cartesian k.
    """

    def __init__(self, cartesian: np.ndarray, local: np.ndarray, curvature: float) -> None:
        self._cartesian, self._local, self._curvature = cartesian, local, curvature
        self._anchors: list[int] = []
        self._floors: list[float] = []
        self._distance = np.full(len(cartesian), np.inf)  # to the nearest anchor
        self._spacing = np.full(len(cartesian), np.inf)  # to the nearest point visited
        self.pending = np.ones(len(cartesian), bool)

    def next_point(self) -> int:
        """The point farthest from those visited, whose error is likely to be the largest."""
        if not self.pending.all():
            return int(np.argmax(np.where(self.pending, self._spacing, -1)))
        # Long waves need the strains that a mode has only beside k = 0, not at it.
        length = np.linalg.norm(self._cartesian, axis=1)
        return int(np.argmin(np.where(length > 1e-3, length, np.inf)))

    def visit(self, index: int) -> None:
        self.pending[index] = False
        self._spacing = np.minimum(self._spacing, self._distances(index))

    def add_anchor(self, index: int, floor: float) -> None:
        """Nothing orthogonal to the basis has a Rayleigh quotient below `floor` at this point."""
        self._anchors.append(index)
        self._floors.append(max(floor, 0))
        self._distance = np.minimum(self._distance, self._distances(index))

    def floor(self, index: int) -> float:
        """A lower bound on the Rayleigh quotient of anything orthogonal to the basis.

        Such a quotient is a parabola in k of bounded curvature, above each anchor's floor there.
        So it can sag only so far between anchors, and fall only so fast beyond them.
        """
        floors = np.array(self._floors)
        sag = self._curvature * self._distances(index)[self._anchors] ** 2
        beyond = np.maximum(np.sqrt(floors) - np.sqrt(sag), 0).max() ** 2
        hull = np.vstack([self._local[self._anchors].T, np.ones(len(floors))])
        between = linprog(sag - floors, A_eq=hull, b_eq=[*self._local[index], 1])
        return float(max(beyond, -between.fun if between.success else 0))

    def doubt(self, index: int) -> float:
        """By how much the nearest anchor's modes alone could misplace an eigenvalue."""
        return float(self._curvature * self._distance[index] ** 2)

    def _distances(self, index: int) -> np.ndarray:
        return np.linalg.norm(self._cartesian - self._cartesian[index], axis=1)
