"""The check that every reported value passes: trial vectors against the true operator."""

import numpy as np

from parbloch.solvers.eigen.accuracy import Accuracy
from parbloch.solvers.linalg.block import Block
from parbloch.solvers.linalg.products import real_dot
from parbloch.solvers.linalg.ritz import hermitian
from parbloch.solvers.problem import Modes

# Vectors may be mixed with their neighbours by this angle before their gradients suffer.
_MIXING = 5e-4


def examine(block: Block, count: int, accuracy: Accuracy, unseen: float) -> Modes:
    """Apply the operator afresh to the first `count` rows, and judge them by their residuals.

    No eigenvalue other than theirs may be below `unseen`.
    """
    problem = block.problem
    gradient = np.zeros((count, 3))
    stiffness, mass = _measure(block, count, gradient)
    values, weights = block.ritz(stiffness, mass, count)
    if _are_mixed(stiffness, mass, values, accuracy):
        block.rotate(weights)
        stiffness, mass = _measure(block, count, gradient)
        values, _ = block.ritz(stiffness, mass, count)

    residuals = np.array(
        [block.correction(row, value, block.scratch[0]) for row, value in enumerate(values)]
    )
    bounds = accuracy.bounds(values, residuals)
    errors = accuracy.errors(values, bounds, unseen)
    enough = max(accuracy.goal.tolerance, 2.001 * problem.rounding)
    excess = bounds / np.maximum(accuracy.allowed(values), 1e-300)
    converged = (excess <= 1).all()
    converged &= (errors[: accuracy.goal.bands] <= enough).all()
    values[: problem.nullity] = 0
    gradient = block.team.sum(gradient) / mass.diagonal().real[:, None]
    return Modes(
        values, errors, gradient, block.x[:count], block.ax[:count], excess, bool(converged)
    )


def _measure(block: Block, count: int, gradient: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows' Gram matrices. The diagonals decide the values, so they are summed in double."""
    block.apply(0, count, gradient)
    stiffness, mass = map(hermitian, block.grams(0, count))
    for row, x in enumerate(block.x[:count]):
        stiffness[row, row] = real_dot(block.team, x, block.ax[row])
        mass[row, row] = real_dot(block.team, x, block.mx[row])
    return stiffness, mass


def _are_mixed(
    stiffness: np.ndarray, mass: np.ndarray, values: np.ndarray, accuracy: Accuracy
) -> bool:
    """Whether the rows are too far from their own Ritz vectors to stand in for them."""
    lower = np.minimum.outer(values, values)
    coupling = np.abs(stiffness - lower * mass)
    blur = max(0.02 * accuracy.goal.tolerance, accuracy.problem.rounding) * np.abs(lower)
    # Relative to the lower value, the higher mode's share must stay small as well.
    apart = np.abs(np.subtract.outer(values, values))
    harmless = np.minimum(_MIXING * apart, np.sqrt(blur * apart)) + blur
    null = accuracy.problem.nullity
    return bool(
        (coupling > harmless)[null:, null:].any() or (abs(mass.diagonal() - 1) > 1e-3).any()
    )
