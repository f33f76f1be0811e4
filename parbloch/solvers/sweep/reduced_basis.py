"""A reduced basis, with the stiffness projected on it as a quadratic in k."""

from itertools import combinations_with_replacement

import numpy as np
import scipy

from parbloch.solvers.linalg.block import Block
from parbloch.solvers.linalg.products import combine, gram
from parbloch.solvers.linalg.ritz import bordered, hermitian, refine_lowest, whiten
from parbloch.solvers.problem import EigenProblem
from parbloch.solvers.sweep.segments import principal_axes
from parbloch.support.aligned import empty_rows

# The basis is only roughly orthogonal; directions where it is nearly dependent are left out.
_INDEPENDENT = 1e-3


class ReducedBasis:
    """At most `capacity` vectors V, for wave vectors `points` that share a quadratic region.

    V* A(k) V is a quadratic on the line, plane or space of the points, so its values at 3, 6 or 10
    sample wave vectors give it everywhere.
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
        self._mass = self._whitening = np.empty((0, 0), complex)
        self._stiffness = [self._mass] * len(nodes)

    def __len__(self) -> int:
        return len(self._mass)

    @property
    def room(self) -> int:
        return len(self._vectors) - len(self._mass)

    def coordinates(self, k: np.ndarray) -> np.ndarray:
        """Where wave vectors lie in the line, plane or space, from -1 to 1."""
        return (k - self._centre) @ np.linalg.pinv(self._axes)

    def free_rows(self, count: int) -> np.ndarray:
        """Where to put vectors for `admit`."""
        return self._vectors[len(self) : len(self) + count]

    def extend(self, block: Block, count: int) -> None:
        """Add the part of the block's first `count` rows that the basis does not span yet."""
        team, old, new = block.team, self._vectors[: len(self)], self.free_rows(count)
        new[:] = block.x[:count]
        if len(old):
            # The modes of nearby wave vectors are almost equal. Subtract what the basis already
            # holds, or rounding in the Gram matrices would swamp the small part that is new.
            overlap = gram(team, old, block.mx[:count])
            combine(-self._whitening @ (self._whitening.conj().T @ overlap), old, new, add=True)
            products = hermitian(gram(team, new, self._mass_images(new, block)))
            removed, eps = np.linalg.norm(overlap, axis=0), np.finfo(new.dtype).eps
            weights = team.agree(_whiten_remainders, products, removed, eps)
            combine(weights, new, new)
            count = weights.shape[1]
        if count:
            self.admit(block, count)

    def admit(self, block: Block, count: int) -> None:
        """Add the next `count` free rows. This overwrites `block.ax` and moves the problem's k."""
        problem, team, known, new = self._problem, block.team, len(self), self.free_rows(count)
        vectors, images = self._vectors[: known + len(new)], block.ax[: len(new)]
        self._mass = bordered(self._mass, gram(team, vectors, self._mass_images(new, block)))
        for index, sample in enumerate(self._samples):
            problem.move_to(sample, self._like)
            for vector, image in zip(new, images, strict=True):
                problem.stiffness(vector, image)
            self._stiffness[index] = bordered(self._stiffness[index], gram(team, vectors, images))
        self._whitening = team.agree(whiten, self._mass, _INDEPENDENT)
        self._whitened = self._whitening.conj().T @ np.array(self._stiffness) @ self._whitening

    def ritz(self, k: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """At most `count` lowest Ritz values at k, and their weights for `expand`."""
        return self._problem.team.agree(self._ritz, k, min(count, self._whitening.shape[1]))

    def expand(self, weights: np.ndarray, out: np.ndarray) -> int:
        """Fill the rows of `out` with Ritz vectors, and return how many were filled."""
        count = min(len(out), weights.shape[1])
        combine(weights[:, :count], self._vectors, out)
        return count

    def _ritz(self, k: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        shares = _monomials(self.coordinates(k)) @ self._interpolation
        stiffness = np.tensordot(shares, self._whitened, 1)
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


def _whiten_remainders(products: np.ndarray, removed: np.ndarray, eps: float) -> np.ndarray:
    """Weights that make the remainders of a projection nearly orthonormal.

    `products` is their Gram matrix, and `removed` the length that the projection took from each.
    A very short remainder can still matter, because short waves carry much energy for their length.
    So a direction is dropped only if it is no larger than the rounding error of the projection.
    """
    weights = whiten(products + 30 * eps * np.diag(products.diagonal()), 0)
    return weights[:, np.linalg.norm(removed[:, None] * weights, axis=0) < 0.5 / eps]
