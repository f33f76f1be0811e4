"""The small dense eigenproblem of a Rayleigh-Ritz step."""

import numpy as np
import scipy

# Eigenvalues below this fraction of the problem's scale get a second, separate solve.
_GRADED = 1e-4


def rayleigh_ritz(
    stiffness: np.ndarray, mass: np.ndarray, count: int, scale: float, dependent: float
) -> tuple[np.ndarray, np.ndarray]:
    """The lowest `count` solutions of stiffness y = value mass y, with y as orthonormal columns.

    It is solved in the inverted form mass y = mu (stiffness + scale mass) y, with `scale` near the
    highest wanted value. In that energy inner product, preconditioned residuals are already nearly
    orthogonal to the current vectors, so the long vectors need not be orthogonalised. `dependent`
    is passed to `whiten`.
    """
    basis = whiten(stiffness + scale * mass, dependent)
    vectors = basis @ np.linalg.eigh(basis.conj().T @ mass @ basis)[1][:, ::-1][:, :count]
    vectors /= np.sqrt(_diagonal(mass, vectors))
    return refine_lowest(stiffness, mass, vectors, scale)


def whiten(products: np.ndarray, dependent: float) -> np.ndarray:
    """Weights, as columns, that make vectors with these inner products orthonormal.

    Directions in which the normalised vectors have a squared length below `dependent` are dropped.
    """
    length = np.sqrt(np.abs(products.diagonal()))
    inverse = np.divide(1, length, out=np.zeros_like(length), where=length > 0)
    strength, axes = np.linalg.eigh(products * np.outer(inverse, inverse))
    kept = strength > dependent
    return inverse[:, None] * axes[:, kept] / np.sqrt(strength[kept])


def refine_lowest(
    stiffness: np.ndarray, mass: np.ndarray, vectors: np.ndarray, scale: float
) -> tuple[np.ndarray, np.ndarray]:
    """Values and vectors, sorted, with those far below `scale` accurate relative to themselves.

    A dense solver's errors are relative to the largest eigenvalue, so it finds the span of the very
    small ones but mixes them. They are therefore solved again within that span.
    """
    values = _diagonal(stiffness, vectors)
    low = values < _GRADED * scale
    if low.sum() > 1:
        span = vectors[:, low]
        pencil = (span.conj().T @ matrix @ span for matrix in (stiffness, mass))
        values[low], rotation = scipy.linalg.eigh(*pencil)
        vectors[:, low] = span @ rotation
    order = np.argsort(values, kind="stable")
    return values[order], vectors[:, order]


def hermitian(matrix: np.ndarray) -> np.ndarray:
    return (matrix + matrix.conj().T) / 2


def bordered(known: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The Hermitian matrix with the given leading block and last columns."""
    count = len(known)
    matrix = np.empty((len(columns),) * 2, complex)
    matrix[:count, :count], matrix[:count, count:] = known, columns[:count]
    matrix[count:, :count] = columns[:count].conj().T
    matrix[count:, count:] = hermitian(columns[count:])
    return matrix


def _diagonal(matrix: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->j", vectors.conj(), matrix @ vectors).real.copy()
