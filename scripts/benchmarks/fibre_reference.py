"""Anti-plane bands of a circular fibre in a unit square, by body-fitted spectral elements.

parbloch and MPB both use a regular grid, and converge too slowly on a circle to serve as their own
reference. These elements follow the circle exactly, so their error falls exponentially with their
order.
"""

from collections.abc import Iterator

import numpy as np
from bloch_mesh import bloch_map
from numpy.polynomial.legendre import Legendre
from scipy import sparse
from scipy.sparse.linalg import eigsh


def fibre_bands(
    radius: float, modulus: float, density: float, k: np.ndarray, bands: int, order: int
) -> np.ndarray:
    """Angular frequencies at reduced `k`, where the matrix has unit shear modulus and density."""
    nodes, weights, derivative = _lobatto(order)
    identity = sparse.identity(len(nodes))
    along_s, along_t = sparse.kron(derivative, identity), sparse.kron(identity, derivative)
    points, stiffness, mass = [], [], []
    for z, in_fibre in _patches(radius, nodes):
        z_s, z_t = along_s @ z, along_t @ z
        jacobian = (z_s.conj() * z_t).imag
        area = np.outer(weights, weights).ravel() * abs(jacobian)
        # This is -d/dy + i d/dx, whose squared modulus is that of a real field's gradient.
        gradient = sparse.diags(z_t / jacobian) @ along_s - sparse.diags(z_s / jacobian) @ along_t
        energy = (gradient.conj().T @ sparse.diags(area) @ gradient).real
        points.append(np.column_stack([z.real, z.imag]))
        stiffness.append(energy * (modulus if in_fibre else 1))
        mass.append(area * (density if in_fibre else 1))
    matrices = sparse.block_diag(stiffness), sparse.diags(np.concatenate(mass))
    omega = []
    for wavevector in k:
        bloch = bloch_map(np.concatenate(points), wavevector)
        a, m = (bloch.conj().T @ matrix @ bloch for matrix in matrices)
        # Ask for two more bands, since Arnoldi can miss one of a degenerate pair at the top.
        squares = eigsh(a, bands + 2, m, sigma=-1, tol=1e-10, return_eigenvectors=False)
        omega.append(np.sqrt(np.sort(abs(squares))[:bands]))
    return np.array(omega)


def _patches(radius: float, nodes: np.ndarray) -> Iterator[tuple[np.ndarray, bool]]:
    """Nodes x + iy of a core and two rings of four elements, and whether each is fibre."""
    s, t = (grid.ravel() for grid in np.meshgrid(nodes, nodes, indexing="ij"))
    yield radius / 2 * (s + 1j * t), True
    side, arc = 1 + 1j * t, radius * np.exp(1j * np.pi / 4 * t)
    for turn in (1, 1j, -1, -1j):
        yield turn * ((1 - s) * radius / 2 * side + (1 + s) * arc) / 2, True
        yield turn * ((1 - s) * arc + (1 + s) * side / 2) / 2, False


def _lobatto(order: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Gauss-Lobatto nodes, weights and differentiation matrix."""
    legendre = Legendre.basis(order)
    nodes = np.concatenate([[-1], legendre.deriv().roots().real, [1]])
    values = legendre(nodes)
    derivative = values[:, None] / values / (nodes[:, None] - nodes + np.eye(order + 1))
    derivative -= np.diag(derivative.sum(axis=1))
    return nodes, 2 / (order * (order + 1) * values**2), derivative
