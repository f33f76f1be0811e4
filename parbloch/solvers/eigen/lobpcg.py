"""Locally optimal block preconditioned conjugate gradients (Knyazev, 2001).

The block's rows are [X, P, W]: the Ritz vectors, their last steps, and their preconditioned
residuals. Only W is multiplied by A and M. The Gram matrices of X and P follow from the previous
Rayleigh-Ritz step, so only the columns that belong to W are computed from the long vectors.
Converged vectors stay in X, but get no row in W.
"""

from collections.abc import Callable

import numpy as np

from parbloch.solvers.linalg.block import Block
from parbloch.solvers.linalg.products import combine
from parbloch.solvers.linalg.ritz import bordered
from parbloch.solvers.problem import Goal

# Takes Ritz values (m,) and residual measures (m, 2), and says which vectors have converged.
Test = Callable[[np.ndarray, np.ndarray], np.ndarray]
# Has the arguments and the result of `Block.correction`.
Correction = Callable[[int, float, np.ndarray], np.ndarray]

# Rounding errors build up in A X and the Gram matrices, so they are recomputed after so many steps.
_REFRESH = 40


def iterate(
    block: Block,
    values: np.ndarray,
    met: Test,
    goal: Goal,
    correction: Correction | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Improve the block's first m Ritz pairs until they meet the test. The block needs 3 m rows.

    Returns the values and their residual measures, converged or not.
    """
    correction = correction or block.correction
    count = len(values)
    stiffness, mass = np.diag(values).astype(complex), np.eye(count, dtype=complex)
    residuals = np.zeros((count, 2))
    unsettled, doubtful = np.ones(count, bool), np.zeros(count, bool)
    for iteration in range(goal.max_iterations + 1):
        known = len(stiffness)
        active: list[int] = []
        for chosen in (unsettled, doubtful):
            for row in np.flatnonzero(chosen):
                residuals[row] = correction(row, values[row], block.x[known + len(active)])
                if not met(values, residuals)[row]:
                    active.append(row)
            if active:
                break
        if not active or iteration == goal.max_iterations:
            break

        rows = known + len(active)
        block.apply(known, rows)
        stiffness, mass = map(bordered, (stiffness, mass), block.grams(known, rows))
        values, weights = block.ritz(stiffness, mass, count)
        # Most spare vectors get no row in P: they converge too soon for it to be worth the memory.
        keep = active[: goal.bands + 2]
        for array in block.arrays:
            combine(weights, array, array, keep)
        if iteration % _REFRESH == _REFRESH - 1:
            rows = count + len(keep)
            block.apply(0, count)
            stiffness, mass = block.matrices(rows)
        else:
            steps = weights[:, keep]
            steps[:count] = 0
            basis = np.hstack([weights, steps])
            stiffness, mass = (basis.conj().T @ matrix @ basis for matrix in (stiffness, mass))

        # Rayleigh-Ritz mixes the vectors, and their residuals with them. A converged vector's
        # residual is recomputed if this estimate of it fails the test. If the estimate only comes
        # close to failing, that can wait until no other vector is left to improve.
        residuals = np.abs(weights[:count].T) ** 2 @ residuals
        unsettled = ~met(values, residuals) | (np.abs(weights[:count]).max(axis=0) <= 0.5)
        unsettled[active] = True
        doubtful = ~(unsettled | met(values, 2 * residuals))
    return values, residuals
