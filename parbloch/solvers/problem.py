"""What the solvers ask of an eigenproblem, and what they give back."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from parbloch.parallel.team import Team


class Guesses(Protocol):
    """Start vectors for a block of `count` vectors."""

    count: int

    def fill(self, vectors: np.ndarray, first: int = 0) -> None: ...

    def add_noise(self, vector: np.ndarray, seed: int, size: float) -> None: ...


class EigenProblem(Protocol):
    """A(k) x = lambda M x, Hermitian, with A semi-definite and quadratic in k within a chart.

    Vectors are the `size` entries on this rank, of `unknowns` in all. The preconditioner is an
    upper bound of (A + shift M)^-1.
    """

    team: Team
    dtype: np.dtype
    size: int
    unknowns: int
    unit_mass: bool
    curvature: float  # bounds half the second derivative of any Rayleigh quotient in Cartesian k
    rounding: float  # relative error of sqrt(lambda) that rounding may leave
    applications: int
    k: np.ndarray
    shift: float
    nullity: int  # eigenvalues that are exactly zero
    soft: int  # eigenvalues so near zero that only the guesses are accurate enough to start from

    def move_to(self, k: np.ndarray, like: np.ndarray | None = None) -> None: ...

    def cartesian(self, k: np.ndarray) -> np.ndarray: ...

    def chart(self, k: np.ndarray) -> Hashable: ...

    def guesses(self, bands: int) -> Guesses: ...

    def stiffness(
        self, u: np.ndarray, out: np.ndarray, gradient: np.ndarray | None = None
    ) -> None: ...

    def shifted(self, u: np.ndarray, out: np.ndarray) -> None: ...

    def mass(self, u: np.ndarray, out: np.ndarray) -> None: ...

    def precondition(self, r: np.ndarray, out: np.ndarray) -> np.ndarray: ...


@dataclass(frozen=True)
class Goal:
    """The lowest `bands` eigenvalues, with a relative error in sqrt(lambda) of `tolerance`."""

    bands: int
    tolerance: float
    max_iterations: int


@dataclass(frozen=True, eq=False)
class Modes:
    """The wanted eigenpairs, and any spare ones that were checked with them.

    `vectors` and `scratch` are the solver's own rows, valid until it moves on.
    """

    values: np.ndarray  # (modes,) ascending
    error: np.ndarray  # (modes,) estimated relative error of sqrt(values)
    gradient: np.ndarray  # (modes, 3) d(value)/dk, Cartesian; arbitrary within a degeneracy
    vectors: np.ndarray  # (modes, size), orthonormal in M
    scratch: np.ndarray  # (modes, size)
    excess: np.ndarray  # (modes,) each error over what it may be
    converged: bool


def is_small(unknowns: int, bands: int) -> bool:
    """Whether iterating would span so much of the space that it is simply diagonalised."""
    return unknowns <= 6 * bands + 60
