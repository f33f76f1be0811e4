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
        problem, team = self._problem, self._problem.team
        direction, image = self._work
        x[:] = 0
        energy = team.sum(problem.precondition(residual, direction))[0]
        enough = max(relative * energy, absolute / problem.inverse_bound)
        steps = 0
        while energy > enough and steps < max_iterations:
            steps += 1
            self._apply(direction, image)
            step = energy / real_dot(team, direction, image)
            add_multiple(x, step, direction, x)
            add_multiple(residual, -step, image, residual)
            previous, energy = energy, team.sum(problem.precondition(residual, image))[0]
            add_multiple(image, energy / previous, direction, direction)
        return steps, bool(energy <= enough)
