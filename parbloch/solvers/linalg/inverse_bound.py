"""Measure how far a preconditioner P may fall below the inverse of B = A + shift M.

That factor is 1 over the lowest eigenvalue of P B. The coefficients of conjugate gradients form
the Lanczos matrix of P B, whose lowest eigenvalue approaches it from above.
"""

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from parbloch.solvers.linalg.cg import ConjugateGradients
from parbloch.solvers.problem import EigenProblem

# A random force has about 1 / unknowns of its energy in each eigenvector. Once the residual's
# energy is this small a part of that, the iteration cannot have overlooked an eigenvalue far below
# the rest.
_RESOLVED = 1e-3
# Covers what the Lanczos value still lies above the eigenvalue.
_SAFETY = 1.3
_MAX_STEPS = 5000


def measure_inverse_bound(problem: EigenProblem, residual: np.ndarray) -> float:
    """`EigenProblem.inverse_bound`, from random forces in `residual`, which is overwritten."""
    team, solver = problem.team, ConjugateGradients(problem, problem.shifted)
    displacement = np.empty_like(residual)
    energy = solver.begin(residual, displacement)[0]
    enough = _RESOLVED * energy / max(problem.unknowns, 1000)
    steps: list[float] = []
    ratios: list[float] = []
    while energy > enough and len(steps) < _MAX_STEPS:
        steps.append(solver.step_length(energy))
        previous, energy = energy, solver.advance(residual, displacement, energy, steps[-1])
        ratios.append(energy / previous)
    step, ratio = np.array(steps), np.array(ratios[:-1])
    diagonal = 1 / step + np.append(0, ratio / step[:-1])
    lowest = team.agree(_lowest, diagonal, np.sqrt(ratio) / step[:-1])
    # If the steps ran out, the value is still falling. What is left of the residual stands in for
    # that, and makes the errors large enough to be flagged.
    return float(_SAFETY / max(lowest, 1e-30) * max(1, energy / enough))


def _lowest(diagonal: np.ndarray, beside: np.ndarray) -> float:
    return float(diagonal[0] if len(diagonal) == 1 else eigvalsh_tridiagonal(diagonal, beside)[0])
