"""A block of trial vectors, with their products with the stiffness and the mass."""

from copy import copy
from itertools import pairwise

import numpy as np

from parbloch.solvers.linalg.products import add_multiple, combine, gram
from parbloch.solvers.linalg.ritz import bordered, rayleigh_ritz
from parbloch.solvers.problem import EigenProblem
from parbloch.support.aligned import empty_rows

# A Gram matrix is computed in strips of at most this many columns. Narrower strips would waste less
# below the diagonal, but each of them reads all the rows again.
_COLUMNS = 24


class Block:
    """Rows `x`, `ax` = A x and `mx` = M x; with a unit mass, `mx` is `x`."""

    def __init__(self, problem: EigenProblem, capacity: int) -> None:
        self.problem, self.team = problem, problem.team
        self.x = self.mx = empty_rows(capacity, problem.size, problem.dtype)
        self.ax = empty_rows(capacity, problem.size, problem.dtype)
        if not problem.unit_mass:
            self.mx = empty_rows(capacity, problem.size, problem.dtype)
        self.residual, self.scratch = empty_rows(2, problem.size, problem.dtype)[:, None]
        # Rayleigh-Ritz drops directions whose squared length is below this. Normalising a shorter
        # one would magnify the rounding error of the Gram matrices too much.
        self.dependent = float(np.sqrt(np.finfo(problem.dtype).eps))

    @property
    def arrays(self) -> list[np.ndarray]:
        return [self.x, self.ax] if self.problem.unit_mass else [self.x, self.ax, self.mx]

    def beyond(self, count: int) -> "Block":
        """A view of the rows after the first `count`."""
        view = copy(self)
        view.x, view.ax, view.mx = self.x[count:], self.ax[count:], self.mx[count:]
        return view

    def apply(self, start: int, stop: int, gradient: np.ndarray | None = None) -> None:
        """Compute `ax` and `mx` for rows `start` to `stop`."""
        for row in range(start, stop):
            self.problem.stiffness(
                self.x[row], self.ax[row], None if gradient is None else gradient[row]
            )
        self.apply_mass(start, stop)

    def apply_mass(self, start: int, stop: int) -> None:
        if not self.problem.unit_mass:
            for row in range(start, stop):
                self.problem.mass(self.x[row], self.mx[row])

    def grams(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """Columns `start` to `stop` of the stiffness and mass matrices of the first `stop` rows."""
        rows = self.x[:stop]
        return gram(self.team, rows, self.ax[start:stop]), gram(
            self.team, rows, self.mx[start:stop]
        )

    def matrices(self, rows: int) -> tuple[np.ndarray, np.ndarray]:
        """The stiffness and mass matrices of the first rows, computed from one triangle."""
        stiffness = mass = np.empty((0, 0), complex)
        edges = np.linspace(0, rows, -(-rows // _COLUMNS) + 1).round().astype(int)
        for start, stop in pairwise(edges):
            stiffness, mass = map(bordered, (stiffness, mass), self.grams(start, stop))
        return stiffness, mass

    def ritz(
        self, stiffness: np.ndarray, mass: np.ndarray, count: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The lowest `count` Ritz values of these Gram matrices, and their weights as columns."""
        quotients = np.sort(stiffness.diagonal()[:count].real / mass.diagonal()[:count].real)
        scale = max(float(quotients[len(quotients) // 2]), self.problem.shift)
        return self.team.agree(rayleigh_ritz, stiffness, mass, count, scale, self.dependent)

    def diagonalize(self, rows: int, count: int) -> np.ndarray:
        """Turn the first `rows` rows into at most `count` Ritz vectors, and give their values."""
        stiffness, mass = self.matrices(rows)
        values, weights = self.ritz(stiffness, mass, count)
        self.rotate(weights)
        return values

    def rotate(self, weights: np.ndarray) -> None:
        for array in self.arrays:
            combine(weights, array, array)

    def project(self, count: int, vectors: np.ndarray) -> None:
        """Make the vectors orthogonal in M to the first `count` rows, which are orthonormal."""
        combine(-gram(self.team, self.mx[:count], vectors), self.x[:count], vectors, add=True)

    def form_residual(self, row: int, value: float) -> np.ndarray:
        """A x - value M x for one row, (1, size), in memory that the next call overwrites."""
        add_multiple(self.ax[row], -value, self.mx[row], self.residual[0])
        return self.residual

    def correction(self, row: int, value: float, out: np.ndarray) -> np.ndarray:
        """`precondition` the residual of one row."""
        return self.precondition(self.form_residual(row, value)[0], out)

    def precondition(self, residual: np.ndarray, out: np.ndarray) -> np.ndarray:
        """out = P r. Returns the `measures` of r."""
        return self.measures(self.problem.precondition(residual, out))

    def measures(self, sums: np.ndarray) -> np.ndarray:
        """The two measures of a residual r, from the sums that `EigenProblem.precondition` gave.

        They are r* P r and the squared length of P r, with P scaled up by the problem's
        `inverse_bound` so that they do not understate the error.
        """
        scale = self.problem.inverse_bound
        return self.team.sum(sums) * [scale, scale**2]
