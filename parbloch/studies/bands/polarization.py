"""A mode's weight on the plane waves k + xi, longitudinal or transverse."""

import numpy as np

from parbloch.discretization.fourier import kernels
from parbloch.discretization.fourier.bloch import BlochOperator
from parbloch.discretization.fourier.waves import place_on_line
from parbloch.discretization.medium import acoustic_tensor


def longitudinal_shares(
    operator: BlochOperator, vectors: np.ndarray, direction: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's share of |u|^2 that lies along its plane waves' own vectors, and its |u|^2.

    At k = 0, the uniform part is taken to travel along the unit vector `direction`.
    """
    waves, axes = operator.waves, np.array(operator.medium.cell.components)
    scratch = np.empty_like(waves.within[:1])
    sums = [
        kernels.longitudinal_share(operator.fields(u), waves.across, waves.within, axes, scratch)
        for u in vectors
    ]
    along, whole = operator.team.sum(sums).T
    if operator.nullity:
        uniform = waves.amplitudes(vectors, np.zeros((1, 3), int))[:, 0]
        along += np.abs(uniform @ direction[axes]) ** 2
    return np.minimum(along / whole, 1), whole


def weights_on_line(
    operator: BlochOperator,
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
    # In a bar, band n lies at n / 2 reciprocal vectors; in a solid, nearer.
    reach = len(vectors) // 2 + 2
    places = place + np.arange(-reach, reach + 1)
    frequencies = np.round(np.outer(places, line) - operator.k).astype(int)
    step = operator.cartesian(line)
    tensor = acoustic_tensor(operator.medium.cell, effective, step)
    # Equal shear speeds leave the polarisations free: lean them towards the axes.
    tensor *= 1 + 1e-4 * np.diag(np.arange(len(tensor)))
    amplitudes = operator.waves.amplitudes(vectors, frequencies) @ np.linalg.eigh(tensor)[1]
    wavenumbers = places * np.linalg.norm(step) * operator.medium.wavenumber_unit
    return wavenumbers, np.abs(amplitudes) ** 2 / lengths[:, None, None]
