"""Measures of elastic contrast, and what they allow."""

import numpy as np

from parbloch.geometry.cell import Cell

# Beyond these, convergence stalls; docs/validation.md has the measurements.
MAX_CONTRAST = 2e3
MAX_DENSITY_CONTRAST = 1e4
MAX_SPREAD = 1e7


def principal_moduli(cell: Cell, stiffness: np.ndarray) -> np.ndarray:
    """The Kelvin eigenvalues of (..., strains, strains) tensors, ascending.

    The greatest over the least, among all voxels, is called the spread.
    """
    kelvin = np.where(np.array(cell.strains) < 3, 1, np.sqrt(2))
    return np.linalg.eigvalsh(stiffness * np.outer(kelvin, kelvin))


def relative_moduli(stiffness: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """The stationary ratios of each tensor's strain energy to the reference's, ascending.

    The greatest over the least, among all voxels, is called the contrast.
    """
    whiten = np.linalg.inv(np.linalg.cholesky(reference))
    return np.linalg.eigvalsh(whiten @ stiffness @ whiten.T)


def rounding_error(spread: float, dtype: np.dtype) -> float:
    """The relative error of omega that rounding may leave, however small the residual."""
    return float(np.finfo(dtype).eps * (4 + np.sqrt(spread)))
