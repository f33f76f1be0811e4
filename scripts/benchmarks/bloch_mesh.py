"""The Bloch condition on the nodes of a finite-element mesh."""

import numpy as np
from scipy import sparse


def bloch_map(points: np.ndarray, k: np.ndarray) -> sparse.csr_matrix:
    """The matrix that gives a Bloch wave at all nodes of a unit cell from the independent nodes.

    Nodes on opposite faces differ only by the Bloch phase at the reduced wave vector `k`.
    """
    steps = 2**20
    rounded = np.rint(points * steps).astype(int) % steps
    _, distinct = np.unique(rounded, axis=0, return_inverse=True)
    phase = np.exp(2j * np.pi * points @ k)
    return sparse.csr_matrix((phase, (np.arange(len(points)), distinct.ravel())))
