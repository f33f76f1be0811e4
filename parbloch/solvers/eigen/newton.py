"""Improve each vector of a block by itself, with Newton's method (as Jacobi-Davidson does).

The step t of a vector with the Ritz value lambda and the residual r solves

    (A - lambda M) t = r        for t in the complement of the block,

by a few conjugate gradients. Every iteration of LOBPCG multiplies whole blocks with each other,
which costs more than the products with A do. Here that is needed only once for each pass over the
block, and two passes usually take plane waves to the tolerance.
"""

from functools import partial

import numpy as np

from parbloch.solvers.eigen.accuracy import Accuracy
from parbloch.solvers.eigen.complement import CoreComplement
from parbloch.solvers.linalg.block import Block
from parbloch.solvers.linalg.cg import ConjugateGradients
from parbloch.solvers.linalg.products import add_multiple, real_dot
from parbloch.solvers.problem import Core

_PASSES = 6
# A step aims at this fraction of the allowed error. But the equation is only a linearisation, so it
# is never solved to reduce the residual's energy by more than the second factor.
_TARGET, _DEEPEST = 0.15, 1e-4
_MOST_ITERATIONS = 12
# A pass also moves the vectors whose error is above this fraction of the allowed one. They might
# otherwise need a pass of their own, once the guard has measured the floor.
_NEARLY_FAILING = 0.5
# A pass must reduce the largest error by this factor. Otherwise LOBPCG is the better method.
_PROGRESS = 0.2
# The equation is definite only for values below all the modes outside the block. So its value is
# kept below this fraction of the block's highest.
_HIGHEST = 0.9
# Start vectors have higher Rayleigh quotients than their modes. This fraction allows for that.
_FROM_START = 0.8


def first_pass(block: Block, count: int, core: Core) -> None:
    """Move each of `count` start vectors a short way. They need not be Ritz vectors."""
    team, complement = block.team, CoreComplement(block, count, core)
    for row in range(block.problem.nullity, count):
        x = block.x[row]
        value = real_dot(team, x, block.ax[row]) / real_dot(team, x, block.mx[row])
        _move(block, row, count, complement, value, _FROM_START * value, reduction=1.0)


def iterate(
    block: Block, values: np.ndarray, accuracy: Accuracy, core: Core
) -> tuple[np.ndarray, np.ndarray]:
    """Improve the block's first Ritz pairs, until they are accurate or the passes stop paying.

    Returns the values and their residual measures. The block needs two more rows.
    """
    count, worst = len(values), np.inf
    passes = min(_PASSES, accuracy.goal.max_iterations)
    for finished in range(passes + 1):
        residuals = np.array(
            [block.correction(*each, block.scratch[0]) for each in enumerate(values)]
        )
        excess = accuracy.bounds(values, residuals) / np.maximum(accuracy.allowed(values), 1e-300)
        if finished == passes or not 1 < excess.max() < _PROGRESS * worst:
            break
        worst, complement = excess.max(), CoreComplement(block, count, core)
        for row in np.flatnonzero(excess > _NEARLY_FAILING):
            aim, reduction = min(values[row], _HIGHEST * values[-1]), _TARGET / excess[row]
            _move(block, row, count, complement, values[row], aim, max(reduction, _DEEPEST))
        values = block.diagonalize(count, count)
    return values, residuals


def _move(
    block: Block,
    row: int,
    count: int,
    complement: CoreComplement,
    value: float,
    aim: float,
    reduction: float,
) -> None:
    """Take one vector's step, with `aim` as the lambda of its equation, and renew its products."""
    step, work = block.scratch[0], block.ax[count : count + 2]
    complement.aim_at(aim)
    solver = ConjugateGradients(complement, partial(block.problem.shifted, shift=-aim), work)
    solver.approximate(block.form_residual(row, value)[0], step, _MOST_ITERATIONS, reduction)
    # A mode that the block lacks makes the steps long and parallel. They must not swamp the rows.
    lengths = [real_dot(block.team, vector, vector) for vector in (step, block.x[row])]
    add_multiple(block.x[row], -np.sqrt(lengths[1] / max(lengths)), step, block.x[row])
    block.apply(row, row + 1)
