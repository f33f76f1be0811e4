"""Group velocities (the paper's equation 41), by the Hellmann-Feynman theorem:

d(omega)/dk = u* (dA/dk) u / (2 omega)        for a mode with u* M u = 1.
"""

from dataclasses import dataclass
from typing import cast

import numpy as np

from parbloch.analysis.equivalent import NO_STIFFNESS
from parbloch.discretization.interface import Operator, PorousOperator
from parbloch.discretization.medium import acoustic_tensor
from parbloch.microstructure.symmetry.space_group import turn_stiffness
from parbloch.solvers.linalg.products import combine
from parbloch.solvers.problem import Modes
from parbloch.studies.bands.degeneracy import (
    LittleGroups,
    Representation,
    equal_within_errors,
    runs,
)

# Modes that stay degenerate along the path are told apart along this direction, of no symmetry.
_GENERIC = np.array([0.8133, 0.4921, 0.3104])


@dataclass(frozen=True, eq=False)
class _Multiplet:
    """Consecutive modes whose velocities must be found together."""

    matrices: np.ndarray  # (3, modes, modes) u* (dA/dk) v / (2 omega)
    equal: np.ndarray  # (modes - 1,) whether each mode is degenerate with the next
    margin: float  # slopes are equal if they differ by less than this share of the largest
    symmetry: Representation | None

    def in_basis(self, weights: np.ndarray) -> "_Multiplet":
        symmetry = self.symmetry and self.symmetry.in_basis(weights)
        matrices = weights.conj().T @ self.matrices @ weights
        return _Multiplet(matrices, self.equal, self.margin, symmetry)


class Branches:
    """The modes at one wave vector, as the smooth branches that pass through it; collective.

    `degenerate`, (bands,), is true where a band equals the next one up. `modes` are those given,
    with their vectors formed if that was needed.
    """

    def __init__(self, operator: Operator, modes: Modes, bands: int, groups: LittleGroups) -> None:
        self._operator, self._groups, self._bands = operator, groups, bands
        null, symmetry = operator.nullity, None
        if bands > null and len(groups.operations(operator.k)):
            # The partner of the last band may be a spare vector.
            modes = modes.with_spares()
            symmetry = groups.represent(operator, modes.vectors)
        omega = np.sqrt(np.abs(modes.values))
        self._velocity = np.zeros((len(omega), 3))
        self._velocity[null:] = modes.gradient[null:] / (2 * omega[null:, None])
        equal = equal_within_errors(omega, modes.error)
        joined = equal.copy() if symmetry is None else equal | symmetry.mixed()
        joined[:null] = False
        self.modes = modes = modes.formed() if joined[:bands].any() else modes
        self._vectors = modes.vectors

        self._multiplets: list[tuple[slice, _Multiplet]] = []
        for run in runs(joined):
            if not null <= run.start < bands:
                continue
            action = symmetry and operator.team.agree(symmetry.within, run)
            if run.stop - run.start == 1:
                if action:
                    self._velocity[run] = action.allowed(self._velocity[run])
            elif action:
                self._add_multiplet(modes, run, action, equal)
            else:
                for tie in runs(equal[run.start : run.stop - 1]):
                    if tie.stop - tie.start > 1:
                        rows = slice(run.start + tie.start, run.start + tie.stop)
                        self._add_multiplet(modes, rows, None, equal)
        self.degenerate = np.append(equal, False)[:bands]

    def velocities(self, direction: np.ndarray, effective: np.ndarray | None) -> np.ndarray:
        """d(omega)/dk of each band, (bands, 3) in m/s.

        Any combination of degenerate modes is a mode. They are replaced, in place, by those that
        continue smoothly along the unit vector `direction`, lowest first. At k = 0 the rigid
        translations get the velocities of long waves along it, in the `effective` solid.
        """
        operator, velocity = self._operator, self._velocity
        null = operator.nullity
        if null > len(operator.medium.cell.components):
            forward = cast(PorousOperator, operator).rod_waves(self._vectors[:null])
            velocity[:null] = forward * np.sign(forward @ direction)[:, None]
        elif null:
            assert effective is not None
            cell = operator.medium.cell
            effective = turn_stiffness(cell, self._groups.rotations, effective).mean(axis=0)
            velocity[:null], polarizations = operator.team.agree(
                _long_waves, operator, effective, direction
            )
            operator.set_translations(self._vectors[:null], polarizations.T)
        for place, (rows, multiplet) in enumerate(self._multiplets):
            velocity[rows], weights, multiplet = operator.team.agree(_follow, multiplet, direction)
            combine(weights, self._vectors[rows], self._vectors[rows])
            self._multiplets[place] = rows, multiplet
        return velocity[: self._bands] * operator.medium.speed_unit

    def _add_multiplet(
        self, modes: Modes, rows: slice, symmetry: Representation | None, equal: np.ndarray
    ) -> None:
        """Keep the velocity matrices of these rows, and mark their partners in `equal`."""
        vectors, error = modes.vectors[rows], modes.error[rows]
        omega, pairs = np.sqrt(np.abs(modes.values[rows])), slice(rows.start, rows.stop - 1)
        matrices = self._operator.derivatives(vectors, modes.scratch[rows])
        matrices /= np.add.outer(omega, omega)
        multiplet = _Multiplet(matrices, equal[pairs], np.sqrt(error.max()) + 1e-7, symmetry)
        if symmetry is not None:
            multiplet, weights = self._operator.team.agree(_symmetrize, multiplet, omega, error)
            combine(weights, vectors, vectors)
            equal[pairs] = multiplet.equal
        self._multiplets.append((rows, multiplet))


def _symmetrize(
    multiplet: _Multiplet, omega: np.ndarray, error: np.ndarray
) -> tuple[_Multiplet, np.ndarray]:
    """Remove the grid's asymmetry. Returns the multiplet in a new basis, and that basis.

    The grid also mixes bands of unlike symmetry where they cross. The symmetric part of the
    frequencies takes those apart again, so that only true partners stay mixed.
    """
    symmetry = multiplet.symmetry
    assert symmetry is not None
    omega, weights = np.linalg.eigh(symmetry.symmetric_part(np.diag(omega)))
    equal = multiplet.equal | equal_within_errors(omega, error) | symmetry.in_basis(weights).mixed()
    matrices = symmetry.symmetric_part(multiplet.matrices)
    # The operations are fitted, so a second pass shows how much asymmetry the first has left.
    left = np.abs(symmetry.symmetric_part(matrices) - matrices).max()
    margin = multiplet.margin + 4 * left / max(np.abs(matrices).max(), 1e-300)
    return _Multiplet(matrices, equal, margin, symmetry).in_basis(weights), weights


def _follow(
    multiplet: _Multiplet, direction: np.ndarray
) -> tuple[np.ndarray, np.ndarray, _Multiplet]:
    """The velocities and weights of the branches along the direction, and their multiplet."""
    weights = np.eye(len(multiplet.equal) + 1, dtype=complex)
    for tie in runs(multiplet.equal):
        matrices = multiplet.matrices[:, tie, tie]
        weights[tie, tie] = _separate(matrices, direction, multiplet.margin)[1]
    multiplet = multiplet.in_basis(weights)
    velocity = np.einsum("jmm->mj", multiplet.matrices).real
    if multiplet.symmetry is not None:
        velocity = multiplet.symmetry.allowed(velocity)
    return velocity, weights, multiplet


def _ties(values: np.ndarray, margin: np.ndarray | float) -> list[slice]:
    """The runs of two or more ascending values that each lie within `margin` of the next."""
    return [run for run in runs(np.diff(values) <= margin) if run.stop - run.start > 1]


def _separate(
    matrices: np.ndarray, direction: np.ndarray, margin: float
) -> tuple[np.ndarray, np.ndarray]:
    """Velocities and weights of the modes that diagonalise the velocity along the direction."""
    slopes, weights = np.linalg.eigh(np.tensordot(direction, matrices, 1))
    sideways = np.tensordot(_GENERIC, matrices, 1)
    for tie in _ties(slopes, margin * np.abs(matrices).max()):
        span = weights[:, tie]
        weights[:, tie] = span @ np.linalg.eigh(span.conj().T @ sideways @ span)[1]
    return np.einsum("am,jab,bm->mj", weights.conj(), matrices, weights).real, weights


def _long_waves(
    operator: Operator, effective: np.ndarray, direction: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Velocities and polarisations (as columns) of the homogenised solid, slowest first."""
    cell = operator.medium.cell
    squares, polarizations = np.linalg.eigh(acoustic_tensor(cell, effective, direction))
    # The bending wave of a plate has no speed at k = 0, and no group velocity.
    bends = squares < NO_STIFFNESS * squares[-1]
    speeds = np.sqrt(np.where(bends, np.inf, squares))
    half = cell.strain_matrix(np.eye(3)).swapaxes(1, 2) @ effective @ cell.strain_matrix(direction)
    matrices = polarizations.T @ (half + half.swapaxes(1, 2)) @ polarizations / (2 * speeds)
    velocity = np.einsum("jmm->mj", matrices).copy()
    for tie in _ties(np.sqrt(squares * ~bends), 1e-6 * np.sqrt(squares * ~bends)[:-1]):
        velocity[tie], weights = _separate(matrices[:, tie, tie], direction, 1e-5)
        polarizations[:, tie] = polarizations[:, tie] @ weights
    return velocity, polarizations
