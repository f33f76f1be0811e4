"""The steps of `kernels` in plain NumPy, for a cell that is too small to be worth Numba's start.

The arguments are described there. These functions allocate, which costs nothing at this size.
"""

import numpy as np
from numpy import ndarray as Array


def _wave_vectors(across: Array, within: Array) -> Array:
    """k + xi, (planes, components, points)."""
    return across[:, :, None] + within


def _products(fields: Array, across: Array, within: Array, terms: Array) -> Array:
    factors = _wave_vectors(across, within).take(terms[:, :, 0], axis=1)
    return np.add.reduce(factors * fields.take(terms[:, :, 1], axis=1), axis=2)


def strain(u: Array, across: Array, within: Array, terms: Array, out: Array) -> None:
    out[...] = _products(u, across, within, terms)


def divergence(
    stress: Array, across: Array, within: Array, terms: Array, shift: float, u: Array, out: Array
) -> None:
    force = _products(stress, across, within, terms)
    out[...] = force + shift * u if shift else force


def energy_flux(stress: Array, terms: Array, u: Array, out: Array) -> None:
    totals = np.einsum("icm,ictm->ct", u, stress.take(terms[:, :, 1], axis=1))
    out += np.bincount(terms[:, :, 0].ravel(), totals.ravel(), len(out))


def multiply_by_table(fields: Array, first: int, row: Array, table: Array, scratch: Array) -> None:
    rows = row[first : first + len(fields)].repeat(2, axis=1)
    fields[...] = np.einsum("imst,itm->ism", table.take(rows, axis=0), fields)


def multiply_by_scalar(fields: Array, first: int, row: Array, table: Array) -> None:
    fields *= table.take(row[first : first + len(fields), None]).repeat(2, axis=2)


def multiply_by_blocks(blocks: Array, r: Array, out: Array, sums: Array) -> None:
    count = r.shape[1]
    entry = np.array([[0, 1, 3], [1, 2, 4], [3, 4, 5]])[:count, :count]
    out[...] = np.einsum("icdm,idm->icm", blocks.take(entry, axis=1).repeat(2, axis=3), r)
    sums += np.vdot(r, out), np.vdot(out, out)


def invert_acoustic_tensor(
    across: Array, within: Array, quadratic: Array, diagonal: Array, out: Array
) -> None:
    q = _wave_vectors(across[:, :3], within[:3])
    lower = np.einsum("iap,eab,ibp->ipe", q, quadratic, q) + diagonal
    rows, columns = np.tril_indices(3)
    tensor = np.empty((*lower.shape[:2], 3, 3))
    tensor[..., rows, columns] = tensor[..., columns, rows] = lower
    out[...] = np.linalg.inv(tensor)[..., rows, columns].swapaxes(1, 2)[:, : out.shape[1]]


def longitudinal_norms(
    u: Array, across: Array, within: Array, axes: Array, scratch: Array
) -> tuple[float, float]:
    q = _wave_vectors(across, within)
    along = np.sum(q[:, axes] * u, axis=1) ** 2 / (np.sum(q**2, axis=1) + 1e-36)
    return float(along.sum()), real_dot(u, u)


def real_dot(a: Array, b: Array) -> float:
    return float(np.vdot(a, b))
