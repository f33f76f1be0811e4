"""The Fourier operator without the three plane waves of one wave vector."""

import numpy as np

from parbloch.discretization.fourier.bloch import BlochOperator
from parbloch.solvers.linalg.products import combine
from parbloch.support.aligned import empty_rows


class ProjectedOperator:
    """Q A Q, Q M Q and Q P Q, where Q zeroes the plane waves at one wave vector.

    Inputs must already be free of those waves. All methods are collective.
    """

    def __init__(self, operator: BlochOperator) -> None:
        self._operator, self.team = operator, operator.team
        self.size, self.dtype, self.inverse_bound = operator.size, operator.dtype, 1.0
        self._responses = empty_rows(0 if operator.unit_mass else 3, self.size, self.dtype)

    def move_to(self, q: np.ndarray) -> None:
        """Remove the waves at the reduced wave vector `q`, which may lie outside the first zone."""
        operator = self._operator
        self.index = q.round().astype(int)
        operator.move_to(q - self.index)
        self._entries = operator.entries(self.index)
        for response, unit in zip(self._responses, np.eye(3), strict=False):
            self.set_wave(response, unit)
            operator.inverse_mass(response, response)
        self._mean_inverse = [self._amplitude(response) for response in self._responses]

    def set_wave(self, vector: np.ndarray, polarization: np.ndarray) -> None:
        """Make the vector the removed plane wave of this polarisation, (3,)."""
        vector[:] = 0
        vector[self._entries] = polarization[: len(self._entries)]

    def take_wave(self, vector: np.ndarray) -> np.ndarray:
        """Apply Q in place, and return the amplitude that it removed, (3,)."""
        amplitude = self._amplitude(vector)
        vector[self._entries] = 0
        return amplitude

    def stiffness(self, u: np.ndarray, out: np.ndarray) -> None:
        self._operator.stiffness(u, out)
        out[self._entries] = 0

    def mass(self, u: np.ndarray, out: np.ndarray) -> None:
        self._operator.mass(u, out)
        out[self._entries] = 0

    def precondition(self, r: np.ndarray, out: np.ndarray) -> np.ndarray:
        sums = self._operator.precondition(r, out)
        out[self._entries] = 0
        return sums

    def inverse_mass(self, p: np.ndarray, out: np.ndarray) -> None:
        """out = (Q M Q)^-1 p.

        That is M^-1 of p plus a force on the removed waves, of the size that keeps them at rest.
        """
        self._operator.inverse_mass(p, out)
        force = np.linalg.solve(np.transpose(self._mean_inverse), -self._amplitude(out))
        combine(force[:, None], self._responses, out[None], add=True)
        out[self._entries] = 0

    def _amplitude(self, vector: np.ndarray) -> np.ndarray:
        held = vector[self._entries].astype(complex)
        return self.team.sum(held if len(held) else np.zeros(3, complex))
