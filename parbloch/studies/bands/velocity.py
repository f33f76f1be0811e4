"""Group velocities (the paper's equation 41), by the Hellmann-Feynman theorem:

d(omega)/dk = u* (dA/dk) u / (2 omega)        for a mode with u* M u = 1.
"""

import numpy as np

from parbloch.discretization.interface import Operator
from parbloch.discretization.medium import acoustic_tensor
from parbloch.solvers.linalg.products import combine
from parbloch.solvers.problem import Modes

# Modes that stay degenerate along the path are told apart along this direction, of no symmetry.
_GENERIC = np.array([0.8133, 0.4921, 0.3104])


def group_velocities(
    operator: Operator, modes: Modes, direction: np.ndarray, effective: np.ndarray | None
) -> np.ndarray:
    """d(omega)/dk of each mode, (modes, 3) in m/s.

    Any combination of degenerate modes is a mode. They are replaced, in place, by the combinations
    that continue smoothly along the unit vector `direction`, lowest first. At k = 0 the rigid
    translations get the velocities of long waves along it, in a solid of the `effective` stiffness.
    """
    omega = np.sqrt(np.abs(modes.values))
    null = operator.nullity
    velocity = np.zeros((len(omega), 3))
    velocity[null:] = modes.gradient[null:] / (2 * omega[null:, None])
    if null:
        assert effective is not None
        velocity[:null], polarizations = operator.team.agree(
            _long_waves, operator, effective, direction
        )
        operator.set_translations(modes.vectors[:null], polarizations.T)

    error = modes.error[null:].copy()
    error[:-1] += error[1:]
    for cluster in _clusters(omega[null:], (error + 1e-9) * omega[null:], null):
        vectors = modes.vectors[cluster]
        matrices = operator.derivatives(vectors, modes.scratch[cluster])
        matrices /= 2 * omega[cluster].mean()
        margin = np.sqrt(modes.error[cluster].max()) + 1e-7
        velocity[cluster], weights = operator.team.agree(_separate, matrices, direction, margin)
        combine(weights, vectors, vectors)
    return velocity * operator.medium.speed_unit


def _clusters(values: np.ndarray, margin: np.ndarray, offset: int = 0) -> list[slice]:
    """The runs of two or more ascending values that each lie within their `margin` of the next."""
    edges = [0, *(np.flatnonzero(np.diff(values) > margin[:-1]) + 1), len(values)]
    return [
        slice(a + offset, b + offset) for a, b in zip(edges, edges[1:], strict=False) if b - a > 1
    ]


def _separate(
    matrices: np.ndarray, direction: np.ndarray, margin: float
) -> tuple[np.ndarray, np.ndarray]:
    """Velocities and weights of the modes that diagonalise the velocity along the direction."""
    slopes, weights = np.linalg.eigh(np.tensordot(direction, matrices, 1))
    sideways = np.tensordot(_GENERIC, matrices, 1)
    for tie in _clusters(slopes, np.full(len(slopes), margin * np.abs(matrices).max())):
        span = weights[:, tie]
        weights[:, tie] = span @ np.linalg.eigh(span.conj().T @ sideways @ span)[1]
    return np.einsum("am,jab,bm->mj", weights.conj(), matrices, weights).real, weights


def _long_waves(
    operator: Operator, effective: np.ndarray, direction: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Velocities and polarisations (as columns) of the homogenised solid, slowest first."""
    cell = operator.medium.cell
    squares, polarizations = np.linalg.eigh(acoustic_tensor(cell, effective, direction))
    speeds = np.sqrt(squares)
    half = cell.strain_matrix(np.eye(3)).swapaxes(1, 2) @ effective @ cell.strain_matrix(direction)
    matrices = polarizations.T @ (half + half.swapaxes(1, 2)) @ polarizations / (2 * speeds)
    velocity = np.einsum("jmm->mj", matrices).copy()
    for tie in _clusters(speeds, 1e-6 * speeds):
        velocity[tie], weights = _separate(matrices[:, tie, tie], direction, 1e-5)
        polarizations[:, tie] = polarizations[:, tie] @ weights
    return velocity, polarizations
