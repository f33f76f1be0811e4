"""The static effective stiffness of a cell, from its operator at k = 0."""

import numpy as np

from parbloch.discretization.interface import Operator
from parbloch.errors import RunError
from parbloch.solvers.linalg.cg import ConjugateGradients
from parbloch.solvers.linalg.products import real_dot
from parbloch.support.simd import empty_rows

_MAX_ITERATIONS = 5000


def effective_stiffness(operator: Operator, tolerance: float) -> np.ndarray:
    """The cell's stiffness, (strains, strains) in the medium's units, to a relative tolerance.

    Each uniform strain E is relaxed by the displacement that solves A u = D* C E. The stiffness
    is taken from the energy, whose error is quadratic in that of u.
    """
    medium, team = operator.medium, operator.team
    count = len(medium.voigt)
    operator.move_to(np.zeros(3))
    solver = ConjugateGradients(operator, operator.stiffness)
    loads, relaxations = (empty_rows(count, operator.size, operator.dtype) for _ in range(2))
    residual = empty_rows(1, operator.size, operator.dtype)[0]
    enough = max(tolerance, operator.rounding) * np.linalg.eigvalsh(medium.reuss)[0]
    effective = medium.voigt.copy()
    for j, strain in enumerate(np.eye(count)):
        operator.load(strain, loads[j])
        residual[:] = loads[j]
        if not solver.solve(residual, relaxations[j], _MAX_ITERATIONS, absolute=enough)[1]:
            raise RunError(f"The homogenisation did not converge in {_MAX_ITERATIONS} iterations.")
        for i in range(j + 1):
            effective[i, j] -= real_dot(team, relaxations[j], loads[i])
            effective[i, j] -= real_dot(team, relaxations[i], residual)
            effective[j, i] = effective[i, j]
    return effective
