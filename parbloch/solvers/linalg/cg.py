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
        problem = self._problem
        energy = self._begin(residual, x)[0]
        enough = max(relative * energy, absolute / problem.inverse_bound)
        steps = 0
        while energy > enough and steps < max_iterations:
            steps += 1
            energy, _ = self._step(residual, x, energy)
        return steps, bool(energy <= enough)

    def approximate(
        self, residual: np.ndarray, x: np.ndarray, max_iterations: int, relative: float
    ) -> np.ndarray:
        """As `solve`, but the last step is not checked, and so takes no product with the matrix.

        That step is given the length of the one before it, and is expected to gain as much. Returns
        the measures of b that `Block.precondition` gives.
        """
        measures = self._begin(residual, x)
        energy, length = measures[0], 1.0
        for _ in range(max_iterations if energy > 0 else 0):
            previous, (energy, length) = energy, self._step(residual, x, energy)
            if energy * min(energy / previous, 1) <= relative * measures[0]:
                break
        add_multiple(x, length, self._work[0], x)
        return measures * self._problem.inverse_bound ** np.array([1, 2])

    def _begin(self, residual: np.ndarray, x: np.ndarray) -> np.ndarray:
        x[:] = 0
        return self._problem.team.sum(self._problem.precondition(residual, self._work[0]))

    def _step(self, residual: np.ndarray, x: np.ndarray, energy: float) -> tuple[float, float]:
        """Move along the direction, and find the next. Returns r* P r, and the step's length."""
        problem, team = self._problem, self._problem.team
        direction, image = self._work
        self._apply(direction, image)
        length = energy / real_dot(team, direction, image)
        add_multiple(x, length, direction, x)
        add_multiple(residual, -length, image, residual)
        previous, energy = energy, team.sum(problem.precondition(residual, image))[0]
        add_multiple(image, energy / previous, direction, direction)
        return energy, length
