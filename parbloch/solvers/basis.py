"""A reduced basis, with the stiffness projected on it as a quadratic in k."""

from itertools import combinations_with_replacement

import numpy as np
import scipy.linalg

from parbloch.solvers.algebra import combine, empty_rows, gram, subtract
from parbloch.solvers.block import Block
from parbloch.solvers.problem import EigenProblem
from parbloch.solvers.ritz import bordered, hermitian, refine_lowest
from parbloch.solvers.stretches import principal_axes


class ReducedBasis:
    """Serves the wave vectors `points`, which share a chart, with at most `capacity` vectors.

    A quadratic on their line, plane or space is fixed by its values at 3, 6 or 10 samples.
    """

    def __init__(self, problem: EigenProblem, points: np.ndarray, capacity: int) -> None:
        self._problem, self._like = problem, points[0]
        self._centre, self._axes = principal_axes(points)
        unit = np.eye(len(self._axes))
        pairs = [a + b for i, a in enumerate(unit) for b in unit[:i]]
        nodes = np.vstack([np.zeros(len(unit)), unit, -unit, *pairs])
        self._samples = self._centre + nodes @ self._axes
        self._interpolation = np.linalg.inv([_monomials(node) for node in nodes])
        self._vectors = empty_rows(capacity, problem.size, problem.dtype)
        self._mass = np.empty((0, 0), complex)
        self._stiffness = [self._mass] * len(nodes)

    @property
    def room(self) -> int:
        return len(self._vectors) - len(self._mass)

    def coordinates(self, k: np.ndarray) -> np.ndarray:
        """Where wave vectors lie in the line, plane or space, from -1 to 1."""
        return (k - self._centre) @ np.linalg.pinv(self._axes)

    def extend(self, block: Block, count: int) -> None:
        """Add what is new in the block's first rows. Their images and the problem's k are lost."""
        problem, team, known = self._problem, block.team, len(self._mass)
        new = self._vectors[known : known + count]
        new[:] = block.x[:count]
        if known:
            overlap = gram(team, self._vectors[:known], block.mx[:count])
            weights = team.agree(np.linalg.solve, self._mass, overlap)
            subtract(weights, self._vectors[:known], new)
            products = hermitian(gram(team, new, self._mass_images(new, block)))
            weights = team.agree(_whiten, products, np.finfo(problem.dtype).eps)
            combine(weights, new, new[: weights.shape[1]])
            new = new[: weights.shape[1]]
        if not len(new):
            return
        vectors, images = self._vectors[: known + len(new)], block.ax[: len(new)]
        # What rounding leaves of the old vectors in the new ones is measured, not assumed away.
        self._mass = bordered(self._mass, gram(team, vectors, self._mass_images(new, block)))
        for index, sample in enumerate(self._samples):
            problem.move_to(sample, self._like)
            for vector, image in zip(new, images, strict=True):
                problem.stiffness(vector, image)
            self._stiffness[index] = bordered(self._stiffness[index], gram(team, vectors, images))
        self._whitening = scipy.linalg.inv(scipy.linalg.cholesky(self._mass))
        self._whitened = [self._whitening.conj().T @ h @ self._whitening for h in self._stiffness]

    def ritz(self, k: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The lowest `count` Ritz values at k, or all, and their weights for `expand`."""
        return self._problem.team.agree(self._ritz, k, min(count, len(self._mass)))

    def expand(self, weights: np.ndarray, out: np.ndarray) -> int:
        """Form as many Ritz vectors as `out` has rows for, and say how many that was."""
        count = min(len(out), weights.shape[1])
        combine(weights[:, :count], self._vectors[: len(weights)], out[:count])
        return count

    def _ritz(self, k: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        shares = _monomials(self.coordinates(k)) @ self._interpolation
        stiffness = sum(share * h for share, h in zip(shares, self._whitened, strict=True))
        values, vectors = scipy.linalg.eigh(stiffness, subset_by_index=(0, count - 1))
        values, vectors = refine_lowest(stiffness, np.eye(len(stiffness)), vectors, values[-1])
        return values, self._whitening @ vectors

    def _mass_images(self, vectors: np.ndarray, block: Block) -> np.ndarray:
        if self._problem.unit_mass:
            return vectors
        for vector, image in zip(vectors, block.ax, strict=False):
            self._problem.mass(vector, image)
        return block.ax[: len(vectors)]


def _monomials(point: np.ndarray) -> np.ndarray:
    return np.array([a * b for a, b in combinations_with_replacement([1.0, *point], 2)])


def _whiten(products: np.ndarray, eps: float) -> np.ndarray:
    """Weights that make remainders of unit vectors orthonormal, leaving out mere rounding."""
    length = np.sqrt(np.abs(products.diagonal()))
    inverse = np.divide(1, length, out=np.zeros_like(length), where=length > 100 * eps)
    strength, axes = np.linalg.eigh(products * np.outer(inverse, inverse))
    weights = inverse[:, None] * axes / np.sqrt(np.maximum(strength, eps))
    return weights[:, (strength > 100 * eps) & (np.linalg.norm(weights, axis=0) < 0.01 / eps)]
