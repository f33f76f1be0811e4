"""The final check of every reported mode: its residual, from a fresh product with A and M."""

import numpy as np

from parbloch.solvers.eigen.accuracy import Accuracy
from parbloch.solvers.linalg.block import Block
from parbloch.solvers.linalg.products import real_dot
from parbloch.solvers.problem import Modes

# A vector that is rotated towards another mode by more than this angle, in radians, gives an
# inaccurate group velocity.
_MIXING = 5e-4


def verify(block: Block, count: int, accuracy: Accuracy, others_above: float = np.inf) -> Modes:
    """Apply the operator afresh to the first `count` rows, and judge them by their residuals.

    `others_above` is a lower bound on the eigenvalues of the block's further rows, if any.
    """
    problem = block.problem
    gradient = np.zeros((count, 3))
    stiffness, mass = _fresh_grams(block, count, gradient)
    values, weights = block.ritz(stiffness, mass, count)
    if _are_mixed(stiffness, mass, values, accuracy):
        block.rotate(weights)
        stiffness, mass = _fresh_grams(block, count, gradient)
        values, _ = block.ritz(stiffness, mass, count)

    residuals = np.array(
        [block.correction(row, value, block.scratch[0]) for row, value in enumerate(values)]
    )
    bounds = accuracy.bounds(values, residuals)
    errors, excess, converged = judge(values, bounds, accuracy, others_above)
    values[: problem.nullity] = 0
    gradient = block.team.sum(gradient) / mass.diagonal().real[:, None]
    return Modes(values, errors, gradient, block.x[:count], block.ax[:count], excess, converged)


def judge(
    values: np.ndarray, bounds: np.ndarray, accuracy: Accuracy, others_above: float = np.inf
) -> tuple[np.ndarray, np.ndarray, bool]:
    """The `error`, `excess` and `converged` of `Modes`, from the bounds on their values."""
    assert accuracy.floor is not None
    errors = accuracy.errors(values, bounds, min(others_above, accuracy.floor))
    enough = max(accuracy.goal.tolerance, 2.001 * accuracy.problem.rounding)
    excess = bounds / np.maximum(accuracy.allowed(values), 1e-300)
    converged = (excess <= 1).all() and (errors[: accuracy.goal.bands] <= enough).all()
    return errors, excess, bool(converged)


def _fresh_grams(block: Block, count: int, gradient: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """x* A x and x* M x. The diagonals give the eigenvalues, so they are in double precision."""
    block.apply(0, count, gradient)
    stiffness, mass = block.matrices(count)
    for row, x in enumerate(block.x[:count]):
        stiffness[row, row] = real_dot(block.team, x, block.ax[row])
        mass[row, row] = real_dot(block.team, x, block.mx[row])
    return stiffness, mass


def _are_mixed(
    stiffness: np.ndarray, mass: np.ndarray, values: np.ndarray, accuracy: Accuracy
) -> bool:
    """Whether the rows differ enough from the Ritz vectors of their span to need rotating."""
    lower = np.minimum.outer(values, values)
    coupling = np.abs(stiffness - lower * mass)
    negligible = max(0.02 * accuracy.goal.tolerance, accuracy.problem.rounding) * np.abs(lower)
    # A coupling c between values that are d apart mixes the vectors by the angle c / d, and shifts
    # the values by c^2 / d. Both must be negligible.
    apart = np.abs(np.subtract.outer(values, values))
    harmless = np.minimum(_MIXING * apart, np.sqrt(negligible * apart)) + negligible
    null = accuracy.problem.nullity
    return bool(
        (coupling > harmless)[null:, null:].any() or (abs(mass.diagonal() - 1) > 1e-3).any()
    )
