"""The polarisation of a mode, and its weights on the plane waves k + xi that make it up."""

from typing import cast

import numpy as np

from parbloch.discretization.interface import ModeSketch, Operator, PorousOperator
from parbloch.discretization.medium import acoustic_tensor
from parbloch.geometry.folding import place_on_line
from parbloch.solvers.problem import Modes


def longitudinal_shares(
    operator: Operator, modes: Modes, bands: int, direction: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each band's share of |u|^2 that is parallel to its plane waves' wave vectors, and its |u|^2.

    At k = 0, the uniform part is taken to travel along the unit vector `direction`. The plane waves
    of a solid with surfaces mostly describe its outline, so all its motion is compared with k
    itself.
    """
    vectors = modes.vectors[:bands]
    if operator.medium.has_surface:
        heading = operator.cartesian(operator.k) if operator.k.any() else direction
        motion = cast(PorousOperator, operator).motion(vectors, kinetic=False)
        return _share_along(operator, motion, heading), np.einsum("rcc->r", motion)
    if modes.unformed is None:
        along, whole = operator.longitudinal_norms(vectors)
    else:
        sketch = cast(ModeSketch, modes.unformed.sketch)
        along, whole = (norms[:bands] for norms in sketch.longitudinal_norms())
    if operator.nullity:
        uniform = operator.amplitudes(vectors, np.zeros((1, 3), int))[:, 0]
        along += np.abs(uniform @ direction[list(operator.medium.cell.components)]) ** 2
    return np.minimum(along / whole, 1), whole


def out_of_plane_shares(operator: Operator, vectors: np.ndarray) -> np.ndarray:
    """For a plate, each row's share of the kinetic energy in motion along the normal."""
    cell = operator.medium.cell
    motion = cast(PorousOperator, operator).motion(vectors, kinetic=True)
    return _share_along(operator, motion, cell.reciprocal[cell.open_axes[0]])


def _share_along(operator: Operator, motion: np.ndarray, vector: np.ndarray) -> np.ndarray:
    unit = (vector / np.linalg.norm(vector))[list(operator.medium.cell.components)]
    return np.clip(motion @ unit @ unit / np.einsum("rcc->r", motion), 0, 1)


def weights_on_line(
    operator: Operator,
    modes: Modes,
    lengths: np.ndarray,
    line: np.ndarray,
    effective: np.ndarray,
) -> tuple[np.ndarray, np.ndarray] | None:
    """The bands' weights on the plane waves along the reduced direction `line`, if k is on it.

    Gives their signed wave numbers, (waves,) in rad/m, and the shares of |u|^2 = `lengths`,
    (bands, waves, polarisations), with the polarisations of the effective solid, slowest first.
    """
    place = place_on_line(operator.k, line)
    if place is None:
        return None
    # Band n of a bar has a wave number of about n / 2 reciprocal vectors. In a solid it is less.
    reach = len(lengths) // 2 + 2
    places = place + np.arange(-reach, reach + 1)
    indices = np.round(np.outer(places, line) - operator.k).astype(int)
    step = operator.cartesian(line)
    tensor = acoustic_tensor(operator.medium.cell, effective, step)
    # Two equal shear speeds leave their polarisations undefined. This aligns them with the axes.
    tensor *= 1 + 1e-4 * np.diag(np.arange(len(tensor)))
    amplitudes = _amplitudes(operator, modes, indices)[: len(lengths)] @ np.linalg.eigh(tensor)[1]
    wavenumbers = places * np.linalg.norm(step) * operator.medium.wavenumber_unit
    return wavenumbers, np.abs(amplitudes) ** 2 / lengths[:, None, None]


def _amplitudes(operator: Operator, modes: Modes, indices: np.ndarray) -> np.ndarray:
    """`Operator.amplitudes` of the modes, without forming their vectors."""
    if modes.unformed is None:
        return operator.amplitudes(modes.vectors, indices)
    return np.tensordot(
        modes.unformed.weights.T, operator.amplitudes(modes.unformed.rows, indices), 1
    )
