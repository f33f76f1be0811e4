"""Bathe's subspace iteration, as adapted by Segurado and Lebensohn."""

import numpy as np

from parbloch.solvers.eigen.lobpcg import Test
from parbloch.solvers.linalg.block import Block
from parbloch.solvers.linalg.cg import ConjugateGradients
from parbloch.solvers.linalg.products import add_multiple
from parbloch.solvers.problem import Goal

# Each inner solve reduces the energy of its own residual by this factor.
_INNER = 1e-2


def iterate(
    block: Block, values: np.ndarray, met: Test, goal: Goal
) -> tuple[np.ndarray, np.ndarray]:
    """Replace X by (A + shift M)^-1 M X and take Ritz vectors, until they meet the test.

    Apart from a factor, the new vector equals x - (A + shift M)^-1 r, with r the residual of x.
    In this form the inner solve's error shrinks with r, so a loose inner tolerance is enough.
    """
    solver = ConjugateGradients(block.problem, block.problem.shifted)
    count = len(values)
    step = block.x[count]
    for iteration in range(goal.max_iterations + 1):
        residuals = np.array([block.correction(row, values[row], step) for row in range(count)])
        active = np.flatnonzero(~met(values, residuals))
        if not len(active) or iteration == goal.max_iterations:
            break
        for row in active:
            solver.solve(
                block.form_residual(row, values[row])[0], step, goal.max_iterations, _INNER
            )
            add_multiple(block.x[row], -1.0, step, block.x[row])
            block.apply(row, row + 1)
        values = block.diagonalize(count, count)
    return values, residuals
