"""Bloch frequencies of a perforated plate by SfePy. Runs in SfePy's own environment.

Reads the arguments of `plate_frequencies` as JSON, and prints the seconds taken and the result.
"""

import json
import os
import sys
import time

import numpy as np
from peer_sfepy import lowest_frequencies
from sfepy.base.base import output
from sfepy.discrete.fem import FEDomain, Mesh
from sfepy.mechanics.matcoefs import stiffness_from_youngpoisson


def plate_frequencies(
    radius: float, thickness: float, poisson: float, mesh: list[int], order: int, **problem: object
) -> np.ndarray:
    """For a unit cell, modulus and density. `mesh` has the elements a side, outwards and up."""
    side, outwards, layers = mesh
    around = 4 * side
    edge = 0.5 + 0.5j * np.linspace(-1, 1, side, endpoint=False)
    outer = np.concatenate([edge * 1j**turn for turn in range(4)])
    inner = outer / abs(outer)
    # SfePy's elements have straight edges, so give the polygon the area of the circle.
    inner *= radius * np.sqrt(2 * np.pi / (inner.conj() * np.roll(inner, -1)).imag.sum())
    plane = inner + np.linspace(0, 1, outwards + 1)[:, None] * (outer - inner) + 0.5 + 0.5j
    height = np.linspace(0, thickness, layers + 1)[:, None, None]
    points = np.stack(np.broadcast_arrays(plane.real, plane.imag, height), axis=-1)
    z, r, a = np.indices((layers, outwards, around)).reshape(3, -1)
    corners = [
        np.ravel_multi_index((z + up, r + out, (a + on) % around), points.shape[:3])
        for up in (0, 1)
        for out, on in ((0, 0), (1, 0), (1, 1), (0, 1))
    ]
    elements = np.ascontiguousarray(np.transpose(corners), np.int32)
    groups = np.zeros(len(elements), np.int32)
    plate = Mesh.from_data("plate", points.reshape(-1, 3), None, [elements], [groups], ["3_8"])
    cell = FEDomain("plate", plate).create_region("cell", "all")
    solid = np.tile(stiffness_from_youngpoisson(3, 1.0, poisson), (len(elements), 1, 1))
    return lowest_frequencies(cell, solid, order=order, **problem)


if __name__ == "__main__":
    output.set_output(quiet=True)
    job = json.load(sys.stdin)
    started = time.perf_counter()
    omega = plate_frequencies(**job)
    print(json.dumps([time.perf_counter() - started, omega.tolist()]), flush=True)
    os._exit(0)  # with these compiled modules loaded, Python crashes as it shuts down
