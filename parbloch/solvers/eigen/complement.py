"""Keep vectors out of the span of a block, cheaply if the problem has a `Core`."""

import numpy as np

from parbloch.solvers.linalg.block import Block
from parbloch.solvers.linalg.products import combine, gram
from parbloch.solvers.problem import Core


class Complement:
    """The vectors that are orthogonal in M to the first `count` rows of a block; collective."""

    def __init__(self, block: Block, count: int) -> None:
        self._block, self._count = block, count

    def project(self, vector: np.ndarray) -> None:
        self._block.project(self._count, vector[None])

    def precondition(self, r: np.ndarray, out: np.ndarray) -> np.ndarray:
        """`EigenProblem.precondition` within the complement. It projects `r` in place."""
        block, count = self._block, self._count
        combine(-gram(block.team, block.x[:count], r[None]), block.mx[:count], r[None], add=True)
        sums = block.problem.precondition(r, out)
        self.project(out)
        return sums


class CoreComplement:
    """As `Complement`, but with the inner products taken over the core alone; collective.

    A projection then reads a few hundred entries of each row, and not millions. It keeps a copy of
    those, so the rows may change meanwhile. If the rows are orthonormal, `leak` is the largest
    share of its squared length that any combination of them has outside the core.
    """

    def __init__(self, block: Block, count: int, core: Core) -> None:
        self._problem, self._core = block.problem, core
        self.team, self.dtype, self.size = block.team, block.problem.dtype, block.problem.size
        self.inverse_bound = block.problem.inverse_bound
        self._rows = np.ascontiguousarray(block.x[:count, core.entries])
        momenta = block.mx[:count, core.entries].conj()
        inverse, self.leak = self.team.agree(_invert, self.team.sum(momenta @ self._rows.T))
        self._dual = inverse @ momenta
        self.aim_at(0.0)

    def aim_at(self, value: float) -> None:
        """Make `precondition` approximate the inverse of A - value M."""
        self._resonance = self._core.resonance(value)

    def project(self, vector: np.ndarray) -> None:
        entries = self._core.entries
        vector[entries] = self._projected(vector[entries])

    def precondition(self, r: np.ndarray, out: np.ndarray) -> np.ndarray:
        entries = self._core.entries
        # Conjugating the short vector saves a conjugated copy of the rows.
        force = r[entries].conj()
        force -= self.team.sum(self._rows @ force) @ self._dual
        r[entries] = force = force.conj()
        sums, more = self._problem.precondition(r, out), self._resonance(force)
        out[entries] = self._projected(out[entries] + more)
        sums[0] += np.vdot(force, more).real
        return sums

    def _projected(self, part: np.ndarray) -> np.ndarray:
        return part - self.team.sum(self._dual @ part) @ self._rows


def _invert(overlap: np.ndarray) -> tuple[np.ndarray, float]:
    """The inverse, kept finite if the rows are dependent within the core, and the leak."""
    left, sizes, right = np.linalg.svd(overlap)
    inverse = right.conj().T / np.maximum(sizes, 1e-3 * sizes[0]) @ left.conj().T
    return inverse, float(np.abs(1 - sizes).max())
