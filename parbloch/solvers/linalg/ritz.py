"""The small dense eigenproblem of a Rayleigh-Ritz step."""

import numpy as np
import scipy.linalg

# Eigenvalues this far below the scale of the problem are solved again among themselves.
_GRADED = 1e-4


def rayleigh_ritz(
    stiffness: np.ndarray, mass: np.ndarray, count: int, scale: float, dependent: float
) -> tuple[np.ndarray, np.ndarray]:
    """The lowest `count` values and mass-orthonormal vectors (as columns) of a Gram pencil.

    It is solved as mass against stiffness + scale * mass, with `scale` near the top value wanted.
    In that energy norm preconditioned residuals stand well apart from the current vectors, so
    they need no orthogonalising. Directions with less than `dependent` of it are dropped.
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

    A dense solver finds their span but mixes them, since its errors are absolute.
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
    border = columns[:count]
    return np.block([[known, border], [border.conj().T, hermitian(columns[count:])]])


def _diagonal(matrix: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->j", vectors.conj(), matrix @ vectors).real.copy()
