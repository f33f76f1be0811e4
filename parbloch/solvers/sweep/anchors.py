"""What the anchors of a segment, its fully solved points, prove about the points between them."""

import numpy as np
import scipy


class Anchors:
    """Chooses the order of a segment's points, and bounds what the reduced basis could miss.

    `cartesian` is (points, 3), and `local` holds the same points in the coordinates of their own
    line, plane or space. `curvature` is that of `EigenProblem`.
    """

    def __init__(self, cartesian: np.ndarray, local: np.ndarray, curvature: float) -> None:
        self._cartesian, self._local, self._curvature = cartesian, local, curvature
        self._indices: list[int] = []
        self._floors: list[float] = []
        self._to_anchor = np.full(len(cartesian), np.inf)  # each point's distance to the nearest
        self._to_visited = np.full(len(cartesian), np.inf)
        self.pending = np.ones(len(cartesian), bool)

    def next_point(self) -> int:
        """The point farthest from those visited, since its error is likely to be the largest."""
        if not self.pending.all():
            return int(np.argmax(np.where(self.pending, self._to_visited, -1)))
        # Start close to k = 0 but not on it. There the lowest modes are rigid translations, which
        # lack the strain fields that the basis needs for long waves.
        length = np.linalg.norm(self._cartesian, axis=1)
        return int(np.argmin(np.where(length > 1e-3, length, np.inf)))

    def visit(self, index: int) -> None:
        self.pending[index] = False
        self._to_visited = np.minimum(self._to_visited, self._distances(index))

    def add(self, index: int, floor: float) -> None:
        """Make the point an anchor, with the floor that its full solve found."""
        self._indices.append(index)
        self._floors.append(max(floor, 0))
        self._to_anchor = np.minimum(self._to_anchor, self._distances(index))

    def floor(self, index: int) -> float:
        """A lower bound, at this point, on the Rayleigh quotient of vectors outside the basis.

        For a fixed vector the quotient is a quadratic R(k), with R(k_j) >= floor_j at each anchor.
        With c the curvature, that gives two bounds, and the better one is returned:

            sqrt(R(k)) >= sqrt(floor_j) - sqrt(c) |k - k_j|       for any one anchor;
            R(k) >= sum of w_j (floor_j - c |k - k_j|^2)          where k = sum of w_j k_j.

        The weights are not negative and add up to 1.
        """
        floors = np.array(self._floors)
        sag = self._curvature * self._distances(index)[self._indices] ** 2
        beyond = np.maximum(np.sqrt(floors) - np.sqrt(sag), 0).max() ** 2
        offsets = self._local[self._indices] - self._local[index]
        return float(max(beyond, _best_mean(floors - sag, offsets)))

    def extrapolation_error(self, index: int) -> float:
        """The error c |k - k_j|^2 of an eigenvalue taken from the nearest anchor's modes alone."""
        return float(self._curvature * self._to_anchor[index] ** 2)

    def _distances(self, index: int) -> np.ndarray:
        return np.linalg.norm(self._cartesian - self._cartesian[index], axis=1)


def _best_mean(values: np.ndarray, offsets: np.ndarray) -> float:
    """The largest weighted mean of the values for which that of the offsets is zero; 0 if none is.

    `offsets` is (values, axes). This is a linear program, whose solution on a line is two values.
    """
    if offsets.shape[1] == 1:
        before, after = offsets[:, 0] < 0, offsets[:, 0] > 0
        left, right = -offsets[before], offsets[after, 0]
        means = (values[before, None] * right + values[after] * left) / (left + right)
        return float(means.max(initial=0))
    hull = np.vstack([offsets.T, np.ones(len(values))])
    best = scipy.optimize.linprog(-values, A_eq=hull, b_eq=np.eye(len(hull))[-1])
    return -best.fun if best.success else 0.0
