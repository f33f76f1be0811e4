"""The polarisation of a mode, and its weights on the plane waves k + xi that make it up."""

import numpy as np

from parbloch.discretization.interface import Operator
from parbloch.discretization.medium import acoustic_tensor
from parbloch.geometry.folding import place_on_line


def longitudinal_shares(
    operator: Operator, vectors: np.ndarray, direction: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's share of |u|^2 that is parallel to its plane waves' wave vectors, and its |u|^2.

    At k = 0, the uniform part is taken to travel along the unit vector `direction`.
    """
    along, whole = operator.longitudinal_norms(vectors)
    if operator.nullity:
        uniform = operator.amplitudes(vectors, np.zeros((1, 3), int))[:, 0]
        along += np.abs(uniform @ direction[list(operator.medium.cell.components)]) ** 2
    return np.minimum(along / whole, 1), whole


def weights_on_line(
    operator: Operator,
    vectors: np.ndarray,
    lengths: np.ndarray,
    line: np.ndarray,
    effective: np.ndarray,
) -> tuple[np.ndarray, np.ndarray] | None:
    """The rows' weights on the plane waves along the reduced direction `line`, if k is on it.

    Gives their signed wave numbers, (waves,) in rad/m, and the shares of |u|^2 = `lengths`,
    (rows, waves, polarisations), with the polarisations of the effective solid, slowest first.
    """
    place = place_on_line(operator.k, line)
    if place is None:
        return None
    # Band n of a bar has a wave number of about n / 2 reciprocal vectors. In a solid it is less.
    reach = len(vectors) // 2 + 2
    places = place + np.arange(-reach, reach + 1)
    indices = np.round(np.outer(places, line) - operator.k).astype(int)
    step = operator.cartesian(line)
    tensor = acoustic_tensor(operator.medium.cell, effective, step)
    # Two equal shear speeds leave their polarisations undefined. This aligns them with the axes.
    tensor *= 1 + 1e-4 * np.diag(np.arange(len(tensor)))
    amplitudes = operator.amplitudes(vectors, indices) @ np.linalg.eigh(tensor)[1]
    wavenumbers = places * np.linalg.norm(step) * operator.medium.wavenumber_unit
    return wavenumbers, np.abs(amplitudes) ** 2 / lengths[:, None, None]
