"""Group velocities from the modes, by the Hellmann-Feynman theorem."""

import numpy as np

from parbloch.discretization.fourier.bloch import BlochOperator
from parbloch.discretization.medium import acoustic_tensor
from parbloch.solvers.linalg.products import combine
from parbloch.solvers.problem import Modes

# A direction of no symmetry, for modes that stay degenerate along the given one.
_GENERIC = np.array([0.8133, 0.4921, 0.3104])


def group_velocities(
    operator: BlochOperator, modes: Modes, direction: np.ndarray, effective: np.ndarray | None
) -> np.ndarray:
    """d(omega)/dk of each mode, (modes, 3) in m/s.

    Degenerate modes are turned, in place, into those that continue along the unit vector
    `direction`, lowest first. At k = 0 the translations get the velocities of long waves along
    it, which take the `effective` stiffness.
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
        operator.waves.fill(modes.vectors[:null], np.zeros((null, 3), int), polarizations.T)

    error = modes.error[null:].copy()
    error[:-1] += error[1:]
    for cluster in _clusters(omega[null:], (error + 1e-9) * omega[null:], null):
        vectors = modes.vectors[cluster]
        matrices = operator.derivatives(vectors, modes.scratch[cluster])
        matrices /= 2 * omega[cluster].mean()
        blur = np.sqrt(modes.error[cluster].max()) + 1e-7
        velocity[cluster], weights = operator.team.agree(_resolve, matrices, direction, blur)
        combine(weights, vectors, vectors)
    return velocity * operator.medium.speed_unit


def _clusters(values: np.ndarray, blur: np.ndarray, offset: int = 0) -> list[slice]:
    """The runs of two or more ascending values that each lie within their `blur` of the next."""
    edges = [0, *(np.flatnonzero(np.diff(values) > blur[:-1]) + 1), len(values)]
    return [
        slice(a + offset, b + offset) for a, b in zip(edges, edges[1:], strict=False) if b - a > 1
    ]


def _resolve(
    matrices: np.ndarray, direction: np.ndarray, blur: float
) -> tuple[np.ndarray, np.ndarray]:
    """Velocities and weights of the modes that diagonalise the velocity along the direction."""
    slopes, weights = np.linalg.eigh(np.tensordot(direction, matrices, 1))
    sideways = np.tensordot(_GENERIC, matrices, 1)
    for tie in _clusters(slopes, np.full(len(slopes), blur * np.abs(matrices).max())):
        span = weights[:, tie]
        weights[:, tie] = span @ np.linalg.eigh(span.conj().T @ sideways @ span)[1]
    return np.einsum("am,jab,bm->mj", weights.conj(), matrices, weights).real, weights


def _long_waves(
    operator: BlochOperator, effective: np.ndarray, direction: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Velocities and polarisations (as columns) of the homogenised solid, slowest first."""
    cell = operator.medium.cell
    squares, polarizations = np.linalg.eigh(acoustic_tensor(cell, effective, direction))
    speeds = np.sqrt(squares)
    half = cell.strain_matrix(np.eye(3)).swapaxes(1, 2) @ effective @ cell.strain_matrix(direction)
    matrices = polarizations.T @ (half + half.swapaxes(1, 2)) @ polarizations / (2 * speeds)
    velocity = np.einsum("jmm->mj", matrices).copy()
    for tie in _clusters(speeds, 1e-6 * speeds):
        velocity[tie], weights = _resolve(matrices[:, tie, tie], direction, 1e-5)
        polarizations[:, tie] = polarizations[:, tie] @ weights
    return velocity, polarizations
