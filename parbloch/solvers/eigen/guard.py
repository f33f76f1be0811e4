"""The guard against missed bands: a search for the lowest mode outside a block.

Small residuals show that values are eigenvalues, not that they are the lowest. A Krylov space
holds one copy of a degenerate band, and an iteration never leaves the symmetry of its start. So
a random vector, kept orthogonal to the block, descends until it has settled above the wanted
values. A missed mode grows in it faster than any other, and keeps its residual from falling.
"""

import numpy as np

from parbloch.solvers.eigen.lobpcg import iterate
from parbloch.solvers.linalg.block import Block
from parbloch.solvers.linalg.products import combine, gram
from parbloch.solvers.problem import Goal, Guesses

# The residual must fall to this share of the height above the wanted values. A missed mode can
# then be no larger a part of the vector, though every step has favoured it.
_SETTLED = 0.05
# The lowest mode outside the block is taken to be at most this many residuals below the vector.
_MARGIN = 4


def search_outside(
    block: Block, values: np.ndarray, goal: Goal, guesses: Guesses, seed: int, welcome: float
) -> tuple[float, float]:
    """Leave a low vector in the row after the block's Ritz vectors; give its value and the floor.

    The search ends early if the value falls below `welcome`.
    """
    problem, count, top = block.problem, len(values), values[goal.bands - 1]
    outside = block.beyond(count)

    def correction(row: int, value: float, out: np.ndarray) -> np.ndarray:
        residual = outside.form_residual(row, value)
        combine(-gram(block.team, block.x[:count], residual), block.mx[:count], residual, add=True)
        measures = block.team.sum(problem.precondition(residual[0], out))
        block.project(count, out[None])
        return measures

    def spread(value: np.ndarray, residual: np.ndarray) -> np.ndarray:
        return np.sqrt(np.abs(residual[:, 0]) * (value + problem.shift))

    def settled(value: np.ndarray, residual: np.ndarray) -> np.ndarray:
        enough = np.maximum(_SETTLED * (value - top), goal.tolerance * top / _MARGIN)
        return (value < welcome) | (spread(value, residual) <= enough)

    outside.x[0] = 0
    guesses.add_noise(outside.x[0], seed, 1.0)
    block.project(count, outside.x[:1])
    outside.apply(0, 1)
    value, residual = iterate(outside, outside.diagonalize(1, 1), settled, goal, correction)
    return float(value[0]), float((value - _MARGIN * spread(value, residual))[0])
