"""The Chebyshev quadrature against dense functions of a matrix."""

import numpy as np
import pytest
import scipy.linalg
from mpi4py import MPI

from parbloch.parallel.team import Team
from parbloch.solvers.linalg.chebyshev import Chebyshev


@pytest.mark.parametrize("rows", [1, 3])
@pytest.mark.parametrize("unit_mass", [True, False])
@pytest.mark.parametrize("guess", [1.1, 0.9, 0.05], ids=["bound", "slightly low", "far too low"])
def test_the_quadrature_gives_the_propagator(rows, unit_mass, guess):
    rng, size = np.random.default_rng(rows), 60
    root, u = (rng.normal(size=(n, size, 2)).view(complex)[..., 0] for n in (size, rows))
    a, m = root @ root.conj().T, np.ones(size) if unit_mass else rng.uniform(1, 3, size)
    values, modes = scipy.linalg.eigh(a, np.diag(m))
    series = Chebyshev(
        Team(MPI.COMM_SELF),
        lambda x, out: np.matmul(a, x, out=out),
        None if unit_mass else lambda p, out: np.divide(p, m, out=out),
        np.empty((Chebyshev.work_rows(rows, unit_mass), size), complex),
        guess * values[-1],
    )
    duration = 100 / np.sqrt(values[-1])
    nodes, weights = series.quadrature(u * m, duration)
    amplitudes = (u * m) @ modes.conj()
    for t in np.linspace(0, 0.8 * duration, 7):
        exact = (amplitudes.conj() * np.cos(np.sqrt(values) * t) @ amplitudes.T).real
        found = np.tensordot(np.cos(np.sqrt(nodes) * t), weights, 1)
        np.testing.assert_allclose(found, exact, atol=1e-4 * size)
