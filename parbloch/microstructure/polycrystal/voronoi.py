"""Periodic Poisson-Voronoi tessellations, whose seeds are independent and uniformly random.

As in `laguerre`, lengths are scaled so that the mean volume of a grain is 1.
"""

import numpy as np
from scipy.spatial import KDTree

from parbloch.geometry.lattice import is_orthogonal, reducing_matrix
from parbloch.microstructure.polycrystal.laguerre import Tessellation


def poisson_tessellation(lattice: np.ndarray, count: int, rng: np.random.Generator) -> Tessellation:
    """`count` grains in the (d, d) lattice, for d = 2 or 3."""
    lattice = reducing_matrix(lattice) @ lattice
    seeds = rng.random((count, len(lattice))) @ lattice
    # No point is further from its seed than the nearest probe of a coarse grid is from one, plus
    # the distance to that probe. That bounds the layer of periodic images which is needed.
    counts = even_grid(lattice, max(count // 2, 64))
    edges = lattice / counts[:, None]
    probes = (np.indices(tuple(counts)).reshape(len(counts), -1).T + 0.5) @ edges
    to_probe = np.sqrt(np.abs(edges @ edges.T).sum()) / 2
    furthest = KDTree(seeds).query(probes)[0].max() + to_probe
    reach = furthest * np.linalg.norm(np.linalg.inv(lattice), axis=0)
    # A grain also lies within the Wigner-Seitz cell about its seed.
    reach = np.minimum(reach, 1 if is_orthogonal(lattice) else 2)
    return Tessellation(lattice, seeds, np.zeros(count), reach)


def poisson_lengths(count: int, rng: np.random.Generator) -> np.ndarray:
    """Relative lengths of grains in a row, each of which reaches halfway to the next seeds."""
    spacings = rng.exponential(size=count)
    return (spacings + np.roll(spacings, 1)) / 2


def even_grid(lattice: np.ndarray, points: int) -> np.ndarray:
    """Divisions of each lattice vector, of about equal length, that give about `points` in all."""
    lengths = np.linalg.norm(lattice, axis=1)
    counts = np.ones(len(lengths), dtype=int)
    order = np.argsort(lengths)
    for done, axis in enumerate(order):
        rest = lengths[order[done:]]
        spacing = (rest.prod() * counts.prod() / points) ** (1 / len(rest))
        counts[axis] = max(1, round(lengths[axis] / spacing))
    return counts
