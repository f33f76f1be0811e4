"""Preconditioned conjugate gradients on the shifted stiffness, without PETSc."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from parbloch.parallel.team import Team
from parbloch.solvers.linalg.products import add_multiple, real_dot
from parbloch.support.aligned import empty_rows


class Preconditioned(Protocol):
    """The part of an `EigenProblem` that this solver uses."""

    team: Team
    dtype: np.dtype
    size: int

    @property
    def inverse_bound(self) -> float: ...

    def precondition(self, r: np.ndarray, out: np.ndarray) -> np.ndarray: ...


class ConjugateGradients:
    """Solves apply(x) = b with the problem's preconditioner. `work` may lend it two rows."""

    def __init__(
        self,
        problem: Preconditioned,
        apply: Callable[[np.ndarray, np.ndarray], None],
        work: np.ndarray | None = None,
    ) -> None:
        self._problem, self._apply = problem, apply
        self._work = empty_rows(2, problem.size, problem.dtype) if work is None else work

    def solve(
        self,
        residual: np.ndarray,
        x: np.ndarray,
        max_iterations: int,
        relative: float = 0.0,
        absolute: float = 0.0,
    ) -> tuple[int, bool]:
        """Solve from x = 0. Returns the number of steps, and whether it converged.

        It stops when r* P r has fallen by the factor `relative`, or proves that the energy of the
        error is below `absolute`. `residual` holds b on entry, and b - apply(x) on return.
        """
        energy = self.begin(residual, x)[0]
        enough = max(relative * energy, absolute / self._problem.inverse_bound)
        steps = 0
        while energy > enough and steps < max_iterations:
            steps += 1
            energy = self.advance(residual, x, energy, self.step_length(energy))
        return steps, bool(energy <= enough)

    def approximate(
        self, residual: np.ndarray, x: np.ndarray, max_iterations: int, relative: float
    ) -> np.ndarray:
        """As `solve`, but the last step is not checked, and so takes no product with the matrix.

        That step is given the length of the one before it, and is expected to gain as much. The
        iteration also ends if the matrix proves indefinite. Returns the measures of b that
        `Block.precondition` gives.
        """
        measures = self.begin(residual, x)
        energy, length = measures[0], 1.0
        for _ in range(max_iterations if energy > 0 else 0):
            if not 0 < (next_length := self.step_length(energy)) < np.inf:
                break
            previous, length = energy, next_length
            energy = self.advance(residual, x, energy, length)
            if energy * min(energy / previous, 1) <= relative * measures[0]:
                break
        add_multiple(x, length, self._work[0], x)
        return measures * self._problem.inverse_bound ** np.array([1, 2])

    def begin(self, residual: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Start from x = 0. Returns r* P r, called the energy, and the squared length of P r."""
        x.view(x.real.dtype)[:] = 0  # NumPy fills real numbers four times as fast
        return self._problem.team.sum(self._problem.precondition(residual, self._work[0]))

    def step_length(self, energy: float) -> float:
        """How far to move along the current direction. This takes one product with the matrix."""
        direction, image = self._work
        self._apply(direction, image)
        return energy / real_dot(self._problem.team, direction, image)

    def advance(self, residual: np.ndarray, x: np.ndarray, energy: float, length: float) -> float:
        """Move by `step_length`, and find the next direction. Returns the new energy."""
        problem, (direction, image) = self._problem, self._work
        add_multiple(x, length, direction, x)
        add_multiple(residual, -length, image, residual)
        new_energy = problem.team.sum(problem.precondition(residual, image))[0]
        add_multiple(image, new_energy / energy, direction, direction)
        return new_energy
